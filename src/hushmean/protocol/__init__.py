"""The mathematics, with no I/O and with randomness passed in."""
