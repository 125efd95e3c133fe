"""One run of a survey: its roster and id, and the keepers' calls once all are in."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from hushmean.envelopes.crypto.encoding import Cheating, Damage
from hushmean.envelopes.crypto.invitation import Invitation, Signed, Survey, invite
from hushmean.envelopes.layout import Layout
from hushmean.envelopes.papers import Paper
from hushmean.errors import InputError
from hushmean.roster.documents import Section
from hushmean.roster.survey import SurveyRoster, SurveyTerms

_LONGEST_ID = 200


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    roster: SurveyRoster
    id: str

    def __post_init__(self) -> None:
        run = self.id
        if not (isinstance(run, str) and run.isprintable() and run.strip()):
            raise InputError("the run id must be printable text, such as '2026-12'")
        if len(run) > _LONGEST_ID:
            raise InputError(f"the run id must have at most {_LONGEST_ID} characters")

    @classmethod
    def of(cls, paper: Paper) -> Self:
        """The run that a call, an invitation or a certificate says it belongs to."""
        try:
            return cls(SurveyRoster.of(Section(paper["terms"])), paper["run"])
        except InputError as error:
            raise InputError(f"{paper.source}: {error}") from None

    @property
    def terms(self) -> SurveyTerms:
        return self.roster.terms

    @property
    def fields(self) -> dict[str, Any]:
        return {"terms": self.terms.entries, "run": self.id}

    def has(self, paper: Paper) -> bool:
        return all(paper.fields.get(key) == own for key, own in self.fields.items())

    def names(self, cards: Iterable[int]) -> list[str]:
        return [self.terms.cards[card].name for card in sorted(cards)]

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.terms)

    @cached_property
    def survey(self) -> Survey:
        terms = self.terms
        keys = list(map(Ed25519PublicKey.from_public_bytes, terms.public_keys))

        def verify(card: int, statement: bytes, signature: bytes) -> bool:
            try:
                keys[card].verify(signature, statement)
            except InvalidSignature:
                return False
            return True

        return Survey(
            roster=self.roster.digest,
            run_id=self.id.encode(),
            members=tuple(range(len(terms.cards))),
            keepers=tuple(map(terms.names.index, terms.keepers)),
            quorum=terms.quorum,
            rules=self.layout.rules,
            verify=verify,
        )

    def invited(self, calls: Sequence[bytes]) -> "Invited":
        return Invited(self, list(calls), invite(self.survey, list(map(Signed.decode, calls))))

    @contextmanager
    def checking(self, paper: Paper) -> Iterator[None]:
        """A fault within the block refuses the paper, and names whoever is to blame."""
        try:
            yield
        except (Damage, Cheating) as fault:
            raise InputError(f"{paper.source} fails: {self.blame(fault)}") from None

    def blame(self, fault: Damage | Cheating) -> str:
        if isinstance(fault, Damage):
            return fault.problem
        return f"{self.terms.cards[fault.culprit].name} is at fault: {fault.problem}"


@dataclass(frozen=True, eq=False, repr=False)
class Invited:
    """A run with every keeper's checked call."""

    run: Run
    calls: list[bytes]
    invitation: Invitation

    @classmethod
    def of(cls, paper: Paper, fingerprint: str | None = None) -> "Invited":
        run = Run.of(paper)
        if fingerprint is not None:
            run.roster.require_fingerprint(fingerprint)
        with run.checking(paper):
            return run.invited(paper["calls"])

    @property
    def context(self) -> str:
        return self.invitation.context.hex()

    def paper(self, kind: str, **fields: Any) -> Paper:
        if kind in ("invitation", "certificate"):
            return Paper(kind, {**self.run.fields, "calls": self.calls, **fields})
        return Paper(kind, {"context": self.context, **fields})
