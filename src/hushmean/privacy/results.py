"""What an audit finds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hushmean.display import MOST_ROWS, html_table
from hushmean.privacy.analysis.figures import Figures, Group, shown
from hushmean.protocol.base import Protocol
from hushmean.protocol.disclosure import require_epsilon
from hushmean.topology.graph import Graph
from hushmean.types import Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Audit:
    """How likely one observer is to guess each node's value to within ±`epsilon`.

    Attributes:
        coalition: the named coalition or, with `colluders`, the worst node's worst one.
        colluders: if given, each node is judged against its own worst coalition of this size.
        exhaustive: False if there were too many such coalitions to try, so that the figures
            are ones that hold for all of them and may be pessimistic.
        judged: False for a protocol whose δ hushmean cannot work out. Every δ is then 1, the
            only bound known, and an attack is the only evidence.
        nodes: a `Figure` for each node outside the named coalition.
        groups: the honest groups whose sum a coalition learns, smallest first.
        blind: δ for a guess from the range alone, if the protocol has a range.
        floor: δ from the range and the exact result alone.
        differential_privacy: dp's own ε, for a value that changes by the range's width or,
            without a range, by 1.
        assumptions: what the figures rest on, as sentences.
        notes: what else a reader should know, as sentences.
    """

    graph: Graph
    protocol: Protocol
    epsilon: float
    observer: str
    coalition: tuple[str, ...]
    colluders: int | None
    exhaustive: bool
    judged: bool
    nodes: Figures
    groups: tuple[Group, ...]
    blind: float | None
    floor: float | None
    differential_privacy: float | None
    assumptions: tuple[str, ...]
    notes: tuple[str, ...]
    _worst_at: Callable[[float], float] = field(repr=False)

    @property
    def deltas(self) -> Floats:
        """δ in the order of `graph.names`; NaN for the members of a named coalition."""
        return self.nodes.deltas

    @property
    def attacks(self) -> Floats | None:
        """The attack's hit rates in the same order; NaN where it was not run."""
        return self.nodes.hits

    @property
    def trials(self) -> int | None:
        return self.nodes.trials

    @property
    def delta(self) -> float:
        """The worst node's δ."""
        return float(np.nanmax(self.deltas))

    @property
    def worst(self) -> str:
        """The worst node's name."""
        return self.nodes.worst(1)[0]

    @cached_property
    def exposed(self) -> tuple[str, ...]:
        """The nodes with δ = 1."""
        return tuple(self.graph.names[i] for i in np.flatnonzero(self.deltas == 1).tolist())

    def delta_at(self, epsilon: float) -> float:
        """The worst node's δ for another ε, at little cost."""
        require_epsilon(epsilon)
        return self._worst_at(epsilon)

    def to_dict(self) -> dict[str, Any]:
        """Everything, in JSON's types."""
        return {
            "delta": self.delta,
            "epsilon": self.epsilon,
            "protocol": self.protocol.name,
            "observer": self.observer,
            "coalition": list(self.coalition),
            "colluders": self.colluders,
            "exhaustive": self.exhaustive,
            "judged": self.judged,
            "exposed": list(self.exposed),
            "groups": [
                {"nodes": list(group.nodes), "coalition": list(group.coalition)}
                for group in self.groups
            ],
            "blind": self.blind,
            "floor": self.floor,
            "differential_privacy": self.differential_privacy,
            "trials": self.trials,
            "assumptions": list(self.assumptions),
            "notes": list(self.notes),
            "nodes": {
                name: {
                    "delta": figure.delta,
                    "kind": figure.kind,
                    "attack": figure.attack,
                    "interval": figure.interval and list(figure.interval),
                }
                | ({"coalition": list(figure.coalition)} if self.colluders else {})
                for name, figure in self.nodes.items()
            },
        }

    def __repr__(self) -> str:
        verdict = f"δ = {shown(self.delta)}, {len(self.exposed)} of {len(self.nodes)} exposed"
        return (
            f"Audit({self.protocol.name}, {self.observer} observer, ε = {self.epsilon:g}: "
            f"{verdict if self.judged else 'not judged'})"
        )

    def _repr_html_(self) -> str:
        header, rows = node_table(self, MOST_ROWS + 1)
        return html_table(repr(self), rows, header, " ".join(self.notes + self.assumptions))


def node_table(audit: Audit, most: int) -> tuple[list[str], list[list[str]]]:
    """A header and a row of text for each of the worst nodes."""
    header = ["node", "δ", "kind"]
    header += ["attack", "95% interval"] * bool(audit.trials)
    header += ["worst coalition"] * bool(audit.colluders)
    rows = []
    for name in audit.nodes.worst(most):
        figure = audit.nodes[name]
        row = [name, shown(figure.delta), figure.kind]
        if figure.interval:
            row += [f"{figure.attack:.4f}", "{:.4f} to {:.4f}".format(*figure.interval)]
        elif audit.trials:
            row += ["not run", ""]
        rows.append(row + [", ".join(figure.coalition)] * bool(audit.colluders))
    return header, rows
