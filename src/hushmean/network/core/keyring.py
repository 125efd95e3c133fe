"""A real node's randomness for one run, all of it derived from one secret seed."""

import hmac
from dataclasses import dataclass

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from hushmean.protocol.noise.draws import Draws
from hushmean.types import Words

SEED_BYTES = 32
_ZEROS = memoryview(bytes(1 << 16))  # small enough to stay in cache
_BLOCK_WORDS = 2


def derive(key: bytes, purpose: str, *parts: bytes) -> bytes:
    """HMAC-SHA256 over a purpose and some parts, each led by its length."""
    mac = hmac.new(key, digestmod="sha256")
    for part in (f"hushmean 1 {purpose}".encode(), *parts):
        mac.update(len(part).to_bytes(4))
        mac.update(part)
    return mac.digest()


@dataclass(frozen=True, eq=False, repr=False)
class CipherDraws:
    """One row of words from AES-256-CTR. The counter's upper half is the stream's number.

    >>> hex(CipherDraws(bytes(32), 1).words(0).byteswap()[0, 0])  # AES-256 of a zero block
    '0xdc95c078a2408989'
    """

    key: bytes
    columns: int

    def words(self, stream: int) -> Words:
        cipher = Cipher(algorithms.AES(self.key), modes.CTR(stream.to_bytes(8) + bytes(8)))
        encryptor, size = cipher.encryptor(), 8 * self.columns
        words = np.empty(self.columns + _BLOCK_WORDS, "<u8")  # update_into wants a spare block
        into = words.data.cast("B")
        for start in range(0, size, len(_ZEROS)):
            encryptor.update_into(_ZEROS[: size - start], into[start:])
        return words[None, : self.columns].astype(np.uint64, copy=False)


@dataclass(frozen=True, eq=False, repr=False)
class Keyring:
    """The secrets of party `me`. `context` binds them to one roster and one run id."""

    seed: bytes
    context: bytes
    me: int
    columns: int

    def offer(self, neighbour: int) -> bytes:
        """The paper's z: this party's half of a link's secret."""
        return derive(self.seed, "offer", self.context, neighbour.to_bytes(2))

    def link_key(self, neighbour: int, their_offer: bytes) -> bytes:
        offers = [self.offer(neighbour), their_offer]
        return derive(
            b"".join(offers if self.me < neighbour else offers[::-1]), "link", self.context
        )

    def link(self, neighbour: int, their_offer: bytes) -> Draws:
        """What both ends of a link, and nobody else, can draw."""
        return CipherDraws(derive(self.link_key(neighbour, their_offer), "mask"), self.columns)

    def noise(self) -> Draws:
        return CipherDraws(derive(self.seed, "noise", self.context), self.columns)
