"""Draw up the terms of a survey by file, choosing what the user has left open."""

import math
from base64 import b64encode
from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from hushmean.checks import require_whole
from hushmean.computations.question import Question
from hushmean.computations.statistics.query import Query
from hushmean.computations.statistics.sums import bin_edges
from hushmean.conflicts import require_compatible
from hushmean.errors import InputError, listing
from hushmean.keywords import several
from hushmean.messages import flag
from hushmean.protocol.base import Protocol
from hushmean.protocol.exact import MOST_DECIMALS, Exact
from hushmean.roster.documents import Section
from hushmean.roster.figures import stated_bounds
from hushmean.roster.keys import Card
from hushmean.roster.survey import (
    LARGEST_SUM,
    MOST_COLUMNS,
    MOST_STEPS,
    SurveyRoster,
    largest_sum,
)
from hushmean.values.dictionary import Column
from hushmean.values.names import node_name
from hushmean.values.record import TALLY

# The most steps across a range, when the user gives no decimals. More would slow the proofs.
_STEPS, _WEIGHT_STEPS = 10**11, 10**7
_MOST_CUTS, _FEWEST_CUTS, _CUTS_IN_ALL = 100, 20, 20_000


def refuse_for_survey(protocol: Protocol, **options: object) -> None:
    """Refuse the protocols and the `options` of `make_roster` that only a live run has."""
    private = protocol.mechanism is not None
    resist = protocol.colluders and not private
    require_compatible(protocol.name, keepers=True, private=private, resist=resist, **options)


def draft_survey(
    question: Question, cards: Sequence[Card], keepers: Iterable[str], quorum: int | None
) -> SurveyRoster:
    names = [card.name for card in cards]
    wanted = set(map(node_name, several(keepers)))
    if unknown := sorted(wanted - set(names)):
        raise InputError(
            f"the keeper {listing(unknown)} has no card here: the parties are {listing(names)}"
        )
    if question.protocol.range is None:
        raise InputError(f"envelopes need the values' public range: give {flag('--range LO HI')}")
    query = question.query
    if query is not None:
        question.require_compatible(keepers=True)
    length = 0 if question.columns else 1 if question.length is None else question.length
    require_whole("length", length, 0 if question.columns else 1, MOST_COLUMNS)
    entries: dict[str, Any] = {
        "parties": [
            {"name": card.name, "certificate": b64encode(card.certificate).decode()}
            for card in cards
        ],
        "keepers": [name for name in names if name in wanted],
        "quorum": max(len(cards) // 2, len(wanted)) + 1 if quorum is None else quorum,
        "length": length,
        "columns": _columns(question),
    }
    if query is not None:
        entries["table"] = _table(query)
    roster = SurveyRoster.of(Section(entries))
    # A setting that the terms have no entry for must not be dropped in silence.
    if query and (kept := roster.terms.query):
        restored = replace(kept, dictionary=query.dictionary, bins=query.bins, ranges=query.ranges)
        if restored != query:
            raise InputError(f"a survey by file cannot ask this: leave {flag('--keeper')} out")
    return roster


def _amounts(numbers: Iterable[float | Decimal] | None) -> list[str]:
    """Each float's shortest spelling, with no exponent."""
    exact = (n if isinstance(n, Decimal) else Decimal(repr(float(n) + 0.0)) for n in numbers or ())
    return [f"{number.normalize():f}" for number in exact]


def _described(column: Column) -> dict[str, Any]:
    return {"unit": column.unit, "typical": _amounts(column.typical)}


def _columns(question: Question) -> list[dict[str, Any]]:
    bounds, query = stated_bounds(question.protocol), question.query
    names = question.columns or ("",) * len(bounds.low)
    question.require_matching_ranges()
    ends = np.broadcast_to(np.transpose([bounds.low, bounds.high]), (len(names), 2)).tolist()
    heaviest, edges, weights = 1, {}, None
    if query is not None and query.needs("bins"):
        edges = dict(zip(query.measured, bin_edges(query), strict=True))
    if query is not None and (weights := query.weights) is not None:
        own = ends[names.index(weights)]
        heaviest = math.ceil(own[1] * 10 ** _decimals(question, weights, own, 1))
    columns = []
    for name, own in zip(names, ends, strict=True):
        decimals = _decimals(question, name, own, 1 if name == weights else heaviest)
        columns.append(
            {
                "name": name,
                "range": _amounts(own),
                "decimals": decimals,
                **_described(question.dictionary[name]),
                "edges": _amounts(list(edges.get(name, ()))),
                "cuts": _amounts(_cuts(query, own, decimals) if query and query.quantiles else ()),
            }
        )
    return columns


def _decimals(question: Question, name: str, ends: Sequence[float], heaviest: int) -> int:
    """The decimals that were asked for, or else the most that are cheap to prove."""
    assert isinstance(question.protocol, Exact)
    if question.protocol.decimals is not None:
        return int(question.protocol.decimals)
    query, (low, high) = question.query, ends
    fewest = max(len(text.partition(".")[2]) for text in _amounts(ends))
    most_steps = _WEIGHT_STEPS if query and name == query.weights else _STEPS
    for decimals in range(0 if name == TALLY else MOST_DECIMALS, fewest, -1):
        size = math.ceil(max(-low, high) * 10**decimals)
        fits = query is None or largest_sum(query, size, heaviest) <= LARGEST_SUM
        if fits and size <= MOST_STEPS and (high - low) * 10**decimals <= most_steps:
            return decimals
    return min(fewest, MOST_DECIMALS)


def _cuts(query: Query, ends: Sequence[float], decimals: int) -> list[Decimal]:
    """Values that cannot be negative, such as pay, mostly lie low in their range. So their cuts lie
    closer there.
    """
    low, high = (round(end * 10**decimals) for end in ends)
    count = _CUTS_IN_ALL // (query.group_count * len(query.measured))
    count = min(max(count, _FEWEST_CUTS), _MOST_CUTS)
    if low < 0:
        points = np.linspace(low, high, count + 2)
    else:
        shift = max(high - low, 1) / 50
        points = np.geomspace(low + shift, high + shift, count + 2) - shift
    digits = np.log10(np.diff(points)[:-1].clip(10)).astype(int) - 1
    steps = {
        round(round(p), -d) for p, d in zip(points[1:-1].tolist(), digits.tolist(), strict=True)
    }
    inside = sorted(step for step in steps if low < step <= high) or [high]
    return [Decimal(step).scaleb(-decimals) for step in inside]


def _table(query: Query) -> dict[str, Any]:
    def grouping(name: str, levels: Sequence[str]) -> dict[str, Any]:
        column = query.dictionary[name] if query.dictionary[name].bands else Column(name)
        edges = {"bands": _amounts(column.bands), "range": _amounts(column.range)}
        return {"name": name, "levels": list(levels), **edges, **_described(column)}

    return {
        "stats": list(query.stats),
        "quantiles": _amounts(query.quantiles),
        "max_rows": query.max_rows,
        "gaps": query.gaps,
        "weights": query.weights or "",
        "target": query.target or "",
        "min_count": query.min_count,
        "min_parties": query.min_parties,
        "min_others": query.min_others,
        "by": [grouping(name, levels) for name, levels in query.by],
    }
