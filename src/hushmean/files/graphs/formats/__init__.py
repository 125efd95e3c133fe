"""One module a format, and the raw graph that each gives."""
