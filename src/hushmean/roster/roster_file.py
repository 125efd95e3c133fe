"""The roster as a TOML file. docs/spec/wire-format.md describes each entry."""

import base64
import os
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hushmean.errors import InputError, listing, printable
from hushmean.files.storage.atomic import atomic_write
from hushmean.messages import flag
from hushmean.protocol.base import Protocol
from hushmean.protocol.exact import Exact
from hushmean.protocol.paper import OPAC
from hushmean.roster.address import Address
from hushmean.roster.documents import Section, document, numbered, toml_lines
from hushmean.roster.figures import Figures, Mixing, stated_bounds
from hushmean.roster.keys import Card
from hushmean.roster.terms import (
    QUERY_SETTINGS,
    SETTINGS,
    Roster,
    Terms,
    require_distinct,
    require_party_count,
)
from hushmean.topology.graph import Graph
from hushmean.types import Floats, Note, ignore
from hushmean.values.dictionary import NO_DICTIONARY, Dictionary
from hushmean.values.names import node_name

if TYPE_CHECKING:
    from hushmean.computations.statistics.query import Query

LARGEST_ROSTER = 64 << 20
_MOST_LISTED = 1000  # more ranges than this are packed, since nobody would read them


def write_roster(path: str | os.PathLike[str], roster: Roster) -> None:
    from hushmean.roster.survey import SurveyRoster

    if isinstance(roster, SurveyRoster):
        with atomic_write(path) as file:
            file.write(roster.toml().encode())
        return
    terms, figures = roster.terms, roster.figures
    parts = [
        "# A hushmean roster. It is public, and every party needs a copy.\n"
        "# A party may change addresses in its own copy. Any other change is a new roster.\n"
        + toml_lines(
            hushmean="roster",
            version=roster.version,
            quorum=terms.quorum,
            allow_exposed=terms.allow_exposed,
            survive=terms.survive or None,
            every=terms.every or None,
            relays=list(map(str, terms.relays)) or None,
        ),
        "[protocol]\n" + toml_lines(**terms.settings),
        "[training]\n" + toml_lines(**terms.training_entries) if terms.training else _values(terms),
    ]
    for name, (low, high) in terms.entry_ranges.items():
        parts.append("[[entry]]\n" + toml_lines(name=name, low=low, high=high))
    parts += ["[[dictionary]]\n" + toml_lines(**entry) for entry in terms.dictionary.entries]
    if terms.query is not None:
        settings = {key: getattr(terms.query, key) for key in QUERY_SETTINGS}
        parts.append(
            "[statistics]\n" + toml_lines(**settings | terms.query.additions | {"by": None})
        )
        for column, levels in terms.query.by:
            parts.append("[[statistics.by]]\n" + toml_lines(column=column, levels=levels))
    parts.append(
        "# Each node works these out again. They are no promise about real data: delta assumes\n"
        "# one number a party, spread evenly over the range, and one run. To see what these\n"
        "# terms reveal, run: hushmean inspect ROSTER\n"
        "[figures]\n"
        + toml_lines(
            epsilon=figures.epsilon,
            delta=figures.delta,
            exposed=figures.exposed,
            rounds=figures.mixing.rounds,
            eigenvalues=figures.mixing.eigenvalues,
        )
    )
    for at, card in enumerate(terms.cards):
        neighbours = [terms.cards[i].name for i in terms.graph.neighbours(at).tolist()]
        parts.append("[[party]]\n" + card.lines() + toml_lines(neighbours=neighbours))
    data = "\n".join(parts).encode()
    if len(data) > LARGEST_ROSTER:
        raise InputError(
            f"the roster would be past the limit of {LARGEST_ROSTER:,} bytes: "
            "give one range for all columns"
        )
    with atomic_write(path) as file:
        file.write(data)


def _values(terms: Terms) -> str:
    bounds = stated_bounds(terms.protocol)
    return "[values]\n" + toml_lines(
        columns=terms.columns or None,
        length=terms.length,
        low=_spelt_end(bounds.low),
        high=_spelt_end(bounds.high),
        max_weight=terms.max_weight,
    )


def read_roster(path: str | os.PathLike[str], note: Note = ignore) -> Roster:
    """A roster whose figures this machine has checked."""
    with document(path, "roster", LARGEST_ROSTER, note) as top:
        if "keepers" in top.entries:
            from hushmean.roster import survey  # a plain node starts faster without it

            if top.version == survey.SURVEY_VERSION:
                return survey.SurveyRoster.of(top)
        cards, graph = _parties(top.each("party", dict), top.version)
        trains, quorum = "training" in top.entries, top.take("quorum", int)
        values, training = Section({}) if trains else top.section("values"), None
        columns = values.any_of("columns", str)
        ends = None if trains else (_end(values, "low"), _end(values, "high"))
        protocol = _protocol(top.section("protocol"), ends)
        if trains:
            from hushmean.roster.training import read_training

            training, protocol = read_training(top.section("training"), protocol, quorum)
        terms = Terms(
            cards=cards,
            graph=graph,
            protocol=protocol,
            columns=columns,
            length=values.optional("length", int),
            quorum=quorum,
            training=training,
            allow_exposed=top.take("allow_exposed", bool),
            **(_later_entries(top, values) if top.version > 1 else {}),
        )
        values.close()
        if "statistics" in top.entries:
            terms = replace(terms, query=_query(top.section("statistics"), terms))
        if terms.version > top.version:
            raise InputError(f"it has a setting of version {terms.version}")
        figures = _figures(top.section("figures"))
        try:
            figures.verify(terms.judged, graph, terms.weakest_masks)
        except InputError as error:
            raise InputError(f"its figures do not follow from its terms: {error}") from None
    return Roster(terms, figures)


def column_ranges(columns: Sequence[str], protocol: Protocol) -> tuple[tuple[float, float], ...]:
    """The range that the protocol gives each of a table's columns."""
    if not columns:
        raise unnamed_columns()
    bounds = stated_bounds(protocol)
    low, high = (np.broadcast_to(end, len(columns)).tolist() for end in (bounds.low, bounds.high))
    return tuple(zip(low, high, strict=True))


def unnamed_columns() -> InputError:
    remedy = flag("--column NAME for each", python="them as `columns`")
    return InputError(f"statistics need the table's columns: give {remedy}")


def _later_entries(top: Section, values: Section) -> dict[str, Any]:
    """What versions 2 and 3 add, as keywords of `Terms`."""
    ranges: dict[str, tuple[float, float]] = {}
    for section in numbered(top.any_of("entry", dict), "entry"):
        if (name := section.take("name", str)) in ranges:
            raise InputError(f"the entry {listing([name[:200]])} has two ranges")
        ranges[name] = section.take("low", float), section.take("high", float)
    return {
        "relays": tuple(map(Address.parse, top.any_of("relays", str))),
        "survive": top.optional("survive", int) or 0,
        "every": top.optional("every", int) or 0,
        "max_weight": values.optional("max_weight", float),
        "entry_ranges": ranges,
        "dictionary": _dictionary(top) if "dictionary" in top.entries else NO_DICTIONARY,
        "least_version": top.version,
    }


def _dictionary(top: Section) -> Dictionary:
    columns: dict[str, Any] = {}
    for number, entry in enumerate(top.each("dictionary", dict), 1):
        section = Section(entry, f"dictionary {number}: ")
        if (name := section.take("column", str)) in columns:
            raise InputError(f"the dictionary describes {listing([name[:200]])} twice")
        columns[name] = section.entries
    return Dictionary.of(columns)


def _parties(entries: list[dict[str, Any]], version: int) -> tuple[tuple[Card, ...], Graph]:
    require_party_count(len(entries))
    cards, pairs = [], set()
    for section in numbered(entries, "party"):
        cards.append(Card.from_section(section, version))
        pairs |= {(cards[-1].name, node_name(n)) for n in section.each("neighbours", str)}
    require_distinct(tuple(cards))
    for name, other in sorted(pairs):
        if name == other or (other, name) not in pairs:
            raise InputError(
                f"{name} has the neighbour {printable(other[:200])}, which is not another party "
                "that links back"
            )
    return tuple(cards), Graph.from_pairs(pairs, [card.name for card in cards])


def _protocol(section: Section, ends: tuple[Floats, Floats] | None) -> Protocol:
    name = section.take("name", str)
    if name not in ("opac", "exact"):
        raise InputError(f"real nodes run opac or exact, not {name[:40]!r}")
    kind = Exact if name == "exact" else OPAC
    known = [field.name for field in fields(kind) if field.name in SETTINGS]
    settings: dict[str, Any] = {
        key: section.take(key, SETTINGS[key]) for key in known if key in section.entries
    }
    section.close()
    if ends and len(ends[0]) != len(ends[1]):
        raise InputError("values.low and values.high differ in length")
    return kind(range=ends, **settings)


def _spelt_end(end: Floats) -> Any:
    if len(end) > _MOST_LISTED:
        return base64.b64encode(end.astype("<f8").tobytes()).decode()
    return end.tolist() if len(end) > 1 else float(end[0])


def _end(values: Section, key: str) -> Floats:
    if isinstance(values.entries.get(key), list):
        return np.array(values.each(key, float))
    if not isinstance(values.entries.get(key), str):
        return np.array([values.take(key, float)])
    try:
        packed = np.frombuffer(base64.b64decode(values.take(key, str), validate=True), "<f8")
    except ValueError:
        packed = np.empty(0)
    if len(packed) <= _MOST_LISTED:
        raise InputError(f"values.{key} must be a number or a list of numbers")
    return packed


def _query(section: Section, terms: Terms) -> "Query":
    from hushmean.computations.models.study.options import STUDY_SETTINGS, Study
    from hushmean.computations.models.study.query import StudyQuery
    from hushmean.computations.statistics.query import Query

    parts = numbered(section.any_of("by", dict), "statistics.by")
    by = [(part.take("column", str), tuple(part.each("levels", str))) for part in parts]
    kinds: dict[str, type[Any]] = {"gaps": str, "min_count": int, "min_parties": int, "radix": int}
    kinds |= {"min_others": int, "screens": bool}
    query = Query(
        columns=terms.columns,
        ranges=column_ranges(terms.columns, terms.protocol),
        stats=tuple(section.each("stats", str)),
        weights=section.optional("weights", str),
        bins=section.take("bins", int),
        target=section.optional("target", str),
        max_rows=section.take("max_rows", int),
        by=tuple(by),
        colluders=max(terms.colluders, 1),
        quantiles=section.any_of("quantiles", float),
        dictionary=terms.dictionary,
        **{key: section.take(key, kind) for key, kind in kinds.items() if key in section.entries},
    )
    study = Study.among({key: section.optional(key, kind) for key, kind in STUDY_SETTINGS.items()})
    section.close()
    return query if study is None else StudyQuery.of(query, study)


def _figures(section: Section) -> Figures:
    figures = Figures(
        section.take("epsilon", float),
        section.take("delta", float),
        tuple(section.each("exposed", str)),
        Mixing.from_numbers(section.take("rounds", int), section.each("eigenvalues", float)),
    )
    section.close()
    return figures
