"""A row as whole words, in pieces small enough to stay in cache and to stream."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hushmean.network.core.exchange.row import Row
from hushmean.network.core.wire.messages import PeerError
from hushmean.protocol.exact import Exact, FixedPoint
from hushmean.roster.figures import stated_bounds
from hushmean.state.record import Buffer
from hushmean.types import Floats, Indices, Words

PIECE_NUMBERS = 1 << 16
_SHORT_PIECES = 4
# Adding this rounds a float within ±2⁵¹ as rint does, and leaves it in the sum's lowest bits.
_ROUNDER = 1.5 * 2**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.uint64))
AnyWords: TypeAlias = NDArray[np.unsignedinteger[Any]]


def is_long(numbers: int) -> bool:
    """Whether there are enough pieces for several trees to gain more than their depth costs."""
    return numbers > _SHORT_PIECES * PIECE_NUMBERS


def pack(words: Words, width: int) -> bytes:
    """The lowest `width` bytes of each word, least first.

    >>> pack(np.array([0x010203, 0x04], np.uint64), 3).hex()
    '030201040000'
    """
    whole = np.ascontiguousarray(words, "<u8")
    return np.ndarray(whole.size, f"V{width}", whole, strides=(8,)).tobytes()


def unpack(payload: Buffer, width: int) -> Words:
    """The reverse of `pack`, by overlapping reads of 8 bytes."""
    padded = b"".join((payload, bytes(8 - width)))
    words: Words = np.ndarray(len(payload) // width, "<u8", padded, strides=(width,))
    return words & np.uint64(2 ** (8 * width) - 1)


class Piece(NamedTuple):
    """A stretch of one segment, with its `number` in the row. A word takes `width` bytes to send.

    `quick` is (scale, lowest) if each is one number and float64 can decode exactly.
    `most` is the largest total that values in range can give, or None if there is noise.
    """

    number: int
    segment: int
    start: int
    stop: int
    code: FixedPoint
    word: np.dtype[Any]
    width: int
    quick: tuple[float, float] | None
    most: Words | None


class Codec:
    """For rows of one layout and one set of ranges among `parties`.

    Words have 1, 2, 4 or 8 bytes and wrap by themselves, so they travel with no copy. Version 1
    has instead one `packed` piece of 8-byte words, cut down to the modulus for the wire.
    """

    def __init__(self, row: Row, parties: int, packed: bool) -> None:
        self.parties, self._packed = parties, packed
        self.pieces: list[Piece] = []
        self.plan = b""
        self._segments = [(segment.size, segment.protocol) for segment in row.segments]
        for at, segment in enumerate(row.segments):
            protocol = segment.protocol
            assert isinstance(protocol, Exact)
            code = protocol.encoding(stated_bounds(protocol), parties, row.size)
            self.plan += bytes([code.bits]) + code.decimals.astype(np.uint8).tobytes()
            width = (code.bits + 7) // 8
            word = np.dtype(f"<u{8 if packed else 1 << (width - 1).bit_length()}")
            form = word, width if packed else word.itemsize, _quick(code, parties)
            most = _most(code, stated_bounds(protocol).high, parties)
            stride = segment.size if packed else PIECE_NUMBERS
            for start in range(0, segment.size, stride):
                stop = min(start + stride, segment.size)
                place = len(self.pieces), at, start, stop
                own = most if most is None or len(most) == 1 else most[start:stop]
                self.pieces.append(Piece(*place, _stretch(code, start, stop), *form, own))
        self.size = sum(piece.width * (piece.stop - piece.start) for piece in self.pieces)

    def fits(self, row: Row) -> bool:
        """Two steps of a computation may have the same layout and different ranges. Protocols are
        compared by identity, since a range may be a long array and a series reuses its protocols.
        """
        for segment, (size, protocol) in zip(row.segments, self._segments, strict=False):
            if segment.protocol is not protocol or segment.size != size:
                return False
        return True

    def encode(self, row: Row, piece: Piece) -> AnyWords:
        segment = row.segments[piece.segment]
        values = segment.read(piece.start, piece.stop)
        if segment.factor != 1:
            values = np.multiply(values, segment.factor, dtype=np.float64)
        if piece.quick is None or self._packed:
            words = piece.code.encode(values.astype(np.float64, copy=False))
            return words.astype(piece.word, copy=False)
        scale, lowest = piece.quick
        units = values.astype(np.float64)
        units *= scale
        units += _ROUNDER
        whole: AnyWords = units.view(np.uint64).astype(piece.word)
        whole -= (_ROUNDER_BITS + int(lowest)) % (1 << 8 * piece.width)
        return whole

    def decode(self, words: AnyWords, piece: Piece) -> Floats:
        """The mean that all parties' words add up to."""
        if piece.quick is None:
            return piece.code.mean(words.astype(np.uint64, copy=False), self.parties)
        scale, lowest = piece.quick
        mean = words.astype(np.float64)
        mean += self.parties * lowest
        mean /= self.parties * scale
        return mean

    def decode_sum(self, words: AnyWords, piece: Piece) -> Floats | Indices:
        return piece.code.sum(words.astype(np.uint64, copy=False), self.parties)

    def is_possible(self, words: AnyWords, piece: Piece) -> bool:
        """Whether values in range can add up to these words."""
        if (most := piece.most) is None:
            return True
        if len(most) > 1:
            return bool((words <= most).all())
        return int(words[0] if len(words) == 1 else words.max()) <= int(most[0])

    def to_bytes(self, words: AnyWords, piece: Piece) -> Buffer:
        if self._packed:
            return pack(piece.code.reduce(words), piece.width)
        return words.data.cast("B")

    def from_bytes(self, payload: Buffer, piece: Piece) -> AnyWords:
        """Words that may share the payload's memory."""
        if len(payload) != piece.width * (piece.stop - piece.start):
            raise PeerError("it sent a message of the wrong length")
        if not self._packed:
            return np.frombuffer(payload, piece.word)
        words = unpack(payload, piece.width)
        if int(words.max()) >> piece.code.bits:
            raise PeerError("it sent a number past the modulus")
        return words


def _most(code: FixedPoint, high: Floats, parties: int) -> Words | None:
    return None if code.noise else code.encode(high) * np.uint64(parties)


def _quick(code: FixedPoint, parties: int) -> tuple[float, float] | None:
    if len(code.base) > 1 or code.base[0]:
        return None
    lowest, divisor = float(code.lowest[0]), parties * 10 ** int(code.decimals[0])
    exact = code.bits <= 50 and abs(parties * lowest) < 2**50 and float(divisor) == divisor
    return (float(code.scale[0]), lowest) if exact else None


def _stretch(code: FixedPoint, start: int, stop: int) -> FixedPoint:
    if len(code.base) == 1:
        return code
    cut = slice(start, stop)
    return code._replace(decimals=code.decimals[cut], base=code.base[cut], lowest=code.lowest[cut])
