"""What statistics reveal of small groups of rows or parties, and which groups are withheld."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hushmean.computations.statistics.grouping import DEFAULT_MIN_PARTIES
from hushmean.computations.statistics.query import Query
from hushmean.computations.withholding import CountStep
from hushmean.errors import listing
from hushmean.findings.setting import BLIND, Setting
from hushmean.messages import Finding, flag
from hushmean.protocol.exact import Exact

_FEW_ROWS = 10


def totals_learned(query: Query, noisy: bool) -> str:
    """The end of the sentence "Every party learns …"."""
    totals = "these noisy totals" if noisy else "these totals"
    sums = "; ".join(text for text in query.sums_learned if text not in query.counts_learned)
    whose = f"each group by {listing(dict(query.by))}" if query.by else "the pooled table"
    if not query.withholds:
        return f"{totals} of {whose}{', however small' if query.by else ''}: {sums}"
    counts = " and ".join(query.counts_learned) + (", with noise" if noisy else "")
    unit = "a column" if query.gaps == "columns" else "a group" if query.by else "the table"
    has = "seems to have" if noisy else "has"
    return (
        f"{counts}, for {whose}, withheld or not. Only if {unit} {has} {query.threshold} are its "
        f"values added, into {totals}: {sums}"
    )


def threshold_rows(query: Query, noisy: bool) -> list[list[str]]:
    """What is withheld, as labelled rows of a roster's terms."""
    rows = [["withheld", f"without {query.threshold}" if query.withholds else "nothing"]]
    if query.counts_rows_that_matter:
        ends = "0, or from an end of its range,"
        rows.append(["also withheld", f"if a column differs from {ends} in only a few rows"])
    elif query.withholds and not query.min_others and not noisy:
        lone = f"a lone value among zeros, which {flag('--min-others')} would withhold"
        rows.append(["not withheld", lone])
    if query.screens and query.weights is not None:
        share = query.rule.largest_share
        rows.append(["also withheld", f"if one row has more than {share:.0%} of the weight"])
    return rows


def groups_headline(groups: Sequence[Mapping[str, Any]]) -> str:
    """A title for a result's `groups`."""
    by, withheld = listing(groups[0]["by"]), sum("withheld" in group for group in groups)
    if not by:
        return "The result is withheld" if withheld else "Statistics of the pooled table"
    if not withheld:
        return f"Statistics by {by}"
    return f"Statistics by {by}, with {withheld:,} of {len(groups):,} groups withheld"


def few_rows(query: Query, rows: int, whose: str) -> Finding | None:
    """A warning if the totals of so few `rows`, those of the other parties, give them away."""
    squares, bins = query.needs("squares"), query.needs("bins")
    if rows <= 1 + squares:
        outcome = "solve for " + ("the value" if rows == 1 else "their values")
    elif (squares or bins) and rows < _FEW_ROWS + len(query.measured) * query.pairs_columns:
        outcome = "narrow down their values, or even solve for them"
    else:
        return None
    return Finding(
        "few other rows",
        f"there are too few rows: the others hold at most {rows:,}, so {whose} can subtract its "
        f"own rows from the totals and {outcome}",
        f"Pool more rows, or use {flag('--dp-epsilon')}",
    )


def fine_groups(query: Query) -> Iterator[Finding]:
    """Warnings of groups so fine that the result itself singles out a party or a row."""
    by = listing(dict(query.by))
    if query.by and (parties := query.rule.fewest_parties) < DEFAULT_MIN_PARTIES:
        who = "everybody" if parties == 1 else "the one other party in it"
        single = query.min_count <= parties and query.min_others <= 1
        what = "totals, or a single row," if single else "totals"
        yield Finding(
            "few parties",
            f"with {flag(f'--min-parties {query.min_parties}')}, a group by {by} may show a "
            f"party's own {what} to {who}, with no collusion",
            f"Use {flag(f'--min-parties {DEFAULT_MIN_PARTIES}')}, the default",
        )
    if query.group_count * BLIND > 1:
        yield Finding(
            "fine groups",
            f"the counts of {query.group_count:,} groups show every party the {by} of each row, "
            "withheld or not, though not whose row it is",
            f"Use fewer levels, or {flag('--dp-epsilon')}",
        )


def fine_bins(query: Query, noisy: bool) -> Iterator[Finding]:
    """Warnings of bins so many that their counts show each row's value."""
    shows = "may show" if noisy else "shows"
    own = {name: len(query.dictionary[name].bins) - 1 for name in query.measured}
    if min(own.values()) < 0 and query.bins * BLIND > 1:
        yield Finding(
            "fine bins",
            f"a histogram of {query.bins:,} bins {shows} every party each row's value to within "
            f"±{50 / query.bins:.2g}% of the range, though not whose row it is",
            f"Use fewer {flag('--bins', python='bins')}",
        )
    if fine := [name for name, bins in own.items() if bins * BLIND > 1]:
        yield Finding(
            "fine bins",
            f"a histogram of up to {max(own.values()):,} bins {shows} every party each row's "
            f"{listing(fine)} to within one bin, though not whose row it is",
            "Give the dictionary fewer bins",
        )


def noisy_party_count(setting: Setting) -> Iterator[Finding]:
    protocol, query = setting.protocol, setting.query
    if query is None or query.min_parties == 1 or protocol.mechanism is None:
        return
    assert isinstance(protocol, Exact)
    margin = CountStep.of(query, protocol).margin(setting.count)
    if margin > setting.count - query.min_parties:
        yield Finding(
            "noisy party count",
            f"the noise on a count of parties is about ±{margin:,}, among {setting.count:,}, so "
            f"{flag(f'--min-parties {query.min_parties}')} withholds groups by chance, large ones "
            "too",
            f"Use {flag('--min-parties 1')}, which withholds by the count of rows alone",
        )
