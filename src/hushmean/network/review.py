"""A roster's terms as one party judges them, whatever figures the roster's writer chose."""

from dataclasses import replace

import numpy as np

from hushmean.errors import listing
from hushmean.network.core.exchange.membership import graph_among
from hushmean.network.roster.terms import Terms
from hushmean.statements.statement import Statement, state
from hushmean.topology.graph import Graph


def review(terms: Terms, me: int | None = None, length: int | None = None) -> Statement:
    """The statement for party `me`, or for the worst placed, who holds `length` numbers."""
    statement = _review_of_size(terms, me, length)
    if terms.max_weight is None:
        return statement
    line = (
        "This is for equal weights. Every party also learns the sum of the weights. A heavier "
        "value is hidden less, and not at all if the others weigh nothing."
    )
    return replace(statement, lines=(*statement.lines, line))


def _review_of_size(terms: Terms, me: int | None, length: int | None) -> Statement:
    count = len(terms.cards)
    whole = _state(terms, terms.graph, me, length)
    if terms.quorum == count:
        return whole
    if terms.survive:
        kept = sorted(
            [me or 0, *[at for at in range(count) if at != (me or 0)][: terms.quorum - 1]]
        )
        smallest = _state(terms, terms.graph.subgraph(np.array(kept)), me, length)
        line = (
            f"This is for a smallest run that may finish, of {terms.quorum:,} parties. "
            "Who shares a mask with whom changes with the members."
        )
        return replace(smallest, lines=(*smallest.lines, line), read_by=whole.read_by)
    line = (
        f"This is for a run of all {count:,} parties. As few as {terms.quorum:,} may run, and "
        "a smaller crowd hides a value less."
    )
    return replace(whole, lines=(*whole.lines, line))


def review_members(terms: Terms, me: int, members: int, length: int) -> list[str]:
    """Warnings for a run that a roll call has made smaller than the roster."""
    if members.bit_count() == len(terms.cards):
        return []
    whole = _state(terms, terms.graph, me, length)
    now = _state(terms, graph_among(terms, members), me, length)
    warnings = [text for text in now.warnings if text not in whole.warnings]
    resists = 0 < terms.colluders < len(now.read_by)  # all that the roster promised still holds
    if 0 < len(now.read_by) < len(whole.read_by) and not resists:
        warnings.append(
            f"among those present, {len(now.read_by):,} colluders can read this party's value "
            f"({listing(now.read_by)}), where the whole roster needs {len(whole.read_by):,}. "
            "A roster with --resist T holds against T in every run"
        )
    return warnings


def review_repeats(terms: Terms, me: int, length: int, runs: int) -> list[str]:
    """Warnings that one average does not call for, and so many of the same values do."""
    once, often = (_state(terms, terms.graph, me, length, each) for each in (1, runs))
    return [text for text in often.warnings if text not in once.warnings]


def _state(
    terms: Terms, graph: Graph, me: int | None, length: int | None, runs: int = 1
) -> Statement:
    protocol, columns = terms.protocol, terms.columns
    if terms.entry_ranges:
        protocol, columns = terms.judged, ("other entries", *terms.entry_ranges)
    return state(
        protocol,
        terms.mask_graph(graph) if terms.survive else graph,
        columns=columns,
        length=None if terms.columns else terms.length or length,
        query=terms.query,
        party=None if me is None else graph.position[terms.names[me]],
        runs=runs,
    )
