"""What `hushmean node` does, without Typer, whose import would be a quarter of a short run."""

import asyncio
import atexit
import gc
import getpass
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hushmean.cli.console import mean_rows, note, say, show_json, show_table, warn
from hushmean.errors import InputError, listing
from hushmean.files.storage.atomic import require_room
from hushmean.files.storage.text import MOST_BYTES
from hushmean.network.contribution import Contribution, contribute
from hushmean.network.join import DEFAULT_TIMEOUT, Party
from hushmean.network.result import Joined, Outcome
from hushmean.network.roster.terms import Terms

TIMEOUT = f"{DEFAULT_TIMEOUT / 60:g}m"
_FLAGS: dict[str, Callable[[str], Any]] = {
    "--key": Path,
    "--run": str,
    "--values": str,
    "--listen": str,
    "--timeout": str,
    "--state": Path,
    "--out": Path,
    "--fingerprint": str,
    "--dp-budget": float,
}
_SWITCHES = {"--json": "as_json", "--allow-repeat": "allow_repeat"}


def plain_arguments(words: list[str]) -> dict[str, Any] | None:
    """`take_part`'s arguments from a well-formed command line. Any other is left to Typer."""
    found: dict[str, Any] = {}
    rest = iter(words)
    try:
        for word in rest:
            if word in _FLAGS:
                found[word.removeprefix("--").replace("-", "_")] = _FLAGS[word](next(rest))
            elif word in _SWITCHES:
                found[_SWITCHES[word]] = True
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
    timeout: str = TIMEOUT,
    state: Path | None = None,
    out: Path | None = None,
    fingerprint: str | None = None,
    allow_repeat: bool = False,
    dp_budget: float | None = None,
    as_json: bool = False,
    launched: tuple[int, int] | None = None,
) -> None:
    atexit.register(gc.freeze)  # else the last collections take a sixth of a short run
    party = Party.prepare(
        roster,
        key,
        run,
        listen,
        timeout,
        state,
        note,
        fingerprint=fingerprint,
        allow_repeat=allow_repeat,
        dp_budget=dp_budget,
        alarm=warn,
    )
    require_room([roster, key, values], [out])
    terms = party.roster.terms
    name = terms.names[party.me]
    note(f"{name} in roster {party.roster.fingerprint}, with {len(terms.cards)} parties")
    if launched:  # the launcher has judged the terms for all
        from hushmean.network.live.worker import serve_launcher

        serve_launcher(party, contribute(terms, source_of(values, terms), note), *launched)
    for line in party.judge().lines:
        note(line)
    own = party.read(source_of(values, terms))
    result = party.result(own, _until_terminated(party, own))
    if as_json:
        show_json(result.to_dict())
    else:
        _show(result)
    if out:
        from hushmean.files.output import write_result

        mean = result.mean if isinstance(result.mean, np.ndarray) else result.flat_mean
        whole = result.to_dict() if out.suffix.lower() == ".json" else {}
        write_result(out, whole, mean, result.columns)


def _until_terminated(party: Party, own: Contribution) -> Outcome:
    """Take part. SIGTERM unwinds as Ctrl-C does, and then ends the process as it would have."""
    if threading.current_thread() is not threading.main_thread():
        return asyncio.run(party.take_part(own))

    async def work() -> Outcome:
        loop, task = asyncio.get_running_loop(), asyncio.current_task()
        assert task is not None
        before = signal.signal(signal.SIGTERM, lambda *_: loop.call_soon_threadsafe(task.cancel))
        try:
            return await party.take_part(own)
        finally:
            signal.signal(signal.SIGTERM, before)

    try:
        return asyncio.run(work())
    except asyncio.CancelledError:  # Ctrl-C comes out as KeyboardInterrupt
        signal.raise_signal(signal.SIGTERM)
        sys.exit(128 + signal.SIGTERM)


def source_of(values: str | None, terms: Terms) -> str | bytes:
    """A path, or the bytes of what was piped or typed. A value is never an argument."""
    if values not in (None, "-"):
        return str(values)
    if sys.stdin is None:
        raise InputError("there is no input: give --values FILE")
    if not sys.stdin.isatty():
        if len(data := sys.stdin.buffer.read(MOST_BYTES + 1)) > MOST_BYTES:
            raise InputError(f"the input is larger than the limit of {MOST_BYTES:,} bytes")
        return data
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
        rows = mean_rows(result.columns, result.flat_mean, result.tolerance, result.margin)
    rows.append(["members", listing(result.members, most=20)])
    rows.append(["rounds", f"{result.rounds:,}" + ", not converged" * (not result.converged)])
    show_table(rows)
