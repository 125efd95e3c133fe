"""Networks to measure on."""

from pathlib import Path

POWER_GRID = Path(__file__).parents[2] / "shared" / "data" / "power.gml"
"""Third-party, so not in the repository. Rows that need it are skipped where it is absent."""
