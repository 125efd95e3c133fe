"""What `hushmean node` does, without Typer, whose import would be a quarter of a short run."""

import asyncio
import atexit
import gc
import getpass
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hushmean.cli.console import mean_rows, note, say, show_json, show_table, warn
from hushmean.errors import InputError, listing
from hushmean.files.storage.atomic import require_room
from hushmean.files.storage.text import MOST_BYTES
from hushmean.network.contribution import contribute
from hushmean.network.join import DEFAULT_TIMEOUT, Party
from hushmean.network.result import Joined, joined

_FLAGS: dict[str, Callable[[str], Any]] = {
    "--key": Path,
    "--run": str,
    "--values": str,
    "--listen": str,
    "--timeout": float,
    "--state": Path,
    "--out": Path,
}


def plain_arguments(words: list[str]) -> dict[str, Any] | None:
    """`take_part`'s arguments from a well-formed command line. Any other is left to Typer."""
    found: dict[str, Any] = {}
    rest = iter(words)
    try:
        for word in rest:
            if word in _FLAGS:
                found[word.removeprefix("--")] = _FLAGS[word](next(rest))
            elif word == "--json":
                found["as_json"] = True
            elif word == "--launched":
                found["launched"] = int(next(rest)), int(next(rest))
            elif word.startswith("-") or "roster" in found:
                return None
            else:
                found["roster"] = Path(word)
    except (StopIteration, ValueError):
        return None
    return found if found.keys() >= {"roster", "key", "run"} else None


def take_part(
    roster: Path,
    key: Path,
    run: str,
    values: str | None = None,
    listen: str | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    state: Path | None = None,
    out: Path | None = None,
    as_json: bool = False,
    launched: tuple[int, int] | None = None,
) -> None:
    atexit.register(gc.freeze)  # else the last collections take a sixth of a short run
    party = Party.prepare(roster, key, run, listen, timeout, state, note)
    require_room([roster, key, values], [out])
    _introduce(party)
    terms = party.roster.terms
    own = contribute(terms, _source(values, party), note)
    if launched:
        from hushmean.network.live.worker import serve_launcher

        serve_launcher(party, own, *launched)
    result = joined(terms, own, run, asyncio.run(party.take_part(own)), note)
    if as_json:
        show_json(result.to_dict())
    else:
        _show(result)
    if out:
        from hushmean.files.output import write_result

        mean = result.mean if isinstance(result.mean, np.ndarray) else result.flat_mean
        whole = result.to_dict() if out.suffix.lower() == ".json" else {}
        write_result(out, whole, mean, result.columns)


def _introduce(party: Party) -> None:
    terms, figures = party.roster.terms, party.roster.figures
    name = terms.cards[party.me].name
    note(f"{name} in roster {party.roster.fingerprint}, with {len(terms.cards)} parties")
    if figures.exposed:
        who = "this party's value" if name in figures.exposed else listing(figures.exposed)
        warn(f"the roster lets one curious neighbour read {who}")
    else:
        percent = math.ceil(1000 * figures.delta) / 10
        note(
            "checked: someone who hears every message and has one party's help guesses a number "
            f"to within ±{figures.epsilon:g} at most {percent:g}% of the time"
        )


def _source(values: str | None, party: Party) -> str | bytes:
    """A path, or the bytes of what was piped or typed. A value is never an argument."""
    if values not in (None, "-"):
        return str(values)
    if sys.stdin is None:
        raise InputError("there is no input: give --values FILE")
    if not sys.stdin.isatty():
        if len(data := sys.stdin.buffer.read(MOST_BYTES + 1)) > MOST_BYTES:
            raise InputError(f"the input is larger than the limit of {MOST_BYTES:,} bytes")
        return data
    terms = party.roster.terms
    if terms.query is not None or (terms.length or 1) > 1:
        raise InputError("this roster asks for more than can be typed: give --values FILE")
    try:
        typed = [getpass.getpass(f"{listing([c])} (hidden): ") for c in terms.columns or ["value"]]
    except EOFError:
        typed = [""]
    if not all(map(str.strip, typed)):
        raise InputError("no value was typed")
    return "\n".join(typed).encode(errors="replace")


def _show(result: Joined) -> None:
    rows = []
    if result.statistics is not None:
        from hushmean.cli.statistics import show_statistics

        show_statistics(result.statistics)
        say()
    else:
        rows = mean_rows(result.columns, result.flat_mean, result.tolerance)
    rows.append(["members", listing(result.members, most=20)])
    rows.append(["rounds", f"{result.rounds:,}" + ", not converged" * (not result.converged)])
    show_table(rows)
