"""A computation of many sums, written as one function that yields each sum in turn."""

from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from hushmean.computations.loop import Step, Total
from hushmean.computations.statistics.rows import Rows
from hushmean.errors import UnfinishedError
from hushmean.protocol.base import Protocol
from hushmean.types import Indices

_T = TypeVar("_T")
ALTERED = "a party's rows changed during the run, or its program was altered"

Script: TypeAlias = Generator[Step, Total, _T]
"""It yields a step, is sent that step's total, and returns its outcome.

A script sees no rows. Each step's `plan` is the function that turns rows into the step's numbers.
"""


def next_of(script: Script[Any], totals: Sequence[Total]) -> Step | None:
    """The step that follows these totals. A script that gives up has none."""
    try:
        return played(script, totals)
    except (StopIteration, UnfinishedError):
        return None


def outcome_of(script: Script[_T], totals: Sequence[Total]) -> _T:
    """What the script returns after all its totals, or the error with which it gave up."""
    try:
        played(script, totals)
    except StopIteration as end:
        outcome: _T = end.value
        return outcome
    raise UnfinishedError("the run has fewer steps than this question takes")


def played(script: Script[Any], totals: Sequence[Total]) -> Step:
    """Run a new script through these totals, up to the step that follows them."""
    step = next(script)
    for total in totals:
        step = script.send(total)
    return step


def counting(
    protocol: Protocol, name: str, counts: Callable[[Rows], NDArray[Any]]
) -> Script[Indices]:
    """One step that adds whole numbers. `counts` has the parties first, and the total is flat."""

    def plan(rows: Rows) -> NDArray[Any]:
        return counts(rows).reshape(rows.parties, -1).astype(np.float64)

    total = yield Step(protocol, name, plan=plan)
    return np.asarray(np.rint(total.sum), np.int64)
