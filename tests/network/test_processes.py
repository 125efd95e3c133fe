"""Each party in a process of its own."""

import asyncio
import json
import os
import select
import signal
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from network.parties import Proxy, until

from hushmean.errors import InputError
from hushmean.files.values import load_values
from hushmean.network.journal import load
from hushmean.network.live import run_live
from hushmean.protocol.exact import Exact
from hushmean.protocol.paper import OPAC, PPAC
from hushmean.statistics.pooling import Pooling
from hushmean.statistics.query import Query
from hushmean.topology.generators import ring, star

VALUES = {"a": 31.41592653, "b": 27.18281828, "c": 14.14213562}
MEAN = sum(VALUES.values()) / 3
LONG = OPAC(range=(0, 100), rounds=1500)
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")


def mean_from(process):
    out, err = process.communicate(timeout=90)
    assert process.returncode == 0, err
    return json.loads(out)["mean"]["value"]


def wait_for_round(parties, name, round_):
    def reached():
        return any(load(j.read_bytes()).checkpoint.round >= round_ for j in parties.journals(name))

    asyncio.run(until(reached))


def test_a_party_killed_twice_resumes(parties):
    parties.agree(protocol=LONG)
    nodes = {name: parties.launch(name, value) for name, value in VALUES.items()}
    for round_ in (100, 600):
        wait_for_round(parties, "b", round_)
        nodes["b"].kill()
        assert nodes["b"].wait() == -signal.SIGKILL
        if round_ == 100:
            changed = parties.launch("b", 50)
            assert changed.wait() == 2 and "different values" in changed.stderr.read()
        nodes["b"] = parties.launch("b", VALUES["b"])
    assert [mean_from(node) for node in nodes.values()] == pytest.approx([MEAN] * 3, abs=1e-7)


def test_a_party_lost_for_good_ends_the_run_with_its_name(parties, cli):
    parties.agree(["a", "b", "c", "gone"], "ring", LONG)
    nodes = {name: parties.launch(name, 1, "--timeout", 5) for name in parties.keys}
    wait_for_round(parties, "gone", 100)
    nodes.pop("gone").kill()
    for node in nodes.values():
        out, err = node.communicate(timeout=60)
        assert (node.returncode, out) == (3, "") and "error: lost gone" in err
    again = cli(*parties.arguments("a", 1))
    assert again.code == 3 and "new run id" in again.err


def spellings(value):
    """The ways in which a value could show in traffic or a file."""
    packed = [struct.pack(f"{order}d", value) for order in "<>"]
    units = round(value * 10**8).to_bytes(5, "little")
    return [*packed, units, repr(value)[:8].encode(), repr(value).replace(".", "").encode()]


@pytest.mark.parametrize("protocol", [OPAC(range=(0, 100)), Exact(range=(0, 100), decimals=8)])
def test_traffic_logs_and_journals_hold_no_value(parties, protocol):
    proxy = Proxy(parties.agree(protocol=protocol))

    async def main():
        async with proxy.serving():
            nodes = [parties.launch(n, v, "--listen", proxy.listen[n]) for n, v in VALUES.items()]
            return [await asyncio.to_thread(node.communicate, timeout=60) for node in nodes]

    logs = asyncio.run(main())
    assert all(json.loads(out)["mean"]["value"] == pytest.approx(MEAN) for out, _ in logs)
    traffic = b"".join(proxy.heard)
    assert len(traffic) > 5000 and b"hushmean" not in traffic
    kept = b"".join(parties.journals(name)[0].read_bytes() for name in VALUES)
    everything = traffic + kept + repr(logs).encode()
    assert not [s for value in VALUES.values() for s in spellings(value) if s in everything]


def test_values_come_from_a_hidden_prompt_or_a_pipe(parties):
    pty = pytest.importorskip("pty")
    parties.agree(columns=["x", "y"])
    keyboard, terminal = pty.openpty()

    def command(name):
        return [*parties.arguments(name, "")[:6], "--out", str(parties.folder / f"{name}.npy")]

    typist = parties.start(*command("a"), stdin=terminal, stderr=terminal, start_new_session=True)
    piped = parties.start(*command("b"), "--values", "-", stdin=subprocess.PIPE)
    piped.stdin.write("y;x\n2,5;1\n")
    piped.stdin.close()
    screen = b""
    for prompt, typed in ((b"x (hidden)", b"77.125\n"), (b"y (hidden)", b"33.5\n")):
        while prompt not in screen:
            assert select.select([keyboard], [], [], 60)[0]
            screen += os.read(keyboard, 1000)
        os.write(keyboard, typed)
    (result,) = parties.run({"c": [2.875, 0]})
    assert result.mean == pytest.approx([27, 12], abs=1e-7)
    assert "mean of y  12" in typist.stdout.read() and typist.wait() == piped.wait() == 0
    assert np.load(parties.folder / "b.npy") == pytest.approx([27, 12], abs=1e-7)
    screen += os.read(keyboard, 1000)
    assert b"77.125" not in screen and b"33.5" not in screen
    os.close(keyboard)
    os.close(terminal)


def test_a_node_loads_no_heavy_library(parties):
    parties.agree()
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    node = parties.start(*parties.arguments("a", 1), env=environment)
    results = parties.run({"b": 2, "c": 3}, timeout=60)
    loaded = {line.split("|")[-1].strip() for line in node.communicate()[1].splitlines()}
    assert results[0].mean == pytest.approx(2) and "numpy" in loaded
    assert not loaded & {"scipy", "networkx", "numba", "matplotlib", "polars", "pandas"}


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The folder for temporary files, here and in new processes."""
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def test_live_with_a_range_for_each_column_and_exposed_parties(scratch):
    numbers = np.random.default_rng(0).uniform(0, 1, (4, 1500)) * np.arange(1, 1501)
    values, protocol = load_values(numbers), OPAC(range=(np.zeros(1500), np.arange(1, 1501)))
    run = run_live(values, star(values.parties), protocol)
    assert (np.abs(run.states - numbers.mean(axis=0)) <= 1e-9 * np.arange(1, 1501)).all()
    assert run.bytes_sent >= 6 * run.rounds * 8 * 1500 and 0 < run.seconds < 60
    assert not list(scratch.iterdir())


def test_live_statistics_with_an_empty_cell_and_an_empty_party():
    tables = {"a": {"x": [1, 2, np.nan]}, "b": {"x": [6]}, "c": {}}
    values = load_values(tables, many_rows=True, allow_empty=True)
    query, notes = Query(stats=("variance",), columns=("x",), ranges=((0, 10),)), []
    run = run_live(values, ring(values.parties), Exact(), query=query, note=notes.append)
    found = Pooling.of(query, Exact(), 2).results(run.states[2], 3).values
    assert (found["mean"]["x"], found["variance"]["x"]) == pytest.approx((3, 7))
    assert "left out 1 row" in notes[0]


def test_live_refuses_what_real_nodes_cannot_run(scratch):
    values = load_values([1, 2, 30])
    for kind, message in ((PPAC, "opac or exact"), (OPAC, "node 2: the value is outside")):
        with pytest.raises(InputError, match=message):
            run_live(values, ring(values.parties), kind(range=(0, 9)))
    assert not list(scratch.iterdir())


def state_and_parent(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[:2]
    except (FileNotFoundError, ProcessLookupError):
        return "Z", "0"


def is_running(pid):
    return state_and_parent(pid)[0] != "Z"


def children_of(parent):
    pids = (int(folder.name) for folder in Path("/proc").glob("[0-9]*"))
    return [pid for pid in pids if state_and_parent(pid)[1] == str(parent)]


@linux_only
@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGKILL", "a node dies"])
def test_live_leaves_nothing_behind(parties, scratch, ending):
    (table := parties.folder / "values.csv").write_text("node,x\na,1\nb,2\nc,3\n")
    launcher = parties.start(
        "average", str(table), "--live", "--rounds", "1000000", "--mixing", "plain"
    )
    asyncio.run(until(lambda: len(list(scratch.glob("*/*.state/*/*.journal"))) == 3))
    nodes = children_of(launcher.pid)
    assert len(nodes) == 3
    if ending == "a node dies":
        os.kill(nodes[1], signal.SIGKILL)
        assert launcher.wait(30) == 3 and "ended with signal 9" in launcher.stderr.read()
    else:
        launcher.send_signal(getattr(signal, ending))
        assert launcher.wait(30) and "Traceback" not in launcher.stderr.read()
    asyncio.run(until(lambda: not any(map(is_running, nodes)), 10))
    assert not list(scratch.iterdir())
