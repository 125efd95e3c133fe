"""A query that carries a study: its checks, and what every party will learn from it."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

from hushmean.computations.models.study.options import Study
from hushmean.computations.statistics.query import INTERCEPT, Query
from hushmean.conflicts import require_compatible
from hushmean.errors import InputError, listing, printable
from hushmean.messages import flag
from hushmean.values.names import folded

ROWS_A_COEFFICIENT = 10
MOST_COEFFICIENTS = 100
MOST_FITTING_STEPS = 15
MOST_STUDY_GROUPS = 100
QUARTILES = (0.25, 0.5, 0.75)


@dataclass(frozen=True, kw_only=True)
class StudyQuery(Query):
    """Its `columns` include the categories, each as the place of a row's level."""

    study: Study

    @classmethod
    def of(cls, query: Query, study: Study) -> Self:
        return cls(**_settings(query), study=study)

    def __post_init__(self) -> None:
        super().__post_init__()
        study = self.study
        require_compatible(**self.options)
        if self.group_count > MOST_STUDY_GROUPS:
            raise InputError(f"{flag('--by')} may make at most {MOST_STUDY_GROUPS} groups here")
        known = set(map(folded, self.columns))
        if missing := [name for name in study.named if folded(name) not in known]:
            raise InputError(f"{listing(missing)} must be among the columns")
        for name, ends in study.ranges(self.dictionary, self.coded).items():
            if self.range_of(name) != ends:
                raise InputError(f"{printable(name)} has levels, so it takes no range")
        if study.has_binary_outcome and len(self.levels(study.outcome)) not in (0, 2):
            raise InputError(
                f"{printable(study.outcome)} must have two levels, of which the second is the "
                f"event: merge levels with {flag('--recode')}"
            )
        numeric = [study.time, study.offset, "" if study.has_binary_outcome else study.outcome]
        for name in filter(self.levels, numeric):
            raise InputError(f"{printable(name)} must be a number here: give it a range")
        if study.survival and not self.dictionary[study.time].bins:
            raise InputError(
                f"{flag('--survival')} needs a public grid: give {printable(study.time)} bins in "
                "the dictionary, such as bins = [0, 180, 360, 720]"
            )
        if study.model:
            self._check_terms()

    def _check_terms(self) -> None:
        formula = self.study.parsed
        for name in formula.predictors:
            if len(self.levels(name)) == 1:
                raise InputError(f"{printable(name)} has one level: leave it out of the formula")
            if folded(name) == INTERCEPT:
                raise InputError(f"rename the column {INTERCEPT}: a model adds one of that name")
        alone = {folded(term[0]) for term in formula.terms if len(term) == 1}
        for term in formula.terms:
            if any(map(self.levels, term)) and not alone >= set(map(folded, term)):
                raise InputError(
                    "an interaction with a category needs both of its columns as terms: "
                    f"write {printable('*'.join(term))}"
                )
        if self.coefficients > MOST_COEFFICIENTS:
            raise InputError(
                f"the formula makes {self.coefficients:,} coefficients, past the limit of "
                f"{MOST_COEFFICIENTS}: use fewer terms or levels"
            )

    @cached_property
    def _places(self) -> dict[str, int]:
        return {folded(name): at for at, name in enumerate(self.columns)}

    def place(self, name: str) -> int:
        return self._places[folded(name)]

    def range_of(self, name: str) -> tuple[float, float]:
        low, high = self.ranges[self.place(name)]
        return low, high

    def levels(self, name: str) -> tuple[str, ...]:
        """A category's levels. A column that has a range is a number, and has none."""
        column = self.dictionary[name]
        return () if column.is_numeric else column.levels

    @property
    def coefficients(self) -> int:
        """The number of a model's coefficients. The sites' own intercepts count as one."""
        sizes = (
            math.prod(max(len(self.levels(name)) - 1, 1) for name in term)
            for term in self.study.parsed.terms
        )
        return sum(sizes) + (self.study.model != "cox")

    @property
    def fewest_rows(self) -> int:
        """The rows, or for Cox the events, that a model needs outside any `colluders`."""
        return ROWS_A_COEFFICIENT * self.coefficients if self.min_others else 0

    @cached_property
    def numeric(self) -> Query | None:
        """The plain question behind the numeric columns of a Table 1."""
        if not (names := tuple(name for name in self.columns if not self.levels(name))):
            return None
        own: dict[str, Any] = {"columns": names, "ranges": tuple(map(self.range_of, names))}
        own |= {
            "stats": ("count", "std"),
            "quantiles": QUARTILES,
            "screens": True,
            "gaps": "columns",
        }
        return Query(**_settings(self) | own)

    # What follows replaces the answers of a plain query.

    @property
    def coded(self) -> tuple[str, ...]:
        return tuple(filter(self.levels, self.columns))

    @cached_property
    def panels(self) -> tuple[Query, ...]:
        return Query(**_settings(self)).panels

    @property
    def withholds(self) -> bool:
        return True

    @property
    def options(self) -> dict[str, bool]:
        own = {"study": True, "stats": bool(self.stats), "by": bool(self.by)}
        return super().options | self.study.options | own

    @property
    def additions(self) -> dict[str, object]:
        return super().additions | self.study.settings

    @property
    def version(self) -> int:
        return 3

    @property
    def description(self) -> str:
        study = self.study
        parts = {
            "Table 1": study.table1,
            "of complete rows": study.table1 and self.gaps == "rows",
            f"survival curves for {study.event}": study.survival,
            f"{study.model} model {study.formula}": study.model,
            f"time {study.time}": study.time,
            f"offset {study.offset}": study.offset,
            "an intercept for each site": study.site_effect,
            "robust errors": study.robust,
        }
        return printable("; ".join(text for text, applies in parts.items() if applies))

    @property
    def difference_of_runs(self) -> str:
        return (
            "an earlier run shared columns with this one, but had other columns, groups or "
            "thresholds, so it may have left out other rows. If the rows have changed little, the "
            "difference of the two runs' sums reveals those rows, down to a single one. Use one "
            "dictionary for all models of a study"
        )

    @property
    def threshold(self) -> str:
        if not (self.study.model and self.min_others):
            return super().threshold
        unit = "events" if self.study.model == "cox" else "rows"
        return (
            f"{super().threshold}, in all and in each level, and {ROWS_A_COEFFICIENT} such "
            f"{unit} for each coefficient"
        )

    @property
    def result_learned(self) -> str:
        if not self.study.model:
            return super().result_learned
        return "the pooled totals of each step, which reveal more than the model's coefficients"

    @property
    def counts_learned(self) -> list[str]:
        own = ["the number of rows left out for gaps"] if self.study.model else []
        own += ["the number of events"] if self.study.has_binary_outcome else []
        return [*super().counts_learned, *own]

    @property
    def screening_learned(self) -> list[str]:
        study, capped = self.study, f"counting {max(self.min_others, 1):,} a party at most"
        if study.survival:
            return ["the events on both sides of each time at which a cut of the grid is tried"]
        if study.table1:
            numeric = self.numeric.screening_learned if self.numeric else []
            return [*numeric, *([f"the rows of each level, {capped}"] if self.coded else [])]
        return [
            f"the rows of each level, pair of levels and level by outcome, {capped}",
            "the same counts for each number's rows that are not 0 and not at an end of its range",
        ]

    @property
    def sums_learned(self) -> list[str]:
        study = self.study
        if study.survival:
            sums = ["the numbers at risk and of events in each bin of the grid, after merging"]
        elif study.table1:
            sums = [*(self.numeric.sums_learned if self.numeric else [])]
            sums += ["the number of rows of each level"] if self.coded else []
        else:
            sums = [
                "the sum of products of each pair of the model's terms",
                "how many parties have a row of high leverage",
                "the loss at each set of coefficients that is tried",
                *(["the sums of products of the rows' scores"] if study.robust else []),
                f"the score and the Hessian at up to {MOST_FITTING_STEPS} sets of coefficients, "
                "which reveal more about the rows than the final coefficients do",
            ]
        if not self.min_others:
            sums[-1] += f". With {flag('--min-others 0')}, they may give single rows away"
        return list(dict.fromkeys([*self.screening_learned, *sums]))


def _settings(query: Query) -> dict[str, Any]:
    return {field.name: getattr(query, field.name) for field in fields(Query)}
