"""What is audited: a graph and a protocol, or a roster, and what is known of the values."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hushmean.auditing.analysis.prior import Prior
from hushmean.conflicts import require_compatible
from hushmean.errors import InputError, counted, listing, printable
from hushmean.files.graphs.channels import load_network
from hushmean.files.tables.reading import GUESS, Reading
from hushmean.files.values import load_own_values, load_values
from hushmean.findings.setting import Setting
from hushmean.messages import flag
from hushmean.protocol.base import GPAC, Protocol
from hushmean.protocol.bounds import Bounds
from hushmean.protocol.catalog import require_protocol
from hushmean.protocol.exact import Exact
from hushmean.roster.roster_file import read_roster
from hushmean.roster.terms import Roster, Terms
from hushmean.simulation.engines.ratio import require_ratio_consensus
from hushmean.topology.connectivity import components
from hushmean.topology.graph import Graph
from hushmean.types import Indices, Note
from hushmean.values.names import node_name
from hushmean.values.record import Values


@dataclass(frozen=True, eq=False, kw_only=True)
class Subject(Setting):
    """The `Setting` that is audited, with its roster's `terms` if it has any."""

    graph: Graph
    terms: Terms | None = None

    @classmethod
    def of_graph(
        cls, graph: Any, protocol: Protocol | None, note: Note, directed: bool, loss: float | None
    ) -> Self:
        if graph is None:
            raise InputError(
                f"there is nothing to audit: give {flag('--graph G')} or {flag('--roster FILE')}"
            )
        protocol = require_protocol(protocol)
        if not isinstance(protocol, GPAC | Exact):
            raise InputError("a protocol of your own must be a subclass of hushmean.GPAC")
        network, channels = load_network(graph, None, note, directed=directed, loss=loss)
        if channels is not None:
            require_ratio_consensus(protocol)
        require_compatible(private_audit=protocol.mechanism, no_range=protocol.range is None)
        if isinstance(protocol, Exact) and protocol.range is not None:
            protocol.encoding(Bounds.stated(protocol.range), network.node_count)
        return cls.public(protocol, network, channels=channels)

    @classmethod
    def of_roster(cls, roster: Any, note: Note) -> Self:
        if not isinstance(roster, Roster | str | os.PathLike):
            raise InputError(f"roster must be a Roster or a path, got {type(roster).__name__}")
        terms = (roster if isinstance(roster, Roster) else read_roster(roster, note)).terms
        require_compatible(keepers=terms.keepers, training=terms.training, audit=True)
        return replace(cls.of_terms(terms, terms.graph, quorum=terms.quorum), terms=terms)

    @cached_property
    def ranges(self) -> Bounds | None:
        """The protocol's ranges. Unlike `bounds`, they include that of a column of weights."""
        return None if self.protocol.range is None else Bounds.stated(self.protocol.range)

    @cached_property
    def range_names(self) -> Sequence[str]:
        names = self.terms.columns if self.terms and self.query else self.columns
        return names or [str(at) for at in range(len(self.widths))]

    @property
    def ranges_differ(self) -> bool:
        return self.ranges is not None and bool(np.ptp(self.ranges.low) or np.ptp(self.ranges.high))

    def ends(self, at: int) -> tuple[float, float]:
        assert self.ranges is not None
        at %= len(self.ranges.low)
        return float(self.ranges.low[at]), float(self.ranges.high[at])

    def for_range(self, at: int) -> Protocol:
        """The protocol as it treats one column."""
        return self.protocol if self.ranges is None else replace(self.protocol, range=self.ends(at))

    def find(self, column: object) -> int:
        if (name := node_name(column)) not in self.range_names:
            raise InputError(
                f"there is no column {printable(name)} to audit; "
                f"there are {listing(self.range_names)}"
            )
        return self.range_names.index(name)

    def small_run(self, target: int, coalition: Indices) -> Indices:
        """The members of a run that the quorum allows, with few of the `target`'s neighbours."""
        members = np.arange(self.count)
        for node in dict.fromkeys([*self.graph.neighbours(target).tolist(), *members.tolist()]):
            if len(members) == self.fewest:
                break
            fewer = members[members != node]
            rest = self.graph.subgraph(fewer)
            safe = np.isin(fewer[self.protocol.exposed(rest)], self.exposed).all()
            if node != target and node not in coalition and safe and not components(rest).any():
                members = fewer
        return members

    def among(self, members: Indices) -> Self:
        """A run of the roster in which just these `members` take part."""
        assert self.terms is not None
        return self.of_terms(self.terms, self.graph.subgraph(members), runs=self.runs)


def load_prior(
    source: Any, column: object, subject: Subject, note: Note, reading: Reading = GUESS
) -> tuple[Prior, int]:
    """A sample of one column's values, and which of the subject's ranges is theirs."""
    require_compatible(statistics=subject.query, prior=True)
    values, at = _sample(source, column, note, reading), 0
    if subject.ranges_differ:
        if (name := values.columns[0]) not in subject.range_names:
            raise InputError(
                f"the columns' ranges differ, so say which the prior is for: "
                f"give {flag('--column', python='column=')}, one of {listing(subject.range_names)}"
            )
        at = subject.find(name)
    protocol = subject.for_range(at)
    if protocol.range is not None:
        Bounds.stated(protocol.range).require_inside(values.numbers, values.place)
    sample = values.numbers[~np.isnan(values.numbers)]
    if not len(sample):
        raise InputError("the prior has no numbers")
    if empty := values.numbers.size - len(sample):
        note(f"left {counted(empty, 'empty cell')} out of the prior")
    Bounds.of(sample[:, None], None)  # refuses sizes that float64 cannot work with
    if isinstance(protocol, Exact) and protocol.decimals is not None:
        sample = sample.round(protocol.decimals)
    return Prior.of(sample), at


def _sample(source: Any, column: object, note: Note, reading: Reading) -> Values:
    remarks: list[str] = []
    chosen = [] if column is None else [node_name(column)]
    values = load_own_values(
        source,
        columns=chosen,
        many_rows=True,
        allow_empty=True,
        note=remarks.append,
        reading=reading,
    )
    found = values.columns
    if len(found) > 1 and not isinstance(source, np.ndarray | list | tuple | dict):
        remarks.clear()  # one of them may name the nodes, as in a file for `average`
        values = load_values(
            source, many_rows=True, allow_empty=True, note=remarks.append, reading=reading
        )
    if len(values.columns) > 1:
        raise InputError(
            f"a prior is one column of values, and this has {listing(found)}: "
            f"choose one with {flag('--column', python='column=')}"
        )
    for remark in remarks:
        note(remark)
    return values
