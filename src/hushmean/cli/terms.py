"""A roster's terms in plain words, as `roster` and `inspect` show them."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

from hushmean.cli.console import show_table
from hushmean.computations.statistics.grouping import quoted
from hushmean.display import rounded
from hushmean.errors import counted, listing, printable
from hushmean.roster.figures import stated_bounds
from hushmean.roster.period import spelt_period
from hushmean.roster.terms import Roster, Terms
from hushmean.values.dictionary import Column, span

_RANGES_SHOWN = 20


def identity_facts(roster: Roster) -> dict[str, Any]:
    """What the JSON about any roster starts with."""
    cards = {card.name: card.fingerprint for card in roster.terms.cards}
    return {"fingerprint": roster.fingerprint, "parties": cards}


def show_parties(terms: Terms) -> None:
    show_table(
        (
            [card.name, str(card.address or "dials out"), card.fingerprint, str(degree)]
            for card, degree in zip(terms.cards, terms.graph.degrees, strict=True)
        ),
        ["party", "address", "card", "links"],
    )


def term_rows(roster: Roster) -> list[list[str]]:
    """Every setting that the fingerprint covers, so that none is agreed to unseen."""
    terms, count = roster.terms, len(roster.terms.cards)
    settings = [
        f"{key.replace('_', ' ')} {value:g}" if isinstance(value, float) else f"{key} {value}"
        for key, value in terms.settings.items()
        if key not in ("name", "rounds")
    ]
    rounds = f"{roster.figures.mixing.rounds:,} rounds"
    quorum = f"{terms.quorum} of {count}"
    if terms.survive:
        quorum += f"; {terms.survive} may be lost at any moment"
    rows = [
        ["protocol", ", ".join([terms.protocol.name, *settings, rounds])],
        ["each party holds", _holding(terms)],
        *(_training(terms) or _ranges(terms)),
        *([f"column {printable(c.name)}", _described(c)] for c in terms.dictionary),
        ["statistics", _statistics(terms)],
        *_groups(terms),
        ["weight", f"0 to {terms.max_weight:g}" if terms.max_weight else ""],
        ["period", spelt_period(terms.every) if terms.every else ""],
        ["quorum", quorum],
        *_cheats(terms),
        ["relays", listing(map(str, terms.relays))],
        ["fingerprint", roster.fingerprint],
    ]
    return [row for row in rows if row[1]]


def _cheats(terms: Terms) -> list[list[str]]:
    if lacking := terms.missing_safeguards:
        remedy = "A new roster with --resist T prevents this."
        if 2 * terms.quorum - len(terms.cards) < 2:
            remedy = "To prevent this, a new roster needs --resist T and a larger quorum."
        return [
            ["cheats", " ".join([f"none withstood, in version {terms.version}.", *lacking, remedy])]
        ]
    if not terms.confirms_totals:
        return [["cheats", "none withstood, under opac"]] if terms.version >= 3 else []
    withstood, text = terms.cheats_withstood, f"{terms.cheats_withstood or 'none'} withstood"
    if withstood < terms.colluders:
        text += f", since two quorums may share only {counted(withstood + 1, 'party')}"
    return [["cheats", text if terms.colluders else f"{text}, without --resist"]]


def _holding(terms: Terms) -> str:
    if terms.training:
        return "any rows, with gradients in the same names and shapes as the others"
    if terms.query is not None:
        columns = listing([*dict(terms.query.by), *terms.columns])
        return f"up to {terms.query.max_rows:,} rows of {columns}"
    if terms.columns:
        return f"one row of {listing(terms.columns)}"
    if terms.length:
        return counted(terms.length, "number")
    if terms.every:
        return "one number"
    return "any numbers, in the same names and shapes as the others"


def _training(terms: Terms) -> list[list[str]]:
    if (training := terms.training) is None:
        return []
    return [
        ["training", f"ε = {training.epsilon:g} and δ = {training.delta:g} in all"],
        ["steps", f"{training.steps:,}"],
        ["sample rate", f"{training.sample_rate:g}"],
        ["clip norm", f"{training.clip_norm:g}"],
        ["noise multiplier", f"{training.noise_multiplier:g}"],
    ]


def _ranges(terms: Terms) -> list[list[str]]:
    bounds = stated_bounds(terms.protocol)
    count = len(bounds.low)
    labels = (
        f"range of {terms.columns[at] if terms.columns else f'number {at}'}"
        if count > 1
        else "range"
        for at in range(count)
    )
    ranges = [
        *islice(zip(labels, bounds.low, bounds.high, strict=True), _RANGES_SHOWN),
        *((f"range of {name}", *ends) for name, ends in terms.entry_ranges.items()),
    ][:_RANGES_SHOWN]
    rows = [[label, f"{rounded(low, 0)} to {rounded(high, 0)}"] for label, low, high in ranges]
    if hidden := count + len(terms.entry_ranges) - len(rows):
        rows.append(["…", f"{hidden:,} more ranges, in the roster's file"])
    return rows


def _described(column: Column) -> str:
    parts = {
        "range": column.range and span(column.range),
        "unit": printable(column.unit),
        "typical median": column.typical and span(column.typical),
        "levels": _levels(column.levels),
        "bands": _levels(column.groups if column.bands else ()),
        "bins at": ", ".join(f"{edge:.15g}" for edge in column.bins),
    }
    return "; ".join(f"{label} {text}" for label, text in parts.items() if text)


def _levels(levels: Sequence[str]) -> str:
    return listing(map(quoted, levels), most=len(levels))


def _statistics(terms: Terms) -> str:
    if (query := terms.query) is None:
        return ""
    parts = [query.description]
    if query.needs("bins") and not all(query.dictionary[name].bins for name in query.measured):
        parts.append(f"{query.bins:,} bins")
    if query.quantiles:
        how = "" if terms.keepers else " by search"
        parts.append(f"quantiles {', '.join(map(repr, query.quantiles))}{how}")
    optional = {
        f"predicting {query.target}": query.target is not None,
        f"weighted by {query.weights}": query.weights is not None,
        "an empty cell is left out of its own column only": query.gaps == "columns",
        "each sum in two parts, to keep it exact": query.radix,
    }
    parts += [text for text, applies in optional.items() if applies]
    return "; ".join(parts)


def _groups(terms: Terms) -> list[list[str]]:
    if (query := terms.query) is None or not query.grouped:
        return []
    rows = [[f"by {name}", _levels(levels)] for name, levels in query.by]
    from hushmean.findings.small_groups import threshold_rows

    return [*rows, *threshold_rows(query, noisy=terms.protocol.mechanism is not None)]
