"""All nodes at once, in one process or across MPI ranks."""
