"""From a reading's time to its period, and back."""

import re
from datetime import UTC, datetime, timedelta

from hushmean.errors import InputError
from hushmean.roster.period import SECONDS_IN

DATE_AND_TIME = (
    r"[0-9]{4}-[0-9]{2}-[0-9]{2}"
    r"(?:[Tt ][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]{1,9})?)?"
    r"(?:(?! -[0-9]+$| -[1-9][0-9](?![0-9:]))"  # that is a negative reading, and not a zone
    r" ?(?:[Zz]|UTC|[-+][0-9]{2}(?::?[0-9]{2})?(?![0-9.])))?)?"
)
UNIX_TIME = r"[0-9]{1,19}(?:\.[0-9]{1,9})?"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LAST_SECOND = 253_402_300_799  # of the year 9999
# From 2001 to 2286. Any other number is likelier to be a reading, or a date with no hyphens.
_FIRST_UNIX_SECOND, _LAST_UNIX_SECOND = 10**9, 10**10
_EXPECTED = "the time must be such as 2027-01-01T00:15:00+01:00, or a Unix time after 2001"


def start_of(period: int, every: int) -> datetime:
    return _EPOCH + timedelta(seconds=min(period * every, _LAST_SECOND))


def spelt_time(time: datetime) -> str:
    return time.isoformat().replace("+00:00", "Z")


def period_of(seconds: float, every: int) -> int:
    """A time before 1970 counts as the first period, which no series reaches back to."""
    return max(int(seconds // every), 0)


def unix_time(time: object) -> float:
    """Seconds since 1970. A time without a zone is the machine's own.

    >>> unix_time("1970-01-02 01:00+01:00"), unix_time(1_800_000_000_500)
    (86400.0, 1800000000.5)
    """
    return _candidates(time)[0]


def _candidates(time: object) -> list[float]:
    """The instants that a time may stand for: two in the hour that daylight saving repeats."""
    if isinstance(time, str):
        time = _parsed(time.strip())
    if isinstance(time, int | float) and not isinstance(time, bool) and 0 <= time < 10**20:
        while time >= _LAST_UNIX_SECOND:  # it is in smaller units
            time /= 1000
        if time >= _FIRST_UNIX_SECOND:
            return [float(time)]
    if not isinstance(time, datetime) or time != time:  # pandas' NaT is a datetime
        raise InputError(_EXPECTED)
    try:
        if time.utcoffset() is not None:
            return [time.timestamp()]
        local = datetime.combine(time.date(), time.time())  # pandas takes a bare time for UTC
        first, second = (local.replace(fold=fold).timestamp() for fold in (0, 1))
    except (ValueError, OverflowError, OSError):
        raise InputError("the time is out of this machine's range") from None
    if second < first:
        raise InputError(
            "daylight saving skips this time in this machine's zone. Give each time its zone"
        )
    return [second] if time.fold else sorted({first, second})


def _parsed(text: str) -> datetime | float:
    if re.fullmatch(UNIX_TIME, text):
        return float(text) if "." in text else int(text)
    try:
        return datetime.fromisoformat(re.sub(r" ?(UTC|Z)$", "Z", text.upper()))
    except ValueError:
        raise InputError(_EXPECTED) from None


class FeedClock:
    """Reads a feed's times in order, and so tells the two passes of a repeated hour apart.

    `latest` is an instant that the feed is known to have passed. `assumed_zone` names the
    machine's zone, once a time has had none of its own.
    """

    def __init__(self, every: int, latest: float) -> None:
        self._every, self._latest = every, latest
        self.assumed_zone = ""

    def period(self, time: object) -> int:
        time = _parsed(time.strip()) if isinstance(time, str) else time
        if isinstance(time, datetime) and time.tzinfo is None:
            self.assumed_zone = datetime.now().astimezone().tzname() or ""
        first, *others = _candidates(time)
        if others:
            # The same period twice is a repeated line, unless a period is as long as a pass.
            least = 1 if others[0] - first > self._every else 0
            back = period_of(self._latest, self._every) - period_of(first, self._every)
            is_near = 0 <= self._latest - first < SECONDS_IN["d"]  # further back is a wrong clock
            if is_near and back >= least:
                first = others[0]
        self._latest = first
        return period_of(first, self._every)
