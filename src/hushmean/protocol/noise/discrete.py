"""Exact samplers in whole numbers, for many cells at once. No float touches a draw.

A cell's result depends on its own words alone, so neither the other rows nor the way that columns
are cut into stretches can change it.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hushmean.protocol.noise.draws import Draws
from hushmean.types import Indices, Words

_BRANCHES = 1 << 12  # no loop below makes this many turns, but with a chance under 2⁻⁴⁰⁰⁰
_RETRY = _BRANCHES**4  # past every place in the tree, which is four levels deep
_ONE = np.uint64(1)


class Dice(NamedTuple):
    """A place in the tree of a sampler's steps. Each place has a stream of its own."""

    draws: Draws
    stream: int = 0

    def branch(self, number: int) -> Self:
        return type(self)(self.draws, self.stream * _BRANCHES + number + 1)

    def below(self, limits: Words | np.uint64, cells: Indices) -> Words:
        """Evenly from 0 to limit − 1, for some of the flattened rows × columns, in rising order."""
        words = self.draws.words(self.stream).ravel()
        if len(cells) < len(words):
            words = words.take(cells)
        floors = words // limits
        floors *= limits
        words -= floors
        # The last run of `limit` words is cut short by 2⁶⁴, and would favour small numbers.
        if floors.max() > ~limits.max():
            limits = np.broadcast_to(limits, words.shape)
            if len(again := np.flatnonzero(floors > -limits)):
                retry = type(self)(self.draws, self.stream + _RETRY)
                words[again] = retry.below(limits[again], cells[again])
        return words


def bernoulli_exp(dice: Dice, above: Words, below: Words, cells: Indices) -> NDArray[np.bool_]:
    """True with chance exp(−above/below), for a fraction from 0 to 1.

    Algorithm 1 of Canonne, Kamath and Steinke (arXiv 2004.00010).
    """
    heads, left, k = np.empty(len(cells), bool), np.arange(len(cells)), 1
    while len(left):
        heads[left] = k % 2
        left = left[dice.branch(k).below(below[left] * np.uint64(k), cells[left]) < above[left]]
        k += 1
    return heads


def geometric(dice: Dice, numerator: Words, denominator: Words) -> Words:
    """g ≥ 0 with chance in proportion to exp(−g/scale), as in the same paper's Algorithm 2."""
    part, left, turn = np.empty_like(numerator), np.arange(len(numerator)), 0
    while len(left):
        part[left] = dice.branch(0).branch(turn).below(numerator[left], left)
        kept = bernoulli_exp(dice.branch(1).branch(turn), part[left], numerator[left], left)
        left, turn = left[~kept], turn + 1
    left, turn = np.arange(len(numerator)), 0
    while len(left):
        ones = np.ones(len(left), np.uint64)
        left = left[bernoulli_exp(dice.branch(2).branch(turn), ones, ones, left)]
        part[left] += numerator[left]
        turn += 1
    return part // denominator


def polya(dice: Dice, numerator: Words, denominator: Words, shares: int) -> Words:
    """Negative binomial with shape 1/`shares`: that many of them add up to a `geometric`.

    Given their sum g, the shares follow Pólya's urn, which deals out whole cycles of a random
    permutation of g things. The first cycle's length is even from 1 to g, and so on.
    """
    rest = geometric(dice, numerator, denominator)
    own, left, turn = np.zeros_like(rest), np.flatnonzero(rest), 0
    rest = rest[left]
    while len(left):
        cycle = dice.branch(3).branch(turn).below(rest, left) + _ONE
        mine = dice.branch(4).branch(turn).below(np.uint64(shares), left) == 0
        np.add.at(own, left, cycle * mine)
        rest -= cycle
        if not rest.all():
            going = np.flatnonzero(rest > 0)
            left, rest = left.take(going), rest.take(going)
        turn += 1
    return own
