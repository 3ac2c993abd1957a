"""Inverses of many small matrices at once.

LAPACK's general inverse is several times slower at these sizes. A large matrix is split in two, so
that most of its work is in matrix products.
"""

import numpy as np

from app.runtime.arrays import Floats
from app.runtime.jit import fast_jit

_LARGEST_WHOLE = 24


@fast_jit
def _eliminate(matrices: Floats, is_triangular: bool, out: Floats) -> None:
    size = matrices.shape[1]
    for i in range(len(matrices)):
        a, f = matrices[i], out[i]
        for m in range(size):
            f[m, m] = 1.0
        for m in range(size):
            pivot = a[m, m]
            for later in range(m + 1, size):
                ratio = (a[later, m] if is_triangular else a[m, later]) / pivot
                for j in range(m + 1):
                    f[later, j] -= ratio * f[m, j]
                for j in range(size if is_triangular else later, size):
                    a[later, j] -= ratio * a[m, j]
            scale = 1 / (pivot if is_triangular else np.sqrt(pivot))
            for j in range(m + 1):
                f[m, j] *= scale


def _inverse(matrices: Floats, is_triangular: bool) -> Floats:
    out, half = np.zeros(matrices.shape), matrices.shape[1] // 2
    if matrices.shape[1] <= _LARGEST_WHOLE:
        _eliminate(np.array(matrices, order="C"), is_triangular, out)
        return out
    first = out[:, :half, :half] = _inverse(matrices[:, :half, :half], is_triangular)
    below, rest = matrices[:, half:, :half], matrices[:, half:, half:]
    if not is_triangular:
        below = below @ first.swapaxes(1, 2)
        rest = rest - below @ below.swapaxes(1, 2)
    second = out[:, half:, half:] = _inverse(rest, is_triangular)
    out[:, half:, :half] = second @ (below @ -first)
    return out


def inverse_lower(matrices: Floats) -> Floats:
    """The inverses of lower triangular matrices."""
    return _inverse(matrices, True)


def inverse_root(matrices: Floats) -> Floats:
    """The lower triangular F with F A Fᵀ = I, for each symmetric positive definite A."""
    return _inverse(matrices, False)


def inverse(matrices: Floats) -> Floats:
    """The inverses of symmetric positive definite matrices."""
    roots = inverse_root(matrices)
    return roots.swapaxes(1, 2) @ roots
