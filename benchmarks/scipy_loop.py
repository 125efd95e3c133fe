"""The baseline: the paper's OPAC as a careful SciPy user would write it, sharing no product code.

It uses a CSR matrix with 32-bit indices, NumPy's quickest generator and in-place arithmetic.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

RHO = 0.9


def opac_errors(
    adjacency: sparse.csr_array, values: np.ndarray, sigma: float, hush: bool = False
) -> Iterator[float]:
    """Yield the error after each round.

    Algorithm 1 draws noise in every round. With `hush`, the loop departs from it and stops
    drawing once the noise is too small to change a float.
    """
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
        if reach > 1e-18 * sigma or not hush:
            noise = rng.uniform(-reach, reach, count)
            state += noise
            state -= before
            before, reach = noise, max(reach * RHO, 1e-100)  # denormals would slow it unfairly
            if masks is not None:
                before, masks = before - masks, None
        state = matrix @ state
        yield max(state.max() - mean, mean - state.min())
