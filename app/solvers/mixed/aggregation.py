"""The first level of smoothed aggregation, on whole blocks.

It is the method of PETSc's GAMG, which makes the levels below. But GAMG multiplies entry by entry,
and on this level that would take as long as the solve, and longer still on several ranks.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from app.dg.kernels.triple import BlockRows
from app.runtime.arrays import Floats, Ints, offsets_of
from app.runtime.jit import jit
from app.runtime.petsc import PETSc
from app.solvers.mixed.blocks import BlockMatrix

_DAMPING = 1.4
"""Over the largest eigenvalue, the weight of the Jacobi step that smooths the interpolation."""
_DEPENDENT = 1e-11
"""A function that keeps less than this share of itself on an aggregate is left out there."""


class Level(NamedTuple):
    """This rank's rows of the interpolation and of the coarse matrix, as SciPy's matrices.

    ``smoothest`` (aggregates, function, mode) has the functions in the coarse basis.
    """

    step: Any
    matrix: Any
    smoothest: Floats


@jit
def _aggregates(
    starts: Ints, columns: Ints, blocks: Floats, threshold: float, is_aggressive: bool, out: Ints
) -> int:
    """Give each cell its aggregate, or -1 if it has no strong coupling, and count them.

    A free cell takes its free neighbours; if it ``is_aggressive``, only where all of them are. A
    cell that is left over joins its strongest neighbour.
    """
    strengths, count = np.zeros(len(columns), np.float32), 0
    for n in range(len(columns)):
        total = 0.0
        for i in range(blocks.shape[1]):
            for j in range(blocks.shape[1]):
                total += abs(blocks[n, i, j]) / blocks.shape[1]
        strengths[n] = total * (total > threshold)
    for is_last in range(2):
        roots = out.copy()
        for cell in range(len(out)):
            strong = free = taken = 0
            best, joined = 0.0, -1
            for n in range(starts[cell], starts[cell + 1] if out[cell] < 0 else 0):
                other, is_strong = columns[n], strengths[n] > 0 and columns[n] != cell
                strong += is_strong
                if is_strong and other < len(out):
                    free, taken = free + (out[other] < 0), taken + (out[other] >= 0)
                    if roots[other] >= 0 and strengths[n] > best:
                        best, joined = strengths[n], roots[other]
            if is_last and strong:
                out[cell], count = joined if joined >= 0 else count, count + (joined < 0)
            elif free and not (is_aggressive and taken):
                for n in range(starts[cell], starts[cell + 1]):
                    if strengths[n] > 0 and columns[n] < len(out) and out[columns[n]] < 0:
                        out[columns[n]] = count
                out[cell], count = count, count + 1
    return count


def _orthonormal(functions: Floats, owners: Ints, count: int) -> tuple[Floats, Floats]:
    """Gram-Schmidt on each aggregate: the new functions, and the old ones in terms of them."""
    size = functions.shape[1]
    modes, old = functions.copy(), np.zeros((count, size, size))

    def dots(a: Floats, b: Floats) -> Floats:
        return np.bincount(owners, np.einsum("cm,cm->c", a, b), count)

    for f in range(size):
        for g in 2 * [*range(f)]:
            old[:, f, g] += (overlaps := dots(modes[:, f], modes[:, g]))
            modes[:, f] -= overlaps[owners, None] * modes[:, g]
        squares, before = (dots(a[:, f], a[:, f]) for a in (modes, functions))
        old[:, f, f] = norms = np.sqrt(squares) * (squares > _DEPENDENT**2 * before)
        modes[:, f] /= np.where(norms > 0, norms, np.inf)[owners, None]
    return modes, old


def _largest_eigenvalue(operator: Any, prefix: str) -> float:
    ksp, (x, y) = PETSc.KSP().create(operator.comm), operator.createVecs()
    try:
        x.array_w[:] = np.random.default_rng(operator.comm.rank).uniform(-1, 1, x.local_size)
        ksp.setOptionsPrefix(f"{prefix}esteig_")
        ksp.setType("cg")
        ksp.getPC().setType("none")
        ksp.setOperators(operator)
        ksp.setTolerances(rtol=1e-10, max_it=10)
        ksp.setComputeSingularValues(True)
        ksp.solve(x, y)
        return max(float(ksp.computeExtremeSingularValues()[0]), 1.0)
    finally:
        for thing in (ksp, x, y):
            thing.destroy()


def coarsened(matrix: BlockMatrix, operator: Any, smoothest: Floats, prefix: str) -> Level:
    """For the modes that the ``smoothest`` functions have, on which ``operator`` acts. Collective.

    It follows GAMG's options for the threshold, for aggressive coarsening and for smoothing.
    It also turns aggressive if the mean aggregate has fewer cells than ``pc_least_aggregate``.
    """
    comm, size, options = matrix.comm, smoothest.shape[2], PETSc.Options(f"{prefix}pc_gamg_")
    fine, owners = matrix.corner(size), np.full(len(smoothest), -1)
    threshold = float(options.getString("threshold", "0").split(",")[0])
    count = _aggregates(*fine, threshold, options.getInt("aggressive_coarsening", 0) > 0, owners)
    if count * PETSc.Options(prefix).getInt("pc_least_aggregate", 0) > len(owners) and size > 1:
        count = _aggregates(*fine, threshold, True, owners := np.full(len(owners), -1))
    firsts, is_member = offsets_of(np.array(comm.allgather(count))), owners >= 0
    modes, coarse = _orthonormal(smoothest[is_member], owners[is_member], count)
    columns, width = firsts[comm.rank] + owners[is_member], int(firsts[-1])
    step = BlockRows(offsets_of(is_member), columns, modes.swapaxes(1, 2).copy())
    for _ in range(options.getInt("agg_nsmooths", 1)):
        weight, is_own = _DAMPING / _largest_eigenvalue(operator, prefix), fine.columns == fine.rows
        fine.blocks[is_own] -= np.eye(size) / weight
        step = fine.times(matrix.with_remote(step), width)
        fine.blocks[is_own] = np.eye(size)
        step.blocks[:] *= -weight
    shares = step.transposed(width).times(fine.times(matrix.with_remote(step), width), width)
    rows, spans = shares.entries(width), map(slice, size * firsts[:-1], size * firsts[1:])
    parts = comm.alltoall(
        [rows[s] if rows.indptr[s.start] < rows.indptr[s.stop] else None for s in spans]
    )
    unused = np.flatnonzero(np.einsum("cii->ci", coarse) == 0)
    ones = np.ones(len(unused)), (unused, unused + size * firsts[comm.rank])
    total = sparse.csr_matrix(ones, (size * count, size * width))
    total = sum((part for part in parts if part is not None), total)
    return Level(step.entries(width), total, coarse)
