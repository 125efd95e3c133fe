"""`hushmean keep`, `submit`, `tally` and `verify`: a survey by file."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hushmean.cli import options
from hushmean.cli.console import note, say, show_json, show_table, warn
from hushmean.cli.reading import with_reading
from hushmean.cli.results import save_run
from hushmean.cli.source import source_of
from hushmean.cli.surveys import show_status, show_tallied
from hushmean.envelopes import keeping, submitting, tallying
from hushmean.envelopes.folder import INVITATION
from hushmean.envelopes.holder import Remarks, holding
from hushmean.errors import listing
from hushmean.files.storage.atomic import require_room
from hushmean.files.tables.reading import Reading


def keep(
    roster: Annotated[Path, Argument(metavar="ROSTER", help="A roster that names keepers.")],
    key: options.KeyOption,
    run: Annotated[str, Option(metavar="ID", help="The same at all keepers, and new each run.")],
    folder: Annotated[Path, Option(metavar="DIR", help="Where the survey's files lie.")],
    close: Annotated[
        bool, Option("--close", help="Close the list of envelopes. Only one keeper gives this.")
    ] = False,
    leave_out: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Do not count this party's latest envelope; may be repeated."),
    ] = None,
    fingerprint: options.FingerprintOption = None,
    state: options.StateOption = None,
    allow_repeat: options.RepeatOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Do what a keeper owes next in a survey by file. It is safe to run at any time.

    Example: hushmean keep roster.toml --key north.key --run 2026 --folder survey
    """
    kept = keeping.keep(
        roster,
        key,
        run=run,
        folder=folder,
        close=close,
        leave_out=leave_out or (),
        fingerprint=fingerprint,
        state=state,
        allow_repeat=allow_repeat,
        note=Remarks(note, warn),
    )
    if as_json:
        show_json(kept.to_dict())
        return
    show_status(kept)
    say()
    if kept.wrote:
        files = listing(map(str, kept.wrote))
        say(f"Wrote {files}. Pass new files on, unless the folder is shared.")
    say(f"{kept.next}.")


@with_reading
def submit(
    invitation: Annotated[
        Path, Argument(metavar="INVITATION", help="The invitation.json that the keepers wrote.")
    ],
    key: options.KeyOption,
    fingerprint: Annotated[
        str, Option(metavar="FP", help="The roster's fingerprint, from another channel.")
    ],
    values: options.OwnValuesOption = None,
    folder: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write. Default: beside the invitation.")
    ] = None,
    state: options.StateOption = None,
    allow_repeat: options.RepeatOption = False,
    as_json: options.JsonOption = False,
    *,
    reading: Reading,
) -> None:
    """Answer a survey by file with a sealed envelope. Run it again to correct the answer.

    Example: hushmean submit invitation.json --key north.key --fingerprint FP --values north.csv
    """
    invited = submitting.read_invitation(invitation, fingerprint)
    source, remarks = source_of(values, invited.run.terms), Remarks(note, warn)
    with holding(invited.run, key, state, allow_repeat, remarks) as holder:
        where = folder or invitation.parent
        sent = submitting.send(invited, holder, source, reading, where, remarks)
    if as_json:
        show_json(sent.to_dict())
        return
    envelope = f"{sent.path}, in place of the earlier one" if sent.replaces else str(sent.path)
    rows = {"this party": sent.party, "run": sent.run, "values": sent.values, "envelope": envelope}
    show_table(rows.items())
    say()
    for line in sent.statement:
        say(line)
    say("Send the envelope to the keepers, unless the folder is shared. Nothing more is needed.")


def tally(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where the survey's files lie.")],
    out: options.OutOption = None,
    report: options.HandoutOption = None,
    fingerprint: options.FingerprintOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Say who must act next in a survey by file, or give its result and certificate.

    Example: hushmean tally survey --out result.xlsx
    """
    require_room([folder / INVITATION, folder / tallying.CERTIFICATE], [out, report])
    try:
        result = tallying.tally(folder, fingerprint=fingerprint, note=note)
    except tallying.NoResultError as unfinished:
        if as_json:
            show_json(unfinished.status.to_dict())
        else:
            show_status(unfinished.status)
        raise
    show_tallied(result, as_json)
    rejected = [("Rejected", f"{name}, since {why}") for name, why in result.rejected.items()]
    save_run(result, result._roster, result.members, [("Run", result.run), *rejected], out, report)


def verify(
    certificate: Annotated[
        Path, Argument(metavar="CERTIFICATE", help="The certificate.json that tally wrote.")
    ],
    fingerprint: options.FingerprintOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Check a survey's certificate, with no key and no network, and show its result.

    Example: hushmean verify certificate.json --fingerprint FP
    """
    result = tallying.verify(certificate, fingerprint=fingerprint, note=note)
    show_tallied(result, as_json)
    if not as_json:
        say("The certificate is sound: these figures come from the counted parties' envelopes.")
