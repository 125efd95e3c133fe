"""Times, against the zone database and pandas."""

import time
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from hushmean.errors import InputError
from hushmean.network.periods.times import FeedClock, unix_time

NEW_YEAR = datetime(2027, 1, 1, tzinfo=UTC).timestamp()


@pytest.fixture
def berlin(monkeypatch):
    if not hasattr(time, "tzset"):
        pytest.skip("the zone cannot be changed here")
    monkeypatch.setenv("TZ", "Europe/Berlin")
    time.tzset()
    yield ZoneInfo("Europe/Berlin")
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    "given",
    [
        *("2027-01-01T00:00:00Z", "2027-01-01 05:30+0530", "2027-01-01 00:00:00 UTC"),
        *("2027-01-01T01:00", "2026-12-31t19:00:00.000000000-05", "1798761600", "1798761600.0"),
        *(1798761600, 1798761600_000, 1798761600_000_000_000),
        *(datetime(2027, 1, 1, 1), pd.Timestamp("2027-01-01 01:00")),
    ],
)
def test_one_instant_in_many_forms(berlin, given):
    assert unix_time(given) == NEW_YEAR


@pytest.mark.parametrize(
    "given",
    [
        *("01/02/2027", "2027-02-30", "2027-03-28 02:30", "", None, True, -1, 1e400, pd.NaT),
        *(21.5, "1234", 20270101, 202701010015, 20270101001500),
    ],
)
def test_what_is_no_time(berlin, given):
    with pytest.raises(InputError):
        unix_time(given)


@pytest.mark.parametrize("every", [60, 900, 3600])
@pytest.mark.parametrize("day", [(2027, 3, 27), (2027, 10, 30)])
def test_a_local_feed_passes_a_change_of_daylight_saving(berlin, day, every):
    start = datetime(*day, 22, tzinfo=UTC)
    instants = [start + timedelta(seconds=at) for at in range(0, 6 * 3600, every)]
    texts = [f"{instant.astimezone(berlin):%Y-%m-%d %H:%M}" for instant in instants]
    truth = [instant.timestamp() // every for instant in instants]
    assert list(map(FeedClock(every, 0).period, texts)) == truth
    for text, period in zip(texts, truth, strict=True):  # a restart before each line
        assert FeedClock(every, period * every - 1e-3).period(text) == period


def test_a_clock_says_which_zone_it_has_assumed(berlin):
    clock = FeedClock(900, 0)
    for given in ("2027-01-01T00:00Z", NEW_YEAR):
        clock.period(given)
    assert not clock.assumed_zone
    clock.period("2027-01-01 00:00")
    assert clock.assumed_zone in ("CET", "CEST")


def test_a_line_that_comes_again_in_the_first_pass_stays_there(berlin):
    """A broker delivers a line again after a restart, and lines may swap within a period."""
    period = int(datetime(2027, 10, 31, 0, 15, tzinfo=UTC).timestamp() // 900)
    clock = FeedClock(900, (period + 1) * 900 - 1e-3)
    times = "02:15:02", "02:30:09", "02:30:02", "02:45:02", "02:00:02"
    assert [clock.period(f"2027-10-31 {time}") - period for time in times] == [0, 1, 1, 2, 3]
