"""Pajek's .net format, whose vertices count from 1."""

import html
import re

import numpy as np

from hushmean.errors import InputError
from hushmean.files.graphs.formats.raw_graph import RawGraph, require_plausible, second_names
from hushmean.values.names import Numbered

_LINK_SECTIONS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_OTHER_SECTIONS = ("*network", "*partition", "*vector", "*permutation", "*cluster")
# Quotation marks inside a label come with a backslash, or bare.
_LABEL = re.compile(r'"((?:\\.|[^"\\])*+)"(?!\S)|"(.*)"|([^"\s]\S*)|$')


def read_pajek(text: str, source: str) -> RawGraph:
    count: int | None = None
    section, matrix_rows = "", 0
    labels: dict[int, str] = {}
    ends: list[int] = []
    arrows: list[bool] = []

    def number(word: str, line: int, most: int) -> int:
        if not re.fullmatch(r"[0-9]{1,18}", word) or not 1 <= int(word) <= most:
            raise InputError(f"{source}, line {line}: expected a number from 1 to {most:,}")
        return int(word)

    def end_section() -> None:
        if section == "*matrix" and matrix_rows != count:
            raise InputError(f"{source}: the matrix has {matrix_rows:,} rows, not one a vertex")

    for line, row in enumerate(text.split("\n"), 1):
        first, *rest = row.split() or ["%"]
        if first.startswith(("%", "#")):
            continue
        if first.startswith("*"):
            end_section()
            section, matrix_rows = first.lower(), 0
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
            after = row.lstrip().removeprefix(first).strip()
            labels[number(first, line, count) - 1] = _label(after, f"{source}, line {line}")
        else:
            if section == "*matrix":
                matrix_rows += 1
                rest = _linked([first, *rest], count, f"{source}, line {line}")
                first = str(matrix_rows)
            tail = number(first, line, count)
            for head in rest[:1] if section in ("*edges", "*arcs") else rest:
                ends += tail, number(head, line, count)
                arrows.append(not section.startswith("*edges"))
    end_section()
    if count is None:
        raise InputError(f"{source} has no *Vertices line")
    require_plausible(count, len(arrows), source)
    names, flat = Numbered(count, 1), np.array(ends, np.int32) - 1
    second = second_names(names, [labels.get(i) for i in range(count)])
    return RawGraph(source, names, flat[0::2], flat[1::2], np.array(arrows, bool), second)


def _label(text: str, place: str) -> str:
    found = _LABEL.match(text)
    if not found:
        raise InputError(f"{place}: the label's quotation mark is never closed")
    label = re.sub(r'\\(["\\])', r"\1", found[1]) if found[1] else found[2] or found[3] or ""
    return re.sub(r"&#[0-9]{1,7};", lambda reference: html.unescape(reference[0]), label)


def _linked(entries: list[str], count: int, place: str) -> list[str]:
    """The vertices whose entries in a row of a matrix are not zero."""
    try:
        numbers = np.array([float(entry.replace(",", ".")) for entry in entries])
    except ValueError:
        numbers = np.empty(0)
    if len(numbers) != count or not np.isfinite(numbers).all():
        raise InputError(f"{place}: expected {count:,} entries, each a number")
    return [str(i + 1) for i in np.flatnonzero(numbers)]
