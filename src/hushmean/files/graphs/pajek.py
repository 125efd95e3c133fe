"""Pajek's .net format, whose vertices count from 1."""

import re

import numpy as np

from hushmean.errors import InputError
from hushmean.files.graphs.raw_graph import RawGraph, require_plausible, second_names
from hushmean.files.tables.delimited import SPACES, split_rows
from hushmean.values.names import Numbered

_LINK_SECTIONS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_OTHER_SECTIONS = ("*network", "*partition", "*vector", "*permutation", "*cluster")


def read_pajek(text: str, source: str) -> RawGraph:
    count: int | None = None
    section, matrix_row = "", 0
    labels: dict[int, str] = {}
    ends: list[int] = []
    arrows: list[bool] = []

    def number(word: str, line: int, most: int) -> int:
        if not re.fullmatch(r"[0-9]{1,18}", word) or not 1 <= int(word) <= most:
            raise InputError(f"{source}, line {line}: expected a number from 1 to {most:,}")
        return int(word)

    for line, (first, *rest) in split_rows(text, SPACES, source):
        if first.startswith(("%", "#")):
            continue
        if first.startswith("*"):
            section, matrix_row = first.lower(), 0
            if section in _OTHER_SECTIONS and count is not None:
                break  # A project file goes on to other objects, with vertex lists of their own.
            if section == "*vertices" and count is None:
                count = number("".join(rest[:1]), line, 2**31 - 1)
            elif section not in _LINK_SECTIONS + _OTHER_SECTIONS:
                raise InputError(f"{source}, line {line}: this is not a section of a Pajek network")
        elif count is None or (section in ("*edges", "*arcs") and not rest):
            expected = "*Vertices" if count is None else "a link's two ends"
            raise InputError(f"{source}, line {line}: expected {expected}")
        elif section == "*vertices":
            labels[number(first, line, count) - 1] = "".join(rest[:1])
        else:
            if section == "*matrix":
                matrix_row += 1
                if len(rest) + 1 != count:
                    raise InputError(f"{source}, line {line}: expected {count:,} entries")
                entries = enumerate([first, *rest], 1)
                first, rest = str(matrix_row), [str(i) for i, e in entries if e.strip("0.+-")]
            tail = number(first, line, count)
            for head in rest[:1] if section in ("*edges", "*arcs") else rest:
                ends += tail, number(head, line, count)
                arrows.append(not section.startswith("*edges"))
    if count is None:
        raise InputError(f"{source} has no *Vertices line")
    require_plausible(count, len(arrows), source)
    names, flat = Numbered(count, 1), np.array(ends, np.int32) - 1
    second = second_names(names, [labels.get(i) for i in range(count)])
    return RawGraph(source, names, flat[0::2], flat[1::2], np.array(arrows, bool), second)
