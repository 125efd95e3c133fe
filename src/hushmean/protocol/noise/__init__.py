"""Random words, and the noise laws that are drawn from them."""
