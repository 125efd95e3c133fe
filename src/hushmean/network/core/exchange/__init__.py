"""The part of a run that depends on values, and the secrets that hide them."""
