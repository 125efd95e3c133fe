"""A survey by file on a terminal: its terms, its status and its result."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hushmean.cli.console import note, say, show_json, show_table, warn
from hushmean.cli.results import show_result
from hushmean.cli.source import source_of
from hushmean.cli.terms import identity_facts, term_rows
from hushmean.envelopes.answer import read_answer
from hushmean.envelopes.holder import Remarks, ledger_columns
from hushmean.envelopes.layout import Layout
from hushmean.envelopes.statement import explanation, statement, terms_warnings
from hushmean.envelopes.status import Status
from hushmean.envelopes.tallying import Tallied
from hushmean.errors import listing
from hushmean.files.tables.reading import GUESS, Reading
from hushmean.roster.keys import read_key
from hushmean.roster.survey import SurveyRoster
from hushmean.state.history import History
from hushmean.state.journal import key_folder, state_folder
from hushmean.state.ledger import Ledger

_NAMED = 30


def survey_rows(roster: SurveyRoster) -> list[list[str]]:
    terms = roster.terms
    named = zip(terms.columns, terms.measures, strict=False)
    decimals = listing(f"{name} {measure.decimals}" for name, measure in named)
    unnamed = listing(map(str, sorted({measure.decimals for measure in terms.measures})))
    _, *rows, fingerprint = term_rows(roster)  # the first is a live run's protocol
    keepers = ["keepers", listing(terms.keepers, most=_NAMED)]
    return [keepers, *rows, ["decimals", decimals or unnamed], fingerprint]


def show_survey(
    roster: SurveyRoster,
    as_json: bool,
    *,
    explain: bool = False,
    out: Path | None = None,
    key: Path | None = None,
    state: Path | None = None,
    values: str | None = None,
    reading: Reading = GUESS,
) -> None:
    """What `roster` shows after writing `out`, and what `inspect` shows."""
    terms, remarks, rows = roster.terms, Remarks(note, warn), survey_rows(roster)
    facts: dict[str, Any] = {
        **identity_facts(roster),
        "keepers": list(terms.keepers),
        "quorum": terms.quorum,
        "privacy": statement(terms),
        "exposure": 0.0,
    }
    if key is not None:
        secret = read_key(key, remarks)
        rows.append(["this party", terms.names[terms.place_of(secret)]])
        facts["read_by"] = list(terms.keepers)
        history = History.read(key_folder(state_folder(secret, state), secret.certificate))
        ledger = Ledger(history, terms, remarks)
        ledger.about(*ledger_columns(terms))
        ledger.preview(None)
    if values is not None:
        answer = read_answer(Layout(terms), source_of(values, terms), reading, remarks)
        facts |= {"values": answer.summary, "receipt": answer.receipt}
        rows.append(["its values", answer.summary])
    if not as_json:
        show_table(facts["parties"].items(), ["party", "card"])
        say()
        show_table([["roster", str(out)], *rows] if out else rows)
        say()
        for line in [*facts["privacy"], *(explanation(terms) if explain else ())]:
            say(line)
        if out:
            say(
                "Next, send the roster to the keepers, who each run `hushmean keep`. Tell every "
                "party the fingerprint by another channel, such as by phone."
            )
    for found in terms_warnings(terms):
        remarks(found)
    if as_json:
        show_json(facts | {"warnings": remarks.warnings})


def _rejected(rejected: Mapping[str, str]) -> list[list[str]]:
    return [["rejected", f"{name}, since {why}"] for name, why in rejected.items()]


def show_status(status: Status) -> None:
    rows = [["run", status.run], ["fingerprint", status.fingerprint]]
    if status.stage != "calling":
        labels = ("answered", "not yet") if status.stage == "answering" else ("counted", "absent")
        others = [name for name in status.absent if name not in status.rejected]
        for label, names in zip(labels, (status.answered, others), strict=True):
            rows.append([label, listing(names, most=_NAMED) or "nobody"])
    show_table([*rows, *_rejected(status.rejected)])


def show_tallied(result: Tallied, as_json: bool) -> None:
    if as_json:
        show_json(result.to_dict())
        return
    absent = [name for name in result.absent if name not in result.rejected]
    rows = [
        ["counted", listing(result.members, most=_NAMED)],
        ["absent", listing(absent, most=_NAMED)],
        *_rejected(result.rejected),
        ["run", result.run],
        ["fingerprint", result.fingerprint],
    ]
    show_result(result, [row for row in rows if row[1]])
    say()
    for line in result.statement:
        say(line)
