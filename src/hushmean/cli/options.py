"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hushmean.cli.console import note
from hushmean.protocol.catalog import protocol_named

GRAPH_HELP = (
    "An edge table, GraphML, GML, node-link JSON, Matrix Market, Pajek or .npz file; "
    "positions:FILE:RADIUS; or ring, complete, regular:D or geometric:R."
)

GraphOption = Annotated[str | None, Option("--graph", metavar="G", help=GRAPH_HELP)]
IdOption = Annotated[str | None, Option("--id", metavar="COL", help="The column of node names.")]
ColumnOption = Annotated[
    list[str] | None, Option("--column", metavar="COL", help="Use this column; may be repeated.")
]
SeedOption = Annotated[int | None, Option("--seed", help="Make the simulation repeatable.")]
JsonOption = Annotated[bool, Option("--json", help="Print the result as JSON.")]
ReportOption = Annotated[
    Path | None, Option("--report", metavar="F.html", help="Write a self-contained HTML report.")
]
RangeOption = Annotated[
    tuple[float, float] | None,
    Option("--range", metavar="LO HI", help="The public range of the values."),
]


def _setting(kind: Any, flag: str, metavar: str, text: str) -> Any:
    return Annotated[
        kind | None, Option(flag, metavar=metavar, help=text, rich_help_panel="Protocol")
    ]


_PROTOCOL_SETTINGS = {
    "name": _setting(
        str, "--protocol", "NAME", "opac (default), ppac, plain, exact, dp or offset."
    ),
    "noise": _setting(str, "--noise", "LAW", "uniform, normal (ppac's default) or laplace."),
    "sigma": _setting(float, "--sigma", "S", "The noise's size. Default: 100 × the range's width."),
    "rho": _setting(float, "--rho", "R", "How the noise fades. Default: 0.9; 0 for fast opac."),
    "mask_scale": _setting(float, "--mask-scale", "S", "The link masks' size. Default: 100σ."),
    "range": _setting(tuple[float, float], "--range", "LO HI", "The public range of the values."),
    "decimals": _setting(
        int, "--decimals", "N", "Decimals that exact keeps. Default: all that fit."
    ),
    "mixing": _setting(str, "--mixing", "KIND", "fast (Chebyshev), or plain as in the paper."),
    "tolerance": _setting(
        float, "--tolerance", "T", "The error allowed. Default: 1e-9 × the width."
    ),
    "rounds": _setting(int, "--rounds", "K", "Run exactly K rounds, converged or not."),
}


def with_protocol(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's keyword `protocol` into the PROTOCOL flags."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        settings = {key: arguments.pop(f"protocol_{key}") for key in _PROTOCOL_SETTINGS}
        name = settings.pop("name")
        protocol = protocol_named("opac" if name is None else name, note, **settings)
        command(**arguments, protocol=protocol)

    keyword = inspect.Parameter.KEYWORD_ONLY
    own = inspect.signature(command).parameters
    parameters = [p.replace(kind=keyword) for name, p in own.items() if name != "protocol"] + [
        inspect.Parameter(f"protocol_{key}", keyword, default=None, annotation=annotation)
        for key, annotation in _PROTOCOL_SETTINGS.items()
    ]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper
