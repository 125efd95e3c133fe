"""Messages between neighbours and their frames. docs/wire-format.md is the specification."""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TypeAlias

from hushmean.network.roster.figures import Mixing

VERSION = 1
MAGIC = b"hushmean"
LONGEST_TEXT = 200
NO_OFFER = bytes(32)
LARGEST_HELLO = 1024

Buffer: TypeAlias = bytes | bytearray | memoryview

_HEADER = struct.Struct(">BI")
_HELLO = struct.Struct(">8sH32s32s32s32sB")
_READY = struct.Struct(">I32s")
_PLAN = struct.Struct(">I3d")
_STOP = struct.Struct(">BHH")


class PeerError(Exception):
    """The other end broke the protocol. That ends its connection, not the run."""


@dataclass(frozen=True)
class Hello:
    """Opens a connection. `echo` is the receiver's offer, if the sender has already used one."""

    roster: bytes
    layout: bytes
    offer: bytes = field(repr=False)
    echo: bytes = field(repr=False)
    run: str
    holding: str


@dataclass(frozen=True)
class Roll:
    """Who is present, and who votes for which members. A set of parties is an int's bits."""

    present: int
    votes: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Ready:
    """Asks for `Data` from `round` on. `check` shows that both ends have one mask and one plan."""

    round: int
    check: bytes


@dataclass(frozen=True)
class Data:
    """The only message that depends on a value."""

    round: int
    payload: Buffer = field(repr=False)


@dataclass(frozen=True)
class Done:
    """The sender has its result on disk, and needs nothing more."""


class Cause(IntEnum):
    LOST = 1
    LAYOUT = 2


@dataclass(frozen=True)
class Stop:
    """The run is over, because of what `witness` found of its neighbour `party`."""

    cause: Cause
    party: int
    witness: int


@dataclass(frozen=True)
class Ping:
    """Shows that an idle link still works."""


Message: TypeAlias = Hello | Roll | Mixing | Ready | Data | Done | Stop | Ping
_KINDS: tuple[type, ...] = (Hello, Roll, Mixing, Ready, Data, Done, Stop, Ping)


def _set_size(parties: int) -> int:
    return (parties + 7) // 8


def encode(message: Message, parties: int) -> list[Buffer]:
    """A frame, in pieces, so that a large payload is not copied.

    >>> b"".join(encode(Data(2, b"\\xff"), 3)).hex(" ")
    '05 00 00 00 05 00 00 00 02 ff'
    """
    body, rest = b"", []
    match message:
        case Hello(roster, layout, offer, echo, run, holding):
            body = _HELLO.pack(MAGIC, VERSION, roster, layout, offer, echo, len(run.encode()))
            body += run.encode() + holding.encode(errors="replace")[:LONGEST_TEXT]
        case Roll(present, votes):
            sets = [present, *(group for vote in votes for group in vote)]
            body = b"".join(group.to_bytes(_set_size(parties)) for group in sets)
        case Mixing():
            body = _PLAN.pack(message.rounds, *message.eigenvalues)
        case Ready(round_, check):
            body = _READY.pack(round_, check)
        case Data(round_, payload):
            body, rest = round_.to_bytes(4), [payload]
        case Stop(cause, party, witness):
            body = _STOP.pack(cause, party, witness)
    size = len(body) + sum(map(len, rest))
    return [_HEADER.pack(_KINDS.index(type(message)) + 1, size) + body, *rest]


class Decoder:
    """Bytes to messages. A frame's size is checked from its header, before any room is made."""

    def __init__(self, parties: int, numbers: int) -> None:
        self._parties = parties
        self._limits: dict[type, int] = {
            Hello: LARGEST_HELLO,
            Roll: (1 + 2 * parties) * _set_size(parties),
            Mixing: _PLAN.size,
            Ready: _READY.size,
            Data: 4 + 8 * numbers,
            Stop: _STOP.size,
        }
        self._greeted = False
        self._kind: type | None = None
        self._buffer, self._filled = bytearray(_HEADER.size), 0

    def feed(self, data: Buffer) -> Iterator[Message]:
        rest = memoryview(data)
        while True:
            taken = min(len(rest), len(self._buffer) - self._filled)
            memoryview(self._buffer)[self._filled : self._filled + taken] = rest[:taken]
            rest, self._filled = rest[taken:], self._filled + taken
            if self._filled < len(self._buffer):
                return
            kind, whole = self._kind, self._buffer
            if kind is None:
                self._kind, size = self._header(whole)
                self._buffer, self._filled = bytearray(size), 0
            else:
                self._kind, self._buffer, self._filled = None, bytearray(_HEADER.size), 0
                try:
                    message = self._message(kind, whole)
                except (struct.error, ValueError):
                    raise PeerError(f"it sent a malformed {kind.__name__} frame") from None
                yield message

    def _header(self, header: bytearray) -> tuple[type, int]:
        code, size = _HEADER.unpack(header)
        if not 1 <= code <= len(_KINDS):
            raise PeerError("it sent a frame of no known kind")
        kind = _KINDS[code - 1]
        if kind is not Hello and not self._greeted:
            raise PeerError("it did not open with a Hello frame")
        if size > (limit := self._limits.get(kind, 0)):
            raise PeerError(f"it sent a frame of {size:,} bytes, past the limit of {limit:,}")
        self._greeted = True
        return kind, size

    def _message(self, kind: type, body: bytearray) -> Message:
        if kind is Hello:
            return _hello(bytes(body))
        if kind is Roll:
            return self._roll(body)
        if kind is Data:
            return Data(*struct.unpack_from(">I", body), memoryview(body)[4:])  # type: ignore[call-arg]
        if kind is Ready:
            return Ready(*_READY.unpack(body))
        if kind is Mixing:
            rounds, *eigenvalues = _PLAN.unpack(body)
            if not all(map(math.isfinite, eigenvalues)):
                raise ValueError
            return Mixing.from_numbers(rounds, eigenvalues)
        if kind is Stop:
            cause, party, witness = _STOP.unpack(body)
            if max(party, witness) >= self._parties:
                raise ValueError
            return Stop(Cause(cause), party, witness)
        return Done() if kind is Done else Ping()

    def _roll(self, body: bytearray) -> Roll:
        size = _set_size(self._parties)
        present, *rest = (int.from_bytes(body[at : at + size]) for at in range(0, len(body), size))
        if len(body) % size or max([present, *rest]) >> self._parties:
            raise ValueError
        return Roll(present, tuple(zip(rest[0::2], rest[1::2], strict=True)))


def _hello(body: bytes) -> Hello:
    magic, version = struct.unpack_from(">8sH", body)
    if magic != MAGIC:
        raise ValueError
    if version != VERSION:
        raise PeerError(f"it speaks version {version} of the wire format, and this node {VERSION}")
    _, _, roster, layout, offer, echo, size = _HELLO.unpack_from(body)
    run, holding = body[_HELLO.size :][:size], body[_HELLO.size + size :]
    if len(run) != size or max(size, len(holding)) > LONGEST_TEXT:
        raise ValueError
    return Hello(roster, layout, offer, echo, run.decode(), holding.decode(errors="ignore"))
