"""Any graph that a user can name, over exactly the nodes that have values."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hushmean.errors import InputError, listing, printable
from hushmean.files.graphs.edge_table import edge_drawing, position_drawing
from hushmean.files.graphs.gml import read_gml
from hushmean.files.graphs.graphml import declared_encoding, read_graphml
from hushmean.files.graphs.matrices import (
    dense_drawing,
    read_matrix_market,
    read_npz,
    sparse_drawing,
)
from hushmean.files.graphs.node_link import read_node_link
from hushmean.files.graphs.node_matching import match_nodes
from hushmean.files.graphs.pajek import read_pajek
from hushmean.files.graphs.raw_graph import RawGraph
from hushmean.files.graphs.specs import FORMS, generate, is_spec, parse_radius
from hushmean.files.storage.binary import NPY_MAGIC, ZIP_MAGIC, open_archive, read_array
from hushmean.files.storage.text import decode, read_bytes, shown
from hushmean.files.tables.data_frames import frame_table
from hushmean.files.tables.reader import is_workbook, read_table, text_table
from hushmean.topology.generators import well_connected
from hushmean.topology.graph import Graph
from hushmean.types import Indices, Note, ignore
from hushmean.values.names import Numbered, distinct_names, node_name
from hushmean.values.pandas_types import is_frame

_IN_MEMORY = "graph"
_REMARKS = r"(?:\s*+[#%].*\n)*+\s*+"
# Each format, by how its text starts and by its suffixes.
_FORMATS: tuple[tuple[Callable[[str, str], RawGraph], str, tuple[str, ...]], ...] = (
    (read_matrix_market, r"\s*%%?MatrixMarket", (".mtx", ".mm")),
    (read_graphml, r"\s*<(?:[?!]|(?:\w+:)?graphml)", (".graphml", ".xml")),
    (read_node_link, r'\s*(?:\{\s*"|\[\s*[\[{])', (".json",)),
    (read_pajek, _REMARKS + r"\*(?:vertices|network)\b", (".paj",)),
    (read_gml, _REMARKS + r"(?:(?:creator|version)\s.*\n\s*+)*+graph\s*\[", (".gml",)),
)


def load_graph(source: Any, *, nodes: Sequence[str] | None = None, note: Note = ignore) -> Graph:
    """The graph in a file, a spec, a NetworkX graph or a matrix; with None, a well-connected one.

    Given `nodes`, the graph has exactly those names, in that order. It may be disconnected.

    >>> load_graph("ring", nodes=["a", "b", "c"]).pairs()
    [('a', 'b'), ('a', 'c'), ('b', 'c')]
    """
    spelt = (
        nodes if nodes is None or isinstance(nodes, Numbered) else distinct_names(nodes, "nodes")
    )
    if source is None:
        if nodes is None:
            raise InputError("with no graph given, there must be nodes to make one over")
        return well_connected(nodes)
    if isinstance(source, str) and is_spec(source):
        return generate(source, nodes)
    if isinstance(source, Graph) and (nodes is None or source.names == nodes):
        return source
    raw = _drawing(source, spelt, note)
    if nodes is None or spelt is None:
        return raw.graph(raw.names, None, note)
    raw, order = match_nodes(raw, spelt, note)
    return raw.graph(nodes, order, note)


def find_nodes(graph: Graph, names: Iterable[object], what: str) -> Indices:
    """The positions of the nodes that a user named, by name or by a label that only one has."""
    found: dict[int, None] = {}
    unknown = []
    for typed in [names] if isinstance(names, str) else names:
        name = typed if isinstance(typed, str) and typed in graph.position else node_name(typed)
        if name in graph.position:
            matches = [graph.position[name]]
        else:
            matches = [i for i, label in enumerate(graph.labels or ()) if label == name]
        if len(matches) > 1:
            raise InputError(
                f"{what}: {printable(name)} is the label of nodes "
                f"{listing(graph.names[i] for i in matches)}; name one of those"
            )
        found |= dict.fromkeys(matches)
        if not matches:
            unknown.append(name or '""')
    if unknown:
        raise InputError(
            f"{what}: the graph has no node {listing(unknown)}; "
            f"its nodes are {listing(graph.names, graph.node_count)}"
        )
    return np.array(list(found), np.int64)


def _drawing(source: Any, nodes: Sequence[str] | None, note: Note) -> RawGraph:
    if isinstance(source, str) and source.lower().startswith("positions:"):
        path, _, radius = source.partition(":")[2].rpartition(":")
        if not path:
            raise InputError(f"graph {printable(source)}: expected positions:FILE:RADIUS")
        reach = parse_radius(radius, f"graph {printable(source)}")
        return position_drawing(read_table(read_bytes(path), shown(path), note), reach, note)
    if (
        isinstance(source, str)
        and re.fullmatch(r"[\w-]+(:[\d.]+)*", source)
        and not os.path.lexists(source)
    ):
        raise InputError(
            f"graph {printable(source)} is no file, and not one of "
            f"{', '.join(FORMS.values())} or positions:FILE:RADIUS"
        )
    if isinstance(source, str | os.PathLike):
        return _read(source, nodes, note)
    if isinstance(source, Graph):
        names = distinct_names(source.names, _IN_MEMORY)
        return RawGraph(_IN_MEMORY, names, *source.links(), labels=source.labels)
    if hasattr(source, "edges") and hasattr(source, "is_directed"):
        labels = [data.get("label", data.get("name")) for _, data in source.nodes(data=True)]
        ends = (end for link in source.edges() for end in link)
        return RawGraph.from_ids(_IN_MEMORY, list(source), labels, ends, source.is_directed())
    if is_frame(source):
        return edge_drawing(frame_table(source, _IN_MEMORY), nodes, note)
    if hasattr(source, "tocoo"):
        return sparse_drawing(source, _IN_MEMORY)
    if isinstance(source, list | tuple | set) and _are_pairs(source):
        return RawGraph.from_ids(_IN_MEMORY, [], [], (e for link in source for e in link), False)
    if isinstance(source, np.ndarray | list | tuple):
        return dense_drawing(source, _IN_MEMORY)
    raise InputError(
        "expected a graph as a path, a spec, a NetworkX graph, a matrix or a list of pairs, "
        f"got {type(source).__name__}"
    )


def _are_pairs(links: Iterable[Any]) -> bool:
    return all(isinstance(link, list | tuple) and len(link) == 2 for link in links)


def _read(path: str | os.PathLike[str], nodes: Sequence[str] | None, note: Note) -> RawGraph:
    """A file's contents tell its format more surely than its suffix, which only breaks ties."""
    source, data = shown(path), read_bytes(path)
    if data.startswith(NPY_MAGIC):
        return dense_drawing(read_array(data, source), source)
    if data.startswith(ZIP_MAGIC):
        with open_archive(data, source) as archive:
            holds_arrays = any(name.endswith(".npy") for name in archive.namelist())
        if holds_arrays:
            return read_npz(data, source)
    if is_workbook(data):
        return edge_drawing(read_table(data, source, note), nodes, note)
    if encoding := declared_encoding(data):
        data = data.decode(encoding).encode(errors="replace")
    text = decode(data, source, note)
    del data
    suffix = Path(os.fspath(path).lower().removesuffix(".gz")).suffix
    readers = [reader for reader, start, _ in _FORMATS if re.match(start, text, re.IGNORECASE)]
    readers += [reader for reader, _, suffixes in _FORMATS if suffix in suffixes]
    if readers and text.strip():
        raw = readers[0](text, source)
        if raw.labels and set(raw.labels) == set(raw.names):
            # NetworkX numbers nodes afresh as it saves them, and keeps their own numbers as labels.
            note(f"{source}: the labels are the ids in another order; named the nodes by label")
            return replace(raw, names=raw.labels, labels=None)
        return raw
    return edge_drawing(text_table(text, source, note), nodes, note)
