"""The subcommands, their help and their completion."""

from importlib import import_module
from typing import Annotated

import typer

from hushmean import __version__

COMMANDS = ("average", "audit", "plan", "compare", "reproduce", "keygen", "roster", "node")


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
        app.command(name)(getattr(import_module(f"hushmean.cli.commands.{name}"), name))
    return app
