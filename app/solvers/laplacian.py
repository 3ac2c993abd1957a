"""A native PETSc solver for a scalar DG Laplacian: a factorisation, or multigrid.

``-PREFIXpc_type mg`` smooths on all modes and then hands the linear ones to its coarse solver.
Algebraic multigrid, there or by itself, is told that the linear functions are the smoothest.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from app.runtime import petsc
from app.runtime.arrays import Floats, Ints, offsets_of
from app.runtime.petsc import PETSc
from app.solvers.distributed import Distributed
from app.solvers.factors import set_up_everywhere


def attach_smoothest(system: Distributed, matrix: Any, rows: Floats) -> None:
    """Tell algebraic multigrid which functions, one in each of the ``rows``, are the smoothest."""
    comm = system.comm
    for _ in range(2):
        rows = np.linalg.inv(np.linalg.cholesky(comm.allreduce(rows @ rows.T))) @ rows
    vectors = [system.own(matrix.createVecRight()) for _ in rows]
    for vector, row in zip(vectors, rows, strict=True):
        vector.array_w[:] = row
    matrix.setNearNullSpace(system.own(PETSc.NullSpace().create(vectors=vectors, comm=comm)))


def _attach_linears(system: Distributed, matrix: Any, sizes: Ints, basis: Floats | None) -> None:
    space, comm = system.space, system.comm
    sizes, origin = sizes[: space.part.owned], comm.bcast(space.part.points[:1])[0]
    most = max(comm.allgather(int(sizes.max(initial=1))))
    count = min(most, space.dimension + 1)
    linears = np.zeros((len(sizes), count, most))
    linears[:, :, :count] = space.linears(origin)[:, :count, :count]
    if basis is not None:
        change = basis[: len(sizes), :most, :most]
        linears = np.linalg.solve(change, linears.swapaxes(1, 2)).swapaxes(1, 2)
    attach_smoothest(system, matrix, linears.swapaxes(0, 1)[:, np.arange(most) < sizes[:, None]])


def set_up_laplacian(
    system: Distributed,
    ksp: Any,
    prefix: str,
    assemble: Callable[[Ints], Any],
    sizes: Ints,
    basis: Floats | None = None,
) -> None:
    """Set ``ksp`` up from the options in force, for so many modes of each cell, ghosts included.

    ``assemble`` gives the matrix for such sizes. ``basis``, if given, expresses its modes in the
    orthonormal ones.
    """
    laplacian, mine = assemble(sizes), sizes[: system.space.part.owned]
    petsc.set_variable_blocks(laplacian, mine)
    ksp.setOptionsPrefix(prefix)
    ksp.setPC(system.own(PETSc.PC().create(system.comm)))
    pc = ksp.getPC()
    pc.setOptionsPrefix(prefix)
    ksp.setOperators(laplacian)
    kind = PETSc.Options().getString(f"{prefix}pc_type", "")
    if kind == "mg":
        few = np.minimum(sizes, system.space.dimension + 1)
        linear, count = assemble(few), int(few.max(initial=1))
        _attach_linears(system, linear, few, basis)
        rows = (offsets_of(mine)[:-1, None] + np.arange(count)).ravel()
        shape = int(mine.sum()), len(rows)
        pc.setType("mg")
        pc.setMGLevels(2)
        pc.setMGInterpolation(1, system.selection(rows, np.arange(len(rows)), 1.0, shape))
        pc.getMGCoarseSolve().setOperators(linear)
    elif kind == "gamg":
        _attach_linears(system, laplacian, sizes, basis)
    ksp.setFromOptions()
    set_up_everywhere(ksp, system.comm)
