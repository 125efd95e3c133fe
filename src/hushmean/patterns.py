"""Regular expressions that cost nothing until they are used."""

import re
from typing import Any, cast


class _Lazy:
    def __init__(self, pattern: str, flags: int) -> None:
        self.pattern, self._flags = pattern, flags

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, found := getattr(re.compile(self.pattern, self._flags), name))
        return found


def regex(pattern: str, flags: int = 0) -> re.Pattern[str]:
    """`re.compile`, put off. The readers have dozens, and a node's file needs few of them.

    >>> regex(r"[0-9]+").findall("10 by 20")
    ['10', '20']
    """
    return cast("re.Pattern[str]", _Lazy(pattern, flags))
