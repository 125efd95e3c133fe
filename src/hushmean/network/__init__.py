"""One real party's way in and out: its values, its journal and its result."""
