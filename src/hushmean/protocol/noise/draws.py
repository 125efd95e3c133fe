"""Random words, addressed by number so that they do not depend on who asks first."""

import typing
from typing import NamedTuple, Self

import numpy as np

from hushmean.types import Indices, Words

LANES = 4
"""Streams set aside for each round; round k owns LANES * k and the next three."""

# SplitMix64 (Steele, Lea and Flood). The compiled kernel uses the same constants.
GOLDEN = 0x9E3779B97F4A7C15
FIRST_MULTIPLIER = 0xBF58476D1CE4E5B9
SECOND_MULTIPLIER = 0x94D049BB133111EB


class Draws(typing.Protocol):
    """A source of randomness for some rows (nodes or links) and columns."""

    def words(self, stream: int) -> Words:
        """Uniform 64-bit words, rows × columns, in a new array. A stream always gives the same."""
        ...


def scramble(words: Words) -> Words:
    """SplitMix64's output function, in place."""
    words ^= words >> np.uint64(30)
    words *= np.uint64(FIRST_MULTIPLIER)
    words ^= words >> np.uint64(27)
    words *= np.uint64(SECOND_MULTIPLIER)
    words ^= words >> np.uint64(31)
    return words


def _branch(keys: Words, numbers: Indices) -> Words:
    return scramble(keys + (numbers.astype(np.uint64) + np.uint64(1)) * np.uint64(GOLDEN))


def _root(seed: int, purpose: int) -> Words:
    return np.random.SeedSequence([purpose, seed]).generate_state(1, np.uint64).astype(np.uint64)


class SeededDraws(NamedTuple):
    """Draws for simulation, not for secrets. A cell's words depend on the seed, its node's
    number and its column alone, so threads, ranks and reordering change nothing.

    >>> every, one = (SeededDraws.for_nodes(7, np.array(ids), 2) for ids in ([0, 1, 2], [2]))
    >>> bool((every.words(5)[2] == one.words(5)[0]).all())
    True
    """

    keys: Words

    @classmethod
    def for_nodes(cls, seed: int, nodes: Indices, columns: int) -> Self:
        return cls._across(_branch(_root(seed, 0), nodes), columns)

    @classmethod
    def for_senders(cls, seed: int, senders: Indices, receivers: Indices, columns: int) -> Self:
        """The paper's zᵢⱼ: what each sender picks for its link to a receiver."""
        return cls._across(cls._offers(seed, senders, receivers), columns)

    @classmethod
    def for_links(cls, seed: int, tails: Indices, heads: Indices, columns: int) -> Self:
        """What both ends of a link can draw once they have exchanged zᵢⱼ and zⱼᵢ."""
        secret = cls._offers(seed, tails, heads) ^ cls._offers(seed, heads, tails)
        return cls._across(secret, columns)

    @staticmethod
    def _offers(seed: int, senders: Indices, receivers: Indices) -> Words:
        return _branch(_root(seed, 1), senders.astype(np.int64) << 32 | receivers)

    @classmethod
    def _across(cls, keys: Words, columns: int) -> Self:
        return cls(_branch(keys[:, None], np.arange(columns)))

    def words(self, stream: int) -> Words:
        return scramble(self.keys + stream_offset(stream))


def stream_offset(stream: int) -> np.uint64:
    return np.uint64((stream + 1) * GOLDEN % 2**64)
