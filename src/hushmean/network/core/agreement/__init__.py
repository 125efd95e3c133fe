"""How the parties agree on the members of a run, and on one attempt for each step."""
