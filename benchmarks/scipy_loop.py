"""The baseline: the paper's OPAC as a careful SciPy user would write it, sharing no product code.

It uses a CSR matrix with 32-bit indices, NumPy's quickest generator and in-place arithmetic.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse


def opac_errors(
    adjacency: sparse.csr_array, values: np.ndarray, sigma: float, rho: float = 0.9
) -> Iterator[float]:
    """Yield the error after each round."""
    rng = np.random.Generator(np.random.SFC64(1))
    count, degrees = len(values), np.diff(adjacency.indptr)
    rows, columns = np.repeat(np.arange(count), degrees), adjacency.indices
    weights = 1 / (1 + np.maximum(degrees[rows], degrees[columns]))
    matrix = sparse.csr_array((weights, columns, adjacency.indptr), adjacency.shape)
    matrix = matrix + sparse.diags_array(1 - matrix.sum(axis=1), format="csr")
    assert matrix.indices.dtype == np.int32
    given = rng.normal(0, 100 * sigma / 2**0.5, len(rows))
    masks = np.bincount(rows, given, count) - np.bincount(columns, given, count)

    mean, reach = values.mean(), 3**0.5 * sigma
    state, before = values.copy(), np.zeros(count)
    while True:
        # Once the noise is too small to change a float, drawing it would only slow the baseline.
        if reach > 1e-18 * sigma:
            noise = rng.uniform(-reach, reach, count)
            state += noise
            state -= before
            before, reach = noise, reach * rho
            if masks is not None:
                before, masks = before - masks, None
        state = matrix @ state
        yield max(state.max() - mean, mean - state.min())
