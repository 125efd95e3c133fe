"""The ledger's contents and its file: the runs of one key. It holds no private value."""

import hashlib
import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any, Self

from hushmean.errors import InputError
from hushmean.files.storage.atomic import atomic_write, failure_reason, when_free
from hushmean.files.storage.text import shown
from hushmean.roster.keys import Card
from hushmean.roster.members import parties_in
from hushmean.state.journal import Journal, UnreadableError, needs_digest
from hushmean.state.record import Record

_HEADING = b"hushmean ledger "
_VERSIONS = b"1", b"2"
ABANDONED = "it was abandoned"
"""The `failure` in the journal of a run that was given up by hand."""


@dataclass(kw_only=True)
class Entry:
    """One run, or one series. Sets of parties are an int's bits over `History.parties`.

    Attributes:
        run: its id, or None if it is known only from a journal that release 0.1.0 left.
        journal: its journal's name, or "" once another entry has taken that over.
        state: unfinished, finished, failed, abandoned, damaged or deleted.
        columns: a place in `History.columns`.
        members: the latest set, or 0 while nothing that depends on a value has been sent.
        groups: enough of the sets whose exact sum was released to span them all.
        withholding: a digest of the groups and thresholds by which it withheld rows, if it did.
        epsilon: what its steps have spent, up to and including `step`, in decimal digits.
        delta, sums: for a training, the δ that goes with `epsilon`, and how many of its steps have
            been charged. A step that was taken again counts again.
        sizes: with no `run`, how many members there were and how many numbers each held.
    """

    run: str | None
    journal: str
    state: str = "unfinished"
    columns: int | None = None
    members: int = 0
    groups: list[int] = field(default_factory=list)
    withholding: str = ""
    epsilon: str = "0"
    step: int = -1
    sizes: tuple[int, int] | None = None
    delta: str = "0"
    sums: int = 0


@dataclass(eq=False, repr=False)
class History:
    """`parties` pairs a name with its certificate's digest. Entries are oldest first."""

    folder: Path
    parties: list[tuple[str, str]] = field(default_factory=list)
    columns: list[list[str]] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)

    @classmethod
    def read(cls, folder: Path, *, locked: bool = False) -> Self:
        """The ledger as the journals now stand. With the folder `locked`, any digest of the
        values that an earlier release left in a journal without need is erased.
        """
        path = folder / "ledger"
        try:
            history = cls(folder, *_load(when_free(path.read_bytes)))
        except (FileNotFoundError, NotADirectoryError):
            history = cls(folder)
        except OSError as error:
            raise InputError(
                f"cannot read the ledger {shown(path)}: {failure_reason(error)}. Once that is put "
                "right, run the same command again"
            ) from None
        except ValueError as why:
            raise InputError(
                f"cannot use the ledger {shown(path)}: {why}. Restore it from a backup, or move "
                "it away to start a new one, which will not know earlier runs' members or their ε"
            ) from None
        history._follow_journals(locked)
        return history

    def write(self) -> None:
        content = {
            "parties": self.parties,
            "columns": self.columns,
            "runs": [_spelt(entry) for entry in self.entries],
        }
        version = b"2" if any(entry.sums for entry in self.entries) else b"1"
        data = _HEADING + version + b"\n" + json.dumps(content).encode() + b"\n"
        with atomic_write(self.folder / "ledger", private=True) as file:
            file.write(data + b"%08x\n" % zlib.crc32(data))

    @property
    def spent(self) -> Decimal:
        """The sum of ε over all runs, whatever their columns, since those may be related."""
        return sum((Decimal(entry.epsilon) for entry in self.entries), Decimal())

    @property
    def spent_delta(self) -> Decimal:
        """The δ that goes with `spent`: the sum over all trainings."""
        return sum((Decimal(entry.delta) for entry in self.entries), Decimal())

    def names(self, group: int) -> list[str]:
        return [self.parties[party][0] for party in parties_in(group)]

    def places(self, cards: Sequence[Card]) -> list[int]:
        """Each card's place in `parties`. A party is known again by its card or else by its name,
        so that neither a new name nor a new key hides it.
        """
        wanted = [(card.name, hashlib.sha256(card.certificate).hexdigest()[:32]) for card in cards]
        by_card = {digest: at for at, (_, digest) in enumerate(self.parties)}
        taken = {by_card.get(digest) for _, digest in wanted}
        by_name = {name: at for at, (name, _) in enumerate(self.parties) if at not in taken}
        places = []
        for name, digest in wanted:
            places.append(at := by_card.get(digest, by_name.get(name, len(self.parties))))
            self.parties[at : at + 1] = [(name, digest)]
        return places

    def journal(self, entry: Entry) -> Journal:
        return Journal(self.folder / f"{entry.journal}.journal")

    def abandon(self, run: str) -> None:
        """Erase the secrets of an unfinished run, by its id or its journal's name, for good."""
        named = [entry for entry in self.entries if run and run in (entry.run, entry.journal)]
        if not named:
            raise InputError(f"this key has no run {run!r} in {shown(self.folder.parent)}")
        if not (live := [entry for entry in named if entry.state in ("unfinished", "damaged")]):
            raise InputError(f"run {run!r} holds no secrets: its state is {named[-1].state}")
        for entry in live:
            self.journal(entry).write(Record(failure=ABANDONED))
            entry.state = "abandoned"
        self.write()

    def _follow_journals(self, locked: bool) -> None:
        known = {entry.journal for entry in self.entries}
        strays = (path for path in self.folder.glob("*.journal") if path.stem not in known)
        for path in sorted(strays, key=lambda path: path.stat().st_mtime):
            self.entries.append(Entry(run=None, journal=path.stem))
        for entry in self.entries:
            if entry.journal and entry.state in ("unfinished", "damaged", "deleted"):
                self._follow(entry, locked)

    def _follow(self, entry: Entry, locked: bool) -> None:
        journal = self.journal(entry)
        try:
            record = journal.read()
        except UnreadableError:
            return  # the ledger's last word on the run stands
        except InputError:
            entry.state = "damaged"  # which stops that run alone
            return
        if record is None:
            entry.state = "deleted"
            return
        if locked and record.values and not needs_digest(record):
            journal.write(record)
        if record.failure is not None:
            entry.state = "abandoned" if record.failure == ABANDONED else "failed"
        else:
            entry.state = "finished" if record.is_over else "unfinished"
        if entry.run is None and record.members:
            numbers = (
                len(record.checkpoint.arrays[0]) // 8
                if record.is_over and record.checkpoint.arrays
                else 0
            )
            entry.sizes = record.members.bit_count(), numbers


def _spelt(entry: Entry) -> dict[str, Any]:
    facts = vars(entry) | {
        "members": f"{entry.members:x}",
        "groups": [f"{group:x}" for group in entry.groups],
    }
    if not entry.sums:  # version 1 has no such keys
        del facts["delta"], facts["sums"]
    return facts


def _load(data: bytes) -> tuple[list[tuple[str, str]], list[list[str]], list[Entry]]:
    """Raises ValueError for anything that `History.write` did not write."""
    if not data.startswith(_HEADING):
        raise ValueError("it is not a ledger")
    if not data.startswith(tuple(_HEADING + version + b"\n" for version in _VERSIONS)):
        raise ValueError("it is damaged, or a later release wrote it")
    if b"%08x\n" % zlib.crc32(data[:-9]) != data[-9:]:
        raise ValueError("it is damaged")
    try:
        content = json.loads(data[:-9].partition(b"\n")[2])
        entries = [Entry(**facts) for facts in map(_sets_read, content["runs"])]
        return [(name, card) for name, card in content["parties"]], content["columns"], entries
    except (KeyError, TypeError, ValueError, RecursionError):
        raise ValueError("it is damaged") from None


def _sets_read(facts: dict[str, Any]) -> dict[str, Any]:
    groups = [int(group, 16) for group in facts["groups"]]
    return facts | {"members": int(facts["members"], 16), "groups": groups}
