"""Options that several commands share."""

import csv
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from hushmean.cli.console import note
from hushmean.cli.keywords import option, with_flags
from hushmean.cli.study import STUDY_FLAGS
from hushmean.conflicts import require_compatible
from hushmean.errors import InputError, listing
from hushmean.protocol.base import Protocol
from hushmean.protocol.catalog import protocol_named

if TYPE_CHECKING:
    from hushmean.training.private import PrivateTraining

GRAPH_HELP = (
    "A file of links or a MATPOWER case, which may be repeated; "
    "positions:FILE:RADIUS; or ring, complete, regular:D or geometric:R."
)

GraphOption = Annotated[list[str] | None, Option("--graph", metavar="G", help=GRAPH_HELP)]
IdOption = Annotated[str | None, Option("--id", metavar="COL", help="The column of node names.")]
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
ExplainOption = Annotated[
    bool, Option("--explain", help="Say in full who can learn what, and how the run works.")
]
ReportOption = Annotated[
    Path | None, Option("--report", metavar="F.html", help="Write a self-contained HTML report.")
]
OutOption = Annotated[
    Path | None, Option(metavar="F", help="Save the result as .json, .npy, .csv or .xlsx.")
]
HandoutOption = Annotated[
    Path | None, Option(metavar="F.html", help="Save the result as a page to hand on.")
]
AllValuesArgument = Annotated[
    Path, Argument(metavar="VALUES", help="A table with a node column, or a .npy array.")
]
OwnValuesOption = Annotated[
    str | None,
    Option(
        metavar="FILE|-",
        help="This party's number, table or .npy array. Default: stdin, or a hidden prompt.",
    ),
]
RosterArgument = Annotated[
    Path, Argument(metavar="ROSTER", help="The roster that all parties hold.")
]
KeyOption = Annotated[Path, Option(metavar="NAME.key", help="This party's secret key.")]
StateOption = Annotated[
    Path | None, Option(metavar="DIR", help="Where progress is saved. Default: NAME.state.")
]
FingerprintOption = Annotated[
    str | None, Option(metavar="FP", help="Refuse any roster that has another fingerprint.")
]
RepeatOption = Annotated[
    bool, Option("--allow-repeat", help="Run even if this id was used with other parties.")
]
RangeOption = Annotated[
    tuple[float, float] | None,
    Option("--range", metavar="LO HI", help="The public range of the values."),
]

_statistic, _setting = partial(option, "Statistics"), partial(option, "Protocol")
_REQUEST = {
    "columns": Annotated[
        list[str] | None,
        Option("--column", metavar="COL", help="Use this column; may be repeated."),
    ],
    "dictionary": Annotated[
        Path | None,
        Option(
            "--dictionary",
            metavar="FILE",
            help="A TOML file of each column's range, unit, levels, bands, bins and typical "
            "values. Chooses exact.",
        ),
    ],
    "ranges": Annotated[
        list[str] | None,
        Option(
            "--column-range", metavar="COL=LO:HI", help="One column's own range; may be repeated."
        ),
    ],
    "stats": _statistic(
        list[str],
        "--stat",
        "NAME",
        "mean, sum, count, variance, std, median, histogram, quantiles, correlation or regression, "
        "over the rows of all parties; may be repeated.",
    ),
    "quantile": _statistic(
        list[float],
        "--quantile",
        "P",
        "Find this quantile by search, such as 0.5 for the median; may be repeated. Chooses exact.",
    ),
    "weights": _statistic(
        str, "--weights", "COL", "A column that says how many times a row counts."
    ),
    "bins": _statistic(
        int, "--bins", "N", "Equal bins for histogram, median and quantiles. Default: 20."
    ),
    "target": _statistic(str, "--target", "COL", "The column that regression predicts."),
    "by": _statistic(
        list[str],
        "--by",
        "COL[=A,B,…]",
        "Give statistics for each level of this column; may be repeated. A roster needs the "
        "levels. Chooses exact.",
    ),
    "gaps": _statistic(
        str,
        "--gaps",
        "rows|columns",
        "Leave out the row of an empty cell (the default), or count each column alone.",
    ),
    "min_count": _statistic(
        int, "--min-count", "K", "Withhold a group of fewer rows. Default: 5 under --by."
    ),
    "min_parties": _statistic(
        int, "--min-parties", "P", "Withhold a group from fewer parties. Default: 3 under --by."
    ),
    "min_others": _statistic(
        int,
        "--min-others",
        "K",
        "Withhold a group with fewer rows outside any one party, or any T under --resist T. "
        "Default: 5 with --quantile, --model, --survival and --table1.",
    ),
    **STUDY_FLAGS,
}
_PROTOCOL_SETTINGS = {
    "name": _setting(
        str,
        "--protocol",
        "NAME",
        "opac (the default) or exact; for comparison, ppac, plain, dp or offset.",
    ),
    "noise": _setting(str, "--noise", "LAW", "uniform, normal (ppac's default) or laplace."),
    "sigma": _setting(float, "--sigma", "S", "The noise's size. Default: 100 × the range's width."),
    "rho": _setting(float, "--rho", "R", "The noise's fading a round. Default: 0.9; 0 for opac."),
    "mask_scale": _setting(float, "--mask-scale", "S", "The size of each mask. Default: 100σ."),
    "resist": _setting(
        int, "--resist", "T", "Protect every party against any T colluders, on any links."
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
_REAL_SETTINGS = {
    "name": _setting(
        str, "--protocol", "NAME", "exact, which suits most real runs, or opac (the default)."
    ),
    "noise": _setting(str, "--noise", "LAW", "uniform (the default), normal or laplace."),
}
_TRAINING = {
    "delta": (float, "--dp-delta", "D", "The δ of a whole training, whose ε is --dp-epsilon."),
    "clip_norm": (float, "--clip-norm", "C", "Scale a row's gradient down to this length."),
    "sample_rate": (float, "--sample-rate", "Q", "Each row's chance of being in a step's batch."),
    "steps": (int, "--steps", "N", "The most sums that the training may take."),
}
_NEED_EXACT = (
    "survive",
    "every",
    "keepers",
    "request_dictionary",
    "request_by",
    "request_min_count",
    "request_min_parties",
    "request_min_others",
    "request_quantile",
    *(f"request_{name}" for name in STUDY_FLAGS),
    *(f"training_{name}" for name in _TRAINING),
)


def _protocol(settings: dict[str, Any], others: dict[str, Any]) -> Protocol:
    name = settings.pop("name")
    if name is None and any(map(others.get, _NEED_EXACT)):
        name = "exact"
    return protocol_named(name, note, **settings)


def _real_protocol(settings: dict[str, Any], others: dict[str, Any]) -> Protocol:
    named, protocol = settings["name"], _protocol(settings, others)
    if named is None and protocol.name == "opac":
        note(
            "real parties usually want --protocol exact, which is faster than the default opac and "
            "reveals nothing but the result"
        )
    return protocol


def _training(given: dict[str, Any], others: dict[str, Any]) -> "PrivateTraining | None":
    missing = [_TRAINING[name][1] for name, value in given.items() if value is None]
    if len(missing) == len(given):
        return None
    require_compatible(others["protocol"].name, training=True)
    if (epsilon := others["protocol"].dp_epsilon) is None:
        missing.insert(0, "--dp-epsilon")
    if missing:
        raise InputError(f"a private training also needs {listing(missing)}")
    from hushmean.training.private import PrivateTraining

    return PrivateTraining(epsilon=epsilon, **given)


def _request(given: dict[str, Any], _: object) -> dict[str, Any]:
    return given | {"ranges": column_ranges(given["ranges"]), "by": levels_by(given["by"])}


with_protocol = with_flags("protocol", _PROTOCOL_SETTINGS, _protocol)
with_real_protocol = with_flags("protocol", _PROTOCOL_SETTINGS | _REAL_SETTINGS, _real_protocol)
with_request = with_flags("request", _REQUEST, _request)
"""Gives a command its `RequestKeywords`. It goes below `with_protocol`, which looks at them."""
with_training = with_flags(
    "training",
    {name: option("Private training", *parts) for name, parts in _TRAINING.items()},
    _training,
)
"""It goes below `with_real_protocol` too, whose `--dp-epsilon` it takes."""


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
