"""`hushmean node`."""

import asyncio
import atexit
import gc
import getpass
import math
import sys
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from hushmean.cli import options
from hushmean.cli.console import note, rounded, say, show_json, show_table, warn
from hushmean.errors import InputError, listing
from hushmean.files.atomic import require_writable
from hushmean.files.text import MOST_BYTES
from hushmean.network.contribution import contribute
from hushmean.network.join import DEFAULT_TIMEOUT, Party
from hushmean.network.result import Joined, joined

_COLUMNS_SHOWN = 40


def node(
    roster: Annotated[Path, Argument(metavar="ROSTER", help="The roster that all parties hold.")],
    key: Annotated[Path, Option(metavar="NAME.key", help="This party's secret key.")],
    run: Annotated[str, Option(metavar="ID", help="The same at all parties, and new each run.")],
    values: Annotated[
        str | None,
        Option(
            metavar="FILE|-",
            help="Its own number, table or .npy array. Default: stdin, or a hidden prompt.",
        ),
    ] = None,
    listen: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Default: this party's address in the roster.")
    ] = None,
    timeout: Annotated[
        float, Option(metavar="SECONDS", help="How long to wait for an absent or silent party.")
    ] = DEFAULT_TIMEOUT,
    state: Annotated[
        Path | None, Option(metavar="DIR", help="The journal's folder. Default: NAME.state.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="F", help="Save the result as .json, .npy or .csv.")
    ] = None,
    as_json: options.JsonOption = False,
    launched: Annotated[tuple[int, int] | None, Option(hidden=True)] = None,
) -> None:
    """Take part in a run as one real party. Run it again to resume after a crash.

    Example: hushmean node roster.toml --key north.key --run 2026-12 --values north.csv
    """
    atexit.register(gc.freeze)  # else the last collections take a sixth of a short run
    party = Party.prepare(roster, key, run, listen, timeout, state, note)
    if out:
        require_writable(out)
        if out.resolve() in {Path(path).resolve() for path in (roster, key, values or roster)}:
            raise InputError(f"{out} is named twice: writing it would lose what it holds")
    _introduce(party)
    terms = party.roster.terms
    own = contribute(terms, _source(values, party), note)
    if launched:
        from hushmean.network.launched import serve_launcher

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
        within = np.broadcast_to(result.tolerance, result.flat_mean.shape)
        for at, column in enumerate(result.columns[:_COLUMNS_SHOWN]):
            rows.append([f"mean of {column}", rounded(result.flat_mean[at], within[at])])
        if len(result.columns) > len(rows):
            rows.append(["…", f"{len(result.columns) - len(rows):,} more: use --json or --out"])
    rows.append(["members", listing(result.members, most=20)])
    rows.append(["rounds", f"{result.rounds:,}" + ", not converged" * (not result.converged)])
    show_table(rows)
