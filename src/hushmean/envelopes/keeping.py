"""A keeper's part: call, close the list, complain, open, and erase the seed."""

import os
import secrets
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hushmean.envelopes.crypto.invitation import make_call
from hushmean.envelopes.crypto.keeper import Keeper
from hushmean.envelopes.folder import INVITATION, Folder
from hushmean.envelopes.holder import Holder, Remarks, holding
from hushmean.envelopes.papers import Paper
from hushmean.envelopes.progress import Listed, Opened, Progress
from hushmean.envelopes.run import Invited, Run
from hushmean.envelopes.statement import terms_warnings
from hushmean.envelopes.status import Status, calling, left_off, start_again, status_of
from hushmean.errors import InputError, UnfinishedError, counted, listing
from hushmean.keywords import several
from hushmean.messages import flag
from hushmean.roster.keys import KeySource
from hushmean.roster.roster_file import read_roster
from hushmean.roster.survey import SurveyRoster
from hushmean.roster.terms import Roster
from hushmean.state.record import SEED_BYTES
from hushmean.types import Note, ignore
from hushmean.values.names import node_name


@dataclass(frozen=True, kw_only=True)
class Kept(Status):
    """The run's status after a keeper has acted. The files that it `wrote` must reach the rest."""

    wrote: list[Path]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"wrote": list(map(str, self.wrote))}


def keep(
    roster: Roster | str | os.PathLike[str],
    key: KeySource,
    *,
    run: str,
    folder: str | os.PathLike[str],
    close: bool = False,
    leave_out: Iterable[str] = (),
    fingerprint: str | None = None,
    state: str | os.PathLike[str] | None = None,
    allow_repeat: bool = False,
    note: Note = ignore,
) -> Kept:
    """Do whatever this keeper owes next in a survey by file. It is safe to call at any time.

    Args:
        roster: a roster with `keepers`, as a file or as `make_roster` returned it.
        key: this keeper's key file, or what `keygen` returned.
        run: an id that all keepers give, and use for this run alone.
        folder: where the survey's files lie.
        close: close the list of envelopes, unless a keeper has done so. Only one keeper should.
        leave_out: the parties whose latest envelopes this keeper's owner agrees not to count.
        fingerprint: refuse any roster but the one that has this fingerprint.
        state: the folder for the journal; NAME.state beside the key by default.
        allow_repeat: run although this id has served the same columns with other members.
        note: takes remarks, such as which files were passed over.

    Raises:
        InputError: a file or setting is unusable, or the keeper's owner must decide something.
        UnfinishedError: the list cannot be closed yet, or the run cannot finish.
    """
    remarks = note if isinstance(note, Remarks) else Remarks(note)
    if not isinstance(roster, Roster):
        roster = read_roster(roster, remarks)
    if not isinstance(roster, SurveyRoster):
        remedy = flag("--keeper NAME", python="`keepers`")
        raise InputError(f"this roster names no keepers: one for a survey by file needs {remedy}")
    if fingerprint is not None:
        roster.require_fingerprint(fingerprint)
    survey, names = Run(roster, run), roster.terms.names
    agreed = set(map(node_name, several(leave_out)))
    if unknown := sorted(agreed - set(names)):
        raise InputError(f"cannot leave out {listing(unknown)}: the parties are {listing(names)}")
    with holding(survey, key, state, allow_repeat, remarks) as holder:
        if holder.card not in survey.survey.keepers:
            keepers = listing(roster.terms.keepers)
            raise InputError(f"{holder.name} is no keeper: this roster's keepers are {keepers}")
        files = Folder(folder, remarks, make=True)
        found = _call(holder, files)
        if isinstance(found, Invited):
            found = _Opener(holder, found, files, set(map(names.index, agreed))).act(close)
    if found.stage == "stopped":
        raise UnfinishedError(found.next)
    return Kept(**vars(found), wrote=files.wrote, warnings=remarks.warnings)


def _call(holder: Holder, files: Folder) -> Invited | Status:
    """Publish this keeper's call and, once all calls are in, the invitation."""
    run, memory, calls = holder.run, holder.memory, files.calls(holder.run)
    invitations = files.invitations(run)
    if (accepted := invitations.get(memory.context.hex())) is not None and memory.step:
        return accepted
    if not memory.seed:
        if memory.step:
            raise InputError(f"run {run.id!r} is finished here, and this folder lacks its files")
        if holder.card in calls or invitations or memory.context:
            raise InputError(
                f"{holder.name} has called for run {run.id!r}, but its secret is not in this state "
                f"folder. Give the right one with {flag('--state DIR')}, and never an old copy. If "
                "it is lost, the survey needs a new run id"
            )
        for found in terms_warnings(run.terms):
            files.note(found)
        holder.ledger.precheck(None)
        holder.remember(seed=secrets.token_bytes(SEED_BYTES))
    own = make_call(run.survey, holder.card, holder.memory.seed, holder.sign)
    if accepted is None:
        if own not in calls.setdefault(holder.card, []):
            files.put(f"{holder.name}.call", Paper("call", {**run.fields, "call": own.encode()}))
            calls[holder.card].append(own)
        if twice := [keeper for keeper, each in calls.items() if len(each) > 1]:
            who = listing(run.names(twice))
            raise UnfinishedError(f"{who} has made two different calls. {start_again(run)}")
        if len(calls) < len(run.survey.keepers):
            return calling(run, calls)
        accepted = run.invited([calls[keeper][0].encode() for keeper in run.survey.keepers])
    holder.require_same(accepted)
    holder.remember(context=accepted.invitation.context)
    if accepted.context not in invitations:
        files.put(INVITATION, accepted.paper("invitation"))
    return accepted


class _Opener:
    """`agreed` are the parties that the keeper's owner has agreed to leave out."""

    def __init__(self, holder: Holder, invited: Invited, files: Folder, agreed: set[int]) -> None:
        self._holder, self._invited, self._files, self._agreed = holder, invited, files, agreed
        self._run, self._progress = invited.run, Progress(invited, files)
        self._keeper = Keeper(invited.invitation, holder.card, holder.memory.seed, holder.sign)

    def act(self, close: bool) -> Status:
        listed = None
        if self._holder.memory.seed and self._progress.finished is None:
            listed = self._list(close)
            if listed is not None and len(listed.entries) >= self._run.terms.quorum:
                self._open(listed)
        if self._holder.memory.seed and self._progress.finished is not None:
            self._holder.remember(seed=b"", envelopes=(), step=max(self._holder.memory.step, 1))
            self._files.note("the result is verified, so this keeper's secret is now erased")
        return status_of(self._progress, listed)

    def _list(self, close: bool) -> Listed | None:
        """The one list that this keeper may open, if there is one yet."""
        progress, memory = self._progress, self._holder.memory
        if memory.envelopes:
            own = progress.listed(memory.envelopes)
            return own if memory.step > 1 else progress.standing(own)
        if len(lists := progress.current) > 1 or not (lists or close):
            return None
        if lists:
            self._require_nobody_left_off(lists[0])
            listed = lists[0].without(self._complain_of(lists[0]))
            self._require_left_out(listed)
            return listed
        listed = progress.answers.without(self._complain_of(progress.answers) | self._agreed)
        if len(listed.entries) < self._run.terms.quorum:
            raise UnfinishedError(
                f"the list cannot be closed: {counted(len(listed.entries), 'envelope')} would "
                f"count, and the quorum is {self._run.terms.quorum:,}. More parties must submit"
            )
        return listed

    def _require_nobody_left_off(self, listed: Listed) -> None:
        if missing := self._run.names(set(left_off(self._progress, listed)) - self._agreed):
            raise InputError(
                f"the closed list leaves off the latest envelope of {listing(missing)}. If that "
                f"came after the close, run this again with {_leaving_out(missing)}. Otherwise ask "
                "the keeper who closed the list, since a short list hides each party less well"
            )

    def _require_left_out(self, listed: Listed) -> None:
        counts = (self._agreed & listed.members.keys()) - set(left_off(self._progress, listed))
        if names := self._run.names(counts):
            raise InputError(
                f"the list is already closed, and counts the latest envelope of {listing(names)}. "
                f"Nothing was opened. To open it as it is, run this without {_leaving_out(names)}"
            )

    def _require_no_forgotten_opening(self, listed: Listed) -> None:
        if self._progress.opened_by(self._holder.card) - {listed.digest}:
            raise InputError(
                f"{self._holder.name} has opened another list, which its state folder does not "
                "record, so that folder is an old copy. Two lists would expose a party. Give the "
                f"right folder with {flag('--state DIR')}. If it is lost, the survey needs a new "
                "run id"
            )

    def _complain_of(self, listed: Listed) -> set[int]:
        wrong = self._keeper.wrong_masks([entry.head for entry in listed.entries])
        evidence = self._progress.evidence
        in_all = len(evidence.wrong_masks.union(wrong))
        if in_all >= len(self._run.survey.keepers) and (unsure := set(wrong) - self._agreed):
            names = self._run.names(unsure)
            raise InputError(
                f"the envelope of {listing(names)} has a wrong mask, which makes {in_all:,} in "
                "all. So many suggest a fault in a program, and complaints could then expose "
                "honest parties, so nothing was published. Have those parties and this keeper "
                f"check their installs. To reject them all the same, give {_leaving_out(names)}"
            )
        for member in wrong:
            complaint = self._keeper.complain(listed.members[member].envelope.head)
            self._publish(f"complaint-{member}", "complaint", complaint=complaint.encode())
        return set(wrong)

    def _open(self, listed: Listed) -> None:
        holder, progress, plan = self._holder, self._progress, self._run.layout.plan
        while isinstance(state := progress.opened(listed), Opened):
            step, waiting = state.tally.step, holder.card in state.tally.waiting
            if not waiting and (listed.digest in progress.lists or not state.tally.waiting):
                return
            if not holder.memory.envelopes:
                self._require_no_forgotten_opening(listed)
                holder.ledger.forget_expected(members := sum(1 << m for m in listed.members))
                holder.ledger.admit(members)
            # Openings of two lists would expose their difference, so the journal comes first.
            holder.remember(envelopes=tuple(listed.encoded), step=max(holder.memory.step, step))
            name, cited = listed.digest.hex()[:8], progress.evidence.to_cite
            evidence = progress.evidence.fields(cited)
            if listed.digest not in progress.lists:
                first = self._keeper.open(listed.closed, plan, cited)
                fields: dict[str, Any] = {"envelopes": listed.encoded, "opening": first.encode()}
                self._publish(f"list-{name}", "list", **fields, **evidence)
            else:
                opening = self._keeper.open(state.certificate, plan, cited).encode()
                fields = {"list": listed.digest.hex(), "opening": opening}
                self._publish(f"opening-{step}-{name}", "opening", **fields, **evidence)

    def _publish(self, name: str, kind: str, **fields: Any) -> None:
        self._files.put(f"{self._holder.name}.{name}", paper := self._invited.paper(kind, **fields))
        self._progress.add(paper)


def _leaving_out(names: list[str]) -> str:
    return flag(" ".join(f"--leave-out {shlex.quote(n)}" for n in names), f"leave_out={names!r}")
