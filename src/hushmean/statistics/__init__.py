"""Statistics of a pooled table, as thin layers over one average."""
