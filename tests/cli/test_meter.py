"""`node --follow` and `group.average` under a roster with a period."""

import json
import os
import signal
import sys
import time
from datetime import UTC, datetime, timedelta

import pytest
from network.parties import Parties
from network.series import connected, finished, together
from network.street import live_through, log_of, made_up_readings, results_of, start_meter

import hushmean as hm
from hushmean.cli.feeds.meter import _is_live
from hushmean.cli.follow import _holds_a_time
from hushmean.roster.roster_file import read_roster

pytestmark = pytest.mark.filterwarnings("ignore::hushmean.PrivacyWarning")
posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs SIGTERM and TZ")
EXACT = hm.Exact(range=(0, 50))


@pytest.fixture
def parties(tmp_path):
    yield (made := Parties(tmp_path))
    made.close()


def quarter(at):
    return datetime(2027, 1, 1, tzinfo=UTC) + at * timedelta(minutes=15)


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@posix
def test_a_made_up_night_gives_pandas_means(parties):
    parties.agree("abcd", protocol=EXACT, columns=["kwh"], survive=1, every="15m")
    readings = made_up_readings("abcd", periods=20, gaps=0.15)
    assert 10 < live_through(parties, readings, sittings=2) < 20
    assert "far ahead" in log_of(parties, "c") and "long before" in log_of(parties, "c")
    warned = [text for result in results_of(parties, "a") for text in result["warnings"]]
    absences = [text for text in warned if "reveals the value of" in text]
    assert absences and len(absences) == len(set(absences))


@posix
def test_bad_lines_metrics_and_sigterm(parties):
    parties.agree(protocol=EXACT, every=900)
    metrics = parties.folder / "a.prom"
    meter = start_meter(parties, "a", "--metrics", metrics)
    others = together("bc", lambda name: connected(parties, name, timeout=100))
    lines = [
        "2027-01-01T00:00Z,41.25",
        "2027-01-01T00:14Z,7",
        '{"time": "soon", "values": 1}',
        "\0",
        '{"time": "2027-01-01T00:15Z", "values": 77.75}',
        '{"time": "2027-01-01T00:30Z", "values": [1, 2]}',
        '{"time": "2027-01-01T00:45Z", "values": "a.key"}',
        '"2027-01-01 02:00:00+01:00";1,5',
    ]
    print(*lines, sep="\n", file=meter.stdin, flush=True)
    means = together(others, lambda g: [g.average(0, time=quarter(at)).mean for at in range(5)])
    assert means == [[13.75, None, None, None, 0.5]] * 2
    until(lambda: "hushmean_results_total 5\n" in metrics.read_text())
    meter.send_signal(signal.SIGTERM)
    assert meter.wait(60) == 0
    log, text = log_of(parties, "a"), metrics.read_text()
    assert [f"warning: line {at}:" in log for at in range(1, 9)] == [False, *[True] * 6, False]
    assert f"last_period_timestamp_seconds {quarter(4).timestamp():.0f}\n" in text
    assert '{kind="bad"} 5\n' in text and '{kind="late"} 1\n' in text and "_up 0\n" in text
    assert "41.25" not in log + text and "13.75" not in text

    meter = start_meter(parties, "a", feed=["2027-01-01T01:00Z 9", "2027-01-01T01:15Z 6"])
    assert together(others, lambda group: group.average(0, time=quarter(5)).mean) == [2, 2]
    together(others, lambda group: group.close())
    until(lambda: len(results_of(parties, "a")) == 6)
    assert results_of(parties, "a")[-1]["time"] == "2027-01-01T01:15:00Z"
    assert not list(parties.folder.glob("b.state/*/*.periods"))


@posix
def test_a_live_meter_recovers_from_a_clock_that_was_ahead(parties):
    def means(*periods):
        return together(others, lambda g: [g.average(0, time=quarter(at)).mean for at in periods])

    def write(*periods):
        for at in periods:
            print(f"{quarter(at).isoformat()},9", file=meter.stdin, flush=True)

    parties.agree(protocol=EXACT, every=900)
    meter = start_meter(parties, "a")
    others = together("bc", lambda name: connected(parties, name, timeout=100))
    write(0, 301, 302)
    assert means(0, 1, 2) == [[3, None, None]] * 2
    write(3, 4)
    until(lambda: "line 3: its time is ahead" in log_of(parties, "a"))
    assert [found[-1] for found in means(3, 4)] == [3, 3]
    assert "line 2: its time is ahead" in log_of(parties, "a")
    write(1)
    until(lambda: "line 6: the reading is late" in log_of(parties, "a"))
    assert "2027" not in log_of(parties, "a")
    together(others, lambda group: group.close())


@pytest.mark.parametrize("protocol", [hm.OPAC(range=(10, 50)), hm.Exact(range=(10, 50))])
def test_periods_in_python(parties, protocol):
    def work(group, place):
        with pytest.raises(hm.InputError, match="give each reading its `time`"):
            group.average([20, 20])
        feed = {0: [20, 10 + place], 1: None if place else [20, 20], 3: [30, 30 + place]}
        results = [group.average(values, time=quarter(at)) for at, values in feed.items()]
        with pytest.raises(hm.InputError, match="late or repeated"):
            group.average([20, 20], time=quarter(3))
        return results

    parties.agree(protocol=protocol, length=2, every=timedelta(minutes=15))
    assert read_roster(parties.path).version == 3
    for first, gap, last in finished(parties, work):
        assert [*first.mean, *last.mean] == pytest.approx([20, 11, 30, 31])
        assert [first.time, gap.time, last.time] == [quarter(0), quarter(1), quarter(3)]
        assert (gap.mean, gap.members) == (None, ["a"]) and repr(gap)
        assert json.loads(json.dumps(gap.to_dict(), allow_nan=False))["mean"] is None


def test_only_a_reading_that_is_added_is_charged(parties):
    def work(group, place):
        feed = [1, None if place < 2 else 1, None if place == 0 else 1]
        return [group.average(x, time=quarter(at)).mean is None for at, x in enumerate(feed)]

    parties.agree("abcd", protocol=hm.Exact(range=(0, 50), dp_epsilon=1), survive=1, every=900)
    assert finished(parties, work, dp_budget=2) == [[False, True, False]] * 4


@pytest.mark.parametrize(
    "terms",
    [
        {"every": 0.5},
        {"every": "soon"},
        {"every": True},
        {"every": 9, "max_weight": 2},
        {"every": 9, "keepers": ["a", "b"]},
    ],
)
def test_terms_that_are_refused(parties, terms):
    with pytest.raises(hm.InputError, match="every"):
        parties.agree(protocol=EXACT, **terms)


def test_the_period_is_part_of_the_fingerprint(parties):
    cards = parties.enrol("abc")
    assert len({hm.make_roster(cards, protocol=EXACT, every=e).digest for e in (60, 61, "1m")}) == 2


def test_a_pipe_is_a_live_feed_and_a_file_is_not(tmp_path):
    reading, writing = os.pipe()
    with os.fdopen(reading), os.fdopen(writing, "wb") as pipe, (tmp_path / "a").open("wb") as file:
        assert _is_live(pipe) and not _is_live(file)


def test_which_lines_hold_a_time():
    timed = [b"2027-01-01,3", b"3;2027-01-01 00:15", b"1798761600,3", b'{"time": 5, "x": 1}']
    assert all(map(_holds_a_time, timed))
    assert not any(map(_holds_a_time, [b"1798761600", b"3,6,9", b'{"lifetime": 5}', b"2027"]))
