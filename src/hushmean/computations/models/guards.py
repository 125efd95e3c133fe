"""The steps that come before a fit. Each refuses before the sum that would give a row away.

docs/spec/models.md describes the leak behind each rule.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations, product
from operator import and_
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hushmean.computations.models import algebra
from hushmean.computations.models.base import StudyComputation, StudyRows
from hushmean.computations.models.design import (
    Site,
    Term,
    is_informative,
    sites_of,
    stretches,
    terms_of,
)
from hushmean.computations.models.study.query import ROWS_A_COEFFICIENT, StudyQuery
from hushmean.computations.script import Script
from hushmean.computations.statistics.thresholds import MinOthers
from hushmean.errors import UnfinishedError, printable
from hushmean.messages import flag
from hushmean.types import Floats, Indices

_ROUNDING = 1 + 1e-6
_LEAST_OWN_SHARE = 1e-9  # of a term's variance, which the terms before it must leave unexplained


class Counted(NamedTuple):
    """`sites` have rows. `events` are the rows whose binary outcome is 1."""

    rows: int
    left_out: int
    events: int
    sites: int


class Condition(NamedTuple):
    """The rows whose `column` equals a level's place, or else differs from a number."""

    column: str
    value: float
    equals: bool
    text: str


Cell: TypeAlias = tuple[Condition, ...]


def refusal(why: str) -> UnfinishedError:
    return UnfinishedError(f"the model was not fitted, because {why}")


@dataclass(frozen=True, eq=False)
class Guards:
    table: StudyComputation

    @property
    def query(self) -> StudyQuery:
        return self.table.query

    def each_site(self, numbers: Callable[[Site], Any]) -> Callable[[StudyRows], Any]:
        return lambda rows: np.array([numbers(site) for site in sites_of(self.query, rows)])

    def enough_rows(self) -> Script[Counted]:
        query, study = self.query, self.query.study
        others = MinOthers(query.fewest_rows, query.colluders)

        def hiding(site: Site) -> int:
            size = int(site.outcome.sum()) if study.model == "cox" else site.size
            return size if is_informative(site) else 0

        def counts(rows: StudyRows) -> Indices:
            held, own = rows.held[:, 0, 0], self.each_site(hiding)(rows)
            sites = (held > 0) & study.site_effect
            left_out = rows.offered[:, 0] - held
            return np.column_stack(
                [left_out, sites, own, others.capped(own), query.rule.encode(held)]
            )

        totals = yield from self.table.count("the rows", counts)
        left_out, sites, hidden, capped, rows = totals[:5].tolist()
        is_enough = bool(others.passes(capped))
        if not is_enough and hidden > others.rows:  # the capped counts err towards refusing
            most = (hidden - others.rows) / query.colluders
            larger = self.each_site(lambda site: hiding(site) > most)
            is_enough = not (yield from self.table.count("the large parties", larger))[0]
        if not is_enough:
            unit = "events" if study.model == "cox" else "complete rows"
            raise refusal(
                f"its {query.coefficients} coefficients need {others.rows:,} {unit} outside "
                f"{others.whom}, which is {ROWS_A_COEFFICIENT} for each, and all parties together "
                f"have {hidden:,}. Use fewer terms, pool more rows, or take columns with many "
                "gaps out of the dictionary"
            )
        if not query.rule.passes(totals[4:]):
            raise refusal(f"it needs complete rows: {query.rule}. Pool more rows")
        events = 0
        if study.has_binary_outcome:
            counted = self.each_site(lambda site: site.outcome.sum())
            events = int((yield from self.table.count("the events", counted))[0])
        return Counted(rows, left_out, events, sites)

    def no_small_cell(self) -> Script[None]:
        """Coarse cells come first, since the finer counts would describe a small cell's rows."""
        study = self.query.study
        cells = [list(product(*map(self._conditions, term))) for term in study.parsed.terms]
        single, double = ([c for own in cells for c in own if len(c) == size] for size in (1, 2))
        outcomes = self._outcomes
        yield from self._require_rows("the levels", [*((each,) for each in outcomes), *single])
        yield from self._require_rows("the cells of interactions", double)
        by_outcome = [(*cell, each) for cell in (*single, *double) for each in outcomes]
        yield from self._require_rows("the levels by outcome", by_outcome)
        if self.query.min_others and not study.has_intercept:
            yield from self._variation_within_sites()
        if self.query.min_others and (study.model != "linear" or study.robust):
            yield from self._no_lone_pair()

    def _conditions(self, name: str) -> list[Condition]:
        shown = printable(name)
        if levels := self.query.levels(name):
            texts = (f"{shown} is {printable(level)}" for level in levels)
            return [Condition(name, at, True, text) for at, text in enumerate(texts)]
        marks = dict.fromkeys((0.0, *self.query.range_of(name)))
        return [Condition(name, mark, False, f"{shown} is not {mark:.15g}") for mark in marks]

    @cached_property
    def _outcomes(self) -> list[Condition]:
        study = self.query.study
        name, shown = study.outcome, printable(study.outcome)
        if study.model == "linear":
            return self._conditions(name)
        if study.model == "poisson":
            return [Condition(name, 0, False, f"{shown} is not 0")]
        levels = self.query.levels(name) or ("0", "1")
        places = (1,) if study.model == "cox" else (0, 1)
        return [Condition(name, at, True, f"{shown} is {printable(levels[at])}") for at in places]

    def _capped_counts(self, name: str, cells: Sequence[Cell], cap: int) -> Script[Indices]:
        def counts(site: Site) -> list[int]:
            if not is_informative(site):
                return [0] * len(cells)
            bits = {each: _bits(site, each) for each in {each for cell in cells for each in cell}}
            return [
                min(reduce(and_, map(bits.__getitem__, cell)).bit_count(), cap) for cell in cells
            ]

        return self.table.count(name, self.each_site(counts))

    def _require_rows(self, name: str, cells: Sequence[Cell]) -> Script[None]:
        if not cells:
            return
        rule = self.query.rule.others
        totals = yield from self._capped_counts(name, cells, max(rule.rows, 1))
        for cell, total in zip(cells, totals, strict=True):
            if total == 0:
                self._require_may_be_empty(cell)
            elif not rule.passes(total):
                raise refusal(
                    f"the rows where {_where(cell)} are too few: the sums could give them away "
                    f"unless {rule.rows} are sure to lie outside {rule.whom}. {self._remedy(cell)}"
                )

    def _require_may_be_empty(self, cell: Cell) -> None:
        """An empty cell reveals nobody, but it may leave a coefficient with no estimate."""
        *levels, last = cell
        is_outcome = last in self._outcomes
        if not all(each.equals for each in (levels if is_outcome else cell)):
            return
        if not is_outcome:
            raise refusal(
                f"a level is empty: there is no complete row where {_where(cell)}. Take the "
                "level out of the dictionary, or the term out of the formula"
            )
        if not levels:
            raise refusal(f"the outcome does not vary: there is no row where {last.text}")
        if self.query.study.model != "linear":
            raise refusal(
                f"of separation: there is no row where {_where(cell)}, so a coefficient would be "
                f"infinite. {self._remedy(cell)}"
            )

    def _remedy(self, cell: Cell) -> str:
        if not (names := [printable(each.column) for each in cell if each not in self._outcomes]):
            return "Pool more rows"
        term = ":".join(names)
        if any(each.equals and each not in self._outcomes for each in cell):
            return f"Merge levels with {flag('--recode')}, or take {term} out of the formula"
        return f"Take {term} out of the formula"

    def _variation_within_sites(self) -> Script[None]:
        """Centring at a site leaves only the rows that differ from the rest of that site."""
        rule, terms = self.query.rule.others, terms_of(self.query, with_references=True)

        def differing(site: Site, term: Term) -> int:
            if not is_informative(site):
                return 0
            values = term.values(site.columns)
            middle = np.partition(values, site.size // 2)[site.size // 2]
            return min(int(np.count_nonzero(values != middle)), rule.rows)

        counts = self.each_site(lambda site: [differing(site, term) for term in terms])
        totals = yield from self.table.count("the variation within sites", counts)
        for term, total in zip(terms, totals, strict=True):
            if total and not rule.passes(total):  # with none, the term is reported as collinear
                raise refusal(
                    f"too few rows differ in {printable(term.name)} from the rest of their site: "
                    f"the sums could give them away unless {rule.rows} are sure to lie outside "
                    f"{rule.whom}. Take the term out of the formula"
                )

    def no_heavy_row(self, weights: Callable[[Site], Floats], total: float) -> Script[None]:
        """An offset sets the rows' `weights` in the first Hessian, as a steep point would."""
        if not (fewest := self.query.min_others):
            return

        def is_heavy(site: Site) -> bool:
            return is_informative(site) and weights(site).max() > _ROUNDING * total / fewest

        if (yield from self.table.count("the heavy rows", self.each_site(is_heavy)))[0]:
            raise refusal(
                f"the offset {printable(self.query.study.offset)} gives one row more than "
                f"1/{fewest} of all weight, so the fit would give that row away. An offset is "
                "added on the log scale: give a column that holds the logarithm of the exposure"
            )

    def _no_lone_pair(self) -> Script[None]:
        """A Hessian's entry for two levels that one row shares is that row's weight."""
        query = self.query
        names = query.study.parsed.predictors
        sets = [
            self._conditions(n) for n in names if query.levels(n) or query.range_of(n) == (0, 1)
        ]
        if cells := [cell for pair in combinations(sets, 2) for cell in product(*pair)]:
            totals = yield from self._capped_counts("the pairs of levels", cells, 2)
            for cell in (cell for cell, total in zip(cells, totals, strict=True) if total == 1):
                raise refusal(
                    f"there is only one row where {_where(cell)}, and the fit's steps would give "
                    f"it away. {self._remedy(cell[1:])}"
                )

    def no_isolated_row(self, rows: int) -> Script[Floats]:
        """Returns the map to terms that are uncorrelated and have a sum of squares of 1."""
        terms = terms_of(self.query)
        indicators = [at for at, term in enumerate(terms) if term.is_indicator]
        has_categories = any(terms[at].factors for at in indicators)
        if self.query.min_others and has_categories and len(indicators) < len(terms):
            yield from self._leverage("the categories", terms, indicators, rows)
        return (yield from self._leverage("all terms", terms, slice(None), rows))

    def _leverage(
        self, name: str, terms: list[Term], chosen: list[int] | slice, rows: int
    ) -> Script[Floats]:
        names = np.array([printable(term.name) for term in terms])[chosen].tolist()

        def parts(site: Site) -> Iterator[Floats]:
            for part in stretches(site.size if is_informative(site) else 0):
                yield site.design[:, part][chosen]

        try:
            whitening = yield from self._whitening(name, parts, len(names), rows)
        except algebra.SingularError as error:
            within = "" if self.query.study.has_intercept else " within each site"
            raise refusal(
                f"its columns are collinear: {names[error.place]} is constant{within}, or follows "
                "from the terms before it. Take it out of the formula or, if its range is far "
                "wider than its values, narrow the range"
            ) from None
        if fewest := self.query.min_others:

            def isolated(site: Site) -> Indices:
                """For each term, whether it and those before it give some row too much."""
                found = np.zeros(len(names), bool)
                for part in parts(site):
                    mapped = whitening @ part
                    high = mapped[:, np.einsum("ij,ij->j", mapped, mapped) > _ROUNDING / fewest]
                    found |= ((high**2).cumsum(axis=0) > _ROUNDING / fewest).any(axis=1)
                return found.astype(np.int64)

            found = yield from self.table.count(f"the leverage of {name}", self.each_site(isolated))
            if found.any():
                term = names[int((found > 0).argmax())]
                raise refusal(
                    f"{term}, with the terms before it, singles out a row: its leverage is above "
                    f"1/{fewest}, so the fit would give its outcome away. Take the term out of "
                    "the formula, merge rare levels, or check the files for an extreme value"
                )
        return whitening

    def _whitening(
        self, name: str, parts: Callable[[Site], Iterator[Floats]], size: int, rows: int
    ) -> Script[Floats]:
        """Wide ranges can sink a pivot below X′X's rounding. A second sum then magnifies it."""

        def products(mapped: Callable[[Floats], Floats]) -> Callable[[StudyRows], Any]:
            def own(site: Site) -> Floats:
                squares = (part @ part.T for part in map(mapped, parts(site)))
                return algebra.triangle(sum(squares, np.zeros((size, size))))

            return self.each_site(own)

        first = yield from self.table.add(f"the products of {name}", products(np.asarray), rows)
        matrix = algebra.symmetric(first.sums)
        with suppress(algebra.SingularError):
            return algebra.whitening(matrix, first.error)
        rough = algebra.whitening(matrix + 2 * size * first.error * np.eye(size), 0)
        magnified = products(lambda part: rough @ part)
        second = yield from self.table.add(f"the finer products of {name}", magnified, 1.5)
        finer = algebra.whitening(algebra.symmetric(second.sums), second.error)
        whitening, variances = algebra.product(finer, rough), matrix.diagonal()
        if self.query.study.has_intercept:
            variances = variances - matrix[0] * matrix[0] / matrix[0, 0]
        scales = whitening.diagonal()
        if (lost := _LEAST_OWN_SHARE * variances * scales * scales > 1).any():
            raise algebra.SingularError(int(lost.argmax()))
        return whitening


def _bits(site: Site, condition: Condition) -> int:
    """The rows that meet a condition, as an int's bits."""
    meets = (site[condition.column] == condition.value) == condition.equals
    return int.from_bytes(np.packbits(meets).tobytes())


def _where(cell: Cell) -> str:
    return " and ".join(condition.text for condition in cell)
