"""On a version 3 roster, a total counts only once enough parties have confirmed the same one.

A party *pledges* itself to one total for each step, and confirms no other. A *certificate* shows
that a quorum has confirmed a total. Two quorums share an honest party, so a step has one
certified total. docs/spec/threat-model.md has the proof.
"""

import hmac
import struct
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from blake3 import blake3

from hushmean.network.core.exchange.keyring import derive
from hushmean.network.core.exchange.membership import Tree
from hushmean.network.core.exchange.pairing import SignedKeys
from hushmean.network.core.task import Task
from hushmean.network.core.wire.frames import SIGNATURE_BYTES, TAG_BYTES
from hushmean.network.core.wire.messages import PeerError
from hushmean.roster.members import parties_in
from hushmean.state.record import Attempt, Buffer, Claim, Confirmation, Record, Total


class SplitError(Exception):
    """The parties were not all given the same total, or the same seeds to open it."""


def claim_of(total: Total, digests: Sequence[bytes] = ()) -> Claim:
    """BLAKE3, because SHA-256 would add more than a tenth to a long step. `digests` are those of
    the pieces, if they are known.
    """
    step, ballot, members = total.attempt
    named = b"hushmean 3 total %d %d %x\n" % (step, ballot, members)
    digests = digests or [blake3(piece).digest() for piece in total.pieces]
    return Claim(total.attempt, blake3(b"".join([named, total.layout, *digests])).digest())


class Confirmer(ABC):
    """Gathers confirmations until there is a certificate.

    Attributes:
        pledge: the latest total that this party has confirmed.
        certificate: the latest one that this party has checked.
        signers: the parties whose signatures are here, and do not yet make a certificate.
    """

    def __init__(self, task: Task, saved: Record, keys: SignedKeys) -> None:
        self._task, self._me, self._keys = task, task.me, keys
        self.pledge, self.certificate = saved.pledge, saved.certificate
        self._is_journalled = task.survives_losses or not task.is_open_ended
        self._hashed: tuple[Sequence[Buffer], Claim] | None = None
        self._has_certificate: dict[int, Claim] = {}
        self.signers = 0

    @property
    def certified(self) -> Attempt | None:
        return self.certificate.claim.attempt if self.certificate else None

    @property
    def awaited(self) -> list[int]:
        """The neighbours whose confirmations are needed to go on, if that is known."""
        return []

    def is_ahead(self, attempt: Attempt) -> bool:
        """Whether an attempt must wait for the certificate of the step before."""
        return False

    def is_unsaved(self, saved: Record) -> bool:
        """A certificate can wait for the next write, unless it is all that a restart would need."""
        if not self._task.has_ballots and self.certificate != saved.certificate:
            return True
        return self._is_journalled and self.pledge != saved.pledge

    def saving(self, record: Record) -> Record:
        if not self._is_journalled:
            return record
        return replace(record, pledge=self.pledge, certificate=self.certificate)

    def binding(self, step: int) -> bytes:
        """What a step's masks are bound to: the total before it, or zeros if there is none."""
        if self.certificate and self.certificate.claim.attempt.step == step - 1:
            return self.certificate.claim.digest
        return bytes(32)

    def confirm(self, total: Total) -> None:
        """Pledge this party to a decided total, unless it has a pledge for that step."""
        if self.pledge is None or self.pledge.attempt.step < total.attempt.step:
            self.pledge = self._claim(total)

    def require_certified(self, total: Total) -> None:
        if self.certificate is None or self._claim(total) != self.certificate.claim:
            raise SplitError

    def remember(self, total: Total, digests: Sequence[bytes]) -> None:
        """Take the digests of a total's pieces, which were hashed as they came."""
        self._hashed = total.pieces, claim_of(total, digests)

    def _claim(self, total: Total) -> Claim:
        if self._hashed is None or self._hashed[0] is not total.pieces:
            self._hashed = total.pieces, claim_of(total)
        return self._hashed[1]

    def _statement(self, claim: Claim) -> bytes:
        step, ballot, members = claim.attempt
        named = b"%d %d %x\n" % (step, ballot, members)
        return b"hushmean 3 confirm" + self._task.context + named + claim.digest

    def connect(self, neighbour: int) -> None:
        """A new connection has been sent nothing."""
        self._has_certificate.pop(neighbour, None)

    def outgoing(self, neighbour: int, only_whole: bool) -> Confirmation | None:
        if (whole := self.certificate) and self._has_certificate.get(neighbour) != whole.claim:
            self._has_certificate[neighbour] = whole.claim
            return whole
        return None if only_whole else self._next_part(neighbour)

    @abstractmethod
    def take(self, neighbour: int, message: Confirmation) -> bool:
        """Use a neighbour's message, and say whether it may be news. Raises `PeerError` for one
        that no honest party sends.
        """

    @abstractmethod
    def proceed(self) -> bool:
        """Make a certificate if that is now possible, and say whether there is a new one."""

    @abstractmethod
    def _next_part(self, neighbour: int) -> Confirmation | None:
        """Confirmations that do not yet make a certificate."""


class Tags(Confirmer):
    """Where no loss is survived, every member confirms a total to every other, by a tag under
    their pair key. The tags for one member are combined by XOR on the way up the tree (Katz and
    Lindell, "Aggregate Message Authentication Codes"). A tag costs a fiftieth of a signature.
    """

    def __init__(
        self, task: Task, saved: Record, keys: SignedKeys, tree: Callable[[Attempt], Tree]
    ) -> None:
        super().__init__(task, saved, keys)
        self._tree_of = tree
        self._tag_keys: dict[int, bytes] = {}
        self._inbox: dict[int, Confirmation] = {}
        self._sent_up: dict[int, Claim] = {}
        self._tagged: Claim | None = None
        self._own = self._expected = self._shift = 0
        self._tree = Tree(None, [])
        self._up: Confirmation | None = None

    @property
    def _is_pending(self) -> bool:
        return self.pledge is not None and self.pledge.attempt != self.certified

    @property
    def awaited(self) -> list[int]:
        if not self._is_pending or self._tagged != self.pledge:
            return []
        parent, children = self._tree
        if self._up and parent is not None:
            return [parent]
        return [child for child in children if not self._heard(child)]

    def connect(self, neighbour: int) -> None:
        super().connect(neighbour)
        self._sent_up.pop(neighbour, None)

    def take(self, neighbour: int, message: Confirmation) -> bool:
        members = message.claim.attempt.members
        if len(message.proof) != TAG_BYTES * members.bit_count():
            raise PeerError("it sent a confirmation of the wrong length")
        self._inbox[neighbour] = message
        if message.parties == members:
            self._has_certificate[neighbour] = message.claim
        return True

    def _heard(self, neighbour: int) -> Confirmation | None:
        found = self._inbox.get(neighbour)
        return found if found and found.claim == self.pledge else None

    def proceed(self) -> bool:
        if (claim := self.pledge) is None or not self._is_pending:
            return False
        if self._tagged != claim:
            if self._keys.missing(claim.attempt.members):
                return False
            self._tag(claim)
        for message in self._inbox.values():
            # One of an earlier ballot may be for a total that its holders lost in a restart.
            step, ballot, _ = message.claim.attempt
            if step == claim.attempt.step and ballot >= claim.attempt.ballot:
                if message.claim != claim:
                    raise SplitError
                if message.parties == claim.attempt.members:
                    return self._certify(message)
        parent, children = self._tree
        if self._up or not all(below := list(map(self._heard, children))):
            return False
        parties, tags = 1 << self._me, self._own
        for each in filter(None, below):
            parties, tags = parties | each.parties, tags ^ int.from_bytes(each.proof, "little")
        size, members = TAG_BYTES * claim.attempt.members.bit_count(), claim.attempt.members
        self._up = Confirmation(claim, parties, tags.to_bytes(size, "little"))
        return parent is None and self._certify(self._up._replace(parties=members))

    def _tag(self, claim: Claim) -> None:
        """One HMAC gives a pair both of its tags, the first for the party of the lower number."""
        statement, own, self._expected = self._statement(claim), bytearray(), 0
        for other in parties_in(claim.attempt.members):
            if other == self._me:
                self._shift = len(own)
                own += bytes(TAG_BYTES)
                continue
            if other not in self._tag_keys:
                self._tag_keys[other] = derive(self._keys.key(other), "confirm")
            both = hmac.digest(self._tag_keys[other], statement, "sha256")
            lower, higher = both[:TAG_BYTES], both[TAG_BYTES:]
            own += lower if other < self._me else higher
            self._expected ^= int.from_bytes(higher if other < self._me else lower)
        self._tagged, self._own, self._up = claim, int.from_bytes(own, "little"), None
        self._tree = self._tree_of(claim.attempt)

    def _certify(self, whole: Confirmation) -> bool:
        found = whole.proof[self._shift : self._shift + TAG_BYTES]
        if not hmac.compare_digest(found, self._expected.to_bytes(TAG_BYTES)):
            raise SplitError
        self.certificate, self._up = whole, None
        return True

    def _next_part(self, neighbour: int) -> Confirmation | None:
        up = self._up
        if up is None or neighbour != self._tree.parent or self._sent_up.get(neighbour) == up.claim:
            return None
        self._sent_up[neighbour] = up.claim
        return up


class Signatures(Confirmer):
    """The lock on the seals. Any quorum may confirm, so each party signs with the key of its
    card, and everybody passes on the signatures that it has checked.
    """

    def __init__(self, task: Task, saved: Record, keys: SignedKeys) -> None:
        super().__init__(task, saved, keys)
        self._quorum = task.roster.terms.quorum
        self._signatures: dict[int, bytes] = {}
        self._signers_of: dict[Claim, int] = {}
        self._known: dict[int, int] = {}
        self._is_new = False

    @property
    def step(self) -> int:
        """The first step that has no certificate here, and the only one that this party signs."""
        return self.certificate.claim.attempt.step + 1 if self.certificate else 0

    def is_ahead(self, attempt: Attempt) -> bool:
        """So whoever accepts a total journals the certificate of the step before with it."""
        return attempt.step > self.step

    def confirm(self, total: Total) -> None:
        if total.attempt.step == self.step:
            super().confirm(total)

    def connect(self, neighbour: int) -> None:
        super().connect(neighbour)
        self._known.pop(neighbour, None)

    def take(self, neighbour: int, message: Confirmation) -> bool:
        claim, parties, proof = message
        if len(proof) != SIGNATURE_BYTES * parties.bit_count():
            raise PeerError("it sent a confirmation of the wrong length")
        whole = parties.bit_count() >= self._quorum
        if whole:
            self._has_certificate[neighbour] = claim
        if claim.attempt.step < self.step or not (whole or claim.attempt.step == self.step):
            return False
        signatures = self._checked(message)
        if whole:
            self._certify(message)
        else:
            self._add(claim, parties, signatures)
            self._known[neighbour] = self._known.get(neighbour, 0) | parties
        return True

    def _checked(self, message: Confirmation) -> dict[int, bytes]:
        claim, parties, proof = message
        each = struct.unpack(f"{SIGNATURE_BYTES}s" * parties.bit_count(), proof)
        signatures = dict(zip(parties_in(parties), each, strict=True))
        here = parties_in(parties & self._signers_of.get(claim, 0))
        known = {party for party in here if self._signatures[party] == signatures[party]}
        statement, verify = self._statement(claim), self._keys.notary.verify
        for party, signature in signatures.items():
            if not (party in known or verify(party, statement, signature)):
                raise PeerError("it passed on a signature that is forged")
        return signatures

    def _add(self, claim: Claim, parties: int, signatures: Mapping[int, bytes]) -> None:
        if fresh := parties & ~self.signers:  # of a cheat's two signatures, the first stays
            self._signatures.update((party, signatures[party]) for party in parties_in(fresh))
            self._signers_of[claim] = self._signers_of.get(claim, 0) | fresh
            self.signers |= fresh

    def proceed(self) -> bool:
        own, me = self.pledge, self._me
        if own and own.attempt.step == self.step and me not in self._signatures:
            self._add(own, 1 << me, {me: self._keys.notary.sign(self._statement(own))})
        for claim, signers in self._signers_of.items():
            if signers.bit_count() >= self._quorum:
                self._certify(self._confirmation(claim, signers))
                break
        is_new, self._is_new = self._is_new, False
        return is_new

    def _confirmation(self, claim: Claim, signers: int) -> Confirmation:
        proof = b"".join([self._signatures[party] for party in parties_in(signers)])
        return Confirmation(claim, signers, proof)

    def _certify(self, whole: Confirmation) -> None:
        self.certificate, self._is_new = whole, True
        self._signatures, self._signers_of, self._known, self.signers = {}, {}, {}, 0

    def _next_part(self, neighbour: int) -> Confirmation | None:
        known = self._known.get(neighbour, 0)
        for claim, signers in self._signers_of.items():
            if news := signers & ~known:
                self._known[neighbour] = known | news
                return self._confirmation(claim, news)
        return None
