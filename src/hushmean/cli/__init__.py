"""The command line's entry, and the options and output that its commands share."""
