"""The compiled linear algebra, against NumPy's and SciPy's."""

import numpy as np
import pytest
from scipy import sparse

from app.dg.kernels import dense
from app.dg.kernels.blocks import Blocks


@pytest.mark.parametrize(("size", "copies"), [(3, 2), (10, 1), (105, 3)])
def test_a_block_product_is_that_of_its_rounded_entries(size, copies):
    random = np.random.default_rng(size)
    starts, columns = np.array([0, 2, 2, 5]), np.array([0, 2, 0, 1, 2])
    blocks = random.normal(size=(5, size, size)).astype(np.float32).astype(float) * 2.0**200
    x, base = random.normal(size=(2, 3, copies, size))
    found = Blocks(blocks, copies, starts, columns).multiply(x, np.empty_like(x), 2.0**-200, base)
    matrix = sparse.bsr_matrix((blocks, columns, starts)) / 2.0**200
    for copy in range(copies):
        wanted = base[:, copy].ravel() + matrix @ x[:, copy].ravel()
        assert found[:, copy].ravel() == pytest.approx(wanted, abs=1e-12)


@pytest.mark.parametrize("size", [1, 7, 61])
def test_small_inverses(size):
    factors = np.random.default_rng(size).normal(size=(4, size, 2 * size))
    matrices = factors @ factors.swapaxes(1, 2)
    roots = np.linalg.cholesky(matrices)
    assert dense.inverse(matrices) == pytest.approx(np.linalg.inv(matrices), abs=1e-11)
    assert dense.inverse_root(matrices) == pytest.approx(np.linalg.inv(roots), abs=1e-11)
    assert dense.inverse_lower(roots) == pytest.approx(np.linalg.inv(roots), abs=1e-11)
