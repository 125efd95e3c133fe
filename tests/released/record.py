"""Writes version1/ with the release's own code. README.md says how, and why to leave it be."""

import asyncio
import dataclasses
import inspect
import json
import os
import re
import shutil
import socket
import tempfile
from contextlib import chdir, closing, contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

from hushmean.network.figures import Mixing
from released import interface
from released.runs import INTERRUPTED, NAMES, RUNS, STORED, join, join_all, node_command, set_up

import hushmean as hm
from hushmean.cli.app import COMMANDS
from hushmean.network import wire
from hushmean.network.state.journal import Journal

LABEL = "A made-up test key. It is public, so never use it in a real roster.\n"


class Parties:
    """As much of tests/network/parties.py as is needed here; that imports today's modules."""

    def __init__(self, folder):
        self.folder, self.path, self.notes = folder, folder / "roster.toml", {}
        self._held = []

    def reserve_port(self):
        self._held.append(holder := socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        return holder.getsockname()[1]

    def close(self):
        for holder in self._held:
            holder.close()


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):  # noqa: SIM117
        with closing(Parties(Path(folder))) as parties:
            yield parties


def save(name, value):
    (STORED / name).write_text(json.dumps(value, indent=1) + "\n")


def keep(parties, state, case, name="*"):
    for journal in parties.folder.glob(f"{name}.state/*/*.journal"):
        copy = STORED / "journals" / state / case / journal.relative_to(parties.folder)
        copy.parent.mkdir(parents=True)
        shutil.copyfile(journal, copy)


@contextmanager
def once_journals(condition, act):
    """Act right after the first write that makes the parties' latest records meet a condition."""
    write, latest, acted = Journal.write, {}, []

    def watched(journal, record):
        write(journal, record)
        latest[journal.path] = record
        if not acted and condition(list(latest.values())):
            acted.append(act())

    with patch.object(Journal, "write", watched):
        yield
    assert acted


def exchanging(records):
    return len(records) == 4 and all(record.offers and record.seed for record in records)


def record_run(case, run):
    """An interrupted run's journals are copied at one instant, as a power cut would leave them."""

    def midway(records):
        rounds = [record.checkpoint.round for record in records]
        return exchanging(records) and max(rounds) >= {"opac": 64, "exact": 1}.get(case, 0)

    cards = [STORED / "keys" / f"{name}.card" for name in run.names]
    roster = hm.make_roster(cards, **run.terms, out=STORED / "rosters" / f"{case}.toml")
    with scratch() as parties:
        set_up(parties, case)
        if case in INTERRUPTED:
            with once_journals(midway, lambda: keep(parties, "interrupted", case)):
                join_all(parties, run.tables, 2)
        else:
            join_all(parties, run.tables, 2)
        keep(parties, "finished", case, "ash")
        line = [*node_command(parties, "ash"), "--values", "ash.csv", "--json"]
        run.check(result := json.loads(interface.printed(*line)))
    kept = {} if case == "exact-packed" else {"mean": result["mean"]}
    return {"fingerprint": roster.fingerprint, "rounds": result["rounds"], **kept}


async def lose_oak(parties):
    joins = {name: asyncio.create_task(join(parties, name, 2)) for name in RUNS["opac"].tables}
    with once_journals(exchanging, joins["oak"].cancel):
        await asyncio.gather(*joins.values(), return_exceptions=True)


def record_unfinished_runs():
    with scratch() as parties:
        set_up(parties, "opac")
        with suppress(hm.UnfinishedError):
            join_all(parties, ["ash"], 0.5)
        keep(parties, "withdrawn", "opac")
    with scratch() as parties:
        set_up(parties, "opac")
        asyncio.run(lose_oak(parties))
        keep(parties, "failed", "opac", "ash")


def record_frames():
    a, b, c, d = (bytes(range(at, at + 32)) for at in (0, 32, 64, 96))
    messages = [
        wire.Hello(a, b, c, d, "März 2026", "x, y"),
        wire.Roll(0b11_0111_1111, ((0b11_0111_1111, 0b10_0000_0011),)),
        Mixing.from_numbers(7, [-0.25, 0.5, 0.75]),
        wire.Ready(258, a),
        wire.Data(259, b[:16]),
        wire.Done(),
        wire.Stop(wire.Cause.LOST, 9, 2),
        wire.Stop(wire.Cause.LAYOUT, 1, 8),
        wire.Ping(),
    ]
    frames = []
    for message in messages:
        names = ["rounds", "eigenvalues"] if isinstance(message, Mixing) else vars(message)
        fields = {name: getattr(message, name) for name in names}
        frames.append(
            {
                "kind": type(message).__name__,
                "fields": json.loads(json.dumps(fields, default=bytes.hex)),
                "bytes": b"".join(wire.encode(message, 10)).hex(),
            }
        )
    save("frames.json", {"parties": 10, "numbers": 2, "frames": frames})


def documented(label, result):
    """All of a result's attributes, unless its docstring or the docs promise only some."""
    if label == "average()":
        listed = re.findall(r"^    ([\w, ]+):", inspect.getdoc(result), re.M)
        return {*", ".join(listed).split(", "), "stats", "to_dict"}
    if label in hm.__all__ and dataclasses.is_dataclass(result):
        return {"name", *(field.name for field in dataclasses.fields(result))}
    some = {"make_roster()": {"fingerprint"}, "Secrets": {"mask", "noise"}}
    return some.get(label) or {name for name in dir(result) if not name.startswith("_")}


def record_interface():
    made_by_hushmean = {"Audit", "Average", "Comparison", "Joined", "Plan", "Secrets"}
    public = {name: getattr(hm, name) for name in hm.__all__}
    found = {
        "names": {
            name: [base for base in public if base != name and public[base] in item.__mro__]
            if inspect.isclass(item)
            else []
            for name, item in public.items()
        },
        "parameters": {
            name: interface.parameters(item)
            for name, item in public.items()
            if name not in made_by_hushmean and not name.endswith("Error")
        },
        "attributes": {},
        "flags": {},
        "json": {},
    }
    with scratch() as parties:
        for label, result in interface.results(parties).items():
            found["attributes"][label] = {
                name: interface.parameters(value) if inspect.ismethod(value) else None
                for name in sorted(documented(label, result))
                for value in [getattr(result, name)]
            }
    for command in ("", *COMMANDS):
        text = interface.printed(*command.split(), "--help")
        found["flags"][command] = re.findall(r"^│[ *]{1,5}(--[\w-]+)", text, re.M)
    for line in interface.JSON_COMMANDS:
        with scratch() as parties:
            found["json"][line] = sorted(interface.json_keys(parties, line))
    save("interface.json", found)


def main():
    os.environ["COLUMNS"] = "200"
    for name in NAMES:
        key = hm.keygen(name, f"{name}.invalid:7400", dir=STORED / "keys").key
        heading, rest = key.read_text().split("\n", 1)
        key.write_text(f"{heading}\n{LABEL}{rest}")
    (STORED / "rosters").mkdir()
    save("runs.json", {case: record_run(case, run) for case, run in RUNS.items()})
    record_unfinished_runs()
    record_frames()
    with scratch():
        Path("table.csv").write_text(interface.TABLE)
        line = "average table.csv --graph ring --protocol plain --mixing plain --rounds 3"
        interface.printed(*line.split(), "--transcript", str(STORED / "transcript.npz"))
    record_interface()


if __name__ == "__main__":
    main()
