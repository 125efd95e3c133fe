"""Run the node's state machine through many seeded fault schedules, in memory.

Usage: python scripts/fault_schedules.py [COUNT]

Exits 1 if any schedule gives a wrong mean, hangs, sends two different messages for a round, or
gives no mean where docs/operations.md promises one. The tests run the first hundred.
"""

import sys
import traceback
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from network.core.schedules import run_schedule

count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
tally, failed = Counter(), []
for seed in range(count):
    try:
        tally += run_schedule(seed)
    except Exception:
        failed.append(seed)
        print(f"schedule {seed}: {traceback.format_exc(limit=-1)}", file=sys.stderr)
for what, number in sorted(tally.items()):
    print(f"{number:>7,}  {what}")
print(f"{count - len(failed):,} of {count:,} schedules passed")
sys.exit(bool(failed))
