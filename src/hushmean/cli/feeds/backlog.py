"""Tells a gap in a feed from a clock that jumped ahead, by the lines that follow."""

from collections import deque
from itertools import islice, takewhile

from hushmean.cli.feeds.readings import TimedLine

MOST_LINES = 20_000  # over 180 days of quarter-hours
_MOST_BYTES = 1 << 26


class Backlog:
    """The `lines` that have been read and not yet answered. The first is the one on offer.

    Attributes:
        passed: the latest period that the feed is known to have reached.
        has_ended: whether the input has ended.
    """

    def __init__(self, passed: int, horizon: int) -> None:
        self.passed, self._horizon = passed, horizon
        self.lines: deque[TimedLine] = deque()
        self.has_ended, self._size = False, 0

    def append(self, line: TimedLine) -> None:
        self.lines.append(line)
        self._size += line.size

    def pop(self) -> TimedLine:
        self._size -= self.lines[0].size
        return self.lines.popleft()

    @property
    def may_grow(self) -> bool:
        return not self.has_ended and len(self.lines) < MOST_LINES and self._size < _MOST_BYTES

    @property
    def starts_with_a_jump(self) -> bool:
        return bool(self.lines) and self.lines[0].period > self.passed + 1

    def drop_misdated(self) -> list[TimedLine]:
        """If a later line lands in the gap before the first, the clock was put back, and the lines
        before it were ahead. Unless the feed soon returns to those: then the later line is late.
        """
        first = self.lines[0].period
        gap = range(max(self.passed + 1, first - self._horizon), first)
        count = next((at for at, line in enumerate(self.lines) if line.period in gap), 0)
        if not count:
            return []
        reached = max(first, self.lines[count - 1].period)
        later = islice(self.lines, count, 2 * count + 1)
        back = sum(1 for _ in takewhile(lambda line: line.period <= reached, later))
        is_still_back = count + back == len(self.lines) and self.may_grow
        return [self.pop() for _ in range(count)] if is_still_back or back > count else []
