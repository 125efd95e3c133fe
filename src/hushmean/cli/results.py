"""A result on a terminal, and in the file that `--out` names."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hushmean.cli.console import say, show_table
from hushmean.computations.result import Result

if TYPE_CHECKING:
    from hushmean.roster.terms import Roster

_MEANS_SHOWN = 40


def show_result(result: Result, facts: list[list[str]]) -> None:
    """The figures, and then some rows of `facts` about the run."""
    tables_shown = 0
    for header, rows, bars in result._tables(_MEANS_SHOWN):
        if result.statistics is None:
            means = [[f"mean of {name}", mean] for name, mean in rows]
            if hidden := len(result.columns) - len(rows):
                means.append(["…", f"{hidden:,} more columns: use --json or --out"])
            facts = means + facts
            continue
        if bars:
            header = [*header, ""]
            rows = [[*row, "█" * round(30 * bar)] for row, bar in zip(rows, bars, strict=True)]
        if tables_shown:
            say()
        show_table(rows, header)
        tables_shown += 1
    if tables_shown and facts:
        say()
    show_table(facts)


def save_result(path: Path, result: Result, facts: Sequence[tuple[str, str]] = ()) -> None:
    """Only a workbook holds the `facts`."""
    from hushmean.files.output import write_result

    mean = result.mean if isinstance(result.mean, np.ndarray) else result.flat_mean
    whole = result.to_dict() if path.suffix.lower() == ".json" else {}
    # People read a workbook. A program would add a CSV file's row of totals to the groups.
    table = partial(result._tidy, with_total=path.suffix.lower() == ".xlsx")
    write_result(path, whole, mean, result.columns, table, facts)


def save_run(
    result: Result,
    roster: "Roster",
    members: Sequence[str],
    more: Sequence[tuple[str, str]],
    out: Path | None,
    report: Path | None,
) -> None:
    """Save what real parties have found. `more` are facts of the run, each with its label."""
    run = roster.terms, roster.fingerprint, members, more
    if out and out.suffix.lower() == ".xlsx":
        from hushmean.report.handout.facts import workbook_facts

        save_result(out, result, workbook_facts(result, *run))
    elif out:
        save_result(out, result)
    if report:
        from hushmean.report.handout.page import write_handout

        write_handout(report, result, *run)
