"""`hushmean node --follow` as a process, beside two parties in this one."""

import io
import json
import os
import signal
import subprocess
import sys
import threading

import pytest
from network.parties import Parties
from network.series import connected, together

import hushmean as hm
from hushmean.cli.feeds.lines import parsed_line, without_source
from hushmean.cli.follow import _lines
from hushmean.files.values import load_own_values
from hushmean.network.core.exchange.exact import ExactExchange

pytestmark = pytest.mark.filterwarnings("ignore::hushmean.PrivacyWarning")


@pytest.fixture
def parties(tmp_path):
    made = Parties(tmp_path).agree(protocol=hm.Exact(range=(0, 100)), max_weight=10)
    yield made
    made.close()


def follower(parties, *flags, **options):
    arguments = parties.path, "--key", parties.keys["a"].key, "--run", "1", "--follow"
    return parties.start("node", *arguments, *flags, stdin=subprocess.PIPE, **options)


def send(node, line):
    print(line, file=node.stdin, flush=True)


class Others:
    def __init__(self, parties):
        self.groups = together("bc", lambda name: connected(parties, name, timeout=100))

    def average(self, values, **options):
        return together(self.groups, lambda group: group.average(values, **options).mean)

    def close(self):
        together(self.groups, lambda group: group.close())


def test_each_line_is_a_step(parties):
    node, others = follower(parties), Others(parties)
    steps = [
        ("\ufeff3\r", 0, None, {"value": 1}),
        ("\n\t\n3e0", 0, None, {"value": 1}),
        ("3,6,9", [0, 0, 0], None, {"0": 1, "1": 2, "2": 3}),
        ("[3, 6]", [0, 0], None, {"0": 1, "1": 2}),
        ('{"y": [6], "x": 3}', {"x": 0, "y": [0]}, None, {"y[0]": 2, "x": 1}),
        ('{"values": 10, "weight": 8}', 0, 1, {"value": 8}),
    ]
    for step, (line, theirs, weight, mean) in enumerate(steps):
        send(node, line)
        assert not isinstance(error := others.average(theirs, weight=weight)[0], Exception), error
        printed = json.loads(node.stdout.readline())
        assert (printed["step"], printed["mean"], printed["members"]) == (step, mean, list("abc"))
    node.stdin.close()
    others.close()
    assert node.wait(60) == 0 and node.stdout.read() == ""


def test_the_reading_flags_hold_for_every_line(parties):
    node, others = follower(parties, "--decimal-mark", ","), Others(parties)
    for line, theirs, mean in ("1,5", 0, 0.5), ("1,5;3", [0, 0], [0.5, 1]), ("[1.5]", 0, 0.5):
        send(node, line)
        assert others.average(theirs) == [mean] * 2
    err = node.communicate("1.500\n", 60)[1]
    assert "error: line 4, for step 3: " in err and "outside the range" in err
    assert "line 1" not in err.rpartition("error:")[2]
    for group in others.groups:
        group._abandon()


def test_a_header_names_the_columns_of_every_line(parties):
    node = follower(parties)
    others = Others(parties)
    assert node.communicate("\nkwh,volts\n", 60)[1].endswith("a header, give --header 2\n")
    node = follower(parties, "--header", "2", "--rename", "kWh=kwh")
    send(node, "Meter 7\nkWh,volts")
    for kwh in 3, 6:
        send(node, f"{kwh},9")
        assert others.average({"volts": 0, "kwh": 0}) == [{"volts": 3, "kwh": kwh / 3}] * 2
    out, err = node.communicate("3,777", 60)
    assert json.loads(out.splitlines()[1])["mean"] == {"kwh": 2, "volts": 3}
    assert "error: line 5, for step 2: column volts: the value is outside" in err
    for group in others.groups:
        group._abandon()


@pytest.mark.parametrize(
    ("data", "message"), [(b"1\r2\r", "carriage return"), ("1\n2\n".encode("utf-16"), "UTF-16")]
)
def test_other_ends_of_lines_are_refused(monkeypatch, data, message):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    with pytest.raises(hm.InputError, match=f"line 1 .*{message}"):
        next(_lines(0))


def test_a_bad_line_a_kill_and_a_closed_output_all_leave_it_to_resume(parties):
    node, others = follower(parties), Others(parties)

    def step(node, value):
        send(node, value)
        assert others.average(0) == [value / 3] * 2

    step(node, 3)
    out, err = node.communicate("777\n6\n", 60)
    assert (node.returncode, json.loads(out)["step"]) == (2, 0)
    assert "error: line 2, for step 1: " in err and "outside the range" in err
    assert "777" not in err.rpartition("error:")[2]

    step(node := follower(parties), 6)
    assert json.loads(node.stdout.readline())["step"] == 1
    node.send_signal(getattr(signal, "SIGKILL", signal.SIGTERM))
    node.wait(60)

    (node := follower(parties)).stdout.close()
    step(node, 9)
    err = node.stderr.read()
    assert node.wait(60) == 3 and "step 2 is due" in err and "secrets remain" in err
    assert err.splitlines()[-1].startswith("error: cannot print the result of step 2")

    step(node := follower(parties), 12)
    others.close()
    out, err = node.communicate("15\n", 60)
    assert (node.returncode, json.loads(out)["step"]) == (3, 3) and "has ended the series" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (b"[1, 2", "is not JSON"),
        (b"[\xff]", "is not JSON"),
        (b"[" * 100_000, "is not JSON"),
        (b'{"x": 1, "x": 2}', "the same name"),
        (b'{"values": "a.txt", "weight": 1}', "must hold numbers"),
        (b'{"values": 1, "weight": null}', "must hold numbers"),
    ],
    ids=range(6),
)
def test_faulty_json_is_refused(line, message):
    with pytest.raises(hm.InputError, match=message):
        parsed_line(line, weighted=True)


@pytest.mark.parametrize(
    ("values", "start"),
    [
        (b"x,y\n1,7\n2,5%", "column y: this is a percentage"),
        (b"x,y\n1,2,3\n4,5\n6,7", "expected 2 cells, got 3"),
        (b"x,y\n1,2\n3,7", "expected one row of values, got 2"),
        (b" ", "the input is empty"),
    ],
)
def test_an_error_loses_the_reader_s_own_name_and_line(values, start):
    with pytest.raises(hm.InputError) as caught:
        load_own_values(values)
    assert without_source(caught.value).startswith(start)


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal")
@pytest.mark.parametrize("follow", [True, False], ids=["follow", "once"])
def test_a_long_step_shows_a_bar_on_a_terminal(parties, follow, monkeypatch):
    screen, terminal = os.openpty()
    options = {"stderr": terminal, "env": os.environ | {"TERM": "xterm"}}
    if follow:
        send(node := follower(parties, **options), 3)
    else:
        node = parties.start(*parties.arguments("a", 3, "--json"), **options)
    os.close(terminal)
    bar_seen, real = threading.Event(), ExactExchange.give

    def held_back(*arguments):
        return real(*arguments) if bar_seen.is_set() else (None, 0)

    def work(name):
        if name != "a":
            if not follow:
                return hm.join_blocking(parties.path, parties.keys[name], 0, run="1").mean
            with connected(parties, name) as group:
                return group.average(0).mean
        seen = b""
        while not ((b"step 0" if follow else b"averaging") in seen and b"0%" in seen):
            seen += os.read(screen, 4096)
        bar_seen.set()
        return json.loads(node.communicate(timeout=60)[0])["mean"]["value"]

    monkeypatch.setattr(ExactExchange, "give", held_back)
    try:
        assert together("abc", work) == [1, 1, 1]
    finally:
        os.close(screen)
