"""pandas objects, recognised without importing pandas."""

import sys


def is_frame(item: object) -> bool:
    return isinstance(item, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def is_series(item: object) -> bool:
    return isinstance(item, getattr(sys.modules.get("pandas"), "Series", ()))
