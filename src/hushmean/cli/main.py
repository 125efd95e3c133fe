"""The `hushmean` command: its subcommands, and errors as exit codes."""

import io
import sys
from contextlib import nullcontext
from importlib import import_module
from typing import Annotated

import typer

from hushmean import __version__
from hushmean.cli.console import complain
from hushmean.cli.ranks import one_voice, wants_mpi
from hushmean.errors import HushmeanError, UnfinishedError

COMMANDS = ("average", "audit", "plan", "compare", "reproduce", "keygen", "roster", "node")
BAD_INPUT, UNFINISHED = 2, 3


def _show_version(asked: bool) -> None:
    if asked:
        print(f"hushmean {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Exact private averages among parties who trust no server.

    Example: hushmean average examples/meters.csv --graph examples/lines.csv
    """


def build_app(arguments: list[str]) -> typer.Typer:
    """Load only the command asked for, so that a node does not import the simulator."""
    app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, callback=_root)
    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        app.command(name)(getattr(import_module(f"hushmean.cli.{name}"), name))
    return app


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # σ and δ on a legacy console
    try:
        with one_voice() if wants_mpi(arguments) else nullcontext():
            build_app(arguments)(arguments, prog_name="hushmean")
    except HushmeanError as error:
        complain(str(error))
        sys.exit(UNFINISHED if isinstance(error, UnfinishedError) else BAD_INPUT)
    except MemoryError:
        complain("out of memory: the job is too large for this machine")
        sys.exit(UNFINISHED)
