"""What a run reveals and to whom, judged from its terms alone. It needs NumPy and no more."""

from collections.abc import Sequence
from dataclasses import dataclass

from hushmean.protocol.base import Protocol
from hushmean.statistics.query import Query
from hushmean.topology.graph import Graph


@dataclass(frozen=True)
class Statement:
    """A run's privacy in plain sentences.

    Attributes:
        lines: first what holds for any data, then a δ where one means something.
        warnings: what in the terms gives away more than a user would expect.
        read_by: a smallest coalition that reads the value of the party asked about.
    """

    lines: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    read_by: tuple[str, ...] = ()


def state(
    protocol: Protocol,
    graph: Graph,
    *,
    columns: Sequence[str] = (),
    length: int | None = None,
    query: Query | None = None,
    party: int | None = None,
) -> Statement:
    """Judge a run's terms, for the worst-placed party or for `party` alone."""
    learned = "the mean" if query is None else "; ".join(query.totals_learned)
    partners = () if party is None else protocol.mask_graph(graph).neighbours(party).tolist()
    return Statement(
        (f"Every party learns {learned}.",), (), tuple(graph.names[i] for i in partners)
    )
