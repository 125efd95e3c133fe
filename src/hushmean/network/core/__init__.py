"""A party's state machine, with no I/O."""
