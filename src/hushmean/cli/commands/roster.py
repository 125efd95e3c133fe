"""`hushmean roster`."""

import glob
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from hushmean.cli import options
from hushmean.cli.console import note, say, show_json, show_statement, show_table, warn
from hushmean.cli.terms import identity_facts, show_parties, term_rows
from hushmean.computations.request import RequestKeywords
from hushmean.errors import InputError
from hushmean.files.storage.atomic import require_room
from hushmean.findings.review import review
from hushmean.installation import LARGE_LIBRARIES
from hushmean.protocol.base import Protocol
from hushmean.roster.drafting import make_roster
from hushmean.roster.roster_file import write_roster
from hushmean.roster.survey import SurveyRoster
from hushmean.roster.terms import Roster


@options.with_real_protocol
@options.with_request
@options.with_training
def roster(
    cards: Annotated[list[Path], Argument(metavar="CARD", help="Every party's NAME.card.")],
    *,
    out: Annotated[Path, Option(metavar="roster.toml", help="Where to write the roster.")],
    graph: options.GraphOption = None,
    length: Annotated[
        int | None, Option(metavar="N", help="Each party holds a vector of N numbers.")
    ] = None,
    quorum: Annotated[
        int | None,
        Option(
            metavar="N",
            help="The fewest parties that may run without the rest. Default: all, or a majority "
            "under --keeper.",
        ),
    ] = None,
    survive: Annotated[
        int, Option(metavar="F", help="Finish even if F parties are lost. Chooses exact.")
    ] = 0,
    every: Annotated[
        str | None,
        Option(
            metavar="PERIOD", help="Average readings by their time, such as 15m. Chooses exact."
        ),
    ] = None,
    relays: Annotated[
        list[str] | None,
        Option(
            "--relay",
            metavar="HOST:PORT",
            help="A relay for parties with no address; may be repeated.",
        ),
    ] = None,
    keepers: Annotated[
        list[str] | None,
        Option(
            "--keeper",
            metavar="NAME",
            help="Make a survey by file, with this party as a keeper. Give two or, better, three.",
        ),
    ] = None,
    max_weight: Annotated[
        float | None, Option(metavar="W", help="A public limit on a party's weight in the mean.")
    ] = None,
    allow_exposed: Annotated[
        bool, Option("--allow-exposed", help="Allow parties whose value one neighbour can read.")
    ] = False,
    epsilon: Annotated[
        float | None,
        Option(metavar="E", help="For audits: a guess counts within ±E. Default: 1% of the range."),
    ] = None,
    protocol: Protocol,
    request: RequestKeywords,
    training: Any,
    max_rows: Annotated[
        int | None,
        Option(
            metavar="N",
            help="A public limit on one party's rows. Default: 1,000.",
            rich_help_panel="Statistics",
        ),
    ] = None,
    explain: options.ExplainOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Write the public roster that all parties of a run share, and say what it reveals.

    Example: hushmean roster north.card south.card west.card --range 0 100 --out roster.toml
    """
    if out.suffix in (".key", ".card"):
        raise InputError(
            f"writing the roster to {out} could overwrite a key or a card: choose another name"
        )
    cards = [path for given in cards for path in _expanded(given)]
    require_room([*cards, *(graph or ())], [out])
    made = make_roster(
        cards,
        graph,
        protocol=protocol,
        training=training,
        length=length,
        max_rows=max_rows,
        quorum=quorum,
        survive=survive,
        every=every,
        relays=relays or (),
        keepers=keepers or (),
        max_weight=max_weight,
        allow_exposed=allow_exposed,
        epsilon=epsilon,
        note=note,
        **request,
    )
    if isinstance(made, SurveyRoster):
        from hushmean.cli.surveys import show_survey

        write_roster(out, made)
        show_survey(made, as_json, explain=explain, out=out)
        return
    terms, statement = made.terms, review(made.terms)
    warnings: list[str] = list(statement.warnings)
    if terms.quorum < len(terms.cards) and not terms.colluders:
        warnings.append(
            "with parties absent, fewer colluders may be able to read a value than on the whole "
            "roster. Add --resist T, which protects against T colluders in every run"
        )
    facts = {
        **identity_facts(made),
        "links": terms.graph.pairs(),
        "rounds": made.figures.mixing.rounds,
        "quorum": terms.quorum,
        "privacy": list(statement.lines),
        "exposure": statement.guarantee.exposure,
        "warnings": warnings,
        "audit": _audit(made) if as_json and not training else None,
    }
    write_roster(out, made)
    if as_json:
        show_json(facts)
    else:
        show_parties(terms)
        say()
        show_table([["roster", str(out)], *term_rows(made)])
    if explain or not as_json:
        show_statement(statement.said(explain), as_json)
    for text in warnings:
        warn(text)


def _expanded(given: Path) -> list[Path]:
    """The files that a pattern such as *.card names, since Windows' shells pass it on as it is."""
    if given.exists():
        return [given]
    return [Path(name) for name in sorted(glob.glob(str(given)))] or [given]  # noqa: PTH207


def _audit(made: Roster) -> dict[str, Any]:
    """The roster's audit or, in a node installed alone, the roster's own bound."""
    terms, figures = made.terms, made.figures
    try:
        from hushmean.auditing.audit import audit

        return audit(roster=made).to_dict()
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in LARGE_LIBRARIES:
            raise
        found: dict[str, Any] = {
            "delta": figures.delta,
            "epsilon": figures.epsilon,
            "protocol": terms.protocol.name,
            "colluders": 1,
            "exposed": list(figures.exposed),
            "assumptions": ["One run, of one number a party, spread evenly over the range."],
            "notes": ["This is a bound. Each party's own figure needs the full install."],
            "nodes": {},
        }
    if terms.query is not None:
        found["delta"] = 1.0
        found["notes"].append("With statistics no δ below 1 holds for every table.")
    return found
