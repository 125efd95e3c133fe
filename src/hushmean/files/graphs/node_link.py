"""Node-link JSON, as NetworkX and D3 write it."""

import json
from typing import Any

from hushmean.errors import InputError
from hushmean.files.graphs.raw_graph import RawGraph
from hushmean.values.names import node_name


def read_node_link(text: str, source: str) -> RawGraph:
    document = _parse(text, source)
    if isinstance(document, list):
        document = {"links": document}
    nodes = document.get("nodes") or [] if isinstance(document, dict) else None
    links = (
        document.get("edges") or document.get("links", document.get("edges"))
        if nodes is not None
        else None
    )
    if not isinstance(nodes, list) or not isinstance(links, list):
        raise InputError(f'{source}: expected lists under "nodes" and under "edges" or "links"')
    records = [node if isinstance(node, dict) else {"id": node} for node in nodes]
    labels = [_label(record) for record in records]
    ends = [end for i, link in enumerate(links, 1) for end in _ends(link, f"{source}, link {i}")]
    if any("id" in record for record in records):
        ids = [_name(r.get("id"), f"{source}, node {i}") for i, r in enumerate(records, 1)]
    elif all(isinstance(end, int) for end in ends):
        ids = list(range(len(records)))  # Early D3 links nodes by their position.
    else:
        ids = [_name(label, f"{source}, node {i}") for i, label in enumerate(labels, 1)]
    by_position = all(type(end) is int and 0 <= end < len(ids) for end in ends)
    if by_position and not any(node_name(name).isdigit() for name in ids):
        ends = [ids[end] for end in ends]
    directed = str(document.get("directed")).strip().lower() in ("true", "1")
    return RawGraph.from_ids(source, ids, labels, ends, directed)


def _parse(text: str, source: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{source} is nested too deeply, or has a number too long") from None


def _label(record: dict[str, Any]) -> Any:
    label = record.get("label") or record.get("name")
    return label if isinstance(label, str | int | float) else None


def _ends(link: object, place: str) -> list[Any]:
    if isinstance(link, list) and len(link) >= 2:
        return [_name(end, place) for end in link[:2]]
    for pair in (("source", "target"), ("from", "to")):
        if isinstance(link, dict) and all(key in link for key in pair):
            return [_name(link[key], place) for key in pair]
    raise InputError(f'{place}: expected a "source" and a "target"')


def _name(item: object, place: str) -> Any:
    if isinstance(item, dict):
        item = item.get("id")  # D3 puts the nodes themselves into its links once it has run.
    if isinstance(item, list) and not any(isinstance(part, list | dict) for part in item):
        return tuple(item)  # NetworkX's grids name nodes by tuples.
    if not isinstance(item, str | int | float):
        raise InputError(f"{place}: expected text or a number as a node's id")
    return item
