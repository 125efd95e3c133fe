"""Anybody's part: see how far a survey has come, get its result, and verify its certificate."""

import os
from dataclasses import dataclass
from functools import partial
from typing import Any

from hushmean.computations.result import Result
from hushmean.envelopes.evidence import Evidence, cited_by
from hushmean.envelopes.figures import figures
from hushmean.envelopes.folder import Folder
from hushmean.envelopes.papers import read_paper
from hushmean.envelopes.progress import Opened, Progress, certified
from hushmean.envelopes.run import Invited
from hushmean.envelopes.statement import explanation, statement
from hushmean.envelopes.status import Status, calling, left_off, start_again, status_of
from hushmean.errors import InputError, UnfinishedError, listing
from hushmean.messages import Level, doubt, flag, level_of
from hushmean.roster.terms import Roster
from hushmean.types import Note, ignore

CERTIFICATE = "certificate.json"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tallied(Result):
    """The verified `Result` of a survey by file.

    Attributes:
        rounds: how many openings each keeper made.
        members: the parties whose envelopes are in it.
        absent: all other parties, among them any that only keep.
        rejected: why each party or keeper that is at fault was named.
    """

    rounds: int
    members: list[str]
    absent: list[str]
    run: str
    fingerprint: str
    rejected: dict[str, str]
    converged: bool = True
    _roster: Roster

    def _facts(self) -> dict[str, Any]:
        keys = "rounds", "members", "absent", "run", "converged", "fingerprint", "rejected"
        return {key: getattr(self, key) for key in keys}

    def _caption(self) -> str:
        return f"Run {self.run}: the envelopes of {listing(self.members)}"

    def __repr__(self) -> str:
        return self._repr_with(f"members=[{listing(self.members)}]")


class NoResultError(UnfinishedError):
    """A survey has no result yet. `status` says who has answered, and who must act."""

    def __init__(self, status: Status) -> None:
        super().__init__(f"there is no result. {status.next}")
        self.status = status

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.status,)


def tally(
    folder: str | os.PathLike[str], *, fingerprint: str | None = None, note: Note = ignore
) -> Tallied:
    """The result of the survey whose files lie in `folder`. It writes certificate.json there.

    Args:
        folder: where the survey's files lie.
        fingerprint: refuse any roster but the one that has this fingerprint.
        note: takes remarks, such as which files were passed over.

    Raises:
        UnfinishedError: there is no result yet. The message says who must act next, and the
            error's `status` has the same as lists of names.
    """
    files = Folder(folder, note)
    run = files.find_run(fingerprint)
    invitations = list(files.invitations(run).values())
    if not invitations:
        raise NoResultError(calling(run, files.calls(run)))
    if len(invitations) > 1:
        raise UnfinishedError(f"a keeper has signed two invitations. {start_again(run)}")
    progress = Progress(invited := invitations[0], files)
    if (finished := progress.finished) is None:
        raise NoResultError(status_of(progress))
    evidence = progress.evidence
    listed = progress.lists.get(finished.certificate.list_digest(invited.invitation))
    if listed is not None and (late := run.names(left_off(progress, listed))):
        note(f"the latest envelope of {listing(late)} is not counted, and stays unreadable")
    paper = invited.paper(
        "certificate",
        certificate=finished.certificate.encode(),
        **evidence.fields(cited_by(finished.certificate.openings)),
    )
    if all(each.digest != paper.digest for each in files.of(run, "certificate")):
        try:
            path = files.put(CERTIFICATE, paper, run.has)
        except InputError as error:
            remedy = "For a certificate, tally a copy of the folder"
            return _result(invited, finished, evidence, note, doubt("unsaved", str(error), remedy))
        note(
            f"wrote {path}, which anybody can verify. Each keeper should now run "
            "`hushmean keep` once more, to erase its secret"
        )
    return _result(invited, finished, evidence, note)


def verify(
    certificate: str | os.PathLike[str], *, fingerprint: str | None = None, note: Note = ignore
) -> Tallied:
    """Check a survey's certificate, with no key and no network, and give its result.

    Args:
        certificate: the file that `tally` wrote.
        fingerprint: the roster's. Without it, the result warns that the signers are unconfirmed.
        note: takes remarks.

    Raises:
        InputError: the certificate fails. The message names any party or keeper at fault.
    """
    paper = read_paper(certificate, "certificate")
    invited = Invited.of(paper, fingerprint)
    evidence = Evidence(invited)
    with invited.run.checking(paper):
        finished = certified(invited, paper, evidence)
    if fingerprint is not None:
        return _result(invited, finished, evidence, note)
    unconfirmed = doubt(
        "unconfirmed signers",
        "the signers are unconfirmed: anybody can make keys under these names",
        f"Get the roster's fingerprint from a party, and give it as {flag('--fingerprint FP')}",
    )
    return _result(invited, finished, evidence, note, unconfirmed)


def _result(
    invited: Invited, finished: Opened, evidence: Evidence, note: Note, *doubts: str
) -> Tallied:
    run, state = invited.run, finished.tally
    members = {head.member for head in state.heads}
    result = figures(run.layout, state.totals, len(members), note)
    warnings = [*result.warnings, *doubts]
    for text in warnings:
        note(text if level_of(text) is Level.DOUBT else doubt("result", text))
    privacy = {"statement": statement(run.terms), "_explain": partial(list, explanation(run.terms))}
    return Tallied(
        **vars(result) | privacy | {"exposure": 0.0, "warnings": warnings},
        rounds=state.step - 1,
        members=run.names(members),
        absent=run.names(set(run.survey.members) - members),
        run=run.id,
        fingerprint=run.roster.fingerprint,
        rejected=evidence.rejected,
        _roster=run.roster,
    )
