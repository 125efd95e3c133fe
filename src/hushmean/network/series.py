"""A series' node, which stays connected from one step to the next."""

from dataclasses import replace
from typing import Any

from hushmean.computations.loop import Step, Total, compute
from hushmean.findings.review import review_repeats
from hushmean.messages import Finding
from hushmean.network.contribution import Contribution
from hushmean.network.core.exchange.row import Row
from hushmean.network.core.states import Phase
from hushmean.network.core.task import RunKind, Task
from hushmean.network.core.totals import Opened
from hushmean.network.party import Party
from hushmean.network.session import RetakenError, Session
from hushmean.protocol.base import GPAC
from hushmean.types import Progress, ignore

_OWN_ABSENCE = Finding(
    "difference of runs",
    "the others have taken a step without this party. If the values change little, that result "
    "beside one with this party reveals its value to all who see both",
)


class Series(Session):
    """Each step of a series is a whole computation of one sum."""

    def __init__(self, party: Party, progress: Progress = ignore) -> None:
        super().__init__(party, progress)
        self._judged_length = 0
        self._judged_steps = 1 if isinstance(self.terms.protocol, GPAC) else None
        self._standing: list[str] = []
        self._warnings_seen = 0

    def open(self) -> int:
        """Meet the others, and return the step that is due."""
        party = self.party
        self._take_custody(task := Task(party.roster, party.me, party.run, RunKind.SERIES))
        record = self.custody.starting_point(task.values, party.note)
        self._step_mark = self.custody.step_mark()
        self._make_node(task, replace(record, step=self._step_mark.step))
        self._start()
        self.thread.wait(lambda: self.node.phase is Phase.IDLE)
        assert self.node.steps is not None
        return self.node.steps.step

    def take_step(self, own: Contribution, step: int) -> tuple[Opened, list[Total]]:
        """The result of that step or, if this party has missed it, of a later one."""
        self._turn: tuple[Contribution, int] | None = own, step
        totals = compute(own.computation, own.data, self)
        opened, self._turn = self._opened, None
        del self._opened  # a long total must be free to go once the next has come
        return opened, totals

    def add(self, step: Step, numbers: Any) -> Total:
        assert self._turn is not None
        own, at = self._turn
        self._opened: Opened = self.add_row(own, step, row := own.row(step, numbers), at)
        return self._total(self._opened, row)

    def add_row(self, own: Contribution, step: Step, row: Row, at: int) -> Opened:
        node, submit = self.node, self._submitter(own, step, row, at)

        def is_over() -> bool:
            return node.result is not None and node.result.attempt.step >= at

        self.thread.wait(lambda: row.is_withdrawn or is_over(), submit)
        if row.is_withdrawn:
            raise RetakenError(
                f"step {at:,} must be taken again, since a party says it restarted, and a batch "
                "may go into only one sum. The group is still open: call `sample` for a new "
                "batch. The attempt has used up one of the training's steps"
            )
        assert self._recorded is not None
        return self._recorded

    def read(self, opened: Opened, like: Contribution) -> list[Total]:
        """The totals of a step that is over, for values shaped `like` that step's."""
        step = like.computation.next_step([])
        assert step is not None
        return [self._total(opened, like.row(step, like.computation.encode(step, like.data)))]

    def judge(self, own: Contribution, step: int) -> None:
        """Review the terms again whenever the values' length or the step's number has doubled."""
        party, size = self.party, len(own.columns)
        if size > 2 * self._judged_length:
            party.judge_length(own)
            self._judged_length = size
        if self._judged_steps is not None and step >= self._judged_steps:
            steps = 1 << step.bit_length()
            found = review_repeats(self.terms, party.me, self._judged_length, steps)
            party.warn(*found)
            self._judged_steps = None if found else steps

    def judge_absence(self, members: int) -> None:
        """The ledger knows only the steps that this party was in."""
        if not members >> self.party.me & 1 and self.terms.protocol.cost is None:
            self.party.warn(_OWN_ABSENCE)

    def new_warnings(self) -> list[str]:
        """The warnings for a result. One about an absence goes into the next result only."""
        standing, fresh = self._standing, self.party.warnings[self._warnings_seen :]
        if fresh:
            self._warnings_seen += len(fresh)
            lasting = [text for text in fresh if getattr(text, "code", "") != _OWN_ABSENCE.code]
            self._standing = standing + lasting
        return standing + fresh

    def _report(self) -> None:
        super()._report()
        self._note_step()

    def _note_step(self) -> None:
        if (steps := self.node.steps) is not None and steps.settled:
            self._step_mark.note(steps.step)
