"""What a run may release, given what this key's earlier runs have released.

with locked_folder(state, certificate) as folder:
    ledger = Ledger(History.read(folder, locked=True), terms, warn)
    ledger.about(columns)
    ledger.begin(run, journal)
    ledger.save()                           # before any secret is on disk
    ledger.admit(members, epsilon, step)    # before anything that rests on a value is sent

A newcomer's ledger knows no earlier run. `would_reveal` gives what to tell the other parties, and
`heed` takes what they have told this one.
"""

import hashlib
import json
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, NamedTuple

from hushmean.errors import InputError, listing
from hushmean.messages import Finding, flag
from hushmean.protocol.mechanisms import MOST_DELTA
from hushmean.roster.members import parties_in
from hushmean.roster.terms import Terms
from hushmean.state.differencing import RERUN_CAUTION, Span
from hushmean.state.history import Entry, History
from hushmean.state.journal import Journal
from hushmean.types import Note

if TYPE_CHECKING:
    from hushmean.training.private import PrivateTraining

_MOST_NAMED = 2000  # columns; more are known by one digest of their names


class Limits(NamedTuple):
    """What a party allows its ledger: a repeated run id, and the most ε in all."""

    allow_repeat: bool = False
    budget: float | None = None


class Ledger:
    """Checks a run against the history, and records it. `members` are bits over the roster.

    Warnings go to `warn` before anything is recorded, so one that raises stops the run. In a
    `training`, a step with an `epsilon` is charged what it adds to the training's ε so far.
    """

    def __init__(
        self,
        history: History,
        terms: Terms,
        warn: Note,
        *,
        allow_repeat: bool = False,
        budget: float | None = None,
        training: "PrivateTraining | None" = None,
    ) -> None:
        self._training = training
        self._history, self._terms, self._alarm = history, terms, warn
        self._allow_repeat, self._budget = allow_repeat, budget
        self._places = history.places(terms.cards)
        self._entry = Entry(run=None, journal="")
        self._columns: list[str] = []
        self._numbers = self._compared = 0
        self._withholding = ""
        if (query := terms.query) is not None and query.withholds:
            rule = json.dumps([query.by, query.threshold, query.gaps, query.columns])
            self._withholding = hashlib.sha256(rule.encode()).hexdigest()[:16]

    def about(self, columns: Sequence[str], numbers: int = 0) -> None:
        """Say what is averaged: the columns' names, and how many `numbers` stand for them."""
        self._columns, self._numbers = sorted({name.casefold() for name in columns}), numbers
        if len(self._columns) > _MOST_NAMED:
            self._columns = [hashlib.sha256(json.dumps(self._columns).encode()).hexdigest()]

    def begin(self, run: str, journal: Journal) -> None:
        """Find this run's entry or make one. `save` it, so that it can be listed and abandoned."""
        entries, name = self._history.entries, journal.path.stem
        entry = next((entry for entry in entries if entry.journal == name), None)
        if entry is not None and entry.members and not journal.path.exists():
            entry.journal, entry = "", None  # fresh noise is a second release, and charged as one
        if entry is None:
            entries.append(entry := Entry(run=run, journal=name))
        entry.run, entry.sizes, self._entry = run, None, entry

    def save(self) -> None:
        self._history.write()

    @property
    def has_other_columns(self) -> bool:
        """Whether this run was last admitted over other columns than those now given."""
        at = self._entry.columns
        return at is not None and self._history.columns[at] != self._columns

    @property
    def follows_a_release(self) -> bool:
        """Whether another run has released any of this run's columns with no noise."""
        own, named = self._entry, self._history.columns
        earlier = (e for e in self._history.entries if e.groups and e is not own)
        return any(set(named[e.columns or 0]) & set(self._columns) for e in earlier)

    def forget_expected(self, members: int) -> None:
        """Drop the members that were recorded in advance, now that the true `members` are known."""
        if self._entry.members != self._group(members):
            self._entry.groups.clear()

    def precheck(self, epsilon: float | None) -> None:
        """Check the budget and repeats before connecting, so that a refusal uses up no run id."""
        everyone = self._group((1 << len(self._places)) - 1)
        self._require_budget(epsilon, step=0)
        if self._terms.quorum == len(self._places):
            self._compare(everyone, epsilon)
        else:
            self._require_new_id(e for e in self._same_id() if e.members & ~everyone)

    def preview(self, epsilon: float | None) -> None:
        """Warn as a run of all the roster's parties would, under a new id."""
        self._compare(self._group((1 << len(self._places)) - 1), epsilon)

    def would_reveal(self, members: int) -> int:
        """The members whose values a run of `members` could give away, by this ledger.

        It warns of nothing and records nothing. Before `about`, as in a series' roll call, the
        earlier runs over every column count.
        """
        if self._terms.protocol.mechanism is not None:
            return 0
        group, found = self._group(members), 0
        columns = self._columns or {name for names in self._history.columns for name in names}
        for entries in self._sharing_columns(columns):
            for party in set().union(*self._newly_revealed(entries, group)):
                found |= 1 << party
            if self._terms.survive:  # losses may leave an earlier run's members and one party more
                for earlier in {g for entry in entries for g in entry.groups}:
                    if not earlier & ~group and earlier.bit_count() + 1 >= self._terms.quorum:
                        found |= group & ~earlier
        return sum(1 << p for p in parties_in(members) if found >> self._places[p] & 1)

    def heed(self, reported: int, me: int, members: int) -> None:
        """Warn if party `me` is among those whom the others' `would_reveal` has `reported`.

        A report cannot be checked, so it names nobody, refuses nothing and is never recorded.
        """
        if not reported >> me & 1 or self._terms.protocol.mechanism is not None:
            return
        if not any(self._places[me] in parties for parties in self._revealed(self._group(members))):
            self._warn(
                "reported difference of runs",
                "another party reports that this result and those of earlier runs can together "
                f"reveal the value of this party, {self._terms.names[me]}, if the other values "
                "have changed little. This key's ledger cannot confirm that",
                "Ask the other parties who took part in their earlier runs",
            )

    def admit(self, members: int, epsilon: float | None = None, step: int = 0) -> None:
        """Check a release and record it, or raise `InputError` and record nothing.

        Each `step` is charged its `epsilon` once, however often it is admitted. Nothing is
        written unless something has changed, and the file does not grow with the steps.
        """
        self._require_budget(epsilon, step)
        self._compare(self._group(members), epsilon)
        self.record(members, epsilon, step)

    def admit_sealed(self, members: int, epsilon: float | None, step: int) -> None:
        """`admit` for an attempt that may never be opened. If it is opened, call `record`."""
        self._require_budget(epsilon, step)
        self._compare(self._group(members), epsilon)
        if epsilon is not None:
            self.record(members, epsilon, step)

    @property
    def entry(self) -> Entry:
        """This run's entry, with what it has spent so far."""
        return self._entry

    @property
    def uncharged_step(self) -> int:
        """A step under which a release is charged, whatever was charged before."""
        return self._entry.step + 1

    def record(self, members: int, epsilon: float | None = None, step: int = 0) -> None:
        """Record a release that has been made, or will be, with no check."""
        entry, history, group = self._entry, self._history, self._group(members)
        charge = self._charge(epsilon, step)
        if entry.members == group and charge is None and not self.has_other_columns:
            return
        if self._columns not in history.columns:
            history.columns.append(self._columns)
        entry.columns, entry.members = history.columns.index(self._columns), group
        entry.withholding = self._withholding
        if epsilon is None and group not in Span(len(history.parties), entry.groups):
            entry.groups.append(group)
        if charge is not None:
            entry.epsilon, entry.step = str(Decimal(entry.epsilon) + charge), step
            if self._training:
                entry.delta, entry.sums = repr(self._training.delta), entry.sums + 1
        history.write()

    def _warn(self, code: str, text: str, remedy: str = "") -> None:
        self._alarm(Finding(code, text, remedy))

    def _group(self, members: int) -> int:
        return sum(1 << self._places[party] for party in parties_in(members))

    def _charge(self, epsilon: float | None, step: int) -> Decimal | None:
        """The ε that is due, or None. It is a Decimal, so that 3 × 0.1 fits a budget of 0.3."""
        entry, training = self._entry, self._training
        if not epsilon or step <= entry.step:
            return None
        if training is None:
            return Decimal(repr(float(epsilon)))
        from hushmean.training.private import require_step_left

        require_step_left(training, entry.sums)
        so_far = Decimal(repr(training.epsilon_after(entry.sums + 1)))
        return max(so_far - Decimal(entry.epsilon), Decimal())

    def _require_budget(self, epsilon: float | None, step: int) -> None:
        if self._budget is None:
            return
        if epsilon is None:
            raise InputError(
                f"this roster's result has no noise, so no {flag('--dp-budget')} covers it: "
                f"it needs a roster with {flag('--dp-epsilon')}"
            )
        spent, charge = self._history.spent, self._charge(epsilon, step)
        if charge is not None and spent + charge > Decimal(repr(float(self._budget))):
            raise InputError(
                f"this key has spent ε = {float(spent):g}, and another {float(charge):g} would "
                f"pass its {flag('--dp-budget')} of {self._budget:g}"
            )
        if self._training and not self._entry.sums:
            before, more = self._history.spent_delta, Decimal(repr(self._training.delta))
            if before + more > Decimal(repr(MOST_DELTA)):
                raise InputError(
                    f"this key has spent δ = {float(before):g}, and another {float(more):g} would "
                    f"pass the {MOST_DELTA} that {flag('--dp-budget')} allows in all. Agree on a "
                    f"smaller {flag('--dp-delta', '`delta`')}"
                )

    def _sharing_columns(self, columns: Iterable[str]) -> list[list[Entry]]:
        """For each of the columns, the entries that released it; no list comes twice."""
        lists = [set(names) for names in self._history.columns]
        holders = {
            frozenset(at for at, names in enumerate(lists) if column in names) for column in columns
        }
        released = [entry for entry in self._history.entries if entry.members]
        return [[entry for entry in released if entry.columns in held] for held in holders]

    def _same_id(self) -> list[Entry]:
        earlier = (entry for entries in self._sharing_columns(self._columns) for entry in entries)
        return [e for e in earlier if e.run == self._entry.run and e is not self._entry]

    def _require_new_id(self, clashing: Iterable[Entry]) -> None:
        if self._allow_repeat or self._entry.members:
            return
        for entry in clashing:
            raise InputError(
                f"run {entry.run!r} has already averaged these columns with other members "
                f"({listing(self._history.names(entry.members))}). The difference of the two "
                "results can give away the value of whoever was in only one. Use a new run id "
                f"once the values have changed, or accept this with {flag('--allow-repeat')}. "
                f"{RERUN_CAUTION}"
            )

    def _compare(self, group: int, epsilon: float | None) -> None:
        if group == self._compared:
            return
        self._require_new_id(entry for entry in self._same_id() if entry.members != group)
        shared = self._sharing_columns(self._columns)
        if epsilon is None:
            self._tell(sorted(self._revealed(group)), self._newcomers(shared, group))
            if any(e.groups and e.withholding != self._withholding for es in shared for e in es):
                own = self._terms.query and self._terms.query.difference_of_runs
                self._warn(
                    "other thresholds",
                    own
                    or "an earlier run over the same columns used other rules for withholding "
                    "groups. If the rows have changed little, the difference of the results can "
                    "reveal a withheld group's totals, down to a single row",
                )
            if not any(entry.members == group for entries in shared for entry in entries):
                self._tell_of_unnamed(group)
        elif self._budget is not None and any(e.groups for entries in shared for e in entries):
            self._warn(
                "earlier exact runs",
                "earlier runs released these columns with no noise: no budget covers those",
            )
        self._compared = group

    def _newcomers(self, shared: list[list[Entry]], group: int) -> set[int]:
        """The members who were in none of the earlier runs."""
        earlier = {g for es in shared for e in es for g in e.groups if g != group}
        return set(parties_in(group)).difference(*map(parties_in, earlier))

    def _revealed(self, group: int) -> set[tuple[int, ...]]:
        shared = self._sharing_columns(self._columns)
        return set().union(*(self._newly_revealed(entries, group) for entries in shared))

    def _newly_revealed(self, entries: list[Entry], group: int) -> set[tuple[int, ...]]:
        own = self._entry
        if len(own.groups) > 1 and group in Span(len(self._history.parties), own.groups):
            return set()  # a series has warned of these absences already
        earlier = [g for e in entries for g in e.groups if e is not own or g != group]
        latest = [e.members for e in entries if e.groups and (e is not own or e.members != group)]
        if not set(earlier) - {group}:
            return set()
        parties, colluders = len(self._history.parties), max(self._terms.colluders, 1)
        span = Span(parties, earlier)
        before = span.revealed(colluders)
        span.add(group)
        # Values drift, so the latest run gives a party away afresh, even if older ones did too.
        afresh = Span(parties, [*latest[-1:], group]).revealed(colluders)
        return (span.revealed(colluders) - before) | afresh

    def _tell(self, found: list[tuple[int, ...]], newcomers: set[int]) -> None:
        names = [name for name, _ in self._history.parties]

        def remedy(revealed: set[int]) -> str:
            whom = listing((names[party] for party in sorted(revealed & newcomers)), most=20)
            tell = f"Tell {whom} before the run: a newcomer's own ledger cannot warn of this"
            return tell if revealed & newcomers else ""

        lead = "with earlier runs over the same columns, and if the values have changed little, "
        if alone := {parties[0] for parties in found if len(parties) == 1}:
            whose = listing((names[party] for party in sorted(alone)), most=20)
            self._warn(
                "difference of runs",
                f"{lead}this result reveals the value of {whose} to all who see the results",
                remedy(alone),
            )
        named = ([names[party] for party in group] for group in found if alone.isdisjoint(group))
        groups = [f"{', '.join(others)} and {last}" for *others, last in named]
        if groups:
            listed = "; ".join(groups if len(groups) <= 10 else [*groups[:10], "and more"])
            self._warn(
                "difference of runs",
                f"{lead}this result reveals each one's value to the rest of its group, if they "
                f"see the results: {listed}",
                remedy(set().union(*found) - alone),
            )

    def _tell_of_unnamed(self, group: int) -> None:
        count = group.bit_count()
        for entry in reversed(self._history.entries):
            if entry.sizes and entry.sizes[1] in (0, self._numbers) and entry.sizes[0] != count:
                self._warn(
                    "difference of runs",
                    f"a journal of an earlier release records a run of {entry.sizes[0]:,} members, "
                    f"and this one has {count:,}. It does not say who they were: if it was over "
                    "the same values, the difference of the results reveals the sum of whoever "
                    "was in only one",
                )
                return
