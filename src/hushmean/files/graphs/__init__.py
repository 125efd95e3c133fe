"""From any graph that a user can name to links over the nodes that have values."""
