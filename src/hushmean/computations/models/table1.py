"""`--table1`: each column in each group, with the number missing and the usual test.

The categories are counted here. The numbers go through the steps of any grouped question.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hushmean.computations.loop import Step, Total
from hushmean.computations.models.base import (
    StudyComputation,
    StudyRows,
    StudyStatistics,
    shown_p,
)
from hushmean.computations.models.distributions import chi_squared_p, f_p, t_p
from hushmean.computations.script import ALTERED, Script
from hushmean.computations.statistics.grouping import label
from hushmean.computations.statistics.query import Query
from hushmean.computations.statistics.results import Statistics
from hushmean.computations.statistics.rows import Panel, Rows
from hushmean.computations.withholding import Withholding
from hushmean.display import Table
from hushmean.errors import UnfinishedError, printable
from hushmean.messages import flag
from hushmean.protocol.base import Protocol
from hushmean.types import Flags, Indices, Note, ignore
from hushmean.values.record import Values

_WITHHELD: dict[str, Any] = {"withheld": True}


class Counted(NamedTuple):
    """Each group's `rows`, each category's groups × levels, and the totals of the numbers.

    A group that is withheld has no rows, and a withheld category has none in any level.
    """

    rows: Indices
    levels: dict[str, Indices]
    totals: list[Total]


class Table1(StudyComputation):
    @classmethod
    def suits(cls, query: Query, asked: Protocol) -> bool:
        return query.options.get("table1", False)

    @cached_property
    def numbers(self) -> Withholding | None:
        query = self.query.numeric
        return None if query is None else Withholding(query, self.asked, self.most_links)

    def for_ranges(self, values: Values, columns: Collection[int]) -> Values:
        return values if self.numbers is None else self.numbers.for_ranges(values, columns)

    def _only(self, rows: Rows, names: Sequence[str]) -> Rows:
        """The rows with one panel for each of these columns."""

        def panel(at: int) -> Panel:
            if self.query.gaps == "columns":
                return rows.panels[at]
            return rows.panels[0]._replace(numbers=rows.panels[0].numbers[:, [at]])

        return replace(rows, panels=[panel(self.query.place(name)) for name in names])

    def script(self) -> Script[Counted]:
        query, rule = self.query, self.query.rule

        def sizes(rows: StudyRows) -> Indices:
            return rule.encode(rows.offered if query.gaps == "columns" else rows.held[..., 0])

        rows = (yield from self.count("the rows", sizes)).reshape(query.group_count, -1)
        levels = (yield from self._categories()) if query.coded else {}
        totals: list[Total] = []
        while (numbers := self.numbers) and (step := numbers.next_step(totals)):

            def plan(rows: Rows, step: Step = step, numbers: Withholding = numbers) -> Any:
                return numbers.encode(step, self._only(rows, numbers.query.columns))

            totals.append((yield step._replace(plan=plan, name=step.name or "(the sums)")))
        return Counted(rows[:, 0] * rule.passes(rows), levels, totals)

    def _categories(self) -> Script[dict[str, Indices]]:
        """One small level withholds its whole column in that group, or the rest would give it."""
        query, names = self.query, self.query.coded
        rule, others = query.rule, query.rule.others
        sizes = [len(query.levels(name)) for name in names]

        def by_level(rows: Rows, shown: Flags) -> Indices:
            counts = []
            for at, panel in enumerate(self._only(rows, names).panels):
                holder, holders = rows.holders(panel)
                cells = (holder * sizes[at] + panel.numbers[:, 0].astype(int))[
                    shown[panel.group, at]
                ]
                found = np.bincount(cells, minlength=holders * sizes[at])
                counts.append(found.reshape(rows.parties, rows.groups, -1))
            return np.concatenate(counts, axis=-1)

        def split(totals: Indices) -> list[Indices]:
            return np.split(totals.reshape(query.group_count, -1), np.cumsum(sizes)[:-1], axis=1)

        held = yield from self.count(
            "the filled rows", lambda r: rule.encode(self._only(r, names).held)
        )
        held = held.reshape(query.group_count, len(names), -1)
        filled = rule.passes(held)
        capped = yield from self.count(
            "the small levels", lambda r: others.capped(by_level(r, filled))
        )
        safe = [(others.passes(each) | (each == 0)).all(axis=1) for each in split(capped)]
        shown = filled & np.transpose(safe)
        counts = split((yield from self.count("the levels", lambda rows: by_level(rows, shown))))
        if (np.transpose([each.sum(axis=1) for each in counts]) != held[..., 0] * shown).any():
            raise UnfinishedError(f"the counts contradict each other: {ALTERED}")
        return dict(zip(names, counts, strict=True))

    def described(self, outcome: Counted, note: Note) -> StudyStatistics:
        query, sizes = self.query, outcome.rows.tolist()
        found = self.numbers.statistics(outcome.totals, ignore) if self.numbers else None
        for reason in found.reasons if found else ():
            note(reason)
        columns = []
        for name in query.columns:
            if levels := query.levels(name):
                counts = outcome.levels[name]
                cells = [_category(levels, own) for own in counts.tolist()]
                test = _chi_squared(counts)
                if any(
                    size and "withheld" in cell for size, cell in zip(sizes, cells, strict=True)
                ):
                    note(
                        f"withheld {printable(name)} wherever it, or one of its levels, has too "
                        f"few rows: merge levels with {flag('--recode')}"
                    )
            else:
                assert found is not None
                cells = [_number(group.statistics, name) for group in found.groups]
                test = _compared([cell for cell in cells if "withheld" not in cell])
            cells = [
                cell if "withheld" in cell else cell | {"missing": size - cell["count"]}
                for size, cell in zip(sizes, cells, strict=True)
            ]
            columns.append({"column": name, "groups": cells} | test)
        groups = [
            {"by": by} | ({"rows": size} if size else _WITHHELD)
            for by, size in zip(query.groups, sizes, strict=True)
        ]
        return self.result(
            "table1",
            {"groups": groups, "columns": columns},
            means=found.values["mean"] if found else {},
            printed=[_table(groups, columns)],
            records=list(_records(groups, columns)),
            title="Table 1",
        )


def _category(levels: Sequence[str], counts: list[int]) -> dict[str, Any]:
    if not (total := sum(counts)):
        return dict(_WITHHELD)
    shares = [{"count": count, "percent": 100 * count / total} for count in counts]
    return {"count": total, "levels": dict(zip(levels, shares, strict=True))}


def _number(statistics: Statistics | None, name: str) -> dict[str, Any]:
    if statistics is None or name in statistics.withheld:
        return dict(_WITHHELD)
    values = statistics.values
    cell = {stat: values[stat][name] for stat in ("count", "mean", "std")}
    cell |= dict(zip(("q1", "median", "q3"), values["percentiles"][name].values(), strict=True))
    off = [each for each in values["percentile_resolution"][name].values() if each is not None]
    return cell | {"quartile_resolution": max(off, default=None)}


def _test(name: str | None = None, statistic: Any = None, p_value: Any = None) -> dict[str, Any]:
    return {"test": name, "statistic": statistic, "p_value": p_value}


def _chi_squared(counts: Indices) -> dict[str, Any]:
    """Pearson's test, with Yates's correction for two groups and two levels."""
    counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    if min(counts.shape) < 2:
        return _test()
    freedom = (len(counts) - 1) * (counts.shape[1] - 1)
    expected = np.outer(counts.sum(axis=1) / counts.sum(), counts.sum(axis=0))
    off = np.maximum(np.abs(counts - expected) - (0.5 if freedom == 1 else 0), 0)
    statistic = math.fsum((off * off / expected).ravel().tolist())
    return _test("chi-squared", statistic, chi_squared_p(statistic, freedom))


def _compared(cells: list[dict[str, Any]]) -> dict[str, Any]:
    """Welch's t-test for two groups, and a one-way analysis of variance for more."""
    groups = [(c["count"], c["mean"], c["std"] ** 2) for c in cells if c["std"] is not None]
    if len(groups) < max(len(cells), 2) or not any(variance for *_, variance in groups):
        return _test()
    if len(groups) == 2:
        spread = sum(variance / n for n, _, variance in groups)
        freedom = 1 / sum((variance / n / spread) ** 2 / (n - 1) for n, _, variance in groups)
        t = (groups[0][1] - groups[1][1]) / math.sqrt(spread)
        return _test("Welch's t", t, t_p(t, freedom))
    rows = sum(n for n, *_ in groups)
    centre = math.fsum(n * mean for n, mean, _ in groups) / rows
    between = math.fsum(n * (mean - centre) ** 2 for n, mean, _ in groups) / (len(groups) - 1)
    within = math.fsum((n - 1) * variance for n, _, variance in groups) / (rows - len(groups))
    return _test(
        "ANOVA", between / within, f_p(between / within, len(groups) - 1, rows - len(groups))
    )


def _table(groups: list[dict[str, Any]], columns: list[dict[str, Any]]) -> Table:
    is_compared = len(groups) > 1
    blank = ["", ""] if is_compared else []
    rows = [["rows", *(f"{g['rows']:,}" if "rows" in g else "withheld" for g in groups), *blank]]
    for column in columns:
        spread = max(cell.get("std") or 0 for cell in column["groups"])
        places = max(2 - math.floor(math.log10(spread or 1)), 0)
        lines = [dict(_lines(cell, places)) for cell in column["groups"]]
        test = [shown_p(column["p_value"]), column["test"] or ""] if is_compared else []
        rows.append([column["column"], *("" if own else "withheld" for own in lines), *test])
        for heading in dict.fromkeys(heading for own in lines for heading in own):
            cells = [own.get(heading, "") for own in lines]
            if set(cells) - {"", "0"}:  # no line for the missing, if none are
                rows.append([f"  {heading}", *cells, *blank])
    names = [label(group["by"]) or "all" for group in groups]
    return Table(["", *names, *(["p", "test"] if is_compared else [])], rows)


def _lines(cell: dict[str, Any], places: int) -> Iterator[tuple[str, str]]:
    if "withheld" in cell:
        return
    for level, share in cell.get("levels", {}).items():
        yield f"{level}, n (%)", f"{share['count']:,} ({share['percent']:.1f})"
    if "mean" in cell:
        mean, std, median, low, high = (
            "-" if cell[key] is None else f"{cell[key]:.{places}f}"
            for key in ("mean", "std", "median", "q1", "q3")
        )
        yield "mean (SD)", f"{mean} ({std})"
        yield "median [Q1, Q3]", f"{median} [{low}, {high}]"
    yield "missing", f"{cell['missing']:,}"


def _records(
    groups: list[dict[str, Any]], columns: list[dict[str, Any]]
) -> Iterator[dict[str, Any]]:
    """A row for each group, column and level."""
    for column in columns:
        test = {key: column[key] for key in _test()}
        for group, cell in zip(groups, column["groups"], strict=True):
            head = {"group": label(group["by"]) or "all", "column": column["column"]}
            figures = {key: value for key, value in cell.items() if key != "levels"}
            for level, share in cell.get("levels", {None: {}}).items():
                yield head | {"level": level, "withheld": False} | figures | share | test
