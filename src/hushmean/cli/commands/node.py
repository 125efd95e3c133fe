"""`hushmean node`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from hushmean.cli import options
from hushmean.cli.party import take_part
from hushmean.cli.reading import with_reading
from hushmean.files.tables.reading import Reading
from hushmean.protocol.mechanisms import MOST_DELTA


@with_reading
def node(
    roster: Annotated[Path, Argument(metavar="ROSTER", help="The roster that all parties hold.")],
    key: Annotated[Path, Option(metavar="NAME.key", help="This party's secret key.")],
    run: Annotated[
        str, Option(metavar="ID", help="An id that all parties give, new for each run.")
    ],
    values: Annotated[
        str | None,
        Option(
            metavar="FILE|-",
            help="This party's number, table or .npy array. Default: stdin, or a hidden prompt.",
        ),
    ] = None,
    listen: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Default: this party's address in the roster.")
    ] = None,
    timeout: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help="How long to wait for an absent or silent party: 90, 90s, 10m, 2h or 7d. "
            "Default: 10m, or less under a roster with a period.",
        ),
    ] = None,
    state: Annotated[
        Path | None, Option(metavar="DIR", help="Where progress is saved. Default: NAME.state.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="F", help="Save the result as .json, .npy, .csv or .xlsx.")
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="F.html", help="Save the result as a page to hand on.")
    ] = None,
    fingerprint: Annotated[
        str | None, Option(metavar="FP", help="Refuse any roster that has another fingerprint.")
    ] = None,
    allow_repeat: Annotated[
        bool, Option("--allow-repeat", help="Run even if this id was used with other parties.")
    ] = False,
    dp_budget: Annotated[
        float | None,
        Option(
            metavar="E",
            help="Refuse a run that takes this key's total ε past E, "
            f"or its total δ past {MOST_DELTA}.",
        ),
    ] = None,
    proxy: Annotated[
        str | None,
        Option(
            metavar="URL", help="Dial through this HTTP proxy: http://HOST:PORT, or with USER@."
        ),
    ] = None,
    proxy_password_file: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="The proxy user's password. Default: $HUSHMEAN_PROXY_PASSWORD."
        ),
    ] = None,
    follow: Annotated[
        bool, Option("--follow", help="Average each line of stdin, and print a JSON line for each.")
    ] = False,
    metrics: Annotated[
        Path | None,
        Option(metavar="FILE", help="Under --follow, keep metrics for Prometheus in this file."),
    ] = None,
    explain: options.ExplainOption = False,
    as_json: options.JsonOption = False,
    launched: Annotated[tuple[int, int] | None, Option(hidden=True)] = None,
    *,
    reading: Reading,
) -> None:
    """Take part in a run as one real party. Run it again to resume after a crash.

    Example: hushmean node roster.toml --key north.key --run 2026-12 --values north.csv
    """
    waiting: Any = {} if timeout is None else {"timeout": timeout}
    take_part(
        roster,
        key,
        run,
        values,
        out,
        follow,
        as_json,
        launched,
        explain,
        report,
        metrics,
        listen=listen,
        state=state,
        fingerprint=fingerprint,
        allow_repeat=allow_repeat,
        dp_budget=dp_budget,
        proxy=proxy,
        proxy_password_file=proxy_password_file,
        **reading.keywords(),
        **waiting,
    )
