"""What every average says of its privacy: its terms' statement, held against its own data.

It must cost far less than the run.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hushmean.errors import listing, printable
from hushmean.privacy.giveaways import best_blind_hits, is_uneven, pooled_hits, telling_groups
from hushmean.statements.cautions import few_rows, privacy_warnings
from hushmean.statements.chances import amount, blind_chances, percent
from hushmean.statements.setting import EPSILON_PER_WIDTH, Setting
from hushmean.statements.statement import lines_of
from hushmean.statistics.sums import bin_edges
from hushmean.types import Floats, Indices

_GROUPS_NAMED = 3
_SMALL_COUNT = 5
_MANY_PARTIES = 10_000  # enough to judge each column by itself
_TRUE_FIGURES = (
    "Only the result and its interval are private: the error, best_blind_guess and the notes on "
    "the input come from the true values."
)
_CURE = ". --resist T leaves no such group to cut off"
_UNNAMED = "This page leaves out the names, which the run's own warnings give"


@dataclass(frozen=True, eq=False)
class Summary:
    """A `Statement`'s lines and warnings, with what the values themselves show.

    Attributes:
        setting: the terms that were judged. Its protocol is the one that the user asked for.
        best_blind_guess: for each column, the share of the values that the best fixed guess hits
            to within 1% of the range; None if no process holds them all.
        unnamed: for each warning that would tell a reader a party's value, one that does not.
    """

    setting: Setting = field(repr=False)
    lines: tuple[str, ...]
    warnings: tuple[str, ...]
    best_blind_guess: Floats | None = None
    unnamed: Mapping[str, str] = field(default_factory=dict)

    @property
    def sentence(self) -> str:
        return " ".join(self.lines)

    def for_filing(self) -> "Summary":
        """What a page for other readers may say."""
        warnings = dict.fromkeys(self.unnamed.get(text, text) for text in self.warnings)
        lines = tuple(line for line in self.lines if line != _TRUE_FIGURES)
        return replace(self, lines=lines, warnings=tuple(warnings))


def summarise(setting: Setting, numbers: Floats | None, owners: Indices | None = None) -> Summary:
    """`numbers` are the values, a row a node. With statistics they are the complete rows of the
    measured columns, and `owners` says whose each is.
    """
    warnings, doubt = list(privacy_warnings(setting)), None
    if numbers is None or setting.bounds is None:
        doubt = "no rank holds all values and links: hushmean audit works it out"
        return Summary(setting, lines_of(setting, doubt), tuple(warnings))
    hits = best_blind_hits(numbers, setting.bounds)
    if setting.dp_epsilon is not None:
        lines = (*lines_of(setting), _TRUE_FIGURES)
        return Summary(setting, lines, tuple(warnings), hits / max(len(numbers), 1))
    unnamed = {}
    if owners is not None:
        counts = list(_small_counts(setting, numbers, owners))
        if len(owners) and owners.min() == owners.max():
            unnamed[counts[0]] = f"one party holds every row, so the result is its own. {_UNNAMED}"
        warnings += counts
    elif setting.stated:
        if told := list(_telling_sums(setting, numbers)):
            doubt = "a group's sum gives its members away"
            cure = _CURE * any(text.endswith(_CURE) for text in told)
            unnamed = dict.fromkeys(told, f"{doubt} to one curious party. {_UNNAMED}{cure}")
        if uneven := list(_uneven(setting, numbers, hits)):
            doubt = "it assumes values spread evenly over their range, and these are not"
        warnings += uneven + told
    return Summary(setting, lines_of(setting, doubt), tuple(warnings), hits / len(numbers), unnamed)


def _uneven(setting: Setting, numbers: Floats, hits: Indices) -> Iterator[str]:
    assert setting.bounds is not None
    blind = np.broadcast_to(blind_chances(setting), hits.shape)
    if len(uneven := np.flatnonzero(is_uneven(hits, setting.count, blind))):
        at = int(uneven[hits[uneven].argmax()])
        share, assumed = hits[at] / setting.count, blind[at]
        epsilon = EPSILON_PER_WIDTH * np.broadcast_to(setting.widths, hits.shape)[at]
        where = f"those in column {printable(setting.columns[at])} to within ±{amount(epsilon)}"
    elif len(hits) > 1 and setting.count < _MANY_PARTIES:
        hit, cells = pooled_hits(numbers, setting.bounds)
        share, assumed = hit / cells, blind.max()
        if not is_uneven(np.array([hit]), cells, assumed)[0]:
            return
        where = f"the first {cells:,} to within 1% of their range"
    else:
        return
    more = f" (the worst of {len(uneven):,} uneven columns)" * (len(uneven) > 1)
    yield (
        "the values are not spread evenly over their range: one fixed guess, with no message "
        f"heard, hits {100 * share:.3g}% of {where}, where δ assumes {percent(assumed)}{more}. "
        "hushmean audit --prior FILE gives δ for such values"
    )


def _telling_sums(setting: Setting, numbers: Floats) -> Iterator[str]:
    masks = setting.mask_graph or (None if setting.resisted else setting.graph)
    if not setting.masked or masks is None or setting.bounds is None:
        return
    told: set[int] = set()
    groups = []
    for group in telling_groups(masks, numbers, setting.bounds):
        if not told.issuperset(group.members):
            told.update(group.members)
            groups.append(group)
    for members, keeper, column in groups[:_GROUPS_NAMED]:
        yield (
            f"a group's sum gives its members away: {printable(setting.names[keeper])} alone "
            f"learns the sum of {_named(setting.names, sorted(members))} in "
            f"{printable(setting.columns[column])}, which is so near the end of its range that it "
            "shows each value to within 1% of the range"
            + _CURE
            * (len(members) < setting.count - 1)
        )
    if len(groups) > _GROUPS_NAMED:
        yield "more groups' sums give their members away in the same manner"


def _small_counts(setting: Setting, rows: Floats, owners: Indices) -> Iterator[str]:
    query = setting.query
    assert query is not None
    held = np.bincount(owners, minlength=setting.count)
    holders = np.flatnonzero(held).tolist()
    names = " and ".join(printable(setting.names[i]) for i in holders[:2])
    if len(rows) == 1:
        yield f"there is only one row, so the result shows every party that row of {names}"
    elif len(holders) == 1:
        yield f"only {names} has rows, so the result shows every party its own totals"
    else:
        if len(holders) == 2:
            yield f"only {names} have rows, so each can work out the other's totals"
        largest = printable(setting.names[int(held.argmax())])
        whose = "any party" if held.min() == held.max() else largest
        if text := few_rows(query, len(rows) - int(held.max()), whose):
            yield text
        elif len(rows) < _SMALL_COUNT:
            yield f"there are only {len(rows)} rows, so the result says much about each"
    if query.needs("bins"):
        lone = [
            name
            for name, column, edges in zip(query.measured, rows.T, bin_edges(query), strict=True)
            if (np.bincount(np.searchsorted(edges[1:-1], column, side="right")) == 1).any()
        ]
        if lone:
            yield (
                f"a bin of {listing(lone)} holds a single row, which shows every party that "
                "somebody has such a row. Use fewer --bins, or --dp-epsilon"
            )


def _named(names: Sequence[str], nodes: list[int]) -> str:
    return listing((names[i] for i in nodes), len(nodes))
