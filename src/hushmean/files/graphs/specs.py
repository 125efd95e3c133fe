"""Graphs that are described and not stored: `ring`, `regular:4`, `geometric:0.3:50`."""

import re
from collections.abc import Sequence

from hushmean.errors import InputError, printable
from hushmean.topology import generators
from hushmean.topology.graph import Graph
from hushmean.values.names import Numbered

FORMS = {
    "ring": "ring",
    "complete": "complete",
    "star": "star",
    "regular": "regular:D",
    "geometric": "geometric:R",
}
MOST_NODES = 50_000_000
# No two points of the unit square are further apart than this, so a larger radius is in metres.
_LONGEST_UNIT_RADIUS = 1.5
_SIDE_IN_METRES = 100


def is_spec(text: str) -> bool:
    return text.partition(":")[0].strip().lower() in FORMS


def generate(spec: str, nodes: Sequence[str] | None) -> Graph:
    """The graph that `spec` describes, over `nodes` or over the number of nodes that ends it.

    >>> generate("regular:3:10", None), generate("ring", "abcd")
    (Graph(10 nodes, 15 links), Graph(4 nodes, 4 links))
    """
    kind, *arguments = (part.strip() for part in spec.lower().split(":"))
    form, what = FORMS[kind], f"graph {printable(spec)}"
    needed = form.count(":")
    if len(arguments) not in (needed, needed + 1):
        raise InputError(f"{what}: expected {form}, or {form}:N for N nodes")
    if len(arguments) > needed:
        count = _whole(arguments.pop(), "number of nodes", what)
        if nodes is not None and len(nodes) != count:
            raise InputError(f"{what} has {count:,} nodes, but there are values for {len(nodes):,}")
        nodes = Numbered(count) if nodes is None else nodes
    if nodes is None:
        raise InputError(f"{what} needs nodes: give their number, as in {printable(spec)}:20")
    if kind == "regular":
        return generators.regular(nodes, _whole(arguments[0], "degree", what))
    if kind == "geometric":
        radius = parse_radius(arguments[0], what)
        in_metres = radius > _LONGEST_UNIT_RADIUS
        return generators.geometric(nodes, radius / _SIDE_IN_METRES if in_metres else radius)
    plain = {"ring": generators.ring, "complete": generators.complete, "star": generators.star}
    return plain[kind](nodes)


def parse_radius(text: str, what: str) -> float:
    try:
        radius = float(text)
    except ValueError:
        radius = 0.0
    if not 0 < radius < float("inf"):
        raise InputError(f"{what}: the radius must be a positive number, such as 0.3 or 30")
    return radius


def _whole(text: str, meaning: str, what: str) -> int:
    if not re.fullmatch(r"[0-9]{1,12}", text) or not 1 <= int(text) <= MOST_NODES:
        raise InputError(f"{what}: the {meaning} must be a whole number from 1 to {MOST_NODES:,}")
    return int(text)
