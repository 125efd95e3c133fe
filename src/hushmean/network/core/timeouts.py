"""When a party stops waiting, and what it says meanwhile."""

from collections.abc import Callable, Iterable, Sequence

from hushmean.errors import listing, printable

# A neighbour who answers is usually waiting itself, and will name the party that is lost.
_STALLED_TIMEOUTS = 4
_MOST_EXPLAINED = 3
_LONGEST_GRACE = 2.0


class Timeouts:
    """Keeps the time of the last step forward, and of the last word from each neighbour.

    Attributes:
        grace: the seconds in which a party that is there would have answered.
        outlasts_outages: whether to wait without end for parties that are out of reach.
        refusals: why this node turned a neighbour's connection away.
        obstacles: why this node could not reach a neighbour.
    """

    def __init__(self, names: Sequence[str], timeout: float, clock: Callable[[], float]) -> None:
        self.timeout, self.clock = timeout, clock
        self.grace = min(timeout / 8, _LONGEST_GRACE)
        self.outlasts_outages = False
        self.refusals: dict[int, str] = {}
        self.obstacles: dict[int, str] = {}
        self._names = names
        self._started = self._advanced = clock()
        self._heard: dict[int, float] = {}
        self._faulty: set[int] = set()

    @property
    def stalled_for(self) -> float:
        return self.clock() - self._advanced

    def advance(self, thanks_to: int | None = None) -> None:
        self._advanced = self.clock()
        if thanks_to in self._faulty:
            self._faulty.remove(thanks_to)
            self.greet(thanks_to)

    def count_silence_from_now(self) -> None:
        """Until the members are agreed, a neighbour who has not come owes nobody a word."""
        self._started = self.clock()
        self._heard.clear()

    def greet(self, neighbour: int) -> None:
        if neighbour not in self._faulty:
            self.refusals.pop(neighbour, None)
        self.obstacles.pop(neighbour, None)
        self.hear(neighbour)

    def hear(self, neighbour: int) -> None:
        if neighbour not in self._faulty:
            self._heard[neighbour] = self.clock()

    def fault(self, neighbour: int, why: str) -> None:
        """A neighbour that broke the protocol counts as silent until it is of use again."""
        self._faulty.add(neighbour)
        self.refusals[neighbour] = why

    def lost(self, awaited: list[int], neighbours: list[int], patient: bool) -> list[int]:
        """The awaited parties that it is time to give up on. A `patient` party waits for any
        neighbour that still answers, since the parties of a series work between its steps.
        """
        if self.outlasts_outages:
            return []
        stalled = self.stalled_for > _STALLED_TIMEOUTS * self.timeout
        watched = neighbours if stalled and patient else [n for n in awaited if n in neighbours]
        return self.silent(watched) or (awaited if stalled and not patient else [])

    def silent(self, neighbours: list[int]) -> list[int]:
        since = self.clock() - self.timeout
        return [n for n in neighbours if self._heard.get(n, self._started) < since]

    def describe(self, parties: Iterable[int]) -> str:
        """Names, and what is known of why those parties are not here."""
        parties = list(parties)
        reasons = self.obstacles | self.refusals
        troubled = sorted(reasons.keys() & parties, key=lambda p: (p not in self.refusals, p))
        said, last = [], None
        for party in troubled[:_MOST_EXPLAINED]:
            why = "the same" if reasons[party] == last else reasons[party]
            said.append(f"{self._names[party]}: {why}")
            last = reasons[party]
        known = f" ({'; '.join(said)})" if said else ""
        return listing(self._names[p] for p in parties) + printable(known)
