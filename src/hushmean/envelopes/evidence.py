"""The parties and keepers who have signed a faulty message, and the messages that prove it."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from hushmean.envelopes.crypto.encoding import Cheating, Damage, blaming, digest, u32
from hushmean.envelopes.crypto.envelope import Envelope, Head, check_envelope
from hushmean.envelopes.crypto.invitation import Signed
from hushmean.envelopes.crypto.keeper import judge
from hushmean.envelopes.crypto.opening import read_heading
from hushmean.envelopes.papers import Paper
from hushmean.envelopes.run import Invited

_KEYS = "bad_envelopes", "complaints"


class Sound(NamedTuple):
    """An envelope that has passed every public check."""

    envelope: Envelope
    head: Head

    @property
    def rank(self) -> tuple[int, bytes]:
        """Of a party's envelopes, the one of the highest rank counts."""
        payload = self.envelope.head.payload
        return self.head.version, digest("listed head", u32(self.head.member), payload)


def cited_by(openings: Iterable[Signed]) -> set[bytes]:
    """The digests of the evidence that these openings cite. Check their signatures first."""
    cited = set[bytes]()
    for opening in openings:
        with blaming(opening.signer):
            cited.update(read_heading(opening.payload)[1])
    return cited


class Evidence:
    """Keepers cite evidence in their openings, so that nobody can take it out of a certificate.

    Attributes:
        why: a reason for each card that is at fault.
        senders: the parties whose envelopes no longer count.
        wrong_masks: the senders whose mask a keeper's complaint has shown to be wrong.
    """

    def __init__(self, invited: Invited) -> None:
        self._invited = invited
        self.why: dict[int, str] = {}
        self.senders, self.wrong_masks = set[int](), set[int]()
        self._held: dict[bytes, tuple[str, bytes]] = {}
        self._first: dict[tuple[int, str], bytes] = {}

    @property
    def rejected(self) -> dict[str, str]:
        names = self._invited.run.terms.names
        return {names[card]: why for card, why in sorted(self.why.items())}

    @property
    def to_cite(self) -> list[bytes]:
        """One digest for each cheat and role, however many bad files the cheat has sent."""
        return list(self._first.values())

    def check(self, data: bytes) -> Sound | None:
        """A sound envelope, or None if its sender has cheated. A damaged one raises `Damage`."""
        envelope = Envelope.decode(data)
        try:
            return Sound(envelope, check_envelope(self._invited.invitation, envelope))
        except Cheating as fault:
            self.senders.add(fault.culprit)
            self._hold("bad_envelopes", data, "envelope", fault)
            return None

    def judge(self, data: bytes) -> None:
        complaint = Signed.decode(data)
        verdict = judge(self._invited.invitation, complaint)
        if verdict.code == "mask" or verdict.culprit != complaint.signer:
            self.senders.add(verdict.culprit)
            self.wrong_masks.add(verdict.culprit)
            self._hold("complaints", data, "envelope", verdict)
        else:
            self._hold("complaints", data, "complaint as a keeper", verdict)

    def _hold(self, key: str, data: bytes, what: str, fault: Cheating) -> None:
        self.why.setdefault(fault.culprit, f"its {what} fails: {fault.problem}")
        self._held[name := digest("evidence", data)] = key, data
        self._first.setdefault((fault.culprit, f"{key} {what}"), name)

    def fields(self, cited: Collection[bytes]) -> dict[str, list[bytes]]:
        """A file's two lists of evidence."""
        held = [self._held[name] for name in sorted(cited)]
        return {key: [data for own, data in held if own == key] for key in _KEYS}

    def take(self, paper: Paper, cited: set[bytes]) -> None:
        """Add a file's evidence, which must be exactly what is `cited`, or raise `Damage`."""
        names = [[digest("evidence", data) for data in paper[key]] for key in _KEYS]
        if sorted(names[0] + names[1]) != sorted(cited) or names != list(map(sorted, names)):
            raise Damage("evidence", "its evidence against cheats is not what the keepers signed")
        for name, data in zip(names[0], paper["bad_envelopes"], strict=True):
            if self._held.get(name) != ("bad_envelopes", data) and self.check(data):
                raise Damage("evidence", "it rejects an envelope that is sound")
        for name, data in zip(names[1], paper["complaints"], strict=True):
            if self._held.get(name) != ("complaints", data):
                self.judge(data)
