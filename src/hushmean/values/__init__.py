"""Values in memory: their names, shapes and owners. Nothing here reads a file."""
