"""`hushmean inspect`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hushmean.cli import options
from hushmean.cli.console import LastWarnings, note, say, show_json, show_statement, show_table
from hushmean.cli.reading import with_reading
from hushmean.cli.source import source_of
from hushmean.cli.terms import identity_facts, show_parties, term_rows
from hushmean.conflicts import require_compatible
from hushmean.errors import InputError, counted, listing
from hushmean.files.tables.reading import Reading
from hushmean.findings.review import review
from hushmean.network.contribution import Contribution, Reader
from hushmean.roster.keys import read_key
from hushmean.roster.roster_file import read_roster
from hushmean.roster.survey import SurveyRoster
from hushmean.roster.terms import Terms
from hushmean.state.history import History
from hushmean.state.journal import key_folder, state_folder
from hushmean.state.ledger import Ledger
from hushmean.values.record import LONE_COLUMN


@with_reading
def inspect(
    roster: options.RosterArgument,
    key: Annotated[
        Path | None, Option(metavar="NAME.key", help="Show the risks to this key's party.")
    ] = None,
    values: Annotated[
        str | None, Option(metavar="FILE|-", help="Check how a node would read this file.")
    ] = None,
    state: options.StateOption = None,
    explain: options.ExplainOption = False,
    as_json: options.JsonOption = False,
    *,
    reading: Reading,
) -> None:
    """See what a roster asks and reveals, before taking part. It sends and writes nothing.

    Example: hushmean inspect roster.toml --key north.key --values north.csv
    """
    agreed = read_roster(roster, note)
    if isinstance(agreed, SurveyRoster):
        from hushmean.cli.surveys import show_survey

        show_survey(
            agreed, as_json, explain=explain, key=key, state=state, values=values, reading=reading
        )
        return
    terms = agreed.terms
    require_compatible(training=terms.training, values=values is not None)
    secret = None if key is None else read_key(key, note)
    me = None if secret is None else terms.place_of(secret)
    last, own = LastWarnings(), None
    if values is not None:
        try:
            own = Reader(terms, last.note, reading).table(source_of(values, terms))
        except InputError:
            last.show()  # a doubt may be the cause
            raise
    numbers = None if own is None else own.size
    statement = review(terms, me, numbers)
    warnings: list[str] = list(statement.warnings)
    if secret is not None:
        history = History.read(key_folder(state_folder(secret, state), secret.certificate))
        ledger = Ledger(history, terms, warnings.append)
        columns = terms.columns or [LONE_COLUMN] if own is None else own.ledger_columns
        ledger.about(columns, numbers or len(columns))
        ledger.preview(terms.protocol.cost)
    facts: dict[str, Any] = {
        **identity_facts(agreed),
        "privacy": list(statement.lines),
        "exposure": statement.guarantee.exposure,
        "warnings": warnings,
    }
    if terms.training:
        facts["training"] = terms.training_entries
    rows = []
    if me is not None:
        facts["neighbours"] = [terms.names[at] for at in terms.graph.neighbours(me).tolist()]
        facts["read_by"] = list(statement.read_by)
        together = ", if they collude" if len(statement.read_by) > 1 else ""
        together += " and all parties run" if terms.quorum < len(terms.cards) else ""
        rows = [
            ["this party", terms.names[me]],
            ["neighbours", listing(facts["neighbours"], most=20)],
            ["read by", listing(statement.read_by, most=20) + together or "no coalition"],
        ]
    if own is not None:
        facts["values"] = _reading(terms, own)
        rows.append(["its values", facts["values"]])
    doubts = () if own is None or own.values is None else own.values.doubts
    if own is not None and own.values is not None and own.values.receipt:
        facts["receipt"] = own.values.receipt
    facts["warnings"] = [*doubts, *warnings]
    if as_json:
        show_json(facts)
    else:
        show_parties(terms)
        say()
        show_table([*term_rows(agreed), *rows])
    if explain or not as_json:
        show_statement(statement.said(explain), as_json)
    last.add(*warnings)
    last.show()


def _reading(terms: Terms, own: Contribution) -> str:
    """What was read, without the values themselves, since a terminal may be logged."""
    assert own.values is not None
    count = own.size if terms.query is None else len(own.values.numbers)
    read = counted(count, "number" if terms.query is None else "row")
    found = listing(own.values.columns) if terms.columns else own.layout.text
    return f"{read} in range, read as {found}"
