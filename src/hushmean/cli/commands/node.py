"""`hushmean node`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hushmean.cli import options
from hushmean.cli.party import take_part
from hushmean.cli.reading import with_reading
from hushmean.files.tables.reading import Reading
from hushmean.protocol.mechanisms import MOST_DELTA


@with_reading
def node(
    roster: options.RosterArgument,
    key: options.KeyOption,
    run: Annotated[
        str, Option(metavar="ID", help="An id that all parties give, new for each run.")
    ],
    values: options.OwnValuesOption = None,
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
    state: options.StateOption = None,
    out: options.OutOption = None,
    report: options.HandoutOption = None,
    fingerprint: options.FingerprintOption = None,
    allow_repeat: options.RepeatOption = False,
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
