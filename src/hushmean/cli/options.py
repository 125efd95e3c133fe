"""Options that several commands share."""

import csv
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hushmean.cli.console import note
from hushmean.errors import InputError
from hushmean.protocol.catalog import protocol_named

GRAPH_HELP = (
    "A file of links or a MATPOWER case, which may be repeated; "
    "positions:FILE:RADIUS; or ring, complete, regular:D or geometric:R."
)

GraphOption = Annotated[list[str] | None, Option("--graph", metavar="G", help=GRAPH_HELP)]
IdOption = Annotated[str | None, Option("--id", metavar="COL", help="The column of node names.")]
ColumnOption = Annotated[
    list[str] | None, Option("--column", metavar="COL", help="Use this column; may be repeated.")
]
SeedOption = Annotated[
    int | None, Option("--seed", metavar="N", help="Make the simulation repeatable.")
]
DirectedOption = Annotated[
    bool, Option("--directed", help="Take each link as one-way, from its first node to its second.")
]
LossOption = Annotated[
    float | None, Option("--loss", metavar="P", help="Lose each message with chance P.")
]
JsonOption = Annotated[bool, Option("--json", help="Print the result as JSON.")]
ReportOption = Annotated[
    Path | None, Option("--report", metavar="F.html", help="Write a self-contained HTML report.")
]
RangeOption = Annotated[
    tuple[float, float] | None,
    Option("--range", metavar="LO HI", help="The public range of the values."),
]
ColumnRangeOption = Annotated[
    list[str] | None,
    Option("--column-range", metavar="COL=LO:HI", help="One column's own range; may be repeated."),
]


def _statistic(flag: str, metavar: str, text: str) -> Any:
    return Option(flag, metavar=metavar, help=text, rich_help_panel="Statistics")


StatOption = Annotated[
    list[str] | None,
    _statistic(
        "--stat",
        "NAME",
        "mean, sum, count, variance, std, median, histogram, quantiles, correlation or regression, "
        "over the rows of all parties; may be repeated.",
    ),
]
WeightsOption = Annotated[
    str | None, _statistic("--weights", "COL", "A column that says how many times a row counts.")
]
BinsOption = Annotated[
    int | None,
    _statistic("--bins", "N", "Equal bins for histogram, median and quantiles. Default: 20."),
]
TargetOption = Annotated[
    str | None, _statistic("--target", "COL", "The column that regression predicts.")
]
ByOption = Annotated[
    list[str] | None,
    _statistic(
        "--by",
        "COL[=A,B,…]",
        "Give statistics for each level of this column; may be repeated. A roster needs the "
        "levels. Chooses exact.",
    ),
]
GapsOption = Annotated[
    str,
    _statistic(
        "--gaps", "rows|columns", "Leave out the row of an empty cell, or count each column alone."
    ),
]
MinCountOption = Annotated[
    int | None,
    _statistic("--min-count", "K", "Withhold a group of fewer rows. Default: 5 under --by."),
]
MinPartiesOption = Annotated[
    int | None,
    _statistic("--min-parties", "P", "Withhold a group from fewer parties. Default: 3 under --by."),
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
    "resist": _setting(
        int, "--resist", "T", "Add mask partners, so that no T colluders can cut anyone off."
    ),
    "dp_epsilon": _setting(
        float,
        "--dp-epsilon",
        "E",
        "Make the result differentially private. Chooses exact, and needs a stated range.",
    ),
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
_NEED_EXACT = ("survive", "by", "min_count", "min_parties")


def with_protocol(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's keyword `protocol` into the PROTOCOL flags."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        settings = {key: arguments.pop(f"protocol_{key}") for key in _PROTOCOL_SETTINGS}
        name = settings.pop("name")
        if name is None and any(map(arguments.get, _NEED_EXACT)):
            name = "exact"
        protocol = protocol_named(name, note, **settings)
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


def column_ranges(given: list[str] | None) -> dict[str, tuple[float, float]]:
    """The ranges that --column-range gave.

    >>> column_ranges(["age=0:120", "a=b=-1:1"])
    {'age': (0.0, 120.0), 'a=b': (-1.0, 1.0)}
    """
    ranges = {}
    for text in given or ():
        column, _, ends = text.rpartition("=")
        try:
            low, high = map(float, ends.split(":"))
        except ValueError:
            column = ""
        if not column:
            raise InputError(f"--column-range must look like age=0:120, got {text!r}")
        if column in ranges:
            raise InputError(f"--column-range gives {column!r} twice")
        ranges[column] = (low, high)
    return ranges


def levels_by(given: list[str] | None) -> dict[str, list[str] | None]:
    """The columns that --by gave, and any levels. One that holds a comma goes in double quotes.

    >>> levels_by(['sex=F, M', 'city="Bath, ME",York', 'year'])
    {'sex': ['F', 'M'], 'city': ['Bath, ME', 'York'], 'year': None}
    """
    found: dict[str, list[str] | None] = {}
    for text in given or ():
        column, stated, levels = text.partition("=")
        if column in found:
            raise InputError(f"--by gives {column!r} twice")
        try:
            found[column] = next(csv.reader([levels], skipinitialspace=True)) if stated else None
        except csv.Error:
            raise InputError(f"--by must look like sex=F,M, got {text!r}") from None
    return found


def members(given: list[str]) -> list[str]:
    """Names between commas. One that holds a comma goes in double quotes."""
    try:
        rows = list(csv.reader(given, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"--coalition must be names between commas: {error}") from None
    if not all(rows):
        raise InputError("--coalition names nobody")
    return [name for row in rows for name in row]
