"""All parties as real processes on one machine."""
