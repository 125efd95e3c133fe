"""Messages between neighbours, and their frames. docs/wire-format.md is the specification."""
