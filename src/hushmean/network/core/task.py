"""What one party brings to one run."""

import hashlib
import json
from dataclasses import dataclass
from typing import NamedTuple

from hushmean.errors import listing
from hushmean.network.roster.terms import Roster
from hushmean.types import Floats


class Layout(NamedTuple):
    """The names and shapes behind a row. Neighbours compare `digest`, and show `text`."""

    digest: bytes
    text: str

    @classmethod
    def of(cls, shapes: list[tuple[str, tuple[int, ...]]]) -> "Layout":
        spelt = json.dumps(shapes, separators=(",", ":")).encode()
        parts = (f"{name} of shape {shape}" if shape else name for name, shape in shapes)
        return cls(hashlib.sha256(spelt).digest(), listing(parts, len(shapes)))


@dataclass(frozen=True, eq=False, repr=False)
class Task:
    """What one party brings to one run. `numbers` is 1 × length, and in range."""

    roster: Roster
    me: int
    run: str
    numbers: Floats
    layout: Layout

    @property
    def context(self) -> bytes:
        return hashlib.sha256(self.roster.digest + self.run.encode()).digest()
