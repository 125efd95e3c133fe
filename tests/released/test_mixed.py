"""Parties upgrade at different times, so released nodes and today's finish runs together."""

import asyncio
import json
import os
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest
from network.parties import until
from released.runs import move_to_loopback, node_command, set_up

import hushmean as hm

# `python -m hushmean`, which at the end lists the file of each module of hushmean that it loaded.
_WITNESSED = """
import pathlib, runpy, sys
witness = pathlib.Path(sys.argv.pop(1))
try:
    runpy.run_module("hushmean", run_name="__main__")
finally:
    ours = [m.__file__ for name, m in list(sys.modules.items()) if name.startswith("hushmean.")]
    witness.write_text("\\n".join(ours))
"""


def run_nodes(parties, run, release, released, timeout):
    """Run each party as a process, the `released` on the old code, and check every result."""
    folder, nodes = parties.folder, {}
    logs = {name: folder / f"{name}.log" for name in run.tables}
    with ExitStack() as stack:
        for name in run.tables:
            source = {"PYTHONPATH": str(release / "src")} if name in released else {}
            line = [*node_command(parties, name), "--timeout", str(timeout), "--json"]
            nodes[name] = stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", _WITNESSED, folder / f"{name}.modules", *line],
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"} | source,
                    stdin=subprocess.PIPE,
                    stdout=stack.enter_context((folder / f"{name}.json").open("w")),
                    stderr=stack.enter_context(logs[name].open("w")),
                )
            )
            stack.callback(nodes[name].kill)

        # A node names its roster and then waits for its values. Holding those back until all have
        # started keeps a slow start from counting as an absence.
        def started(name):
            return b"in roster" in logs[name].read_bytes() or nodes[name].poll() is not None

        asyncio.run(until(lambda: all(map(started, nodes))))
        for name, node in nodes.items():
            assert node.poll() is None, logs[name].read_text()
            node.stdin.write(run.csv(name).encode())
            node.stdin.close()
        for name, node in nodes.items():
            assert node.wait(120) == 0, logs[name].read_text()
    for name in nodes:
        run.check(json.loads((folder / f"{name}.json").read_text()))
        package = release / "src" / "hushmean" if name in released else Path(hm.__file__).parent
        loaded = [Path(line) for line in (folder / f"{name}.modules").read_text().splitlines()]
        assert loaded and all(file.is_relative_to(package) for file in loaded), name
        assert (release / "src/hushmean/network/node.py" in loaded) == (name in released)


@pytest.mark.parametrize(
    ("case", "writer"),
    [
        ("opac", "release"),
        ("opac", "today"),
        ("exact", "release"),
        ("exact", "today"),
        ("opac-statistics", "release"),
        ("exact-statistics", "today"),
        ("opac-quorum", "today"),
        ("exact-quorum", "release"),
        ("exact-packed", "today"),
    ],
)
def test_old_and_new_nodes_finish_a_run_together(release, parties, case, writer):
    """The first party roots the tree and works out a quorum's mixing. It is of the writer's age."""
    run = set_up(parties, case)
    released = list(run.tables)[writer == "today" :: 2]
    if writer == "today":
        for name in set(run.tables) - set(released):
            for suffix in ("key", "card"):
                (parties.folder / f"{name}.{suffix}").unlink()
            hm.keygen(name, f"{name}.invalid:7400", dir=parties.folder)
        cards = [parties.folder / f"{name}.card" for name in run.names]
        hm.make_roster(cards, **run.terms, out=parties.path)
        move_to_loopback(parties)
    assert tomllib.loads(parties.path.read_text())["version"] == 1
    run_nodes(parties, run, release, released, timeout=3 if run.absent else 60)


@pytest.mark.parametrize("case", ["opac", "exact"])
def test_some_parties_upgrade_in_the_middle_of_a_run(release, parties, case):
    """The old nodes accept only neighbours who draw the same masks from their journals' seeds."""
    run = set_up(parties, case, "interrupted")
    run_nodes(parties, run, release, ["ash", "fir"], timeout=60)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("wait,{}\nage,70", []),
        ("Wartezeit,{}\nAlter,70", ["wait", "age"]),
        ("Dose 2.5,Room 101\n{},70", []),
    ],
)
def test_old_and_new_nodes_read_one_file_alike(release, parties, text, columns):
    parties.agree(columns=columns)
    old = {"env": os.environ | {"PYTHONPATH": str(release / "src")}}
    nodes = [
        parties.start(*parties.arguments(name, text.format(own), "--json"), **options)
        for name, own, options in [("a", 10, old), ("b", 20, {}), ("c", 60, {})]
    ]
    said = [node.communicate(timeout=120) for node in nodes]
    assert [node.returncode for node in nodes] == [0, 0, 0], said
    means = [json.loads(out)["mean"] for out, _ in said]
    assert list(means[0].values()) == pytest.approx([30, 70])
    assert means[1] == pytest.approx(means[0])
