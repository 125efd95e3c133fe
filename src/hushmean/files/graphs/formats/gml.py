"""GML. NetworkX refuses real files with repeated labels or undeclared parallel links."""

import html
import re

from hushmean.errors import InputError
from hushmean.files.graphs.formats.raw_graph import RawGraph
from hushmean.files.graphs.formats.service import by_attributes

_DEEPEST = 100
_TOKEN = re.compile(r'#.*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')


def read_gml(text: str, source: str) -> RawGraph:
    ids: list[str] = []
    labels: list[str | None] = []
    ends: list[str] = []
    links: list[dict[str, str]] = []
    directed, graphs = False, 0
    path: list[str] = []
    fields: dict[str, str] = {}
    key: str | None = None

    def error(at: int, problem: str) -> InputError:
        line = text.count("\n", 0, at) + 1
        return InputError(f"{source}, line {line}: {problem}")

    for match in _TOKEN.finditer(text):
        token, at = match[0], match.start()
        if token[0] == "#" and key is None:
            continue
        if key is None and token == "]" and path:
            required = {"node": ("id",), "edge": ("source", "target")}.get(path[-1], ())
            if path[:-1] == ["graph"] and required:
                if missing := [name for name in required if name not in fields]:
                    raise error(at, f"this {path[-1]} has no {missing[0]}")
                if path[-1] == "node":
                    ids.append(_id(fields["id"]))
                    # Values may still call node 007 what the file calls it.
                    written = _unquoted(fields["id"])
                    label = fields.get("label", fields.get("name"))
                    labels.append(written if label is None else _unquoted(label))
                else:
                    ends += _id(fields.pop("source")), _id(fields.pop("target"))
                    links.append({name: _unquoted(token) for name, token in fields.items()})
            path.pop()
        elif token in ('"', "]") or (key is None and token[0] in '"['):
            raise error(at, "not valid GML: a quotation mark, bracket or value is out of place")
        elif key is None:
            key = token.lower()
        elif token == "[":
            path.append(key)
            graphs += path == ["graph"]
            if len(path) > _DEEPEST:
                raise error(at, f"lists are nested deeper than the limit of {_DEEPEST}")
            key, fields = None, {} if len(path) == 2 else fields
        else:
            if len(path) == 2:
                fields[key] = token
            elif path == ["graph"] and key == "directed":
                directed = _unquoted(token).lower() in ("1", "true")
            key = None
    if path or key:
        raise error(len(text.rstrip()), "the file ends in the middle of the graph")
    if graphs != 1:
        raise InputError(f"{source}: expected one graph, got {graphs}")
    return by_attributes(RawGraph.from_ids(source, ids, labels, ends, directed), links)


def _id(token: str) -> str:
    """Without quotation marks, 01 and +1 are the integer 1."""
    return str(int(token)) if re.fullmatch(r"[-+]?[0-9]{1,99}", token) else _unquoted(token)


def _unquoted(token: str) -> str:
    # Only whole references count: to HTML, "R&para" would hold one.
    return re.sub(r"&#?\w{1,32};", lambda reference: html.unescape(reference[0]), token.strip('"'))
