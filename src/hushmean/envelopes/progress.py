"""How far a run has come, as anybody can tell from its files."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from hushmean.envelopes.crypto.certificate import (
    Certificate,
    Tally,
    close_list,
    tally,
    verify_certificate,
)
from hushmean.envelopes.crypto.encoding import Cheating, Damage, blaming
from hushmean.envelopes.crypto.invitation import Signed
from hushmean.envelopes.crypto.opening import read_heading
from hushmean.envelopes.evidence import Evidence, Sound, cited_by
from hushmean.envelopes.folder import Folder
from hushmean.envelopes.papers import Paper
from hushmean.envelopes.run import Invited


@dataclass(frozen=True, eq=False, repr=False)
class Listed:
    """A list of envelopes, by rising member."""

    invited: Invited
    entries: Sequence[Sound]

    @cached_property
    def members(self) -> dict[int, Sound]:
        return {entry.head.member: entry for entry in self.entries}

    @cached_property
    def closed(self) -> Certificate:
        return close_list(self.invited.invitation, (entry.envelope for entry in self.entries))

    @cached_property
    def digest(self) -> bytes:
        return self.closed.list_digest(self.invited.invitation)

    @property
    def encoded(self) -> list[bytes]:
        return [entry.envelope.encode() for entry in self.entries]

    def without(self, members: Iterable[int]) -> "Listed":
        gone = set(members)
        return Listed(self.invited, [e for e in self.entries if e.head.member not in gone])


class Opened(NamedTuple):
    """A list with its openings so far, and what they prove."""

    certificate: Certificate
    tally: Tally


class Progress:
    """Reading a folder checks every file of this run in it.

    Attributes:
        latest: each party's latest sound envelope.
        lists: the lists of envelopes that a keeper has opened, by digest.
    """

    def __init__(self, invited: Invited, folder: Folder) -> None:
        self.invited, self.evidence, self._folder = invited, Evidence(invited), folder
        self.latest: dict[int, Sound] = {}
        self.lists: dict[bytes, Listed] = {}
        self._checked: dict[bytes, Sound | None] = {}
        self._openings: dict[bytes, dict[tuple[int, int], Signed]] = {}
        self._opened: dict[bytes, Opened | Cheating] = {}
        for paper in folder.of(invited, "envelope", "complaint", "list", "opening"):
            with folder.passing_over(paper, invited.run):
                self.add(paper)

    def add(self, paper: Paper) -> None:
        if paper.kind == "envelope":
            self._check(paper["envelope"])
        elif paper.kind == "complaint":
            self.evidence.judge(paper["complaint"])
        elif paper.kind == "list":
            listed = self.listed(paper["envelopes"])
            self._add_opening(listed.digest, paper)
            self.lists[listed.digest] = listed
        else:
            try:
                of_list = bytes.fromhex(paper["list"])
            except ValueError:
                raise Damage("encoding", "the digest of its list is damaged") from None
            self._add_opening(of_list, paper)

    def _check(self, data: bytes) -> Sound | None:
        if data not in self._checked:
            self._checked[data] = sound = self.evidence.check(data)
            if sound is not None:
                best = self.latest.get(sound.head.member, sound)
                self.latest[sound.head.member] = max(best, sound, key=lambda each: each.rank)
        return self._checked[data]

    def listed(self, envelopes: Sequence[bytes]) -> Listed:
        survey = self.invited.run.survey
        if not survey.quorum <= len(envelopes) <= len(survey.members):
            raise Damage("quorum", "the list has fewer envelopes than the quorum, or too many")
        entries = list(filter(None, map(self._check, envelopes)))
        members = [entry.head.member for entry in entries]
        if len(entries) < len(envelopes) or members != sorted(set(members)):
            raise Damage("list", "a list must hold sound envelopes, one a party and in order")
        return Listed(self.invited, entries)

    def _add_opening(self, of_list: bytes, paper: Paper) -> None:
        opening = Signed.decode(paper["opening"])
        self.invited.run.survey.authenticate(opening, "opening", of_list)
        with blaming(opening.signer):
            key = read_heading(opening.payload)[0], opening.signer
        self.evidence.take(paper, cited_by([opening]))
        self._openings.setdefault(of_list, {}).setdefault(key, opening)
        self._opened.pop(of_list, None)

    def opened_by(self, keeper: int) -> set[bytes]:
        """The digests of the lists of which the folder has an opening by this keeper."""
        return {of for of, own in self._openings.items() if any(by == keeper for _, by in own)}

    @property
    def answers(self) -> Listed:
        """The list that would be closed now."""
        entries = [self.latest[member] for member in sorted(self.latest)]
        return Listed(self.invited, entries).without(self.evidence.senders)

    def opened(self, listed: Listed) -> Opened | Cheating:
        """How far a list of at least the quorum is open, or the fault of a keeper's opening."""
        if listed.digest not in self._opened:
            own = self._openings.get(listed.digest, {})
            certificate = listed.closed.with_openings(*(own[key] for key in sorted(own)))
            try:
                state = tally(self.invited.invitation, certificate, self.invited.run.layout.plan)
                self._opened[listed.digest] = Opened(certificate, state)
            except Cheating as fault:
                self.evidence.why[fault.culprit] = f"its opening as a keeper fails: {fault.problem}"
                self._opened[listed.digest] = fault
        return self._opened[listed.digest]

    def standing(self, listed: Listed) -> Listed:
        """The list without envelopes that have wrong masks, unless its first step is open."""
        if not self.evidence.wrong_masks & listed.members.keys():
            return listed
        state = self.opened(listed)
        if isinstance(state, Opened) and state.tally.step > 1:
            return listed
        return listed.without(self.evidence.wrong_masks)

    @property
    def current(self) -> list[Listed]:
        """The lists that are still being opened. More than one means that keepers disagree."""
        return list(
            {each.digest: each for each in map(self.standing, self.lists.values())}.values()
        )

    @property
    def finished(self) -> Opened | None:
        """The opened list of a finished run. A certificate is enough if other files are gone."""
        for listed in sorted(self.lists.values(), key=lambda each: -len(each.entries)):
            if isinstance(state := self.opened(listed), Opened) and not state.tally.waiting:
                return state
        return self.certified

    @cached_property
    def certified(self) -> Opened | None:
        for paper in self._folder.of(self.invited, "certificate"):
            with self._folder.passing_over(paper, self.invited.run):
                return certified(self.invited, paper, self.evidence)
        return None


def certified(invited: Invited, paper: Paper, evidence: Evidence) -> Opened:
    """Verify a certificate, and add its evidence. It raises `Damage` or `Cheating`."""
    certificate = Certificate.decode(paper["certificate"])
    state = verify_certificate(invited.invitation, certificate, invited.run.layout.plan)
    evidence.take(paper, cited_by(certificate.openings))
    return Opened(certificate, state)
