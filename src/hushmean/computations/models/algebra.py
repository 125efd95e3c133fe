"""Arithmetic on public totals that gives the same bits on every machine.

Each step's plan follows from the totals before it, and all parties must reach the same plan. So
nothing here calls BLAS, libm or a NumPy sum, whose last bits vary. IEEE 754 fixes the results of
+, −, ×, / and √, `math.fsum` rounds once, and `decimal` rounds a logarithm correctly.
"""

import math
from decimal import Context, Decimal

import numpy as np

from hushmean.types import Floats

_SURE = 64  # a pivot counts if it is this many times what the totals' rounding could make of 0


class SingularError(ArithmeticError):
    """The matrix's column at `place` is a combination of those before it."""

    def __init__(self, place: int) -> None:
        self.place = place


def dot(left: Floats, right: Floats) -> float:
    return math.fsum((left * right).tolist())


def times(matrix: Floats, vector: Floats) -> Floats:
    return np.array([math.fsum(row) for row in (matrix * vector).tolist()])


def product(left: Floats, right: Floats) -> Floats:
    total = np.zeros((len(left), right.shape[1]))
    for column, row in zip(left.T, right, strict=True):
        total += column[:, None] * row
    return total


def whitening(matrix: Floats, error: float) -> Floats:
    """The lower triangle W for which W · matrix · W′ is the identity. Entries are off by `error`.

    >>> whitening(np.array([[4.0, 2.0], [2.0, 2.0]]), 0).tolist()
    [[0.5, 0.0], [-0.5, 1.0]]
    """
    rest, found = matrix.copy(), np.eye(len(matrix))
    for at in range(len(matrix)):
        pivot, spread = float(rest[at, at]), math.fsum(np.abs(found[at]).tolist())
        if not pivot > _SURE * error * spread * spread:
            raise SingularError(at)
        factors = rest[at + 1 :, at, None] / pivot
        rest[at + 1 :] -= factors * rest[at]
        found[at + 1 :] -= factors * found[at]
        found[at] /= math.sqrt(pivot)
    return found


def inverse(matrix: Floats, error: float) -> Floats:
    """The inverse of a positive definite matrix."""
    root = whitening(matrix, error)
    return product(root.T, root)


def log(number: float) -> float:
    return float(Decimal(number).ln(Context(prec=25)))


def triangle(matrix: Floats) -> Floats:
    return matrix[np.triu_indices(len(matrix))]


def symmetric(upper: Floats) -> Floats:
    """The matrix of a `triangle`."""
    matrix = np.empty((size := math.isqrt(2 * len(upper)), size))
    places = np.triu_indices(size)
    matrix[places] = matrix.T[places] = upper
    return matrix
