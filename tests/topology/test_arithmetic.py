import math

import numpy as np
import pytest
from scipy import sparse

from hushmean.topology import arithmetic
from hushmean.topology.arithmetic import LONGEST_UNTHREADED, Product, add_scaled, dot

MATRIX = sparse.random_array((60, 60), density=0.2, format="csr", rng=np.random.default_rng(0))


def ignores_the_total(rows, _, indptr, indices, data, vector, total):
    total[:] = sparse.csr_array((data, indices, indptr)) @ vector.ravel()


@pytest.fixture(params=["as installed", "gone", "other arguments", "other meaning"])
def any_scipy(request, monkeypatch):
    """What a later SciPy may do to its private loop, while `@` goes on working."""
    loops = {"other arguments": lambda matrix, vector: None, "other meaning": ignores_the_total}
    if request.param != "as installed":
        names = {"csr_matvec": loops[request.param]} if request.param in loops else {}
        monkeypatch.setattr(sparse, "_sparsetools", type("Module", (), names), raising=False)
        assert arithmetic._private_loop.__wrapped__() is None
    monkeypatch.setattr(arithmetic, "_private_loop", arithmetic._private_loop.__wrapped__)


@pytest.mark.parametrize("shape", [(60,), (60, 1), (60, 3)])
def test_a_product_is_scipys_to_the_last_bit(any_scipy, shape):
    columns = np.random.default_rng(1).random((120, *shape[1:]))[::2]
    assert np.array_equal(Product(MATRIX)(columns), MATRIX @ columns)
    total = np.ones(columns.size)
    Product(MATRIX).add_to(total, columns.ravel())
    np.testing.assert_allclose(total, 1 + (MATRIX.toarray() @ columns).ravel(), rtol=1e-14)


def test_a_vector_of_another_length_never_reaches_the_unchecked_loop():
    with pytest.raises(ValueError, match="mismatch"):
        Product(MATRIX)(np.ones(59))
    with pytest.raises(ValueError, match="broadcast"):
        Product(MATRIX).add_to(np.ones(59), np.ones(60))


@pytest.mark.parametrize("count", [0, 1, LONGEST_UNTHREADED, 2 * LONGEST_UNTHREADED + 1])
def test_vectors_of_any_length_add_and_multiply(count):
    numbers, total = np.arange(float(count)), np.ones(count)
    add_scaled(total, -2.0, numbers)
    assert total.tolist() == [1 - 2 * i for i in range(count)]
    assert dot(numbers, numbers + 1) == 2 * math.comb(count + 1, 3)
