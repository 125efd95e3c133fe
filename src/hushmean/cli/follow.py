"""`hushmean node --follow`: a line of values in, and a line of JSON out, for each step."""

import json
import sys
from collections.abc import Iterator
from typing import Any

from hushmean.errors import InputError
from hushmean.files.storage.text import MOST_BYTES
from hushmean.network.group import BlockingGroup
from hushmean.network.party import Party


def follow_input(party: Party) -> None:
    """The end of the input ends the series. A bad line only stops this party, which can resume."""
    if sys.stdin is None:
        raise InputError("--follow needs standard input")
    weighted = party.roster.terms.max_weight is not None
    with BlockingGroup(party).open() as group:
        for number, line in _lines():
            step = group.step
            try:
                values, weight = _parsed(line, weighted)
                result = group.average(values, weight=weight)
            except InputError as error:
                raise InputError(f"line {number:,}, for step {step:,}: {error}") from None
            print(json.dumps(result.to_dict(), allow_nan=False), flush=True)
    group.linger()


def _lines() -> Iterator[tuple[int, bytes]]:
    lines = iter(lambda: sys.stdin.buffer.readline(MOST_BYTES + 1), b"")
    for number, line in enumerate(lines, 1):
        if len(line) > MOST_BYTES:
            raise InputError(f"line {number:,} is longer than the limit of {MOST_BYTES:,} bytes")
        if line := line.removeprefix(b"\xef\xbb\xbf").strip():
            yield number, line


def _parsed(line: bytes, weighted: bool) -> tuple[Any, Any]:
    """JSON, or else a row of a table. Under a roster with weights, {"values": …, "weight": …}."""
    if not line.startswith((b"[", b"{")):
        return line, None
    try:
        found = json.loads(line)
    except (ValueError, RecursionError):
        raise InputError("it starts as JSON does, and is not JSON") from None
    if weighted and isinstance(found, dict) and found.keys() == {"values", "weight"}:
        return found["values"], found["weight"]
    return found, None
