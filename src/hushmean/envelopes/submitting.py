"""A party's part: turn its file into an envelope."""

import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

from hushmean.envelopes.answer import read_answer
from hushmean.envelopes.crypto.encoding import Cheating, Damage
from hushmean.envelopes.crypto.envelope import Envelope, read_head, seal
from hushmean.envelopes.folder import Folder
from hushmean.envelopes.holder import Holder, Remarks, holding
from hushmean.envelopes.papers import Paper, read_paper
from hushmean.envelopes.run import Invited
from hushmean.envelopes.statement import statement, terms_warnings
from hushmean.errors import InputError
from hushmean.files.tables.reading import Reading, ReadingKeywords
from hushmean.keywords import require_known, showing_keywords
from hushmean.messages import Finding, doubt
from hushmean.roster.keys import KeySource
from hushmean.types import Note, ignore


@dataclass(frozen=True, kw_only=True)
class Submitted:
    """An envelope that has been written to `path`, and must now reach the keepers.

    Attributes:
        replaces: whether this key has sent an earlier envelope in this run.
        values, receipt: what was read and how, without any value.
        statement: what the survey reveals, in plain sentences.
    """

    path: Path
    party: str
    fingerprint: str
    run: str
    replaces: bool
    values: str
    receipt: str
    statement: list[str]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        facts = vars(self) | {"path": str(self.path)}
        return facts | {"privacy": facts.pop("statement")}


@showing_keywords
def submit(
    invitation: str | os.PathLike[str],
    key: KeySource,
    values: Any,
    *,
    fingerprint: str,
    folder: str | os.PathLike[str] | None = None,
    state: str | os.PathLike[str] | None = None,
    allow_repeat: bool = False,
    note: Note = ignore,
    **given: Unpack[ReadingKeywords],
) -> Submitted:
    """Seal this party's `values` in an envelope. Call it again before the close to correct them.

    Terms that give away more than a user would expect raise a `PrivacyWarning` before anything is
    written; make it an error to stop there.

    Args:
        invitation: the file that the keepers wrote.
        key: this party's key file, or what `keygen` returned.
        values: a number, an array, a data frame or a file's path.
        fingerprint: the roster's, as it came by another channel than the invitation.
        folder: where to write the envelope; beside the invitation by default.
        state: the folder for the journal; NAME.state beside the key by default.
        allow_repeat: answer although this id has served the same columns with other members.
        note: takes remarks, such as how the file was read.
        given: how to read a table.
    """
    require_known(given, ReadingKeywords)
    invited = read_invitation(invitation, fingerprint)
    where = Path(invitation).parent if folder is None else folder
    reading, remarks = Reading.among(given), Remarks(note)
    with holding(invited.run, key, state, allow_repeat, remarks) as holder:
        return send(invited, holder, values, reading, where, remarks)


def read_invitation(path: str | os.PathLike[str], fingerprint: str) -> Invited:
    if not isinstance(fingerprint, str):
        raise InputError(
            "anybody can write an invitation, so give the roster's fingerprint, which must come "
            "by another channel"
        )
    invited = Invited.of(read_paper(path, "invitation"))
    try:
        invited.run.roster.require_fingerprint(fingerprint)
    except InputError:
        # The invitation's own fingerprint stays out, or a user would simply copy it.
        raise InputError(
            "the fingerprint that you gave is not this invitation's. Check it with the organiser "
            "by phone or in person, and send nothing until the two agree"
        ) from None
    return invited


def send(
    invited: Invited,
    holder: Holder,
    values: Any,
    reading: Reading,
    folder: str | os.PathLike[str],
    remarks: Remarks,
) -> Submitted:
    """Seal the values, and write the envelope into `folder`."""
    holder.require_same(invited)
    run, memory = invited.run, holder.memory
    for found in terms_warnings(run.terms):
        remarks(found)
    answer = read_answer(run.layout, values, reading, remarks)
    files = Folder(folder, ignore, make=True)
    if memory.step or any(files.of(invited, "list")):
        text = "the keepers have closed the list, so this envelope comes too late to count"
        earlier = ", and an earlier one that is on the list still counts" if memory.version else ""
        remarks(doubt("late", text, f"It stays unreadable{earlier}"))
    if not memory.step:
        _enter_in_ledger(holder, remarks)

    def version_of(paper: Paper) -> int:
        """The version, if the paper is this party's envelope in this run, and otherwise 0."""
        try:
            head = Envelope.decode(paper["envelope"]).head
            return read_head(invited.invitation, head).version if head.signer == holder.card else 0
        except (Damage, Cheating):
            return 0

    last = max([memory.version, *map(version_of, files.of(invited, "envelope"))])
    version = max(int(time.time()), last + 1)
    envelope = seal(invited.invitation, holder.card, version, answer.numbers, holder.sign)
    holder.remember(context=invited.invitation.context, version=version)
    paper = invited.paper("envelope", envelope=envelope.encode())
    return Submitted(
        path=files.put(f"{holder.name}.envelope", paper, lambda old: version_of(old) > 0),
        party=holder.name,
        fingerprint=run.roster.fingerprint,
        run=run.id,
        replaces=last > 0,
        values=answer.summary,
        receipt=answer.receipt,
        statement=statement(run.terms),
        warnings=remarks.warnings,
    )


def _enter_in_ledger(holder: Holder, remarks: Remarks) -> None:
    """An envelope is a release, since the last keeper can read the result and then fall silent.

    Who will be counted is not known yet, so the ledger records all the roster's parties.
    """
    if holder.ledger.follows_a_release:
        remarks(
            Finding(
                "repeated survey",
                "this key has sent the same columns in an earlier run. If the two runs count "
                "nearly the same parties or rows, the difference of their results reveals the rest",
                "Answer again only if most parties' values have changed",
            )
        )
    holder.ledger.admit((1 << len(holder.run.terms.cards)) - 1)
