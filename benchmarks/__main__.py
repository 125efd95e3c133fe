"""Run the benchmarks named, or all of them. Exits 1 if a target is missed.

`nodes` and `series` have parts that can run alone, as in `series:mpyc:gloo`.
"""

import os
import platform
import sys
import warnings
from importlib import import_module

from benchmarks.harness import show
from hushmean import PrivacyWarning

SUITES = (
    "simulator",
    "lossy",
    "ranks",
    "audit",
    "nodes",
    "series",
    "links",
    "envelopes",
    "models",
    "page",
    "training",
)

print(
    f"{platform.platform(terse=True)}, {os.cpu_count()} cores, Python {platform.python_version()}"
)
warnings.simplefilter("ignore", PrivacyWarning)  # the values are made up
met = True
for suite in sys.argv[1:] or SUITES:
    print(f"\n{suite}", flush=True)
    name, *parts = suite.split(":")
    met &= show(import_module(f"benchmarks.{name}").measure(*parts))
sys.exit(not met)
