"""The options of `--model`, `--survival` and `--table1`, and the columns that they read."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

from hushmean.computations.models.study.formula import Formula
from hushmean.conflicts import require_compatible
from hushmean.errors import InputError, listing, printable
from hushmean.messages import flag
from hushmean.values.dictionary import Dictionary
from hushmean.values.names import folded

FAMILIES = ("linear", "logistic", "poisson", "cox")
STUDY_SETTINGS: dict[str, type[Any]] = {
    **dict.fromkeys(("model", "formula", "time", "event", "offset"), str),
    **dict.fromkeys(("site_effect", "robust", "survival", "table1"), bool),
}


@dataclass(frozen=True, kw_only=True)
class Study:
    """One model, one set of survival curves, or one Table 1. See `RequestKeywords`."""

    model: str = ""
    formula: str = ""
    time: str = ""
    event: str = ""
    offset: str = ""
    site_effect: bool = False
    robust: bool = False
    survival: bool = False
    table1: bool = False

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> Self | None:
        """The study that some keywords, or a roster's entries, ask for."""
        own = {key: given[key] for key in STUDY_SETTINGS if given.get(key) not in (None, False)}
        for key, value in own.items():
            if not isinstance(value, STUDY_SETTINGS[key]) or value == "":
                expected = (
                    "text that is not empty" if STUDY_SETTINGS[key] is str else "True or False"
                )
                raise InputError(f"{_flag(key)} must be {expected}")
        return cls(**own) if own else None

    def __post_init__(self) -> None:
        if self.model and self.model not in FAMILIES:
            got = printable(self.model[:40])
            raise InputError(f"{flag('--model')} must be one of {listing(FAMILIES)}, got {got}")
        require_compatible(**self.options)
        cox, survival = flag("--model cox"), flag("--survival")
        for key, user, is_used, is_needed in (
            ("formula", flag("--model"), self.model, True),
            ("time", f"{cox} or {survival}", self.model == "cox" or self.survival, True),
            ("event", survival, self.survival, True),
            *((key, flag("--model"), self.model, False) for key in ("offset", "site_effect")),
            ("robust", flag("--model"), self.model, False),
        ):
            if getattr(self, key) and not is_used:
                raise InputError(f"{_flag(key)} is only for {user}")
            if is_used and is_needed and not getattr(self, key):
                raise InputError(f"{user} needs {_flag(key)}")
        if len(set(map(folded, self.named))) < len(self.named):
            raise InputError(f"a column can have only one role, got {listing(self.named)}")
        if self.model and not (self.has_intercept or self.parsed.terms):
            raise InputError("this model has no intercept, so its formula needs a term")

    @property
    def settings(self) -> dict[str, Any]:
        """What a roster holds."""
        return {key: value for key, value in asdict(self).items() if value}

    @property
    def options(self) -> dict[str, bool]:
        """What is in use, by the names in the table of conflicts."""
        kinds = {"model": bool(self.model), "survival": self.survival, "table1": self.table1}
        return kinds | {"cox": self.model == "cox", "site_effect": self.site_effect}

    @cached_property
    def parsed(self) -> Formula:
        return Formula.parse(self.formula)

    @property
    def has_intercept(self) -> bool:
        """Whether all sites share one. If not, each has its own intercept or baseline hazard."""
        return not (self.site_effect or self.model == "cox")

    @property
    def outcome(self) -> str:
        return self.parsed.outcome if self.model else self.event

    @property
    def has_binary_outcome(self) -> bool:
        return self.survival or self.model in ("logistic", "cox")

    @property
    def named(self) -> list[str]:
        predictors = self.parsed.predictors if self.model else []
        return [name for name in (self.outcome, *predictors, self.time, self.offset) if name]

    def columns(
        self, dictionary: Dictionary, chosen: Sequence[str], by: Sequence[str]
    ) -> tuple[str, ...]:
        """The columns to read.

        A model reads all of the dictionary's, whatever its formula. Otherwise two formulas would
        leave out different rows, and the difference of their sums would be those rows.
        """
        if not (chosen or self.survival):
            apart = set(map(folded, by))
            chosen = [column.name for column in dictionary if folded(column.name) not in apart]
        spelt: dict[str, str] = {}
        for name in (*chosen, *self.named):
            spelt.setdefault(folded(name), name)
        if not spelt:
            remedy = f"{flag('--dictionary FILE')} or {flag('--column')}"
            raise InputError(f"{flag('--table1')} needs its columns: give {remedy}")
        return tuple(spelt.values())

    def ranges(
        self, dictionary: Dictionary, columns: Sequence[str]
    ) -> dict[str, tuple[float, float]]:
        """The ranges that a column's role implies. A category is its level's place, from 0."""
        found = {}
        for name in columns:
            column = dictionary[name]
            if not column.is_numeric:
                found[name] = 0.0, max(len(column.levels) - 1.0, 1.0)
            elif column.range is not None:
                continue
            elif self.has_binary_outcome and folded(name) == folded(self.outcome):
                found[name] = 0.0, 1.0
            elif self.survival and folded(name) == folded(self.time) and column.bins:
                found[name] = min(column.bins[0], 0.0), column.bins[-1]
        return found


def _flag(key: str) -> str:
    return flag(f"--{key.replace('_', '-')}")
