"""Draw up a roster from the parties' cards."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from hushmean.checks import require_whole
from hushmean.computations.question import Question
from hushmean.computations.request import Request, RequestKeywords
from hushmean.computations.statistics.decimals import fitted
from hushmean.conflicts import require_compatible
from hushmean.errors import InputError, listing
from hushmean.files.dictionary import load_dictionary
from hushmean.files.graphs.reader import load_graph
from hushmean.keywords import require_known, several, showing_keywords
from hushmean.messages import flag
from hushmean.protocol.base import Protocol
from hushmean.protocol.bounds import EPSILON_PER_WIDTH, Bounds
from hushmean.protocol.catalog import require_protocol
from hushmean.protocol.disclosure import require_epsilon
from hushmean.protocol.exact import Exact
from hushmean.roster.address import Address
from hushmean.roster.figures import Figures, stated_bounds
from hushmean.roster.keys import Card, Identity, read_card
from hushmean.roster.period import period_seconds
from hushmean.roster.roster_file import column_ranges, unnamed_columns, write_roster
from hushmean.roster.survey_drafting import draft_survey, refuse_for_survey
from hushmean.roster.survival import lasting_links, require_survivable, surviving_protocol
from hushmean.roster.terms import (
    MOST_PARTIES,
    Roster,
    Terms,
    require_distinct,
    require_party_count,
    require_real,
)
from hushmean.types import Note, ignore
from hushmean.values.record import TALLY

if TYPE_CHECKING:
    from hushmean.training.private import PrivateTraining


@showing_keywords
def make_roster(
    cards: Iterable[Identity | str | os.PathLike[str]],
    graph: Any = None,
    *,
    protocol: Protocol | None = None,
    training: "PrivateTraining | None" = None,
    length: int | None = None,
    max_rows: int | None = None,
    quorum: int | None = None,
    survive: int = 0,
    every: str | float | timedelta | None = None,
    relays: Sequence[str] = (),
    keepers: Sequence[str] = (),
    max_weight: float | None = None,
    allow_exposed: bool = False,
    epsilon: float | None = None,
    out: str | os.PathLike[str] | None = None,
    note: Note = ignore,
    **given: Unpack[RequestKeywords],
) -> Roster:
    """The public terms of a run, saved as TOML if `out` is given.

    Args:
        cards: the parties' card files, or what `keygen` returned.
        graph: who talks to whom, in any form that `average` takes; well connected if None.
        protocol: `OPAC` or `Exact`, with the public `range` of the values.
        training: makes this a roster for `sum_gradients`. It needs no protocol, but
            `Exact(resist=T)` protects against T colluders.
        length: how many numbers a party holds. With neither this nor `columns` it may hold any
            numbers, arrays or mappings of arrays, as long as all parties' shapes agree.
        max_rows: a public limit on one party's rows; 1,000 if None.
        quorum: the fewest parties that may run without the rest; all of them if None.
        survive: finish although this many parties are lost at any moment. It needs `Exact`.
        every: the period of a series that goes by the clock: seconds, or such as "15m".
        relays: each HOST:PORT at which parties with no address can meet.
        keepers: two or more parties' names, for a survey by file: see `keep` and `submit`. It
            needs `Exact`, and no addresses. The quorum is then a majority if None.
        max_weight: a public limit on a party's weight, for a weighted mean.
        allow_exposed: accept parties whose value one curious neighbour can read.
        epsilon: the distance at which δ is stated; 1% of the range's width if None.
        given: what to compute, as for `average`. With no `columns`, `ranges` are for entries of
            whatever the parties hold, by name or by a pattern like `*.bias`. If the protocol has
            no range either, they name the columns.
    """
    require_known(given, RequestKeywords)
    if isinstance(cards, str | os.PathLike):
        raise InputError("cards must be a list of the parties' card files")
    parties = tuple(read_card(c.card if isinstance(c, Identity) else c, note) for c in cards)
    require_party_count(len(parties))
    require_distinct(parties)
    protocol = Exact() if training and protocol is None else require_protocol(protocol)
    if keepers:
        require_compatible(keepers=True, training=training, every=every is not None)
        links = graph is not None or allow_exposed or epsilon is not None
        refuse_for_survey(protocol, links=links or relays, survive=survive, max_weight=max_weight)
    else:
        _require_own_addresses(parties)
    require_real(protocol)
    survive = _plain(survive or 0)
    require_whole("survive", survive, 0, MOST_PARTIES)
    if survive:
        require_compatible(survive=True, quorum=quorum is not None)
        protocol = surviving_protocol(protocol, len(parties), survive)
        require_survivable(protocol, len(parties), survive)
        if graph is None:
            graph = lasting_links([card.name for card in parties], survive)
    request = Request.of(given, load_dictionary(given.get("dictionary"), note))
    fewest = len(parties) - survive if quorum is None else _plain(quorum)
    if training is not None:
        from hushmean.roster.training import training_protocol

        require_compatible(training=True, statistics=request.pools_rows)
        require_whole("quorum", fewest, 0, MOST_PARTIES)
        protocol = training_protocol(training, protocol, fewest)
    request.require_agreement(protocol)
    protocol, named, entry_ranges = _columns_and_ranges(protocol, request)
    if not named and length is None and protocol.range is not None:
        length = count if (count := len(stated_bounds(protocol).low)) > 1 else None
    stated = {"bins": request.bins, "max_rows": max_rows}
    limits = {name: _plain(limit) for name, limit in stated.items() if limit is not None}
    if keepers:
        require_compatible(keepers=True, entry_ranges=entry_ranges)
        asked = Question(
            protocol=protocol,
            columns=tuple(named),
            length=_plain(length),
            dictionary=request.dictionary,
        )
        if request.pools_rows:
            query = request.query(named, column_ranges(named, protocol), protocol, **limits)
            asked = replace(asked, query=query)
        survey = draft_survey(asked, parties, keepers, _plain(quorum))
        if out is not None:
            write_roster(out, survey)
        return survey
    terms = Terms(
        cards=parties,
        graph=load_graph(graph, nodes=[card.name for card in parties], note=note),
        protocol=protocol,
        columns=tuple(named),
        length=_plain(length),
        quorum=fewest,
        training=training,
        allow_exposed=bool(allow_exposed),
        relays=tuple(dict.fromkeys(map(Address.parse, several(relays)))),
        survive=survive,
        every=0 if every is None else period_seconds(_plain(every)),
        max_weight=_plain(max_weight),
        entry_ranges=entry_ranges,
        dictionary=request.dictionary,
    )
    if hosts := [card for card in parties if card.address in terms.relays]:
        raise InputError(
            f"{hosts[0].address} is the address of {hosts[0].name}'s node, which is not a relay: "
            "give `hushmean relay` a port of its own"
        )
    if request.pools_rows:
        query = request.query(named, column_ranges(named, protocol), protocol, **limits)
        terms = replace(terms, query=fitted(query, protocol, len(parties)))
    elif limits:
        note(f"only a roster with statistics takes {' and '.join(limits).replace('_', ' ')}")
    roster = with_figures(terms.for_new_roster(), epsilon)
    if out is not None:
        write_roster(out, roster)
    return roster


def with_figures(terms: Terms, epsilon: float | None = None) -> Roster:
    if epsilon is None:
        epsilon = EPSILON_PER_WIDTH * float(stated_bounds(terms.judged).width.min())
    require_epsilon(epsilon)
    return Roster(terms, Figures.of(terms.judged, terms.graph, float(epsilon), terms.weakest_masks))


def _columns_and_ranges(
    protocol: Protocol, request: Request
) -> tuple[Protocol, list[str], dict[str, tuple[float, float]]]:
    """The protocol with each column's range, the columns, and the ranges of single entries."""
    named, ranges, roles = list(request.columns), request.ranges, request.roles
    if request.tallies and named in ([], [TALLY]) and not ranges:
        return replace(protocol, range=(0, 1)), [TALLY], {}
    common = protocol.range is not None and len(stated_bounds(protocol).low) == 1
    only_roles = request.target is not None and set(ranges) <= set(roles)
    if request.pools_rows and not named and (common or only_roles):
        raise unnamed_columns()
    if common and not named:
        return protocol, [], {name: _ends(ends) for name, ends in ranges.items()}
    if named and (unknown := [name for name in ranges if name not in (*named, *roles)]):
        raise InputError(f"there is a range for {listing(unknown)}, which is not among the columns")
    named += [name for name in dict.fromkeys([*ranges, *reversed(roles)]) if name not in named]
    return _with_ranges(protocol, named, ranges), named, {}


def _ends(given: tuple[float, float]) -> tuple[float, float]:
    bounds = Bounds.stated(given)
    if len(bounds.low) > 1:
        raise InputError("a column's or an entry's range must be two numbers")
    return float(bounds.low[0]), float(bounds.high[0])


def _plain(number: Any) -> Any:
    """Python's own type for a NumPy scalar, which TOML and JSON could not spell."""
    return number.item() if isinstance(number, np.generic) else number


def _require_own_addresses(cards: Sequence[Card]) -> None:
    owners: dict[Address, str] = {}
    for card in cards:
        if card.address is None:
            continue
        if (owner := owners.setdefault(card.address, card.name)) != card.name:
            raise InputError(f"the parties {owner} and {card.name} both have {card.address}")


def _with_ranges(
    protocol: Protocol,
    columns: list[str],
    ranges: Mapping[str, tuple[float, float]],
) -> Protocol:
    if not ranges:
        return protocol
    ends = np.full((2, len(columns)), np.nan)
    if protocol.range is not None:
        common = stated_bounds(protocol)
        if len(common.low) not in (1, len(columns)):
            raise InputError(f"there are {len(common.low):,} ranges for {len(columns):,} columns")
        ends[0], ends[1] = common.low, common.high
    for name, given in ranges.items():
        ends[:, columns.index(name)] = _ends(given)
    if open_ended := [columns[i] for i in np.flatnonzero(np.isnan(ends[0]))]:
        raise InputError(
            f"there is no range for {listing(open_ended)}: "
            f"give {flag('--range LO HI')}, or {flag('--column-range COL=LO:HI')} for each"
        )
    return replace(protocol, range=(ends[0], ends[1]))
