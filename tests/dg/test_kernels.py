"""The compiled linear algebra, against NumPy's and SciPy's."""

import numpy as np
import pytest
from scipy import sparse

from app.dg.kernels import dense
from app.dg.kernels.blocks import Blocks
from app.dg.kernels.ragged import Ragged
from app.dg.tensors import Packing


@pytest.mark.parametrize("copies", [1, 2, 3])
@pytest.mark.parametrize("sizes", [(3, 3, 3), (1, 10, 5), (105, 4, 17), (48, 49, 8)])
def test_a_block_product_is_that_of_its_rounded_entries(sizes, copies):
    random, sizes = np.random.default_rng(sizes), np.array(sizes)
    rows, columns, top = np.array([0, 0, 2, 2, 2]), np.array([0, 2, 0, 1, 2]), sizes.max()
    padded = random.normal(size=(5, top, top)).astype(np.float32).astype(float) * 2.0**200
    blocks = Ragged.zeros(sizes[rows], sizes[columns])
    blocks[:] = padded
    starts, used = np.array([0, 2, 2, 5]), (np.arange(top) < sizes[:, None])[:, None]
    x, base = random.normal(size=(2, 3, copies, top)) * used
    matrix, packing = sparse.bsr_matrix((padded, columns, starts)), Packing(sizes, copies, top)
    wanted = np.stack([(matrix @ x[:, k].ravel()).reshape(3, top) for k in range(copies)], 1)
    product = Blocks(blocks, copies, sizes, sizes, (starts, columns))
    for start, kept in ((packing.pack(base), base), (None, 0)):
        found = product.multiply(packing.pack(x), np.full(packing.size, np.nan), 2.0**-200, start)
        assert packing.unpack(found) == pytest.approx(kept + wanted * used / 2.0**200, abs=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_ragged_matrices_act_as_their_padded_copies(seed):
    random = np.random.default_rng(seed)
    (heights, widths), items = random.integers(0, 7, (2, 9)), random.integers(0, 9, 20)
    terms, wanted = random.normal(size=(20, 5, 4)), np.zeros((9, 8, 8))
    np.add.at(wanted[:, :5, :4], items, terms)
    wanted *= (np.arange(8) < heights[:, None])[..., None] & (np.arange(8) < widths[:, None, None])
    matrices, rows = Ragged.zeros(heights, widths), random.normal(size=(20, 2, 3))
    matrices[items].add(terms)
    assert matrices.values.size == heights @ widths
    assert matrices.dense(8, 8) == pytest.approx(wanted)
    assert matrices[2:5].dense(2, 3) == pytest.approx(wanted[2:5, :2, :3])
    assert matrices[items].times(rows, 3) == pytest.approx(rows @ wanted[items, :3, :3])


@pytest.mark.parametrize("size", [1, 7, 61])
def test_small_inverses(size):
    factors = np.random.default_rng(size).normal(size=(4, size, 2 * size))
    matrices = factors @ factors.swapaxes(1, 2)
    roots = np.linalg.cholesky(matrices)
    assert dense.inverse(matrices) == pytest.approx(np.linalg.inv(matrices), abs=1e-11)
    assert dense.inverse_root(matrices) == pytest.approx(np.linalg.inv(roots), abs=1e-11)
    assert dense.inverse_lower(roots) == pytest.approx(np.linalg.inv(roots), abs=1e-11)
