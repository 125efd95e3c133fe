"""A real node's randomness for one run, all of it derived from one secret seed."""

import hmac
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray

from hushmean.types import Words

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

_ZEROS = memoryview(bytes(1 << 16))  # small enough to stay in cache


def derive(key: bytes, purpose: str, *parts: bytes) -> bytes:
    """HMAC-SHA256 over a purpose and some parts, each led by its length."""
    mac = hmac.new(key, digestmod="sha256")
    for part in (f"hushmean 1 {purpose}".encode(), *parts):
        mac.update(len(part).to_bytes(4))
        mac.update(part)
    return mac.digest()


class CipherDraws:
    """Words from AES-256-CTR. The counter starts at a stream's number and then a piece's.

    >>> hex(CipherDraws(bytes(32), 1).words(0).byteswap()[0, 0])  # AES-256 of a zero block
    '0xdc95c078a2408989'
    """

    def __init__(self, key: bytes, columns: int = 0) -> None:
        self._columns = columns
        self._cipher = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()

    def fill(self, words: NDArray[Any], stream: int, piece: int = 0) -> None:
        """Overwrite a flat array of little-endian words, of at most 64 GiB."""
        self._cipher.reset_nonce((stream << 64 | piece << 32).to_bytes(16))
        into = words.data.cast("B")
        for start in range(0, len(into), len(_ZEROS)):
            self._cipher.update_into(_ZEROS[: len(into) - start], into[start:])

    def words(self, stream: int) -> Words:
        self.fill(words := np.empty(self._columns, "<u8"), stream)
        return words[None].astype(np.uint64, copy=False)


def apply_masks(
    words: NDArray[Any], masks: Iterable[tuple[np.ufunc, CipherDraws]], stream: int, piece: int
) -> None:
    """Add or subtract each mask in place, through one buffer that stays in cache."""
    drawn = np.empty_like(words)
    for combine, draws in masks:
        draws.fill(drawn, stream, piece)
        combine(words, drawn, words)


@dataclass(frozen=True, eq=False, repr=False)
class Keyring:
    """The secrets of party `me`. `context` binds them to one roster and one run id.

    A `tag` names an attempt, and is empty in a run that can have only one. A `salt` goes
    into the noise alone, and is never stored.
    """

    seed: bytes
    context: bytes
    me: int
    salt: bytes = b""

    def offer(self, neighbour: int) -> bytes:
        """The paper's z: this party's half of a link's secret."""
        return derive(self.seed, "offer", self.context, neighbour.to_bytes(2))

    def link_key(self, neighbour: int, their_offer: bytes) -> bytes:
        offers = [self.offer(neighbour), their_offer]
        return derive(
            b"".join(offers if self.me < neighbour else offers[::-1]), "link", self.context
        )

    @cached_property
    def _run_key(self) -> "X25519PrivateKey":
        from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

        return X25519PrivateKey.from_private_bytes(derive(self.seed, "run key", self.context))

    @property
    def public_key(self) -> bytes:
        return self._run_key.public_key().public_bytes_raw()

    def partner_key(self, partner: int, public_key: bytes) -> bytes:
        """What this party shares with any other, near or far."""
        from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PublicKey

        shared = self._run_key.exchange(X25519PublicKey.from_public_bytes(public_key))
        ends = (end.to_bytes(2) for end in sorted((self.me, partner)))
        return derive(shared, "partner", self.context, *ends)

    def mask(self, other: int, pair_key: bytes, columns: int, *tag: bytes) -> CipherDraws:
        """What this party and the `other`, and nobody else, can draw."""
        return CipherDraws(derive(pair_key, "mask", *tag), columns)

    def noise(self, columns: int, *tag: bytes) -> CipherDraws:
        return CipherDraws(derive(self.seed, "noise", self.context + self.salt, *tag), columns)

    def seal_seed(self, *tag: bytes) -> bytes:
        return derive(self.seed, "seal", self.context, *tag)
