"""Cells that call their row a total, an average or the like."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hushmean.patterns import regex

TOTAL, AVERAGE, OTHER = "a total", "an average", "a summary"

Statistics = tuple[Callable[..., Any], ...]
_OTHER_STATISTICS: dict[str, Statistics] = {
    **dict.fromkeys(("min", "minimum"), (np.min,)),
    **dict.fromkeys(("max", "maximum"), (np.max,)),
    **dict.fromkeys(("sd", "std", "stdev"), (np.std, partial(np.std, ddof=1))),
    "median": (np.median,),
    "count": (np.size,),
}
_FIRM_WORDS = {
    TOTAL: "total totals subtotal subtotals sum summe gesamt insgesamt gesamtsumme zwischensumme "
    "gesamtergebnis totale totaal totalt totaux razem ogółem celkem spolu összesen ukupno yhteensä "
    "subtotaal eindtotaal subtotale totales totali totais delsumma totalsumma teilergebnis "
    "toplam итого всего разом 合計 合计 总计 總計 総計 小計 小计 합계",
    AVERAGE: "average averages avg mean durchschnitt mittelwert moyenne promedio gemiddelde "
    "średnia průměr átlag среднее 平均 평균 ø",
    OTHER: "median minimum maximum stdev",
}
# These are also people, places and trades, so they count only if the arithmetic agrees.
_WEAK_WORDS = {
    TOTAL: "all alle overall combined zusammen suma summa somme soma ergebnis",
    AVERAGE: "media média mittel",
    OTHER: "min max count std sd",
}
_KINDS = {w: k for words in (_FIRM_WORDS, _WEAK_WORDS) for k in words for w in words[k].split()}
_LETTERS = frozenset("".join(_KINDS))
_FIRM = frozenset(" ".join(_FIRM_WORDS.values()).split())
_FILLERS = {"grand", "sub", "overall", "all", "weighted", "general", "général", "of", "sous"}
_WORD = regex(r"[^\W\d_]+")
_MOST_OTHER_WORDS = 4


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
    def plain(self) -> bool:
        return self.firm and self.whole

    @property
    def statistics(self) -> Statistics:
        """What the row may hold. A table of rates has their average in its Total."""
        if self.kind == TOTAL:
            return (np.sum, np.mean) if self.whole else (np.sum,)
        return _OTHER_STATISTICS.get(self.word, (np.mean,))


def labels_in(cells: Sequence[str]) -> Iterator[Label]:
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
