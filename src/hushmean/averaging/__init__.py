"""One average from start to end: read and check, run, and say what it means."""
