"""GraphML, read as a stream, with no entities and so no way to expand or fetch anything."""

import re
from xml.parsers import expat

import numpy as np

from hushmean.errors import InputError
from hushmean.files.graphs.raw_graph import RawGraph

_DEEPEST = 100
_LABEL_NAMES = ("label", "name")


def read_graphml(text: str, source: str) -> RawGraph:
    return _Reader(source).read(text)


def declared_encoding(data: bytes) -> str | None:
    """The encoding that an XML file names, if its bytes are not UTF-8 and do fit that one."""
    declared = re.match(rb"""\s*<\?xml[^>]{0,80}encoding\s*=\s*["']([\w.-]{1,30})""", data)
    for encoding in ("utf-8", declared[1].decode()) if declared else ():
        try:
            data.decode(encoding)
        except (ValueError, LookupError):
            continue
        return None if encoding == "utf-8" else encoding
    return None


class _Reader:
    def __init__(self, source: str) -> None:
        self.source = source
        self.parser = expat.ParserCreate()
        self.ids: list[str] = []
        self.labels: list[dict[str, str]] = []
        self.ends: list[str] = []
        self.arrows: list[bool] = []
        self.label_keys: dict[str, str] = {}
        self.open: list[str] = []
        self.directed = self.seen_graph = False
        self.label: str | None = None
        self.pieces: list[str] = []

    def read(self, text: str) -> RawGraph:
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._text
        self.parser.StartDoctypeDeclHandler = self._doctype
        # A declaration must come first, and lines must keep their numbers.
        body = text.lstrip()
        self.skipped = text.count("\n", 0, len(text) - len(body))
        try:
            self.parser.Parse(body, True)
        except expat.ExpatError as error:
            raise self._error(f"not valid XML: {expat.ErrorString(error.code)}") from None
        labels = [found.get("label") or found.get("name") for found in self.labels]
        arrows = np.array(self.arrows, bool)
        return RawGraph.from_ids(self.source, self.ids, labels, self.ends, arrows)

    def _doctype(self, _name: str, _system: object, _public: object, has_subset: bool) -> None:
        if has_subset:
            raise self._error("XML entities and other declarations are not accepted")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        parent = self.open[-1] if self.open else None
        self.open.append(tag)
        if len(self.open) > _DEEPEST:
            raise self._error(f"elements are nested deeper than the limit of {_DEEPEST}")
        if parent is None and tag != "graphml":
            raise self._error("this XML is not GraphML")
        if tag == "key" and attributes.get("for", "all") in ("node", "all"):
            if (name := attributes.get("attr.name", "").strip().lower()) in _LABEL_NAMES:
                self.label_keys[attributes.get("id", "")] = name
        elif tag == "hyperedge" or (tag == "graph" and self.seen_graph):
            raise self._error("expected one flat graph, with no subgraphs or hyperedges")
        elif tag == "graph":
            self.seen_graph = True
            self.directed = attributes.get("edgedefault", "").strip().lower() == "directed"
        elif tag == "node" and parent == "graph":
            self.ids.append(self._required(attributes, "id"))
            self.labels.append({})
        elif tag == "edge" and parent == "graph":
            self.ends += (self._required(attributes, end) for end in ("source", "target"))
            stated = attributes.get("directed")
            self.arrows.append(self.directed if stated is None else stated.lower() in ("true", "1"))
        elif tag == "data" and parent == "node" and self.labels:
            self.label = self.label_keys.get(attributes.get("key", ""))
        elif tag == "NodeLabel" and "node" in self.open and self.labels:
            self.label = "label"  # As yEd writes it.

    def _text(self, text: str) -> None:
        if self.label:
            self.pieces.append(text)

    def _end(self, _tag: str) -> None:
        self.open.pop()
        if self.label:
            self.labels[-1].setdefault(self.label, "".join(self.pieces).strip())
            self.label, self.pieces = None, []

    def _required(self, attributes: dict[str, str], name: str) -> str:
        if name not in attributes:
            raise self._error(f"this {self.open[-1]} has no {name}")
        return attributes[name]

    def _error(self, problem: str) -> InputError:
        line = self.parser.CurrentLineNumber + self.skipped
        return InputError(f"{self.source}, line {line}: {problem}")
