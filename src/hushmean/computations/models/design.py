"""A formula's columns of numbers, and one party's rows in them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from operator import mul
from typing import NamedTuple

import numpy as np

from hushmean.computations.models.base import StudyRows
from hushmean.computations.models.study.query import StudyQuery
from hushmean.computations.statistics.query import INTERCEPT
from hushmean.types import Floats, Indices

_ROWS_AT_ONCE = 2048  # few enough to stay in cache


class Factor(NamedTuple):
    """The column at `place`, or the indicator of its `level`."""

    name: str
    place: int
    level: int | None
    ends: tuple[float, float]


class Term(NamedTuple):
    """One coefficient's column: the product of its factors, mapped from its range to [−1, 1]."""

    factors: tuple[Factor, ...]

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.factors) or INTERCEPT

    @property
    def is_indicator(self) -> bool:
        """A number from 0 to 1 may be one, so it is treated as one."""
        return all(factor.ends == (0, 1) for factor in self.factors)

    @property
    def centre_and_reach(self) -> tuple[float, float]:
        if not self.factors:
            return 0.0, 1.0
        corners = [1.0]
        for factor in self.factors:
            corners = [corner * end for corner in corners for end in factor.ends]
        return (max(corners) + min(corners)) / 2, (max(corners) - min(corners)) / 2

    def values(self, columns: Floats) -> Floats:
        """Each row's product of the factors, before it is mapped."""
        parts = (
            columns[place] if level is None else 1.0 * (columns[place] == level)
            for _, place, level, _ in self.factors
        )
        return reduce(mul, parts) if self.factors else np.ones(columns.shape[1])


def terms_of(query: StudyQuery, with_references: bool = False) -> list[Term]:
    def factors(name: str) -> list[Factor]:
        place, spelt = query.place(name), query.dictionary[name].name
        if levels := query.levels(name):
            kept = range(0 if with_references else 1, len(levels))
            return [Factor(f"{spelt}[{levels[at]}]", place, at, (0, 1)) for at in kept]
        return [Factor(spelt, place, None, query.range_of(name))]

    written = [()] if query.study.has_intercept else []
    terms = (*written, *query.study.parsed.terms)
    return [Term(each) for term in terms for each in product(*map(factors, term))]


@dataclass(eq=False, repr=False)
class Site:
    """One party's complete rows, as columns × rows."""

    query: StudyQuery
    columns: Floats

    def __getitem__(self, name: str) -> Floats:
        column: Floats = self.columns[self.query.place(name)]
        return column

    @property
    def size(self) -> int:
        return len(self.columns.T)

    @cached_property
    def outcome(self) -> Floats:
        return self[self.query.study.outcome]

    @cached_property
    def offset(self) -> Floats:
        return self[name] if (name := self.query.study.offset) else np.zeros(self.size)

    @cached_property
    def design(self) -> Floats:
        """Terms × rows. In a model with no common intercept, each is centred at its mean here."""
        terms = terms_of(self.query)
        design = np.empty((len(terms), self.size))
        for term, row in zip(terms, design, strict=True):
            values, (centre, reach) = term.values(self.columns), term.centre_and_reach
            if self.size and not self.query.study.has_intercept:
                centre = float(values.mean())
            np.subtract(values, centre, out=row)
            row /= reach
        return design

    def whitened(self, whitening: Floats) -> Floats:
        """The whitened design. It overwrites `design`, since new memory would take longer."""
        design = self.design
        del self.design
        for part in stretches(self.size):
            design[:, part] = whitening @ design[:, part]
        return design


def sites_of(query: StudyQuery, rows: StudyRows) -> list[Site]:
    if "sites" not in rows.kept:
        (panel,) = rows.panels
        order = np.argsort(panel.party, kind="stable")
        ends = np.searchsorted(panel.party[order], np.arange(1, rows.parties))
        rows.kept["sites"] = [
            Site(query, _columns(panel.numbers, at)) for at in np.split(order, ends)
        ]
    sites: list[Site] = rows.kept["sites"]
    return sites


def _columns(table: Floats, chosen: Indices) -> Floats:
    columns = np.empty((table.shape[1], len(chosen)))
    for part in stretches(len(chosen)):
        columns[:, part] = table[chosen[part]].T
    return columns


def is_informative(site: Site) -> bool:
    """Whether a site's rows affect any sum. They do not if its own intercept fits them all."""
    study = site.query.study
    if study.has_intercept or site.size < 2:
        return site.size > 0 and study.has_intercept
    if study.model == "logistic":
        return bool(site.outcome.any() and not site.outcome.all())
    return study.model == "linear" or bool(site.outcome.any())


def stretches(size: int) -> Iterator[slice]:
    return (slice(start, start + _ROWS_AT_ONCE) for start in range(0, size, _ROWS_AT_ONCE))


def weighted_products(design: Floats, weights: Floats) -> Floats:
    """Σ w x x′ over the rows."""
    total = np.zeros((len(design), len(design)))
    for part in stretches(design.shape[1]):
        total += (design[:, part] * weights[part]) @ design[:, part].T
    return total
