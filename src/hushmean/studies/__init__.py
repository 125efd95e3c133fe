"""Experiments on the protocols: the paper's own, and a comparison on a user's data."""
