"""Messages as bytes. Version 1 has the kinds 1 to 8, version 2 those to 19, and 3 the rest."""

import math
import struct
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import TypeVar

import numpy as np

from hushmean.network.core.wire.messages import (
    FIRST,
    LONGEST_TEXT,
    Ballot,
    Cause,
    Data,
    Done,
    Hello,
    Keys,
    LinkState,
    Mark,
    Marked,
    Message,
    Part,
    PeerError,
    Ping,
    Presence,
    Ready,
    Release,
    Roll,
    Shapes,
    Stop,
    Want,
)
from hushmean.roster.figures import Mixing
from hushmean.state.record import Acceptance, Attempt, Buffer, Claim, Confirmation

VERSION = 3
"""The latest. TLS settles a connection's version, so `Hello` never changes."""
MAGIC = b"hushmean"
LARGEST_HELLO = 1024
LARGEST_SHAPES = 1 << 23
SIGNED_KEY_BYTES = 96
SHARE_BYTES = TAG_BYTES = 16
SIGNATURE_BYTES = 64

_HELLO_VERSION = 1
_HEADER = struct.Struct(">BI")
_HELLO = struct.Struct(">8sH32s32s32s32sB")
_READY = struct.Struct(">I32s")
_PLAN = struct.Struct(">I3d")
_STOP = struct.Struct(">BHH")
_BEGIN = struct.Struct(">I32sQQ32s")
_WANT = struct.Struct(">QQI?")
# These two are multiples of 8 bytes, so that the words after them are aligned.
_STEP_DATA = struct.Struct(">QQQ")
_PART = struct.Struct(">QQII32s")
_SMALL = 4096
_T = TypeVar("_T")


class Kind(IntEnum):
    Hello = 1
    Roll = 2
    Mixing = 3
    Ready = 4
    Data = 5
    Done = 6
    Stop = 7
    Ping = 8
    StepReady = 9
    StepData = 10
    StepDone = 11
    FullStop = 12
    Keys = 13
    Presence = 14
    Shapes = 15
    Ballot = 16
    Want = 17
    Part = 18
    Release = 19
    Confirmation = 20
    Revealed = 21
    Older = 22


def _set_size(parties: int) -> int:
    return (parties + 7) // 8


def encode(message: Message, parties: int) -> list[Buffer]:
    """A frame of the earliest kind that can say it, in pieces, so that no payload is copied.

    >>> b"".join(encode(Data(2, b"\\xff"), 3)).hex(" ")
    '05 00 00 00 05 00 00 00 02 ff'
    """
    if isinstance(message, Data):
        kind, body = Kind.Data, message.round.to_bytes(4)
        if message.at != FIRST:
            kind, body = Kind.StepData, _STEP_DATA.pack(*message.at, message.round)
    elif isinstance(message, Part):
        kind = Kind.Part
        body = _PART.pack(*message.at, message.piece, message.pieces, message.layout)
    else:
        kind, body = _body(message, _set_size(parties))
        return [_HEADER.pack(kind, len(body)) + body]
    return [_HEADER.pack(kind, len(body) + len(message.payload)) + body, message.payload]


def _body(message: Message, size: int) -> tuple[Kind, bytes]:
    def sets(*groups: int) -> bytes:
        return b"".join([group.to_bytes(size) for group in groups])

    def attempt(given: Attempt | None) -> bytes:
        step, ballot, members = given or (0, 0, 0)
        return step.to_bytes(8) + ballot.to_bytes(8) + members.to_bytes(size)

    match message:
        case Ready(round_, check, at, layout):
            if layout:
                return Kind.StepReady, _BEGIN.pack(round_, check, *at, layout)
            return Kind.Ready, _READY.pack(round_, check)
        case Confirmation(claim, parties, proof):
            return Kind.Confirmation, attempt(claim.attempt) + claim.digest + sets(parties) + proof
        case Ballot(number, promised, ready, overdue, carried, first, former, members, step):
            numbers = number, first, former[0], step, carried.ballot if carried else 0
            return Kind.Ballot, (
                struct.pack(">5Q", *numbers)
                + sets(promised, ready, overdue, former[1], members, message.accepted)
                + attempt(carried.attempt if carried else None)
                + attempt(message.decided)
            )
        case Hello(roster, layout, offer, echo, run, holding):
            fixed = MAGIC, _HELLO_VERSION, roster, layout, offer, echo, len(run.encode())
            return Kind.Hello, _HELLO.pack(*fixed) + run.encode() + _text(holding)
        case Roll(present, votes):
            return Kind.Roll, sets(present, *(group for vote in votes for group in vote))
        case Mixing():
            return Kind.Mixing, _PLAN.pack(message.rounds, *message.eigenvalues)
        case Done(None, True):
            return Kind.Done, b""
        case Done(last, leaving):
            return Kind.StepDone, attempt(last) + bytes([leaving])
        case Stop(cause, party, witness, detail):
            kind = Kind.FullStop if detail or cause > Cause.LAYOUT else Kind.Stop
            return kind, _STOP.pack(cause, party, witness) + _text(detail)
        case Keys(signed):
            return Kind.Keys, b"".join(party.to_bytes(2) + key for party, key in signed)
        case Presence(states):
            return Kind.Presence, b"".join(
                party.to_bytes(2) + serial.to_bytes(8) + sets(linked) + bytes([overdue])
                for party, serial, linked, overdue in states
            )
        case Marked(mark, parties):
            return Kind(mark), sets(parties)
        case Shapes(spelt):
            return Kind.Shapes, spelt
        case Want(at, piece, rest):
            return Kind.Want, _WANT.pack(*at, piece, rest)
        case Release(step, shares):
            each = (a.to_bytes(2) + b.to_bytes(2) + share for a, b, share in shares)
            return Kind.Release, step.to_bytes(8) + b"".join(each)
    return Kind.Ping, b""


def _text(text: str) -> bytes:
    return text.encode(errors="replace")[:LONGEST_TEXT]


class _Fields:
    """Reads a body from left to right. Anything amiss is a ValueError."""

    def __init__(self, body: bytes, parties: int) -> None:
        self._body, self._parties, self._at = body, parties, 0
        self._size = _set_size(parties)

    def take(self, size: int) -> bytes:
        start, self._at = self._at, self._at + size
        if self._at > len(self._body):
            raise ValueError
        return self._body[start : self._at]

    def number(self, size: int, most: int = 2**63) -> int:
        if (found := int.from_bytes(self.take(size))) > most:
            raise ValueError
        return found

    def rest(self) -> bytes:
        return self.take(len(self._body) - self._at)

    def flag(self) -> bool:
        return bool(self.number(1, 1))

    def party(self) -> int:
        return self.number(2, self._parties - 1)

    def group(self) -> int:
        return self.number(self._size, (1 << self._parties) - 1)

    def attempt(self) -> Attempt | None:
        found = Attempt(self.number(8), self.number(8), self.group())
        if any(found) and not found.members:
            raise ValueError
        return found if found.members else None

    def each(self, read: Callable[[], _T]) -> tuple[_T, ...]:
        found = []
        while self._at < len(self._body):
            found.append(read())
        return tuple(found)

    def last(self, value: _T) -> _T:
        if self._at != len(self._body):
            raise ValueError
        return value


class Decoder:
    """Bytes to messages. A frame's size is checked from its header, before any room is made.

    `numbers` is the most 8-byte words in a payload.
    """

    def __init__(self, parties: int, numbers: int, version: int = 1) -> None:
        self._parties, size = parties, _set_size(parties)
        self._limits = {
            Kind.Hello: LARGEST_HELLO,
            Kind.Roll: (1 + 2 * parties) * size,
            Kind.Mixing: _PLAN.size,
            Kind.Ready: _READY.size,
            Kind.Data: 4 + 8 * numbers,
            Kind.Done: 0,
            Kind.Stop: _STOP.size,
            Kind.Ping: 0,
        }
        if version > 1:
            self._limits |= {
                Kind.StepReady: _BEGIN.size,
                Kind.StepData: _STEP_DATA.size + 8 * numbers,
                Kind.StepDone: 17 + size,
                Kind.FullStop: _STOP.size + LONGEST_TEXT,
                Kind.Keys: parties * (2 + SIGNED_KEY_BYTES),
                Kind.Presence: parties * (11 + size),
                Kind.Shapes: LARGEST_SHAPES,
                Kind.Ballot: 72 + 8 * size,
                Kind.Want: _WANT.size,
                Kind.Part: _PART.size + 8 * numbers,
                Kind.Release: 8 + parties**2 * (4 + SHARE_BYTES),
            }
        if version > 2:
            self._limits[Kind.Confirmation] = 48 + 2 * size + parties * SIGNATURE_BYTES
            self._limits[Kind.Revealed] = self._limits[Kind.Older] = size
        self._last_cause = Cause.SPLIT if version > 2 else Cause.LEFT
        self._greeted = False
        self._expect(None, _HEADER.size)

    def _expect(self, kind: int | None, size: int) -> None:
        self._kind = kind
        # An empty array spares a large payload the filling with zeros.
        self._buffer = self.room = memoryview(
            bytearray(size) if size < _SMALL else np.empty(size, np.uint8).data
        )
        """`room` is what the frame still lacks. Fill some of it, and call `filled`."""

    def filled(self, count: int) -> Message | None:
        self.room = self.room[count:]
        while not len(self.room):
            kind, whole = self._kind, self._buffer
            if kind is not None:
                self._expect(None, _HEADER.size)
                return self._checked(kind, whole)
            self._expect(*self._header(whole))
        return None

    def feed(self, data: Buffer) -> Iterator[Message]:
        rest = memoryview(data)
        while size := len(rest):
            if self._kind is None and len(self.room) == _HEADER.size <= size:
                kind, length = self._header(rest)
                if (end := _HEADER.size + length) <= size:  # the usual case: a whole small frame
                    body, rest = bytearray(rest[_HEADER.size : end]), rest[end:]
                    yield self._checked(kind, memoryview(body))
                    continue
            taken = min(size, len(self.room))
            self.room[:taken], rest = rest[:taken], rest[taken:]
            if (message := self.filled(taken)) is not None:
                yield message

    def _header(self, header: memoryview) -> tuple[int, int]:
        kind, size = _HEADER.unpack_from(header)
        if (limit := self._limits.get(kind)) is None:
            raise PeerError("it sent a frame of no known kind")
        if not self._greeted and kind != Kind.Hello:
            raise PeerError("it did not open with a Hello frame")
        if size > limit:
            raise PeerError(f"it sent a frame of {size:,} bytes, past the limit of {limit:,}")
        self._greeted = True
        return kind, size

    def _checked(self, kind: int, body: memoryview) -> Message:
        try:
            if kind == Kind.StepData:
                step, ballot, round_ = _STEP_DATA.unpack_from(body)
                if round_ >> 32 or not (step or ballot):
                    raise ValueError
                return Data(round_, body[_STEP_DATA.size :], (step, ballot))
            if kind == Kind.StepReady:
                round_, check, step, ballot, layout = _BEGIN.unpack(body)
                return Ready(round_, check, (step, ballot), layout)
            if kind == Kind.Data:
                return Data(struct.unpack_from(">I", body)[0], body[4:])
            if kind == Kind.Part:
                step, ballot, piece, pieces, layout = _PART.unpack_from(body)
                if piece >= pieces:
                    raise ValueError
                return Part((step, ballot), piece, pieces, layout, body[_PART.size :])
            return self._message(kind, bytes(body))
        except (struct.error, ValueError):
            raise PeerError(f"it sent a malformed {Kind(kind).name} frame") from None

    def _message(self, kind: int, body: bytes) -> Message:
        read = _Fields(body, self._parties)
        match kind:
            case Kind.Confirmation:
                if (attempt := read.attempt()) is None:
                    raise ValueError
                return Confirmation(Claim(attempt, read.take(32)), read.group(), read.rest())
            case Kind.Ballot:
                return _ballot(read)
            case Kind.Hello:
                return _hello(body)
            case Kind.Roll:
                return Roll(read.group(), read.each(lambda: (read.group(), read.group())))
            case Kind.Ready:
                return Ready(*_READY.unpack(body))
            case Kind.Mixing:
                rounds, *eigenvalues = _PLAN.unpack(body)
                if not all(map(math.isfinite, eigenvalues)):
                    raise ValueError
                return Mixing.from_numbers(rounds, eigenvalues)
            case Kind.Stop | Kind.FullStop:
                cause = Cause(
                    read.number(1, Cause.LAYOUT if kind == Kind.Stop else self._last_cause)
                )
                detail = body[_STOP.size :].decode(errors="ignore")
                return Stop(cause, read.party(), read.party(), detail)
            case Kind.StepDone:
                return read.last(Done(read.attempt(), read.flag()))
            case Kind.Keys:
                return Keys(read.each(lambda: (read.party(), read.take(SIGNED_KEY_BYTES))))
            case Kind.Presence:
                return Presence(
                    read.each(
                        lambda: LinkState(read.party(), read.number(8), read.group(), read.flag())
                    )
                )
            case Kind.Revealed | Kind.Older:
                return Marked(Mark(kind), read.group())
            case Kind.Shapes:
                return Shapes(body)
            case Kind.Want:
                at = read.number(8), read.number(8)
                return read.last(Want(at, read.number(4), read.flag()))
            case Kind.Release:
                step, most = read.number(8), self._parties
                return Release(
                    step,
                    read.each(lambda: (read.party(), read.number(2, most), read.take(SHARE_BYTES))),
                )
        return Done() if kind == Kind.Done else Ping()


def _ballot(read: _Fields) -> Ballot:
    number, first, former, step, accepted_in = [read.number(8) for _ in range(5)]
    promised, ready, overdue, former_members, members, accepted = [read.group() for _ in range(6)]
    attempt = read.attempt()
    if accepted_in and not attempt:
        raise ValueError
    return Ballot(
        number,
        promised,
        ready,
        overdue,
        Acceptance(attempt.step, accepted_in, attempt) if attempt else None,
        first,
        (former, former_members),
        members,
        step,
        accepted,
        read.last(read.attempt()),
    )


def _hello(body: bytes) -> Hello:
    magic, version = struct.unpack_from(">8sH", body)
    if magic != MAGIC:
        raise ValueError
    if version != _HELLO_VERSION:
        raise PeerError(f"it greets in version {version}, and this node in {_HELLO_VERSION}")
    _, _, roster, layout, offer, echo, size = _HELLO.unpack_from(body)
    run, holding = body[_HELLO.size :][:size], body[_HELLO.size + size :]
    if len(run) != size or max(size, len(holding)) > LONGEST_TEXT:
        raise ValueError
    return Hello(roster, layout, offer, echo, run.decode(), holding.decode(errors="ignore"))
