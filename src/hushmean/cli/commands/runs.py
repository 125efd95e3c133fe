"""`hushmean runs`."""

from decimal import Decimal
from typing import Annotated, Any

from typer import Option

from hushmean.cli import options
from hushmean.cli.console import note, say, show_json, show_table
from hushmean.errors import listing
from hushmean.roster.keys import read_key
from hushmean.state.differencing import RERUN_CAUTION
from hushmean.state.history import Entry, History
from hushmean.state.journal import BusyError, key_folder, live_journal, locked_folder, state_folder


def runs(
    key: options.KeyOption,
    state: options.StateOption = None,
    abandon: Annotated[
        str | None,
        Option(metavar="ID", help="Erase an unfinished run's secrets. It can never resume."),
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """List the runs that a key has taken part in, and the ε that they have spent.

    Example: hushmean runs --key north.key
    """
    secret = read_key(key, note)
    state = state_folder(secret, state)
    history = History.read(key_folder(state, secret.certificate))
    live, busy = None, False
    if history.entries or abandon is not None:
        try:
            with locked_folder(state, secret.certificate) as folder:
                history = History.read(folder, locked=True)
                if abandon is not None:
                    history.abandon(abandon)
                    note(
                        f"erased the secrets of run {abandon!r}; all parties need a new run id. "
                        f"{RERUN_CAUTION}"
                    )
        except BusyError:
            if abandon is not None:
                raise
            live, busy = _live_entry(history), True
            note("a node is using this key now")
    if as_json:
        listed = [_facts(history, entry) | {"live": entry is live} for entry in history.entries]
        spent = {"dp_epsilon": float(history.spent)} | _delta(history.spent_delta)
        show_json({"runs": listed, **spent, "folder": str(history.folder)})
    else:
        _show(history, live, busy)


def _live_entry(history: History) -> Entry | None:
    """A run that has only just started has no journal yet, and so counts as deleted."""
    journal = live_journal(history.folder)
    for entry in history.entries:
        if journal and entry.journal == journal.path.stem:
            return entry if entry.state in ("unfinished", "deleted") else None
    return None


def _facts(history: History, entry: Entry) -> dict[str, Any]:
    return {
        "run": entry.journal if entry.run is None else entry.run,
        "state": entry.state,
        "members": history.names(entry.members),
        "dp_epsilon": float(entry.epsilon) or None,
        **_delta(Decimal(entry.delta)),
    }


def _delta(delta: Decimal) -> dict[str, float]:
    """The JSON key for δ, which only a training spends."""
    return {"dp_delta": float(delta)} if delta else {}


def _show(history: History, live: Entry | None, busy: bool) -> None:
    if not history.entries:
        say(f"This key has no runs in {history.folder.parent}.")
        return
    rows = [["run", "state", "ε", "members"]]
    for entry in history.entries:
        facts = _facts(history, entry)
        members = f"{entry.sizes[0]:,} parties" if entry.sizes else listing(facts["members"])
        spent = f"{float(entry.epsilon):g}" if facts["dp_epsilon"] else "-"
        rows.append([facts["run"], "live" if entry is live else entry.state, spent, members or "-"])
    show_table(row if history.spent else [*row[:2], row[3]] for row in rows)
    if history.spent or history.spent_delta:
        delta = f" and δ = {float(history.spent_delta):g}" if history.spent_delta else ""
        say(f"The private runs have spent ε = {float(history.spent):g}{delta} in all.")
    if any(entry.run is None for entry in history.entries):
        say("A run that is known only from its journal is listed by that file's name.")
    # Nothing can be abandoned while a node holds the key, and older nodes do not name their run.
    if not busy and any(entry.state in ("unfinished", "damaged") for entry in history.entries):
        say("An unfinished run's secrets are on disk: resume it, or erase them with --abandon ID.")
