"""What a party keeps on disk, so that a restart repeats itself and a finished run stays so."""

import hashlib
import json
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Self

from hushmean.errors import InputError
from hushmean.files.storage.atomic import atomic_write
from hushmean.files.storage.text import shown
from hushmean.network.core.record import Checkpoint, Record
from hushmean.network.core.wire import Buffer
from hushmean.network.roster.figures import Mixing
from hushmean.network.roster.keys import Key

_HEADING = b"hushmean journal "
_VERSION = b"1"


class BusyError(InputError):
    """Another node holds this key's folder."""


def needs_digest(record: Record) -> bool:
    """Whether a restart must bring the same values: only between roll call and the run's end.

    At any other time their digest is kept off the disk, since with the key it tests a guess.
    """
    return bool(record.members) and not record.is_over


def dump(record: Record) -> list[Buffer]:
    arrays, mixing = record.checkpoint.arrays, record.mixing
    facts = {
        "values": record.values.hex() if needs_digest(record) else "",
        "seed": record.seed.hex(),
        "vote": f"{record.vote:x}",
        "members": f"{record.members:x}",
        "mixing": mixing and [mixing.rounds, mixing.eigenvalues],
        "offers": {party: offer.hex() for party, offer in record.offers.items()},
        "round": record.checkpoint.round,
        "arrays": list(map(len, arrays)),
        "failure": record.failure,
    }
    pieces = [_HEADING + _VERSION + b"\n" + json.dumps(facts).encode() + b"\n", *arrays]
    checksum = 0
    for piece in pieces:
        checksum = zlib.crc32(piece, checksum)
    return [*pieces, checksum.to_bytes(4)]


def load(data: bytes) -> Record:
    """Raises ValueError for anything that `dump` did not write."""
    if not data.startswith(_HEADING):
        raise ValueError("it is not a journal")
    if zlib.crc32(memoryview(data)[:-4]).to_bytes(4) != data[-4:]:
        raise ValueError("it is damaged")
    heading, line, rest = data.split(b"\n", 2)
    if heading != _HEADING + _VERSION:
        raise ValueError("a later release wrote it")
    facts = json.loads(line)
    ends = pairwise(accumulate(facts["arrays"], initial=0))
    return Record(
        values=bytes.fromhex(facts["values"]),
        seed=bytes.fromhex(facts["seed"]),
        vote=int(facts["vote"], 16),
        members=int(facts["members"], 16),
        mixing=facts["mixing"] and Mixing.from_numbers(*facts["mixing"]),
        offers={int(party): bytes.fromhex(offer) for party, offer in facts["offers"].items()},
        checkpoint=Checkpoint(facts["round"], [rest[start:end] for start, end in ends]),
        failure=facts["failure"],
    )


@dataclass(frozen=True, eq=False, repr=False)
class Journal:
    """One run's file."""

    path: Path

    @classmethod
    def of(cls, folder: Path, context: bytes) -> Self:
        return cls(folder / f"{context.hex()[:32]}.journal")

    def read(self) -> Record | None:
        try:
            return load(self.path.read_bytes())
        except FileNotFoundError:
            return None
        except (OSError, ValueError) as error:
            why = error.strerror if isinstance(error, OSError) else error
            raise InputError(
                f"cannot use the journal {shown(self.path)}: {why}. All parties need a new run id"
            ) from None

    def write(self, record: Record) -> None:
        """Replace the journal, and return once the disk has it."""
        with atomic_write(self.path, private=True) as file:
            for piece in dump(record):
                file.write(piece)


def state_folder(key: Key, given: str | os.PathLike[str] | None) -> Path:
    return key.path.with_suffix(".state") if given is None else Path(given).expanduser()


def key_folder(state: Path, certificate: bytes) -> Path:
    """Where one key's journals and its ledger lie."""
    return state / hashlib.sha256(certificate).hexdigest()[:16]


@contextmanager
def locked_folder(state: Path, certificate: bytes) -> Iterator[Path]:
    """The `key_folder`, which no other node can use meanwhile."""
    folder = key_folder(state, certificate)
    try:
        state.mkdir(0o700, parents=True, exist_ok=True)
        folder.mkdir(0o700, exist_ok=True)
        lock = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise InputError(
            f"cannot keep a journal in {shown(state)}: {error.strerror}. Give --state DIR"
        ) from None
    try:
        try:
            _hold(lock)
        except OSError:
            raise BusyError(f"another node is using this key and {shown(state)}") from None
        for draft in folder.glob(".*.tmp"):  # a kill in mid-write leaves one, secrets and all
            draft.unlink()
        yield folder
    finally:
        os.close(lock)


def _hold(lock: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(lock, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
