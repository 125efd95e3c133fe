"""Networks to measure on."""

import math
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

POWER_GRID = Path(__file__).parents[2] / "shared" / "data" / "power.gml"
"""Third-party, so not in the repository. Rows that need it are skipped where it is absent."""


def geometric_matrix(count: int, degree: float, by_position: bool = False) -> csr_array:
    """Random points in a square, linked within the radius that gives this mean degree.

    Nodes are numbered as drawn or, `by_position`, from left to right.
    """
    points = np.random.default_rng(1).random((count, 2))
    if by_position:
        points = points[points[:, 0].argsort()]
    radius = math.sqrt(degree / (math.pi * count))
    ends = KDTree(points).query_pairs(radius, output_type="ndarray").astype(np.int32).T
    upper = csr_array((np.ones(ends.shape[1], np.int8), tuple(ends)), (count, count))
    matrix = upper + upper.T
    assert connected_components(matrix, connection="strong")[0] == 1
    return matrix


def random_links(count: int, degree: int) -> np.ndarray:
    """Links × 2: degree/2 random rings through all nodes, in random order."""
    rng = np.random.default_rng(1)
    rings = [rng.permutation(count) for _ in range(degree // 2)]
    return rng.permutation(np.vstack([np.c_[ring, np.roll(ring, 1)] for ring in rings]))
