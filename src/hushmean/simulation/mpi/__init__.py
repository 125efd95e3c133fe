"""The simulator across MPI ranks, each of which holds a stretch of the nodes."""
