"""One party's way through the periods. It does no I/O, and feeds rows to a series' `Node`.

Each period takes a roll, which names the period and its *readers*, and then a sum. The steps know
nothing of periods, so all that is proved of a step holds for both.
"""

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

import numpy as np

from hushmean.computations.loop import Total
from hushmean.errors import UnfinishedError
from hushmean.messages import flag
from hushmean.network.core.exchange.row import Layout, Row, Segment
from hushmean.network.core.node import Node
from hushmean.network.core.states import Phase
from hushmean.network.core.steps import Steps
from hushmean.network.core.totals import Opened
from hushmean.network.periods.roll import Answer, Roll, Stance, horizon
from hushmean.protocol.exact import Exact
from hushmean.roster.figures import stated_bounds
from hushmean.roster.terms import Terms
from hushmean.state.bookmark import Bookmark, Entry
from hushmean.types import Floats


class Closed(NamedTuple):
    """A period is over. Its `total` is of the `counted` parties' readings, or None if too few."""

    period: int
    counted: int
    total: Total | None = None
    step: int = 0


class Fault(Enum):
    LATE = "late"
    BEHIND = "behind"
    AHEAD = "ahead"


class Refused(NamedTuple):
    """An entry that this party offered will be in no result."""

    period: int
    fault: Fault


Event = Closed | Refused


class _Plan(NamedTuple):
    step: int
    period: int
    readers: int


def filler(terms: Terms) -> Floats:
    """The public numbers that a party adds in place of a reading: those in range nearest to 0."""
    bounds = stated_bounds(terms.protocol)
    return np.clip(np.zeros(terms.length or len(terms.columns) or 1), bounds.low, bounds.high)


class _Guarded(Row):
    """A reading that goes only into an attempt with enough readings. In any other attempt, every
    party adds the `blank` row, so the total holds nothing.
    """

    def __init__(self, row: Row, blank: Row, counted: Callable[[int], int]) -> None:
        super().__init__(row.layout, row.segments)
        self._blank, self._counted = blank, counted

    def among(self, members: int) -> Row:
        return self if self._counted(members) else self._blank


class Timetable:
    """Call `proceed` whenever the node may have moved on, or this party has said something.

    `save` must have the bookmark on disk when it returns. `tell` gets a `Closed` for each period
    that this party sees close. An `offer` that is not refused at once is answered later, by
    its period's `Closed` or by a `Refused`.

    Attributes:
        is_idle: whether the latest roll that this party answered had nothing to decide.
    """

    def __init__(
        self,
        node: Node,
        bookmark: Bookmark,
        save: Callable[[Bookmark], None],
        tell: Callable[[Event], None],
    ) -> None:
        self._node, self._save, self._tell = node, save, tell
        self._terms, self._me = node.task.roster.terms, node.task.me
        self.bookmark = self._saved = bookmark
        members = node.gathering.members.bit_count()
        self._needed = members - self._terms.survive
        self._roll = Roll(self._terms, self._me, self._needed)
        self._filler = filler(self._terms)
        self._layout = Layout.of([("(the readings of a period)", self._filler.shape)])
        self._blank = self._row(self._filler)
        self._seen: Opened | None = None
        self._plan: _Plan | None = None
        self._queued: Entry | None = None
        self._stance: Stance | None = None
        self._has_answered = self._wants_to_rejoin = self._is_withdrawn = self.is_idle = False
        self._closed_at = node.timeouts.clock()

    def offer(self, period: int, numbers: Floats | None) -> Refused | None:
        """Bring a reading, or a gap. This party has no reading for any earlier open period."""
        self._stance, mark = None, self.bookmark
        if self._plan and self._plan.period == period and self._plan.readers >> self._me & 1:
            return None  # a restart has brought the line again, and the first reading stands
        if self._shows_a_clock_put_back(period):
            self.withdraw()
        if period < mark.due:
            return self._past(period)
        if mark.held is None:
            self.bookmark = mark._replace(held=Entry(period, numbers))
        elif mark.held.period != period or self._is_withdrawn:  # a roll may have named the held one
            self._queued = Entry(period, numbers)
        return None

    def _shows_a_clock_put_back(self, period: int) -> bool:
        """Since a restart. Nobody waits for a party that is ahead, so its line may be just late."""
        _, due, held, used = self.bookmark
        is_repeated = used is not None and used.period == period
        return (
            held is not None and max(due, period) < held.period and period >= due - 1 + is_repeated
        )

    def withdraw(self) -> None:
        """Take back the entry that waits, as soon as no roll can count on it."""
        self._queued, self._is_withdrawn = None, self.bookmark.held is not None

    def excuse(self) -> None:
        """Sit out the next period, so that a wrong clock keeps nobody waiting."""
        self._stance = Stance.EXCUSED

    def end(self) -> None:
        """Sit out every period from now on, until a roll `is_idle`."""
        self._stance, self.is_idle = Stance.ENDED, False

    @property
    def is_summing(self) -> bool:
        return self._plan is not None

    def counted(self, members: int) -> int:
        """Whose readings an attempt among `members` adds, at the step that is due."""
        counted = self._plan.readers & members if self._plan else 0
        return counted if counted.bit_count() >= self._needed else 0

    def proceed(self) -> bool:
        """Return whether the node was given a row."""
        node, steps = self._node, self._node.steps
        if steps is None or node.phase not in (Phase.IDLE, Phase.EXCHANGE):
            return False
        if (result := node.result) is not self._seen and result is not None:
            self._seen = result
            self._take(result)
        submission = None if steps.row else self._submission(steps)
        if self.bookmark is not self._saved:
            self._save(self.bookmark)
            self._saved = self.bookmark
        if submission:
            node.submit(*submission)
        return submission is not None

    def _take(self, result: Opened) -> None:
        plan, self._plan, used = self._plan, None, self.bookmark.used
        if plan and plan.step == result.attempt.step:
            self._take_sum(plan, result)
        elif plan and (plan.readers >> self._me & 1 or (used and used.period == plan.period)):
            # This party was cut off meanwhile. A gap needs its answer too, or the feed would stop.
            self._tell(Refused(plan.period, Fault.LATE))
        if result.total.layout == self._roll.layout.digest:
            self._take_roll(result)
        self._has_answered = False

    def _take_sum(self, plan: _Plan, result: Opened) -> None:
        members = result.attempt.members
        counted = plan.readers & members
        total = self._total(result, counted) if counted.bit_count() >= self._needed else None
        self._tell(Closed(plan.period, counted, total, plan.step))

    def _total(self, result: Opened, counted: int) -> Total:
        """The readings' total, which is the step's less the fillers of those who sat out."""
        members, parties = result.attempt.members.bit_count(), counted.bit_count()
        sums = np.concatenate(list(result.sums(self._blank)))
        if members == parties:
            return Total.of(parties, np.concatenate(list(result.means(self._blank))), sums)
        protocol = self._terms.protocol
        assert isinstance(protocol, Exact)
        code = protocol.encoding(stated_bounds(protocol), members, len(sums))
        sums = sums - (members - parties) * code.sum(code.encode(self._filler), 1)
        return Total.of(parties, sums / parties, sums)

    def _take_roll(self, result: Opened) -> None:
        answers = self._roll.answers(result)
        verdict, mark = self._roll.verdict(answers), self.bookmark
        own, held, step = answers.get(self._me), mark.held, result.attempt.step + 1
        self.is_idle = verdict.is_idle and own is not None and own.stance is self._stance
        is_over = verdict.closes or verdict.is_idle
        if own and own.stance is self._stance is Stance.EXCUSED and is_over:
            self._stance = None
        due = max(mark.due, verdict.due + verdict.closes)
        self.bookmark = mark._replace(first=mark.first or verdict.due, due=due)
        is_added = verdict.readers.bit_count() >= self._needed
        if is_added:
            self._plan = _Plan(step, verdict.due, verdict.readers)
        elif verdict.closes and verdict.due >= mark.due:
            self._tell(Closed(verdict.due, verdict.readers))
        if verdict.closes:
            self._closed_at = self._node.timeouts.clock()
        if held is None:
            return
        if verdict.closes and held.period == verdict.due:
            self._wants_to_rejoin = own is None
            self._release(used=held._replace(step=step) if is_added else None)
        elif held.period < due:
            self._tell(self._past(held.period))
            self._release()
        elif own and own.period == held.period and verdict.ahead >> self._me & 1:
            self._tell(Refused(held.period, Fault.AHEAD))
            self._release()
        elif self._has_answered and self._is_withdrawn:
            self._release()

    def _release(self, used: Entry | None = None) -> None:
        self.bookmark = self.bookmark._replace(held=None, used=used or self.bookmark.used)
        queued, self._queued, self._is_withdrawn = self._queued, None, False
        if queued and (refused := self.offer(queued.period, queued.numbers)):
            self._tell(refused)

    def _past(self, period: int) -> Refused:
        mark, timeouts = self.bookmark, self._node.timeouts
        is_behind = period < mark.first - horizon(self._terms.every)
        # The others do not wait for a party that was left out, so the slowest would never be back.
        if period == mark.due - 1 and timeouts.clock() - self._closed_at < timeouts.timeout:
            self._wants_to_rejoin = True
        return Refused(period, Fault.BEHIND if is_behind else Fault.LATE)

    def _submission(self, steps: Steps) -> tuple[Row, int] | None:
        ballot = steps.paxos.ballot
        is_member = (ballot.members or ballot.former[1]) >> self._me & 1
        if self._plan and self._plan.readers >> self._me & 1:
            return self._reading_for(self._plan), steps.step
        if self._plan:
            return (self._blank, steps.step) if is_member else None
        wants_to_rejoin, self._wants_to_rejoin = self._wants_to_rejoin, False
        if answer := self._answer():
            self._has_answered = True
            return self._roll.row(answer), steps.step
        # A row for a step that is over only asks to be counted in the next.
        return (self._blank, steps.step - 1) if wants_to_rejoin and not is_member else None

    def _answer(self) -> Answer | None:
        _, due, held, _ = self.bookmark
        if self._stance is Stance.ENDED and self.is_idle:
            return None
        if held:
            return Answer(Stance.GAP if held.numbers is None else Stance.READING, held.period, due)
        return None if self._stance is None else Answer(self._stance, 0, due)

    def _reading_for(self, plan: _Plan) -> Row:
        """A reading goes into one step only. To add the filler in its place would let a cheat,
        who can forge a roll, open a sum of fewer readings than the quorum.
        """
        used = self.bookmark.used
        if used is None or used.numbers is None or used[::2] != (plan.period, plan.step):
            raise UnfinishedError(
                "the others count on a reading that this party has not offered, so it has sent "
                f"nothing. Its {flag('--state', 'state')} folder has lost a file, or some party "
                "does not follow the protocol"
            )
        return _Guarded(self._row(used.numbers), self._blank, self.counted)

    def _row(self, numbers: Floats) -> Row:
        return Row(self._layout, [Segment([numbers], self._terms.protocol)])
