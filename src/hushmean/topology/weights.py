"""The mixing matrix W: Metropolis weights, or a user's own, checked."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hushmean.errors import InputError, printable
from hushmean.topology.graph import Graph
from hushmean.types import Floats, Indices

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SUM_SLACK = 1e-12


def metropolis_weights(degrees: Indices, neighbour_degrees: Indices) -> Floats:
    """1 / (1 + max(dᵢ, dⱼ)) for each link, as a multiple of 2⁻⁵³.

    On that grid a row adds up to exactly 1, so thousands of rounds do not drift from the mean.
    """
    weights: Floats = 2.0**53 / (1 + np.maximum(degrees, neighbour_degrees))
    np.floor(weights, out=weights)
    weights *= 2.0**-53
    return weights


def link_weights(graph: Graph) -> Floats:
    """The Metropolis weight of each entry of `graph.indices`."""
    return metropolis_weights(np.repeat(graph.degrees, graph.degrees), graph.degrees[graph.indices])


def dense_metropolis(graph: Graph) -> Floats:
    """W as a dense array, for small graphs and for nodes that have no SciPy loaded.

    >>> dense_metropolis(Graph.from_pairs(["ab", "bc"])).round(2).tolist()
    [[0.67, 0.33, 0.0], [0.33, 0.33, 0.33], [0.0, 0.33, 0.67]]
    """
    matrix = np.zeros((graph.node_count, graph.node_count))
    matrix[graph.rows(), graph.indices] = link_weights(graph)
    np.fill_diagonal(matrix, 1 - matrix.sum(axis=1))
    return matrix


def metropolis(graph: Graph) -> "csr_array":
    """W as a sparse matrix."""
    from scipy.sparse import csr_array, diags_array

    shape = (graph.node_count, graph.node_count)
    links = csr_array((link_weights(graph), graph.indices, graph.indptr), shape=shape)
    return links + diags_array(1 - links.sum(axis=1), format="csr")


def checked_matrix(matrix: Any, graph: Graph) -> "csr_array":
    """A user's W, if it is doubly stochastic and positive on the links and the diagonal alone."""
    from scipy.sparse import csr_array, eye_array

    try:
        weights = csr_array(matrix, dtype=np.float64, copy=True)
    except (TypeError, ValueError) as error:
        raise InputError("the mixing matrix must be a square array of numbers") from error
    count = graph.node_count
    if weights.shape != (count, count):
        raise InputError(f"the mixing matrix must have shape {(count, count)}, got {weights.shape}")
    if not np.isfinite(weights.data).all():
        raise InputError("the mixing matrix holds a NaN or an infinity")

    allowed = graph.adjacency() + eye_array(count)
    wrong = (weights.sign() - allowed).tocoo()
    wrong.eliminate_zeros()
    if wrong.nnz:
        row, column = int(wrong.row[0]), int(wrong.col[0])
        expected = "positive" if allowed[row, column] else "0, as they have no link"
        raise InputError(
            f"the weight from node {printable(graph.names[row])} to "
            f"{printable(graph.names[column])} must be {expected}, got {weights[row, column]:g}"
        )
    for line, sums in (("row", weights.sum(axis=1)), ("column", weights.sum(axis=0))):
        worst = int(np.abs(sums - 1).argmax())
        if abs(sums[worst] - 1) > _SUM_SLACK:
            raise InputError(
                f"the mixing matrix is not doubly stochastic: the {line} of node "
                f"{printable(graph.names[worst])} must sum to 1, got {sums[worst]:.15g}"
            )
    return weights
