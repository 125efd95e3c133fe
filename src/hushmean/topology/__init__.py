"""Graphs: the type, generators, weights, spectrum and cuts."""
