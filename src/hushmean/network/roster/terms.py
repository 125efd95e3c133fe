"""Everything that the parties agree on before a run. All of it is public."""

import hashlib
import json
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hushmean.checks import require_whole
from hushmean.errors import InputError, listing
from hushmean.network.roster.figures import Figures, stated_bounds
from hushmean.network.roster.keys import Card, short_fingerprint
from hushmean.protocol.base import Protocol
from hushmean.protocol.exact import Exact
from hushmean.protocol.paper import OPAC
from hushmean.topology.connectivity import FEWEST_NODES, require_connected, require_enough
from hushmean.topology.graph import Graph

if TYPE_CHECKING:
    from hushmean.statistics.pooling import Pooling
    from hushmean.statistics.query import Query

MOST_PARTIES = 1000
MOST_NUMBERS = 1 << 24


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
class Terms:
    """Who takes part, over which links, and what they average.

    Attributes:
        cards: the parties, in the order of the graph's nodes.
        protocol: with its range, which has one entry, or one for each column.
        columns: the names of the columns, if the roster fixes them.
        length: how many numbers a party holds, if the roster fixes that without naming them.
        query: the statistics, if the parties hold tables of many rows.
        quorum: the fewest parties that may run without the rest.
    """

    cards: tuple[Card, ...]
    graph: Graph
    protocol: Protocol
    columns: tuple[str, ...] = ()
    length: int | None = None
    query: "Query | None" = None
    quorum: int
    allow_exposed: bool = False

    def __post_init__(self) -> None:
        count = len(self.cards)
        require_party_count(count)
        require_distinct(self.cards)
        require_connected(self.graph)
        require_real(self.protocol)
        if self.protocol.range is None:
            raise InputError("real nodes need the public range of the values: give --range LO HI")
        try:
            require_whole("quorum", self.quorum, max(count // 2 + 1, FEWEST_NODES), count)
        except InputError as error:
            raise InputError(f"{error}: a majority, and {FEWEST_NODES} at least") from None
        self._check_columns()
        if isinstance(self.averaging, Exact):
            self.averaging.encoding(stated_bounds(self.averaging), count)
        exposed = self.protocol.exposed(self.graph).tolist()
        if exposed and not self.allow_exposed:
            raise InputError(
                f"one curious neighbour can read the value of "
                f"{listing(self.names[i] for i in exposed)}. Give each exposed party a second "
                "link (hushmean plan finds them), or accept this with --allow-exposed"
            )

    def _check_columns(self) -> None:
        require_whole("length", self.length, 1, MOST_NUMBERS)
        if self.columns and self.length is not None:
            raise InputError("give the columns or their number (--length), not both")
        if len(set(self.columns)) < len(self.columns) or not all(self.columns):
            raise InputError(f"each column needs a name of its own, got {listing(self.columns)}")
        ranges = len(stated_bounds(self.protocol).low)
        if ranges not in (1, len(self.columns) or self.length):
            raise InputError(f"there are {ranges:,} ranges, so there must be as many columns")

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.graph.names)

    @cached_property
    def pooling(self) -> "Pooling | None":
        if self.query is None:
            return None
        from hushmean.statistics.pooling import Pooling

        return Pooling.of(self.query, self.protocol, int(self.graph.degrees.max()))

    @property
    def averaging(self) -> Protocol:
        """The protocol as the nodes run it: on the values, or on the sums behind statistics."""
        return self.protocol if self.pooling is None else self.pooling.protocol

    @property
    def settings(self) -> dict[str, Any]:
        """The protocol's name and those settings that were given, but for its range."""
        given = {
            field.name: value
            for field in fields(self.protocol)
            if field.name != "range" and (value := getattr(self.protocol, field.name)) is not None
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
}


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

    @cached_property
    def digest(self) -> bytes:
        """SHA-256 of all but the addresses, which a party may change in its own copy."""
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
        }
        digest = hashlib.sha256(b"hushmean roster 1\n")
        digest.update(json.dumps(content, sort_keys=True, separators=(",", ":")).encode())
        for end in (bounds.low, bounds.high):
            digest.update(end.astype("<f8").tobytes())
        return digest.digest()

    @property
    def fingerprint(self) -> str:
        return short_fingerprint(self.digest)


QUERY_SETTINGS = ("stats", "weights", "bins", "target", "max_rows")
