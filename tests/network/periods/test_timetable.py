"""Series that go by the clock, with the peers in memory."""

import random
from collections import deque
from unittest.mock import patch

import pytest
from network.core.memory import TIMEOUT, roster_for
from network.core.series_schedules import QuickKeyring, Watched, roster_of
from network.periods.period_schedules import (
    START,
    YEAR,
    Meters,
    expected,
    feeds_for,
    run_schedule,
)

from hushmean.errors import UnfinishedError
from hushmean.network.core.wire.messages import Ballot
from hushmean.network.periods.roll import Roll, Stance
from hushmean.network.periods.timetable import Fault
from hushmean.protocol.exact import Exact

FIVE = roster_of(5, 3, 1, 1, False, 3)
PACE = 4 * TIMEOUT


def steady_feeds(periods, size=5):
    return feeds_for(random.Random(0), size, periods)


def test_period_schedules():
    for seed in range(24):
        run_schedule(seed)


def test_a_filler_that_is_not_zero_is_taken_off():
    roster = roster_for(FIVE.terms.graph, Exact(range=(0.26, 9), decimals=1, resist=1), survive=1)
    feeds = [[(START, reading)] for reading in (1.0, 2.0, 3.0, 6.5, None)]
    assert Meters(roster, feeds).start_all().play() == {START: 0b01111}


def test_a_loss_after_the_roll_that_leaves_too_few_readings_opens_none_of_them():
    class Dying(Meters):
        def _approve(self, party, task, record, attempt):
            super()._approve(party, task, record, attempt)
            if (party, attempt.step) == (3, 1):
                self.crash(3)

        def _next(self, node, other):
            return super()._next(node, other) if node.task.me in self.nodes else None

    feeds = steady_feeds(2)
    feeds[4][0] = START, None
    meters = Dying(FIVE, feeds)
    assert meters.start_all().play() == {START + 1: 0b10111}
    assert meters.closed[0][START].total is None and not meters.readers[meters.opened[1]]


@pytest.mark.parametrize("years", [-30, 10])
def test_a_live_meter_with_a_wrong_clock_keeps_nobody_waiting(years):
    feeds = steady_feeds(5)
    feeds[2][:3] = [(period + years * YEAR, reading) for period, reading in feeds[2][:3]]
    meters = Meters(FIVE, feeds, pace=PACE)
    assert meters.start_all().play() == expected(feeds, 4) and not meters.waited
    assert [r.fault for r in meters.refused[2]] == [Fault.AHEAD if years > 0 else Fault.BEHIND] * 3


def test_a_meter_that_was_down_rejoins_at_the_current_period():
    meters = Meters(FIVE, steady_feeds(6), pace=PACE)
    meters.after(PACE / 2, meters.crash, 0, 3 * PACE)
    counted = meters.start_all().play()
    assert list(counted.values()) == [0b11111, *[0b11110] * 3, 0b11111, 0b11111]


@pytest.mark.parametrize("survive", [0, 1])
@pytest.mark.parametrize("timeouts", [1.6, 5])
def test_a_live_meter_that_was_cut_off_rejoins_by_itself(survive, timeouts):
    meters = Meters(roster_of(5, 3, survive, 1, False, 3), steady_feeds(9), pace=TIMEOUT)
    meters.is_live = True
    for other in range(4):
        meters.after(0.9 * TIMEOUT, meters.cut, 4, other, (0.1 + timeouts) * TIMEOUT)
    counted = meters.start_all().play()
    assert not meters.failures and len(counted) == 9
    assert counted[START + 1] == 0b11111 >> survive and counted[START + 8] == 0b11111


@pytest.mark.parametrize("lateness", [0, 0.05])
def test_a_restart_with_the_right_time_frees_a_meter_that_was_ahead(lateness):
    def restart():
        meters.crash(4)
        meters.start(4)
        meters.lines[4] = deque((at + lateness, line) for at, line in enumerate(feeds[4]) if at > 1)

    feeds = steady_feeds(6)
    meters = Meters(FIVE, feeds, pace=PACE)
    meters.start_all().after(1, lambda: meters.lines[4].__init__([(1, (START + 99, 1.0))] * 2))
    meters.after(1.5 * PACE, restart)
    counted = meters.play()
    assert counted[START + 1] == 0b01111 and counted[START + 5] == 0b11111


def test_a_meter_that_is_cut_off_from_the_sum_of_its_gap_reads_on():
    class CutOff(Meters):
        def _approve(self, party, task, record, attempt):
            super()._approve(party, task, record, attempt)
            if (party, attempt.step) == (4, 1) and not self.cuts:
                for other in range(4):
                    self.after(0, self.cut, 4, other, 1.3 * TIMEOUT)

    feeds = steady_feeds(8)
    feeds[4][0] = START, None
    meters = CutOff(FIVE, feeds, pace=TIMEOUT / 3)
    assert meters.start_all().play()[START + 7] == 0b11111
    assert meters.refused[4][0] == (START, Fault.LATE)


def test_the_slowest_meter_is_waited_for_again_after_it_was_left_out():
    meters = Meters(FIVE, steady_feeds(5), pace=PACE)
    meters.start_all().after(1, lambda: meters.lines[4].__init__(slow))
    slow = [(at + 0.05, line) for at, line in enumerate(meters.feeds[4]) if at > 1]
    assert list(meters.play().values())[1:] == [0b01111, 0b01111, 0b11111, 0b11111]


def test_a_meter_with_an_early_reading_outlasts_a_long_silence_of_the_others():
    meters = Meters(FIVE, steady_feeds(2), pace=45 * TIMEOUT)
    meters.start_all().after(1, lambda: meters.lines[0].__init__([(0, meters.feeds[0][1])]))
    assert list(meters.play().values()) == [0b11111] * 2 and not meters.failures


@pytest.mark.parametrize("forgery", ["a gap becomes a reading", "a period comes again"])
def test_a_forged_roll_gets_no_reading(forgery):
    """A cheat can add anything to a roll, and so put words into the others' mouths."""
    real = Roll.answers

    def forged(self, opened):
        answers = real(self, opened)
        if opened.attempt.step != 2:
            return answers
        period = START + (forgery == "a gap becomes a reading")
        return {
            p: a._replace(stance=Stance.READING, period=period, due=0) for p, a in answers.items()
        }

    feeds = steady_feeds(2)
    for party in (1, 2, 3):
        feeds[party][1] = START + 1, None
    meters = Meters(FIVE, feeds)
    with patch.object(Roll, "answers", forged), pytest.raises(UnfinishedError, match="not offered"):
        meters.start_all().play()
    assert meters.means() == {START: 0b11111}


def test_one_absentee_sets_off_a_handful_of_ballots():
    class Counting(Watched):
        def on_wire(self, sender, receiver, message):
            ballots.update([message.number] if isinstance(message, Ballot) else [])
            return message

    ballots = set()
    network = Counting(roster_of(24, 4, 1, 1), 0, 1, keyring=QuickKeyring)
    network.tick = 1
    network.start_all(but=[9]).run()
    assert len(network.outcomes) == 23 and len(ballots - {0}) <= 4


def test_a_party_s_messages_do_not_grow_with_the_depth_of_the_tree():
    def messages(periods):
        meters = Meters(roster_of(16, 2, 1, 1, False, 3), steady_feeds(periods, 16), delay=0.001)
        meters.start_all().play()
        return meters.messages

    # A link carries a Ready, 2 Data, 2 Ballots, 2 Confirmations and 2 seeds in each of two steps.
    assert (messages(4) - messages(2)) / 2 <= 2 * 10 * 15
