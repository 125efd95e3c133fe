"""Rows that sum up the others, which would pass for one more party or one more record.

A label raises the suspicion and the arithmetic settles it. With no label, the arithmetic must be
more than a coincidence could be.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from hushmean.files.tables.column_roles import NUMBERS, kind_of
from hushmean.files.tables.numerals import is_moment, is_numeric
from hushmean.files.tables.table import Table
from hushmean.types import Flags, Floats

TOTAL, AVERAGE, OTHER = "a total", "an average", "a summary"

_Statistics = tuple[Callable[..., Any], ...]
_OTHER_STATISTICS: dict[str, _Statistics] = {
    **dict.fromkeys(("min", "minimum"), (np.min,)),
    **dict.fromkeys(("max", "maximum"), (np.max,)),
    **dict.fromkeys(("sd", "std", "stdev"), (np.std, partial(np.std, ddof=1))),
    "median": (np.median,),
    "count": (np.size,),
}
_FIRM_WORDS = {
    TOTAL: "total totals subtotal subtotals sum summe gesamt insgesamt gesamtsumme zwischensumme "
    "gesamtergebnis totale totaal totalt totaux razem ogółem celkem spolu összesen ukupno yhteensä "
    "toplam итого всего разом 合計 合计 总计 總計 総計 小計 小计 합계",
    AVERAGE: "average averages avg mean durchschnitt mittelwert moyenne promedio gemiddelde "
    "średnia průměr átlag среднее 平均 평균 ø",
    OTHER: "median minimum maximum stdev",
}
# These are also people, places and trades, so they count only if the arithmetic agrees.
_WEAK_WORDS = {
    TOTAL: "all alle overall combined zusammen suma summa somme soma",
    AVERAGE: "media média mittel",
    OTHER: "min max count std sd",
}
_KINDS = {w: k for words in (_FIRM_WORDS, _WEAK_WORDS) for k in words for w in words[k].split()}
_LETTERS = frozenset("".join(_KINDS))
_FIRM = frozenset(" ".join(_FIRM_WORDS.values()).split())
_FILLERS = {"grand", "sub", "overall", "all", "weighted", "general", "général", "of"}
_WORD = re.compile(r"[^\W\d_]+")
_MOST_OTHER_WORDS = 4
_CLOSE, _EXACT = 1e-3, 1e-9


class Verdict(Enum):
    SURE = "it is skipped"
    LIKELY = "the user must say"
    POSSIBLE = "it is counted, with a warning"


class Suspect(NamedTuple):
    row: int
    kind: str
    verdict: Verdict
    why: str = ""


class Label(NamedTuple):
    """The `rows` that carry one label, in a column that may be one of categories.

    It is `whole` if it says nothing else, and `firm` if its word can mean nothing else.
    """

    rows: list[int]
    among_repeats: bool
    word: str
    whole: bool

    @property
    def kind(self) -> str:
        return _KINDS[self.word]

    @property
    def firm(self) -> bool:
        return self.word in _FIRM

    @property
    def statistics(self) -> _Statistics:
        """What the row may hold. A table of rates has their average in its Total."""
        if self.kind == TOTAL:
            return (np.sum, np.mean) if self.whole else (np.sum,)
        return _OTHER_STATISTICS.get(self.word, (np.mean,))


def find_labels(table: Table, exempt: Sequence[int] = ()) -> list[Label]:
    """Every cell that speaks of a total or the like, but in the `exempt` columns."""
    columns = [
        column.written()
        for i, column in enumerate(table.columns)
        if i not in exempt and table.plain(i) is None
    ]
    return [label for cells in [table.index or [], *columns] for label in _labels(cells)]


def _labels(cells: Sequence[str]) -> Iterator[Label]:
    together = "\n".join(cells).lower()
    letters = {letter for letter in _LETTERS if letter in together}
    present = [word for word in _KINDS if letters.issuperset(word) and word in together]
    if not present:
        return
    distinct = set(cells)
    has_word = re.compile(rf"(?<![^\W\d_])(?:{'|'.join(present)})(?![^\W\d_])").search
    found: dict[str, list[int]] = {cell: [] for cell in distinct if has_word(cell.lower())}
    for row, cell in enumerate(cells if found else ()):
        if cell in found:
            found[cell].append(row)
    for cell, rows in sorted(found.items(), key=lambda item: item[1]):
        word = max((w for w in _WORD.findall(cell.lower()) if w in _KINDS), key=_FIRM.__contains__)
        rest = set(_WORD.findall(re.sub(r"\([^()]*\)", "", cell.lower()))) - _FILLERS - {word}
        if len(rest) <= _MOST_OTHER_WORDS:
            yield Label(rows, len(distinct) < len(cells), word, not rest)


def suspects(table: Table, labels: Sequence[Label], chosen: Sequence[int]) -> list[Suspect]:
    """The rows that may sum up others in the `chosen` columns."""
    if len(table.lines) < 2:
        return []
    with np.errstate(all="ignore"):
        rows = _Rows(table, chosen)
        found = {s.row: s for s in rows.labelled(labels)}
        rest = np.ones(len(table.lines), bool)
        rest[[row for row, s in found.items() if s.verdict != Verdict.POSSIBLE]] = False
        for suspect in rows.unlabelled(rest):
            if suspect.row not in found or suspect.verdict != Verdict.POSSIBLE:
                found[suspect.row] = suspect
    return sorted(found.values(), key=lambda suspect: suspect.row)


class _Rows:
    def __init__(self, table: Table, chosen: Sequence[int]) -> None:
        self.table, self.numbers = table, table.likely_numbers(chosen)
        self.numbers[np.isinf(self.numbers)] = np.nan
        self.unchosen = sorted(set(range(len(table.columns))) - set(chosen))

    def labelled(self, labels: Sequence[Label]) -> Iterator[Suspect]:
        count = len(self.numbers)
        plain, unsure = np.ones(count, bool), np.ones(count, bool)
        for label in labels:
            plain[label.rows] = False
            unsure[label.rows] &= not (label.firm and label.whole)
        agrees = self._judge(plain, unsure) if labels else None
        sure: set[int] = set()
        for label in sorted(labels, key=lambda label: not label.firm):
            assert agrees is not None
            verdict = self._verdict(label, all(agrees(r, label) for r in label.rows), sure)
            if verdict is not None:
                why = f"is labelled as {label.kind}"
                yield from (
                    Suspect(r, label.kind, verdict, why) for r in label.rows if r not in sure
                )
                sure.update(label.rows if verdict == Verdict.SURE else ())
        if labels or not self._has_gaps_in_names():
            return
        blank = [row for row, cell in enumerate(self._names()) if not cell]
        plain[blank] = False
        agrees = self._judge(plain, plain)
        if 3 * len(blank) <= count and all(agrees(row, None) for row in blank):
            yield from (Suspect(row, TOTAL, Verdict.SURE) for row in blank)

    def _verdict(self, label: Label, agrees: bool, sure: set[int]) -> Verdict | None:
        row, lone = label.rows[0], len(label.rows) == 1
        if label.firm and label.whole and label.kind == TOTAL:
            return Verdict.SURE if agrees else Verdict.LIKELY
        if not label.firm and not agrees:
            return None
        at_edge = row in (0, len(self.numbers) - 1)
        apart = bool({row - 1, row + 1} & sure) or self._lacks_a_cell(row)
        if agrees and (apart or label.kind == TOTAL or (label.firm and not lone)):
            return Verdict.SURE
        if not label.firm:
            return Verdict.POSSIBLE if at_edge and label.whole else None
        if not label.whole and not agrees:
            return Verdict.POSSIBLE if lone and (at_edge or apart) else None
        # Among Good and Poor, Average is a rating.
        rating = label.among_repeats and not (at_edge and lone and agrees)
        return Verdict.POSSIBLE if rating else Verdict.SURE if agrees else Verdict.LIKELY

    def _judge(self, plain: Flags, wider: Flags) -> Callable[[int, Label | None], bool]:
        """Tells whether a row sums up all `plain` rows, all `wider` ones, or a run beside it.

        The less its label says, the more of the arithmetic must agree.
        """
        edges = np.flatnonzero(np.diff(plain, prepend=False, append=False)).reshape(-1, 2)

        @cache
        def figures(scope: int, statistics: _Statistics, least: int) -> Floats:
            block = self.numbers[(wider, plain)[scope] if scope < 0 else slice(*edges[scope])]
            found = np.full((len(statistics), block.shape[1]), np.nan)
            for i, column in enumerate(block.T):
                if len(column := column[~np.isnan(column)]) >= least:
                    found[:, i] = [statistic(column) for statistic in statistics]
            return found

        def agrees(row: int, label: Label | None) -> bool:
            own, below = self.numbers[row], int(np.searchsorted(edges[:, 0], row))
            plainly = label is not None and label.firm and label.whole
            # A column of noughts agrees with anything.
            telling = np.abs(own) > 0 if np.nansum(np.abs(own)) else ~np.isnan(own)
            if not telling.any():
                return plainly
            slack, total = _CLOSE * np.abs(own), label is not None and label.kind == TOTAL
            if label is not None and not total:
                slack = np.fmax(slack, [min(_last_place(x), 1) / 2 for x in own.tolist()])
            runs = [run for run in (below - 1, below) if 0 <= run < len(edges)]
            statistics = (np.sum,) if label is None else label.statistics
            for scope in [-1, -2, *(runs if label is None or label.firm else ())]:
                hits = np.abs(figures(scope, statistics, 1 if total else 2) - own) <= slack
                if (hits.any(axis=0) & telling).sum() >= (1 if plainly else telling.sum() / 2):
                    return True
            return False

        return agrees

    def unlabelled(self, rest: Flags) -> Iterator[Suspect]:
        rows = np.flatnonzero(rest)
        numbers = self.numbers if rest.all() else self.numbers[rows]
        if len(rows) < 3:
            return
        sums = np.nansum(numbers, axis=0)
        near = (np.abs(2 * numbers - sums) <= _CLOSE / 2 * np.abs(sums)) & (sums != 0)
        hits = np.flatnonzero(near.any(axis=1))
        hits = hits[2 * near[hits].sum(axis=1) >= (~np.isnan(numbers[hits])).sum(axis=1)]
        if len(hits):
            at = int(hits[near[hits].sum(axis=1).argmax()])
            if verdict := self._as_total(numbers[:, near[at]], at, int(rows[at])):
                yield Suspect(int(rows[at]), TOTAL, verdict, "is the sum of the others")
                return
        for at in (len(rows) - 1, 0):
            if verdict := self._as_average(numbers, sums, at, int(rows[at])):
                yield Suspect(int(rows[at]), AVERAGE, verdict, "is the average of the others")
                return

    def _as_total(self, numbers: Floats, at: int, row: int) -> Verdict | None:
        own, others = numbers[at], np.nan_to_num(np.delete(numbers, at, axis=0))
        if (np.abs(others - own) <= _CLOSE * np.abs(own)).all(axis=1).any():
            return None  # two alike, and the rest next to nothing
        parts = int((np.abs(others) > 1e-6 * np.abs(own)).sum(axis=0).max())
        at_edge = at in (0, len(numbers) - 1)
        if parts >= 2 and self._stands_out(row, at_edge and parts > 2):
            return Verdict.SURE
        exact = np.abs(others.sum(axis=0) - own) <= _EXACT * np.abs(own)
        digits = sum(np.log10(abs(x) / _last_place(x)) for x in set(own[exact].tolist()))
        if digits >= 4 and parts >= (2 if at_edge else 4):
            return Verdict.SURE if parts > 2 else Verdict.LIKELY
        if exact.any() and at_edge and parts >= (4 if self._has_own_name(row) else 6):
            return Verdict.LIKELY
        return Verdict.POSSIBLE if parts >= (3 if exact.any() else 4) else None

    def _as_average(self, numbers: Floats, sums: Floats, at: int, row: int) -> Verdict | None:
        own = numbers[at]
        filled = ~np.isnan(own)
        means = (sums - own) / (np.count_nonzero(~np.isnan(numbers), axis=0) - 1)
        gap = np.abs(means - own)[filled]
        if not filled.any() or not (gap <= np.fmax(0.5, _EXACT * np.abs(own[filled]))).all():
            return None
        places = np.array([min(_last_place(x), 1) for x in own[filled].tolist()])
        spread = np.nanmax(numbers[:, filled], axis=0) - np.nanmin(numbers[:, filled], axis=0)
        if not spread.any() or (gap > np.fmax(places / 2, _EXACT * np.abs(own[filled]))).any():
            return None
        exact = bool((gap <= _EXACT * np.abs(own[filled])).all())
        unlikely = np.log10(np.fmax(spread / places, 1)).sum() >= 3
        if (exact or unlikely) and self._stands_out(row, False):
            return Verdict.SURE if unlikely or len(self.unchosen) == 1 else Verdict.POSSIBLE
        round_sum = all(_last_place(x) > 1 for x in own[filled].tolist())
        telling = (unlikely and not round_sum) or (exact and self._has_own_name(row))
        return Verdict.POSSIBLE if telling and len(numbers) > 3 else None

    def _name_column(self) -> int | None:
        return next((i for i in self.unchosen if kind_of(self.table, i) != NUMBERS), None)

    def _names(self) -> Sequence[str]:
        """The cells that tell the rows apart, if any do."""
        column = self._name_column()
        return self.table.index or ([] if column is None else self.table.columns[column].written())

    def _has_gaps_in_names(self) -> bool:
        column = self._name_column()
        if column is None or self.table.index:
            return False
        if (numbers := self.table.plain(column)) is not None:
            return bool(np.isnan(numbers).any())
        return "" in self._names()

    def _stands_out(self, row: int, by_repeating: bool) -> bool:
        """Whether the row's name is of another sort than all the others, or repeats a date."""
        if not (names := list(self._names())):
            return False
        name = names.pop(row)
        for sort in (bool, is_moment, is_numeric):
            if not sort(name) and all(map(sort, names)):
                return True
        return (
            by_repeating
            and is_moment(name)
            and len({name, *names}) == len(set(names)) == len(names)
        )

    def _has_own_name(self, row: int) -> bool:
        """A word, which might mean "total". The e of a to e does not, nor does site 5."""
        names = self._names()
        if not names or len(set(names)) < len(names):
            return False
        return len(names[row]) > 1 and not any(map(str.isdigit, names[row - 1]))

    def _lacks_a_cell(self, row: int) -> bool:
        """Whether a text column is empty here, and filled in most rows."""
        return any(not cells[row] for cells in self._mostly_filled)

    @cached_property
    def _mostly_filled(self) -> list[list[str]]:
        columns = (self.table.columns[i].cells() for i in self.unchosen)
        return [cells for cells in columns if 2 * cells.count("") < len(cells)]


def _last_place(number: float) -> float:
    """The worth of the last digit that is not 0.

    >>> _last_place(12.5), _last_place(300.0)
    (0.1, 100.0)
    """
    if not np.isfinite(number) or not number:
        return 1.0
    digits, _, power = f"{number:.11e}".partition("e")
    return max(10.0 ** (int(power) - len(digits.rstrip("0").partition(".")[2])), 5e-324)
