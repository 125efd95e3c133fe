"""What the values themselves give away. Only a simulation, which holds them all, sees most."""

from typing import NamedTuple

import numpy as np

from hushmean.errors import printable
from hushmean.findings.setting import BLIND, Setting
from hushmean.messages import Finding, flag
from hushmean.protocol.bounds import Bounds
from hushmean.topology.cuts import depth_first
from hushmean.topology.graph import Graph
from hushmean.types import Floats, Indices

_WINDOW = BLIND * (1 + 1e-8)  # two values just 2ε apart are both hit, whatever float64 makes of it
_CELLS_AT_ONCE = 1 << 16
_MOST_COLUMNS_AT_ONCE = 1 << 12  # keeps the shifted columns good to 1e-12
_FEW_ROWS = 16
MOST_COLUMNS_SUMMED = 100
_MOST_LINKS_WALKED = 20_000
_MOST_GROUPS = 100


def best_blind_hits(numbers: Floats, bounds: Bounds) -> Indices:
    """For each column, how many values the best fixed guess hits to within 1% of the range.

    >>> best_blind_hits(np.array([[0.0], [2], [50], [np.nan]]), Bounds.stated((0, 100))).tolist()
    [2]
    """
    rows, columns = numbers.shape
    low, width = (np.broadcast_to(each, columns) for each in (bounds.low, bounds.width))
    hits = np.zeros(columns, np.int64)
    if not rows:
        return hits
    batch = min(max(1, _CELLS_AT_ONCE // rows), _MOST_COLUMNS_AT_ONCE)
    for start in range(0, columns, batch):
        part = slice(start, start + batch)
        shares = np.ascontiguousarray(((numbers[:, part] - low[part]) / width[part]).T)
        shares.sort()
        if rows <= _FEW_ROWS:  # a model's weights: quicker to ask if any k + 1 values fit a window
            ranked = np.ascontiguousarray(shares.T)
            for k in range(rows):
                hits[part] += (ranked[k:] - ranked[: rows - k] <= _WINDOW).any(axis=0)
            continue
        empty = np.isnan(shares)
        shares[empty] = 1.5
        # Laid end to end with gaps between them, all columns take a single search.
        line = (shares + 2.0 * np.arange(len(shares))[:, None]).ravel()
        within = np.searchsorted(line, line + _WINDOW, "right") - np.arange(len(line))
        hits[part] = np.where(empty, 0, within.reshape(shares.shape)).max(axis=1)
    return hits


def extreme_mean(setting: Setting, mean: Floats) -> list[Finding]:
    """A warning if the mean of the first columns is so near an end that it shows every value."""
    assert setting.bounds is not None
    low, width = (ends[: len(mean)] for ends in (setting.bounds.low, setting.bounds.width))
    share = (mean - low) / width
    if not (extreme := setting.count * np.abs(np.minimum(share, 1 - share)) <= _WINDOW).any():
        return []
    column = f" of {printable(setting.columns[int(extreme.argmax())])}" if setting.columns else ""
    text = (
        f"the mean{column} is so near the end of its range that it shows every party's value to "
        "within 1% of the range"
    )
    remedy = f"Use {flag('--dp-epsilon')}, or a closer range if this one is far too wide"
    return [Finding("extreme mean", text, remedy)]


class RevealingGroup(NamedTuple):
    """Nodes whose sum in `column` is so near its least or greatest that it gives them all away.

    `colluder` is the one party that cuts them off, and so learns that sum.
    """

    members: list[int]
    colluder: int
    column: int


def revealing_groups(graph: Graph, numbers: Floats, bounds: Bounds) -> list[RevealingGroup]:
    """The groups of two or more that one colluder cuts off and then reads from their sum.

    Real nodes give no such warning. A member knows only its own value, and a warning at the
    colluder would put the members' values into its log and its saved result.

    >>> kite = Graph.from_pairs(["ab", "bc", "ca", "cd", "de"])
    >>> revealing_groups(kite, np.array([[5.0], [7], [3], [0], [0]]), Bounds.stated((0, 10)))
    [RevealingGroup(members=[3, 4], colluder=2, column=0)]
    """
    part = slice(MOST_COLUMNS_SUMMED)
    above = (numbers[:, part] - bounds.low[part]) / bounds.width[part]
    # A member lies near an end of the range, and so do all its neighbours but the colluder.
    near = np.asarray(((above <= _WINDOW) | (above >= 1 - _WINDOW)).any(axis=1))
    nodes = np.flatnonzero(near)
    owner, neighbour = _links_of(graph, nodes)
    company = np.bincount(owner, near[neighbour], len(nodes))
    nodes = nodes[(company > 0) & (graph.degrees[nodes] - company <= 1)]
    if len(nodes) < 2 or graph.degrees[nodes].sum() > 2 * _MOST_LINKS_WALKED:
        return []

    # Only these are walked. Node 0 stands for the rest of the graph, tied to their neighbours.
    owner, neighbour = _links_of(graph, nodes)
    border = np.setdiff1d(neighbour, nodes)
    kept = np.union1d(nodes, border)
    ties = np.searchsorted(kept, border if len(border) else kept[:1]) + 1
    tails = np.r_[np.searchsorted(kept, nodes[owner]) + 1, np.zeros_like(ties)]
    heads = np.r_[np.searchsorted(kept, neighbour) + 1, ties]
    walk = depth_first(Graph.from_links([""] * (len(kept) + 1), tails, heads))
    order = np.array(walk.order[1:]) - 1
    members, parent = kept[order], np.array(walk.parent[1:])[order] - 1
    size, loose = np.array(walk.subtree[1:])[order], np.array(walk.loose[1:])[order]
    running = np.cumsum(np.r_[np.zeros((1, above.shape[1])), above[members]], axis=0)
    first = np.flatnonzero(loose & (parent >= 0))
    sums = running[first + size[first]] - running[first]

    found = [
        RevealingGroup(members[at : at + size[at]].tolist(), int(kept[parent[at]]), column)
        for at, column in _revealing(sums, size[first], first)
    ]
    if not len(border):  # then what stays with the walk's first node may be such a group too
        rest, left = running[-1] - above, np.full(len(kept), len(kept) - 1)
        np.subtract.at(rest, parent[first], sums)
        np.subtract.at(left, parent[first], size[first])
        for colluder, column in _revealing(rest, left, kept):
            hanging = (members[at : at + size[at]] for at in first[parent[first] == colluder])
            others = np.setdiff1d(kept, np.concatenate([[colluder], *hanging]))
            found.append(RevealingGroup(others.tolist(), colluder, column))
    return sorted(found, key=lambda group: -len(group.members))


def _revealing(sums: Floats, sizes: Indices, labels: Indices) -> list[tuple[int, int]]:
    """The label and the first revealing column of the first few groups that have one."""
    revealing = (np.minimum(sums, sizes[:, None] - sums) <= _WINDOW) & (sizes[:, None] > 1)
    rows = np.flatnonzero(revealing.any(axis=1))[:_MOST_GROUPS]
    return [(int(labels[row]), int(revealing[row].argmax())) for row in rows]


def _links_of(graph: Graph, nodes: Indices) -> tuple[Indices, Indices]:
    """For each link of `nodes`, its owner's place among them, and its other end."""
    counts = graph.degrees[nodes]
    starts = np.repeat(graph.indptr[nodes] - (np.cumsum(counts) - counts), counts)
    return np.repeat(np.arange(len(nodes)), counts), graph.indices[starts + np.arange(len(starts))]
