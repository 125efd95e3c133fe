"""One key's own part in a run: its signature, its journal and its ledger."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

from hushmean.envelopes.crypto.encoding import read_u32, u32
from hushmean.envelopes.run import Invited, Run
from hushmean.errors import InputError, warn_in_python
from hushmean.files.storage.text import shown
from hushmean.messages import Level, level_of
from hushmean.roster.keys import KeySource, read_key, signing_key
from hushmean.roster.survey import SurveyTerms
from hushmean.state.custody import Custody
from hushmean.state.journal import state_folder
from hushmean.state.ledger import Limits
from hushmean.state.record import Checkpoint, Record
from hushmean.types import Note
from hushmean.values.record import LONE_COLUMN


class Remarks:
    """Passes notes on, and keeps the warnings. In Python, a warning of privacy is also raised."""

    def __init__(self, note: Note, alarm: Note | None = None) -> None:
        self.warnings: list[str] = []
        self._note, self._alarm = note, alarm or warn_in_python

    def __call__(self, text: str) -> None:
        if (level := level_of(text)) is Level.NOTE:
            self._note(text)
        elif text not in self.warnings:
            self.warnings.append(text)
            (self._note if level is Level.DOUBT else self._alarm)(text)


@dataclass(frozen=True, repr=False)
class Memory:
    """What a key must remember of a run. It lies in a journal like a live run's.

    Attributes:
        seed: a keeper's secret, until the run is finished or abandoned.
        context: names the one invitation that this key accepts for the roster and run id.
        version: the version of this key's latest envelope.
        step: the last step that this keeper has opened.
        envelopes: the one list of envelopes that this keeper opens.
    """

    seed: bytes = b""
    context: bytes = b""
    version: int = 0
    step: int = 0
    envelopes: tuple[bytes, ...] = ()

    @classmethod
    def of(cls, record: Record) -> Self:
        context, version, step, *envelopes = map(bytes, record.checkpoint.arrays)
        return cls(record.seed, context, read_u32(version), read_u32(step), tuple(envelopes))

    @property
    def record(self) -> Record:
        arrays = self.context, u32(self.version), u32(self.step), *self.envelopes
        return Record(seed=self.seed, checkpoint=Checkpoint(0, arrays))


class Holder:
    """A party's key and journal in one run. Its state folder stays locked meanwhile."""

    def __init__(self, run: Run, card: int, custody: Custody, sign: Any) -> None:
        self.run, self.card, self.sign, self.ledger = run, card, sign, custody.ledger
        self.name, self._journal = run.terms.cards[card].name, custody.journal
        if (saved := custody.saved) is not None and saved.failure is not None:
            raise InputError(f"run {run.id!r} was abandoned here, so the survey needs a new run id")
        self.memory = Memory() if saved is None else Memory.of(saved)
        self.ledger.about(*ledger_columns(run.terms))

    def remember(self, **changes: Any) -> None:
        """Change the `memory`, and write it to the journal before returning."""
        if (memory := replace(self.memory, **changes)) != self.memory:
            self.ledger.save()  # first, so that `runs` lists every secret on disk
            self._journal.write(memory.record)
            self.memory = memory

    def require_same(self, invited: Invited) -> None:
        if self.memory.context not in (b"", invited.invitation.context):
            raise InputError(
                f"this key has already accepted another invitation for run {self.run.id!r}. Two "
                "results over the same data could give it away: use the first invitation, or ask "
                "the keepers why there is a second"
            )


def ledger_columns(terms: SurveyTerms) -> tuple[Sequence[str], int]:
    count = len(terms.measures)
    return terms.columns or [LONE_COLUMN if count == 1 else f"{count} numbers"], count


@contextmanager
def holding(
    run: Run, key: KeySource, state: str | os.PathLike[str] | None, repeat: bool, note: Note
) -> Iterator[Holder]:
    secret = read_key(key, note)
    card, signer = run.terms.place_of(secret), signing_key(secret)
    if signer.public_key().public_bytes_raw() != run.terms.public_keys[card]:
        raise InputError(f"{shown(secret.path)} is a damaged key")
    folder, context = state_folder(secret, state), run.survey.digest
    custody = Custody(folder, secret.certificate, run.terms, run.id, context, note, Limits(repeat))
    with closing(custody):
        yield Holder(run, card, custody, signer.sign)
