"""How many rows, and whose, a figure needs before it may be added up."""

from dataclasses import dataclass

import numpy as np

from hushmean.types import Flags, Indices

DEFAULT_MIN_OTHERS = 5


@dataclass(frozen=True)
class MinOthers:
    """The rule of `--min-others`: at least so many `rows` lie outside any so many `colluders`.

    Each party sends its count capped at `rows`. The colluders then make up `colluders` × `rows` of
    the total at most, so a total of `needed` shows that the others hold `rows`.

    >>> rule = MinOthers(5)
    >>> [bool(rule.passes(rule.capped(np.array(held)).sum())) for held in ([90, 2, 2], [5, 3, 2])]
    [False, True]
    """

    rows: int
    colluders: int = 1

    @property
    def needed(self) -> int:
        return (self.colluders + 1) * self.rows

    @property
    def whom(self) -> str:
        return "any one party" if self.colluders == 1 else f"any {self.colluders:,} parties"

    def capped(self, counts: Indices) -> Indices:
        """What a party sends for its own counts."""
        return np.minimum(counts, self.rows)

    def passes(self, totals: Indices) -> Flags:
        """Whether each total of the parties' capped counts is enough."""
        return totals >= self.needed


@dataclass(frozen=True)
class Threshold:
    """All that a set of rows must meet: `--min-count`, `--min-parties` and `--min-others`.

    A party turns its count of any set into `size` numbers with `encode`. Whoever has their totals
    can tell whether the set `passes`.
    """

    rows: int = 1
    parties: int = 1
    others: MinOthers = MinOthers(0)

    @property
    def size(self) -> int:
        return 1 + (self.parties > 1) + (self.others.rows > 0)

    def encode(self, counts: Indices) -> Indices:
        """The counts with a last axis of `size`, on which the count itself comes first."""
        parts = [counts]
        if self.parties > 1:
            parts.append(np.minimum(counts, 1))
        if self.others.rows:
            parts.append(self.others.capped(counts))
        return np.stack(parts, axis=-1)

    def passes(self, totals: Indices) -> Flags:
        enough: Flags = totals[..., 0] >= self.rows
        if self.parties > 1:
            enough &= totals[..., 1] >= self.parties
        if self.others.rows:
            enough &= self.others.passes(totals[..., -1])
        return enough

    def passes_or_is_empty(self, totals: Indices) -> Flags:
        """For a part of a set, such as a level. A part with no rows reveals nobody."""
        safe: Flags = self.passes(totals) | (totals[..., 0] == 0)
        return safe

    def __str__(self) -> str:
        """What a set needs, in plain words."""
        text = f"at least {self.rows:,} rows" if self.rows > 1 else "rows"
        if self.parties > 1:
            text += f" from at least {self.parties:,} parties"
        if rows := self.others.rows:
            outside = f"at least {rows:,} rows outside {self.others.whom}"
            return outside if self.rows == self.parties == 1 else f"{text}, and {outside}"
        return text

    @property
    def fewest_parties(self) -> int:
        """How many parties have rows in any set that passes."""
        return max(self.parties, self.others.colluders + 1 if self.others.rows else 1)

    @property
    def largest_share(self) -> float:
        """The most of a set's weight that one row may have.

        It is twice the share of a row in the smallest set that passes, and at most two thirds.
        """
        return 2 / max(self.rows, self.parties, self.others.rows, 3)
