"""The terms of a survey by file. docs/spec/envelope-files.md defines each entry.

A roster's TOML and an invitation's JSON hold the same object, which the fingerprint covers whole.
"""

import hashlib
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

from hushmean.checks import require_whole
from hushmean.computations.question import Question
from hushmean.computations.statistics.query import Query
from hushmean.errors import InputError, listing, printable
from hushmean.messages import flag
from hushmean.protocol.exact import MOST_DECIMALS, Exact
from hushmean.roster.documents import Section, numbered, toml_lines
from hushmean.roster.figures import Figures, Mixing
from hushmean.roster.keys import Card
from hushmean.roster.terms import Roster, Terms, require_distinct, require_party_count
from hushmean.topology.generators import ring
from hushmean.values.dictionary import NO_DICTIONARY, Dictionary
from hushmean.values.names import node_name

SURVEY_VERSION = 3
MOST_COLUMNS = 10_000
MOST_RULES = 100_000
MOST_STEPS = 10**15  # a float64 holds these exactly, with room for a product's rounding
LARGEST_SUM = 2**86  # so that the proof's bound U stays under 2¹²⁰ with any number of rules

_AMOUNT = re.compile(r"(?!-0$)-?(0|[1-9][0-9]{0,39})(\.[0-9]{0,59}[1-9])?")
_KEY_LEAD = bytes.fromhex("302a300506032b6570032100")


class Measure(NamedTuple):
    """A column in whole steps of its last decimal. An edge is the first step of its bin."""

    decimals: int
    low: int
    high: int
    edges: tuple[int, ...] = ()
    cuts: tuple[int, ...] = ()

    @property
    def size(self) -> int:
        return max(1, -self.low, self.high)

    @property
    def step(self) -> Fraction:
        return Fraction(1, 10**self.decimals)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SurveyTerms(Terms):
    """Parties by file have no links, so the `graph` only carries their names.

    Attributes:
        measures: one for each column, or for each of `length` numbers.
        entries: the terms as they are stored and hashed.
    """

    measures: tuple[Measure, ...]
    entries: Mapping[str, Any]

    def __post_init__(self) -> None:
        Question.__post_init__(self)
        require_distinct(self.cards)
        if len(set(self.public_keys)) < len(self.cards):
            raise InputError("two parties' cards have the same key")
        self._check_keepers()
        if (query := self.query) is not None:
            self._check_table(query)

    def _check_keepers(self) -> None:
        keepers, count = len(self.keepers), len(self.cards)
        if list(self.keepers) != [name for name in self.names if name in self.keepers]:
            raise InputError("the keepers must be parties, each once and in the parties' order")
        if not 2 <= keepers < count:
            raise InputError(
                f"give {flag('--keeper NAME')} for at least two parties, and not for all of them. "
                "Three keepers are advised: all keepers together can read every envelope"
            )
        try:
            require_whole("quorum", self.quorum, keepers + 1, count)
        except InputError as error:
            raise InputError(f"{error}: more envelopes must count than there are keepers") from None

    def _check_table(self, query: Query) -> None:
        self.require_compatible(keepers=True)
        query.require_enough(len(self.cards))
        for name in query.measured:
            measure = self.measure_of[name]
            if (bool(measure.edges), bool(measure.cuts)) != (
                query.needs("bins"),
                bool(query.quantiles),
            ):
                raise InputError(f"the edges or cuts of {printable(name)} do not fit the question")
            heaviest = 1 if query.weights is None else self.measure_of[query.weights].high
            if largest_sum(query, measure.size, heaviest) > LARGEST_SUM:
                raise InputError(
                    f"the sums of {printable(name)} are too large for an envelope's proof: give "
                    f"fewer {flag('--decimals')}, a narrower range or a lower {flag('--max-rows')}"
                )
        if self.rule_count > MOST_RULES:
            raise InputError(
                f"an envelope would have to prove {self.rule_count:,} rules, past the limit of "
                f"{MOST_RULES:,}: use fewer columns, bins or groups"
            )

    @cached_property
    def measure_of(self) -> dict[str, Measure]:
        return dict(zip(self.columns, self.measures, strict=False))

    @cached_property
    def public_keys(self) -> list[bytes]:
        """Each card's key, found by the bytes before it, so that the page needs no X.509 parser."""
        keys = []
        for card in self.cards:
            _, *after = card.certificate.split(_KEY_LEAD)
            if len(after) != 1 or len(after[0]) < 32:
                raise InputError(f"the certificate of {card.name} is damaged")
            keys.append(after[0][:32])
        return keys

    @cached_property
    def rule_count(self) -> int:
        """Worked out before any rule is built, so that terms too large are refused at once."""
        if (query := self.query) is None:
            return len(self.measures)
        tests = len(query.capped_tests)
        column = 2 + (3 if has_squares(query) else 0) + (13 + 9 * tests if query.screens else 0)
        cells = 0
        for panel in query.panels:
            own = [self.measure_of[name] for name in panel.measured]
            cells += 1 + 3 * tests + (0 if query.weights is None else 2)
            cells += sum(column + len(each.edges) + 2 * len(each.cuts) for each in own)
            cells += 5 * math.comb(len(own), 2) if query.pairs_columns else 0
        limits = len(query.panels) if query.group_count > 1 else 0
        return int(query.screens) + query.group_count * cells + limits


def shows_squares(query: Query) -> bool:
    return query.needs("squares") or bool(query.quantiles)


def has_squares(query: Query) -> bool:
    return shows_squares(query) or query.screens


def largest_sum(query: Query, size: int, heaviest: int) -> int:
    """A bound on a party's sums, for values of `size` steps and weights of `heaviest` steps."""
    return query.max_rows * heaviest * (size * size if has_squares(query) else size)


@dataclass(frozen=True, eq=False, repr=False)
class SurveyRoster(Roster):
    """A roster for envelopes. Its `figures` bound nothing, since no message crosses a link."""

    terms: SurveyTerms

    @classmethod
    def of(cls, top: Section) -> Self:
        """Check untrusted terms, and take every entry of `top`."""
        entries = dict(top.entries)
        cards = _cards(top)
        length, described = top.take("length", int), dict[str, dict[str, Any]]()
        columns = _sections(top, "columns", MOST_COLUMNS)
        names = [column.take("name", str) for column in columns]
        measures = [_measure(c, described, name) for c, name in zip(columns, names, strict=True)]
        ends = [(float(m.low * m.step), float(m.high * m.step)) for m in measures]
        if length:
            require_whole("length", length, 1, MOST_COLUMNS)
            if any(names) or len(names) not in (1, length) or "table" in top.entries:
                raise InputError("with a length, the columns have no names and there is no table")
            names, measures, described = [], measures * (length // len(measures)), {}
        table = _table(top.section("table"), described) if "table" in top.entries else None
        described = {name: entry for name, entry in described.items() if entry}
        dictionary = Dictionary.of(described) if described else NO_DICTIONARY
        query = None
        if table is not None:
            bins = max(1, *(len(measure.edges) - 1 for measure in measures))
            query = Query(
                columns=tuple(names), ranges=tuple(ends), bins=bins, dictionary=dictionary, **table
            ).screened()
        terms = SurveyTerms(
            cards=cards,
            graph=ring([card.name for card in cards]),
            keepers=tuple(top.each("keepers", str)),
            quorum=top.take("quorum", int),
            protocol=Exact(range=tuple(zip(*ends, strict=True))),  # type: ignore[arg-type]
            columns=tuple(names),
            length=length or None,
            query=query,
            dictionary=dictionary,
            measures=tuple(measures),
            entries=entries,
            least_version=SURVEY_VERSION,
        )
        top.close()
        roster = cls(terms, Figures(0.0, 1.0, (), Mixing(0)))
        try:
            _ = roster.digest
        except UnicodeEncodeError:
            raise InputError("the terms hold text that is not valid Unicode") from None
        return roster

    @cached_property
    def digest(self) -> bytes:
        text = json.dumps(
            self.terms.entries, sort_keys=True, separators=(",", ":"), ensure_ascii=False
        )
        return hashlib.sha256(
            f"hushmean roster {SURVEY_VERSION} for envelopes\n{text}".encode()
        ).digest()

    def toml(self) -> str:
        entries = dict(self.terms.entries)
        table = dict(entries.pop("table", {}))
        lists = {key: entries.pop(key) for key in ("parties", "columns")}
        lists["table.by"] = table.pop("by", [])
        parts = [
            "# A hushmean roster for a survey by file. It is public, and every keeper needs a\n"
            "# copy. Any change makes a new roster, with another fingerprint.\n"
            + toml_lines(hushmean="roster", version=SURVEY_VERSION, **entries)
        ]
        if table:
            parts.append("[table]\n" + toml_lines(**table, by=None if lists["table.by"] else []))
        for key in ("table.by", "columns", "parties"):
            parts += [f"[[{key}]]\n" + toml_lines(**entry) for entry in lists[key]]
        return "\n".join(parts)


def _sections(section: Section, key: str, most: int, least: int = 1) -> list[Section]:
    entries = section.each(key, dict)
    if not least <= len(entries) <= most:
        raise InputError(f"a survey by file takes {least} to {most:,} {key}, got {len(entries):,}")
    return [Section(entry, f"{key} {at}: ") for at, entry in enumerate(entries, 1)]


def _cards(top: Section) -> tuple[Card, ...]:
    entries, cards = top.each("parties", dict), []
    require_party_count(len(entries))
    for section, entry in zip(numbered(entries, "party"), entries, strict=True):
        cards.append(card := Card.from_section(section, SURVEY_VERSION))
        if card.address is not None or card.name != entry["name"]:
            raise InputError(f"party {len(cards)} must have a plain name, and no address")
    require_distinct(tuple(cards))
    return tuple(cards)


def _amounts(section: Section, key: str, sizes: Sequence[int] = ()) -> list[Fraction]:
    texts = section.each(key, str)
    if len(texts) > MOST_COLUMNS or not all(map(_AMOUNT.fullmatch, texts)):
        raise InputError(f"{key} must list at most {MOST_COLUMNS:,} plain decimal numbers as text")
    amounts = list(map(Fraction, texts))
    if sizes and len(amounts) not in sizes:
        raise InputError(f"{key} must have a low and a high end")
    if any(low >= high for low, high in pairwise(amounts)):
        raise InputError(f"the numbers in {key} must rise")
    return amounts


def _describe(described: dict[str, dict[str, Any]], name: str, **facts: Any) -> None:
    """Add to a column's entry in the dictionary, which a column that also groups rows shares."""
    entry = described.setdefault(name, {})
    for key, fact in facts.items():
        spelt = fact if isinstance(fact, str) else list(map(float, fact))
        if fact and entry.setdefault(key, spelt) != spelt:
            raise InputError(f"the terms give {printable(name[:200])} two values for {key}")


def _measure(column: Section, described: dict[str, dict[str, Any]], name: str) -> Measure:
    decimals = column.take("decimals", int)
    require_whole("decimals", decimals, 0, MOST_DECIMALS)
    ends, edges = _amounts(column, "range", [2]), _amounts(column, "edges")
    low, high, *cuts = (each * 10**decimals for each in (*ends, *_amounts(column, "cuts")))
    shown = f"the range of {printable(name[:200])}" if name else "the range"
    if low.denominator > 1 or high.denominator > 1 or max(-low, high) > MOST_STEPS:
        raise InputError(
            f"with {decimals} decimals, {shown} must have ends of at most 15 digits, and no "
            f"further decimals: give other ends or other {flag('--decimals')}"
        )
    if any(cut.denominator > 1 or not low < cut <= high for cut in cuts):
        raise InputError(f"the cuts must be whole steps within {shown}")
    if edges and not edges[0] <= ends[0] < ends[1] <= edges[-1]:
        raise InputError(f"the edges must cover {shown}")
    typical = _amounts(column, "typical", [0, 2])
    _describe(described, name, unit=column.take("unit", str), typical=typical, bins=edges)
    column.close()
    steps = tuple(math.ceil(edge * 10**decimals) for edge in edges)
    return Measure(decimals, int(low), int(high), steps, tuple(map(int, cuts)))


def _table(table: Section, described: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """The keywords of `Query`."""
    by = []
    for part in _sections(table, "by", 100, least=0):
        name, levels = part.take("name", str), tuple(part.each("levels", str))
        ends = {key: _amounts(part, key, [0, 2]) for key in ("range", "typical")}
        _describe(
            described, name, bands=_amounts(part, "bands"), unit=part.take("unit", str), **ends
        )
        part.close()
        if described[name].get("bands"):
            if levels != Dictionary.of({name: described[name]})[name].groups:
                raise InputError(f"the levels of {printable(name[:200])} must name its bands")
        elif odd := [level[:200] for level in levels if level != node_name(level)]:
            raise InputError(f"the level {listing(odd)} is not spelt plainly")
        by.append((name, levels))
    limits = ("max_rows", "min_count", "min_parties", "min_others")
    found = {
        "by": tuple(by),
        "stats": tuple(table.each("stats", str)),
        "quantiles": tuple(map(float, _amounts(table, "quantiles"))),
        "gaps": table.take("gaps", str),
        **{key: table.take(key, str) or None for key in ("weights", "target")},
        **{key: table.take(key, int) for key in limits},
    }
    table.close()
    return found
