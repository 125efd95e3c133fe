"""How a party leaves: it tells its neighbours, and stays for those who still need its result."""

from collections.abc import Collection

from hushmean.network.core import endings
from hushmean.network.core.gathering import Gathering
from hushmean.network.core.steps import Steps
from hushmean.network.core.task import Task
from hushmean.network.core.timeouts import Timeouts
from hushmean.network.core.wire.messages import Done, Stop
from hushmean.state.record import Attempt

_GRACE_SECONDS = 5.0  # how long a party stays only to tell its neighbours how the run ended


class Parting:
    """A *farewell* is a `Done`, or a `Stop` if the run failed. `linked` is a live view.

    Attributes:
        farewells: the latest from each neighbour. A `Stop` counts as a bare `Done`.
        stop: why the run failed, if the neighbours must be told.
    """

    def __init__(
        self, task: Task, gathering: Gathering, linked: Collection[int], timeouts: Timeouts
    ) -> None:
        self._task, self._gathering = task, gathering
        self._linked, self._timeouts = linked, timeouts
        self.steps: Steps | None = None
        self.farewells: dict[int, Done] = {}
        self.stop: Stop | None = None
        self._told: set[int] = set()
        self._unanswered: dict[int, Done] = {}
        self._named: set[Attempt | None] = set()  # a total may still open after the first `Done`

    @property
    def _latest(self) -> Attempt | None:
        return self.steps.result.attempt if self.steps and self.steps.result else None

    def connect(self, neighbour: int) -> None:
        """The end of the last connection may have lost a farewell, so it is said again."""
        self._told.discard(neighbour)
        self._unanswered.pop(neighbour, None)

    def expect_answer(self, neighbour: int, done: Done) -> None:
        self._unanswered[neighbour] = done

    def answer(self, neighbour: int) -> Done | None:
        """Let a neighbour leave a series once this party has the same result, or a later one.

        A finite run ends at the same step everywhere, so there the answer is this party's own
        farewell. After an earlier answer, a restart would wait for neighbours who have gone.
        """
        if not self._task.is_open_ended or (done := self._unanswered.get(neighbour)) is None:
            return None
        latest = self._latest
        is_past = latest is not None and (done.last is None or done.last.step < latest.step)
        if done.last == latest or is_past:
            return self._unanswered.pop(neighbour)._replace(leaving=False)
        return None

    def farewell(self, neighbour: int, version: int) -> Done | Stop:
        self._told.add(neighbour)
        if self.stop:
            return endings.as_version(self.stop, version)
        self._named.add(self._latest)
        return Done(self._latest if self._task.has_ballots else None)

    def give_up_on(self, neighbours: list[int]) -> None:
        self.farewells |= dict.fromkeys(neighbours, Done())
        self._told.update(neighbours)

    @property
    def leavers(self) -> list[int]:
        """The members who have ended the run with the step that this party finished last."""
        last, task = self._latest, self._task
        if not task.is_open_ended and not (last and task.has_ballots):
            return []  # a `Done` that names no step may well follow the step that is due
        gone = (n for n, done in self.farewells.items() if done.leaving and done.last == last)
        return [n for n in gone if n in self._gathering.member_neighbours]

    @property
    def awaited(self) -> list[int]:
        """The neighbours who may still need this party's last result."""
        last, steps = self._latest, self.steps
        if not self._task.has_ballots and steps and steps.exchange:
            dependants = steps.exchange.dependants
        else:
            counted, around = last.members if last else 0, self._gathering.member_neighbours
            dependants = [n for n in around if counted >> n & 1 or n in self._linked]
        named = self._named | {last}
        served = {n for n, done in self.farewells.items() if done.leaving or done.last in named}
        return [n for n in dependants if n not in served]

    @property
    def _staying(self) -> set[int]:
        """The neighbours who have finished, and wait for this party even if their link is cut."""
        me, unanswered = self._task.me, self._unanswered.items()
        return {n for n, done in unanswered if done.last and done.last.members >> me & 1}

    def has_told_all(self, failed: bool) -> bool:
        """Whether every neighbour who should hear how the run ended has, or the time is up."""
        untold, grace = set(), min(_GRACE_SECONDS, self._timeouts.timeout)
        if self.stop is not None:
            untold = set(self._gathering.member_neighbours) - (self._told & self.farewells.keys())
            if self.stop.cause in endings.LOSSES:  # a neighbour who is not told blames this party
                left = {n for n, done in self.farewells.items() if done.leaving}
                untold -= {self.stop.party} | left.difference(self._linked)
                grace = self._timeouts.timeout / 4
        elif not failed and self.steps:
            exchange = None if self._task.has_ballots else self.steps.exchange
            untold = self._staying.union(exchange.checks if exchange else self._linked) - self._told
        return not untold or self._timeouts.stalled_for > grace
