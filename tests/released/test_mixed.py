"""Parties upgrade at different times, so released nodes and today's finish runs together."""

import asyncio
import json
import os
import shutil
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest
from network.parties import until
from released.releases import V1, V2
from released.runs import RUNS, STEPS_TAKEN, TIMEOUT, move_to_loopback, node_command, set_up
from released.truth import Series, assert_same_result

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

# Ends a node of 0.2.0 as a kill would, when it is a member and is about to send.
_KILLED = 9
_DIES = f"""
import os, hushmean.network.core.steps as steps
steps.Steps._contribute = lambda *_: os._exit({_KILLED})
"""
_UNFINISHED = 3


def environment(parties, checkout):
    """All tests' nodes share a folder of bytecode, since compiling would be half of their work."""
    return os.environ | {
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(parties.folder.parent / "bytecode"),
        **({"PYTHONPATH": str(checkout / "src")} if checkout else {}),
    }


def exit_codes(parties, run, checkouts, timeout, first_step):
    """Run each party of `checkouts` as a process, on today's code where that gives None."""
    folder, nodes = parties.folder, {}
    logs = {name: folder / f"{name}.log" for name in checkouts}
    with ExitStack() as stack:
        for name, checkout in checkouts.items():
            program = _WITNESSED if name in run.tables else _DIES + _WITNESSED
            line = [*node_command(parties, name), "--timeout", str(timeout)]
            line.append("--follow" if isinstance(run, Series) else "--json")
            nodes[name] = stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", program, folder / f"{name}.modules", *line],
                    env=environment(parties, checkout),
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

        def is_over():
            codes = {node.poll() for node in nodes.values()}
            return None not in codes or codes - {None, 0, _KILLED}

        asyncio.run(until(lambda: all(map(started, nodes)), TIMEOUT))
        for name, node in nodes.items():
            assert node.poll() is None, logs[name].read_text()
            node.stdin.write(
                (run.text(name, first_step) if first_step else run.text(name)).encode()
            )
            node.stdin.close()
        asyncio.run(until(is_over, 2 * TIMEOUT))
        return {name: node.returncode for name, node in nodes.items()}


def run_nodes(parties, run, released, first_step=0):
    """Run the parties, the `released` each on its checkout, and check every result.

    A run without some party waits out its timeout, so that is short at first. If a busy machine
    makes a node miss it, the run starts afresh with a longer one.
    """
    folder, checkouts = parties.folder, dict.fromkeys(run.tables) | released
    expected = {name: 0 if name in run.tables else _KILLED for name in checkouts}
    for timeout in (3, 15, 75) if run.absent else (TIMEOUT,):
        codes = exit_codes(parties, run, checkouts, timeout, first_step)
        if _UNFINISHED not in codes.values():
            break
        for state in folder.glob("*.state"):
            shutil.rmtree(state)
    assert codes == expected, [(folder / f"{name}.log").read_text() for name in checkouts]

    printed = {}
    for name in run.tables:
        text = (folder / f"{name}.json").read_text()
        printed[name] = list(
            map(json.loads, text.splitlines() if isinstance(run, Series) else [text])
        )
        for result in printed[name]:
            run.check(result)
        if isinstance(run, Series):
            assert [result["step"] for result in printed[name]] == list(
                range(first_step, run.steps)
            )
        package = released[name] / "src" if name in released else Path(hm.__file__).parent
        loaded = [Path(line) for line in (folder / f"{name}.modules").read_text().splitlines()]
        assert loaded and all(file.is_relative_to(package) for file in loaded), name
    return printed


def run_with_own_release(checkout, parties, run, root, first_step=0):
    """Every other party runs the release that wrote the roster, as does one that is lost."""
    old, new = (list(run.tables)[start::2] for start in ((0, 1) if root == "release" else (1, 0)))
    lost = run.absent if "survive" in run.options else ()
    printed = run_nodes(
        parties, run, dict.fromkeys([*old, *lost], checkout(run.release)), first_step
    )
    assert_same_result(printed[new[0]], printed[old[0]], within=1e-6)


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
def test_old_and_new_nodes_finish_a_run_together(checkout, parties, case, writer):
    """The first party roots the tree and works out a quorum's mixing. It is of the writer's age."""
    run = set_up(parties, case)
    if writer == "today":
        for name in list(run.tables)[::2]:
            for suffix in ("key", "card"):
                (parties.folder / f"{name}.{suffix}").unlink()
            hm.keygen(name, f"{name}.invalid:7400", dir=parties.folder)
        cards = [parties.folder / f"{name}.card" for name in run.names]
        hm.make_roster(cards, **run.terms, out=parties.path)
        move_to_loopback(parties)
    assert tomllib.loads(parties.path.read_text())["version"] == 1
    run_with_own_release(checkout, parties, run, root=writer)


@pytest.mark.parametrize("root", ["release", "today"])
@pytest.mark.parametrize(
    "case", [case for case, run in RUNS.items() if run.release != V1 and case != "survive-no-loss"]
)
def test_old_and_new_nodes_finish_a_run_on_a_roster_that_the_release_wrote(
    checkout, parties, case, root
):
    run_with_own_release(checkout, parties, set_up(parties, case), root)


@pytest.mark.parametrize("case", ["opac", "exact-quorum"])
def test_nodes_of_every_release_finish_one_run(checkout, parties, case):
    run_nodes(parties, set_up(parties, case), {"ash": checkout(V2), "fir": checkout(V1)})


@pytest.mark.parametrize(
    ("case", "moment", "root"),
    [
        ("opac", "interrupted", "release"),
        ("exact", "interrupted", "release"),
        ("resist", "interrupted", "today"),
        ("survive-no-loss", "interrupted", "today"),
        ("withholding", "second-step", "release"),
        ("private-withholding", "accepted", "today"),
        ("series", "between-steps", "today"),
    ],
)
def test_some_parties_upgrade_in_the_middle_of_a_run(checkout, parties, case, moment, root):
    """The old nodes accept only neighbours who draw the same masks from their journals' seeds."""
    run = set_up(parties, case, moment)
    first_step = STEPS_TAKEN if isinstance(run, Series) else 0
    run_with_own_release(checkout, parties, run, root, first_step)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("wait,{}\nage,70", []),
        ("Wartezeit,{}\nAlter,70", ["wait", "age"]),
        ("Dose 2.5,Room 101\n{},70", []),
    ],
)
def test_old_and_new_nodes_read_one_file_alike(checkout, parties, text, columns):
    parties.agree(columns=columns)
    old, new = ({"env": environment(parties, source)} for source in (checkout(V1), None))
    nodes = [
        parties.start(*parties.arguments(name, text.format(own), "--json"), **options)
        for name, own, options in [("a", 10, old), ("b", 20, new), ("c", 60, new)]
    ]
    said = [node.communicate(timeout=TIMEOUT) for node in nodes]
    assert [node.returncode for node in nodes] == [0, 0, 0], said
    means = [json.loads(out)["mean"] for out, _ in said]
    assert list(means[0].values()) == pytest.approx([30, 70])
    assert means[1] == pytest.approx(means[0])


_LONG_SERIES = """
import sys, numpy as np, hushmean as hm
roster, key, own, timeout = sys.argv[1:]
with hm.connect_blocking(roster, key, run="1", timeout=float(timeout)) as group:
    means = [group.average(np.arange(300_000) % 7 * float(own)).mean for _ in range(2)]
assert all(np.array_equal(mean, np.arange(300_000) % 7 * 3.0) for mean in means)
"""


def test_new_nodes_keep_to_one_tree_beside_an_old_one(checkout, parties):
    """In this ring, c and d never meet the old node."""
    parties.agree("abcde", "ring", hm.Exact(range=(0, 100), decimals=0))
    nodes = [
        parties.start(
            *map(str, (parties.path, parties.folder / f"{name}.key", own, TIMEOUT)),
            program=("-c", _LONG_SERIES),
            env=environment(parties, checkout(V2) if name == "a" else None),
        )
        for own, name in enumerate("abcde", 1)
    ]
    said = [node.communicate(timeout=TIMEOUT) for node in nodes]
    assert [node.returncode for node in nodes] == [0] * 5, said
