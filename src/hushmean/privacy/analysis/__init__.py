"""δ from the mathematics."""
