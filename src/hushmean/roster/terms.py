"""Everything that the parties agree on before a run. All of it is public."""

import hashlib
import json
import re
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hushmean.checks import require_whole
from hushmean.computations.question import Question
from hushmean.errors import InputError, listing, printable
from hushmean.files.storage.text import shown
from hushmean.messages import flag
from hushmean.protocol.base import Protocol
from hushmean.protocol.exact import Exact
from hushmean.protocol.paper import OPAC
from hushmean.roster.address import Address
from hushmean.roster.figures import Figures, stated_bounds
from hushmean.roster.keys import Card, Key, short_fingerprint
from hushmean.roster.members import parties_in
from hushmean.roster.period import period_seconds
from hushmean.roster.survival import require_lasting, require_survivable
from hushmean.topology.connectivity import FEWEST_NODES, require_connected, require_enough
from hushmean.topology.graph import Graph
from hushmean.topology.partners import partner_circle, require_resistible

if TYPE_CHECKING:
    from hushmean.computations.table import TableComputation

MOST_PARTIES = 1000
MOST_NUMBERS = 1 << 31
MOST_WHOLE_NUMBERS = 1 << 24
"""The most numbers under opac and in version 1, where they all travel in one frame."""
MOST_RELAYS = 16


def require_party_count(count: int) -> None:
    require_enough(count)
    if count > MOST_PARTIES:
        raise InputError(f"real nodes take at most {MOST_PARTIES:,} parties, got {count:,}")


def require_real(protocol: Protocol) -> None:
    """Refuse a protocol that only a simulation can run."""
    if type(protocol) not in (OPAC, Exact):
        raise InputError(f"real nodes run opac or exact, not {protocol.name}")
    if isinstance(protocol, OPAC) and (
        protocol.secret_function is not None or not isinstance(protocol.noise, str)
    ):
        raise InputError("real nodes take uniform, normal or laplace noise and no secret_function")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Terms(Question):
    """A question, with who takes part and over which links.

    Attributes:
        cards: the parties, in the order of the graph's nodes.
        quorum: the fewest parties that may run without the rest.
        relays: where neighbours meet who cannot dial each other, in order of preference.
        survive: how many parties may be lost at any moment; the quorum is then all the others.
        every: the seconds in a period, if a series goes by the clock, or else 0.
        least_version: the file's own version, so that editing addresses never changes the digest.
    """

    cards: tuple[Card, ...]
    graph: Graph
    quorum: int
    allow_exposed: bool = False
    relays: tuple[Address, ...] = ()
    survive: int = 0
    every: int = 0
    least_version: int = 1
    keepers: tuple[str, ...] = ()  # only `SurveyTerms` have any

    def __post_init__(self) -> None:
        count = len(self.cards)
        require_party_count(count)
        require_distinct(self.cards)
        require_connected(self.graph)
        if self.training is None:
            require_real(self.protocol)
        if self.protocol.range is None:
            remedy = flag("--range LO HI")
            raise InputError(f"real nodes need the public range of the values: give {remedy}")
        self._check_quorum()
        require_whole("length", self.length, 1, self.most_numbers)
        super().__post_init__()
        self.require_matching_ranges()
        self._check_meeting()
        if self.every:
            self.require_compatible(every=period_seconds(self.every))
        self._check_query()
        if isinstance(self.judged, Exact):
            self.judged.encoding(
                stated_bounds(self.judged), count, self.length or len(self.columns)
            )
        exposed = self.protocol.exposed(self.graph).tolist()
        if exposed and not self.allow_exposed:
            raise InputError(
                f"one curious neighbour can read the value of "
                f"{listing(self.names[i] for i in exposed)}. Add mask partners with "
                f"{flag('--resist 1')}, give each exposed party a second link (hushmean plan finds "
                f"them), or accept this with {flag('--allow-exposed')}"
            )

    def _check_quorum(self) -> None:
        count = len(self.cards)
        require_survivable(self.protocol, count, self.survive)
        require_resistible(self.colluders, count)
        try:
            require_whole("quorum", self.quorum, max(count // 2 + 1, FEWEST_NODES), count)
        except InputError as error:
            raise InputError(f"{error}: a majority, and {FEWEST_NODES} at least") from None
        if self.quorum < self.colluders + 2:
            raise InputError(
                f"a quorum of {self.quorum:,} cannot resist {self.colluders:,} colluders: give "
                f"{flag(f'--quorum {self.colluders + 2}')} or {flag(f'--resist {self.quorum - 2}')}"
            )
        if self.survive:
            if self.quorum != count - self.survive:
                raise InputError(f"to survive {self.survive}, the quorum is {count - self.survive}")
            require_lasting(self.graph, self.survive)

    def _check_query(self) -> None:
        if (query := self.query) is None:
            return
        from hushmean.computations.statistics.decimals import fitted

        self.require_compatible(survive=self.survive)
        query.require_enough(len(self.cards))
        due = replace(query, radix=0)
        if (query.radix or query.grouped) and query != fitted(due, self.protocol, len(self.cards)):
            raise InputError(f"the radix {query.radix} does not follow from the other terms")

    def _check_meeting(self) -> None:
        if len(self.relays) > MOST_RELAYS:
            raise InputError(f"a roster names at most {MOST_RELAYS} relays, got {len(self.relays)}")
        for relay in self.relays:
            if relay.is_wildcard:
                raise InputError(f"nobody can dial the relay {relay}: give its public address")
        hidden = {card.name for card in self.cards if card.address is None}
        if self.relays or len(hidden) < 2:
            return
        if apart := [f"{a} and {b}" for a, b in self.graph.pairs() if {a, b} <= hidden]:
            raise InputError(
                f"neighbours with no address cannot meet: {listing(apart)}. Give "
                f"{flag('--relay HOST:PORT')}, or a {flag('--graph')} in which each link has an "
                "address at one end"
            )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.graph.names)

    @property
    def colluders(self) -> int:
        """The size of coalition against which mask partners are drawn, or 0."""
        return self.protocol.colluders

    def place_of(self, key: Key) -> int:
        for at, card in enumerate(self.cards):
            if card.certificate == key.certificate:
                return at
        raise InputError(
            f"the key {shown(key.path)} is not in the roster: it needs this key's card"
        )

    @property
    def most_numbers(self) -> int:
        """The most numbers that a party may hold. Only `exact` sends them in pieces."""
        return MOST_NUMBERS if isinstance(self.protocol, Exact) else MOST_WHOLE_NUMBERS

    @cached_property
    def version(self) -> int:
        """The earliest version of the roster's format, and of the wire's, that serves these."""
        if self.dictionary or self.every or self.training:
            return max(self.least_version, 3)
        later = (
            self.additions
            or self.relays
            or (self.length or 0) > MOST_WHOLE_NUMBERS
            or self.settings.keys() & _LATER_SETTINGS
            or any(card.version > 1 for card in self.cards)
        )
        return max(self.least_version, 2 if later else 1, self.query.version if self.query else 1)

    def for_new_roster(self) -> "Terms":
        """The same terms, in the version that a roster written today gives them."""
        guarded = self.colluders or (self.query is not None and self.query.withholds)
        return replace(self, least_version=3) if guarded else self

    @cached_property
    def confirms_totals(self) -> bool:
        """Whether a total counts only once a quorum has confirmed it."""
        return self.version >= 3 and isinstance(self.protocol, Exact)

    @property
    def cheats_withstood(self) -> int:
        """How many parties may send anything at all, and learn no more than by following the
        protocol. Two quorums must share one party more than that.
        """
        shared = 2 * self.quorum - len(self.cards)
        return min(self.colluders, shared - 1) if self.confirms_totals else 0

    @property
    def missing_safeguards(self) -> list[str]:
        """What one cheat can do on a roster of version 1 or 2, and not on one of version 3."""
        if self.version >= 3 or not isinstance(self.protocol, Exact):
            return []
        found = ["One cheat can give each party a different result."]
        if self.survive:
            found.append("One cheat can open two sums of a step, and so read a party's values.")
        elif self.quorum < len(self.cards):
            found.append("One cheat can tell the parties different members, and read values.")
        if self.query is not None and self.query.withholds:
            found.append("One cheat can give one party other counts, and read that party's sums.")
        elif self.query is None:
            found.append("In a series, one cheat can steer each party's next step separately.")
        return found

    @property
    def additions(self) -> dict[str, Any]:
        """What version 2 adds to the digest. Only what is in use, so that the list can grow."""
        added = {
            "survive": self.survive,
            "every": self.every,
            "max_weight": self.max_weight and float(self.max_weight),
            "entries": [[name, *map(float, ends)] for name, ends in self.entry_ranges.items()],
            "query": self.query and self.query.additions,
            "dictionary": self.dictionary.entries,
            "training": self.training_entries,
        }
        return {key: value for key, value in added.items() if value}

    @property
    def training_entries(self) -> dict[str, Any]:
        if self.training is None:
            return {}
        from hushmean.roster.training import entries_of

        return entries_of(self.protocol)

    def graph_among(self, members: int) -> Graph:
        """The links between the `members`, which are an int's bits."""
        return self.graph.subgraph(np.array(parties_in(members)))

    def mask_graph(self, graph: Graph) -> Graph:
        """The pairs who share a mask in a run, or an attempt, among the nodes of `graph`."""
        if self.survive:
            return partner_circle(graph, self.colluders)
        return self.protocol.mask_graph(graph)

    @cached_property
    def weakest_masks(self) -> Graph | None:
        """Under `survive`, the masks of a smallest run. All such runs' circles are alike."""
        if not self.survive:
            return None
        return self.mask_graph(self.graph.subgraph(np.arange(self.quorum)))

    @cached_property
    def judged(self) -> Protocol:
        """`averaging` with every range that may apply: the common one, then the entries' own."""
        if not self.entry_ranges:
            return self.averaging
        common = stated_bounds(self.protocol)
        low, high = np.array([(common.low[0], common.high[0]), *self.entry_ranges.values()]).T
        return replace(self.protocol, range=(low, high))

    @cached_property
    def computation(self) -> "TableComputation | None":
        return self.table_computation(int(self.graph.degrees.max()))

    @property
    def averaging(self) -> Protocol:
        """The protocol as the nodes run it: on the values, or on the sums behind statistics."""
        return self.protocol if self.computation is None else self.computation.protocol

    @property
    def settings(self) -> dict[str, Any]:
        """The protocol's name and those settings that were given, but for its range."""
        if self.training:  # the rest follows from the training
            return {"name": self.protocol.name, "resist": int(self.colluders)}
        given = {
            each.name: value
            for each in fields(self.protocol)
            if each.name != "range" and (value := getattr(self.protocol, each.name)) is not None
        }
        return {"name": self.protocol.name} | {k: SETTINGS[k](v) for k, v in given.items()}


SETTINGS: dict[str, type] = {
    "sigma": float,
    "noise": str,
    "rho": float,
    "mixing": str,
    "tolerance": float,
    "rounds": int,
    "mask_scale": float,
    "decimals": int,
    "resist": int,
    "dp_epsilon": float,
}
_LATER_SETTINGS = {"resist", "dp_epsilon"}


def require_distinct(cards: tuple[Card, ...]) -> None:
    for what in ("name", "certificate"):
        seen: dict[object, Card] = {}
        for card in cards:
            if (first := seen.get(getattr(card, what))) is not None:
                raise InputError(f"the parties {first.name} and {card.name} have the same {what}")
            seen[getattr(card, what)] = card


@dataclass(frozen=True, eq=False, repr=False)
class Roster:
    """The terms of a run and the figures that follow from them. Parties compare `fingerprint`."""

    terms: Terms
    figures: Figures

    def __repr__(self) -> str:
        terms = self.terms
        return f"Roster({listing(terms.names)}; {terms.protocol.name}; {self.fingerprint})"

    @property
    def version(self) -> int:
        return self.terms.version

    @cached_property
    def digest(self) -> bytes:
        """SHA-256 of all but the addresses and relays, which a party may change in its own copy."""
        terms, figures, bounds = self.terms, self.figures, stated_bounds(self.terms.protocol)
        query = None if terms.query is None else asdict(terms.query)
        content = {
            "parties": [[card.name, card.certificate.hex()] for card in terms.cards],
            "links": np.transpose(terms.graph.links()).tolist(),
            "protocol": terms.settings,
            "columns": terms.columns,
            "length": terms.length,
            "statistics": query and {key: query[key] for key in QUERY_SETTINGS},
            "quorum": terms.quorum,
            "allow_exposed": terms.allow_exposed,
            "figures": [figures.epsilon, figures.delta, figures.exposed, figures.mixing.rounds],
            "eigenvalues": figures.mixing.eigenvalues,
            **terms.additions,
        }
        digest = hashlib.sha256(b"hushmean roster %d\n" % self.version)
        digest.update(json.dumps(content, sort_keys=True, separators=(",", ":")).encode())
        for end in (bounds.low, bounds.high):
            digest.update(end.astype("<f8").tobytes())
        return digest.digest()

    @property
    def fingerprint(self) -> str:
        return short_fingerprint(self.digest)

    def require_fingerprint(self, expected: str) -> None:
        """Case, spaces and hyphens do not matter, since it may have been read over the phone."""
        wanted, own = (re.sub(r"[\s-]", "", str(t)).lower() for t in (expected, self.fingerprint))
        if len(wanted) != len(own):
            raise InputError(f"a fingerprint has {len(own)} letters and digits, got {len(wanted)}")
        if wanted != own:
            raise InputError(
                f"this roster's fingerprint is {self.fingerprint}, not {printable(expected[:80])}: "
                "it is not the roster that was agreed"
            )


QUERY_SETTINGS = ("stats", "weights", "bins", "target", "max_rows")
