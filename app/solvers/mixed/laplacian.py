"""A native PETSc solver for a Laplacian on the cells, with several right-hand sides.

``-PREFIXpc_type mg`` is one V-cycle for all of them together. Its levels are all modes, the linear
modes, and then the levels that smoothed aggregation makes of those, under ``PREFIXcoarsening_``.
Any other PC gets the assembled matrix, and one right-hand side at a time.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from app.dg.kernels.blocks import Blocks
from app.runtime import petsc
from app.runtime.arrays import Floats
from app.runtime.petsc import PETSc
from app.solvers.distributed import Distributed, symmetric
from app.solvers.factors import set_up_everywhere
from app.solvers.laplacian import attach_smoothest
from app.solvers.mixed.blocks import BlockMatrix


class _Entries:
    """A copy of a Mat's rows, which outlives it."""

    def __init__(self, matrix: Any) -> None:
        self._sizes, self._blocks = matrix.getSizes(), matrix.getBlockSizes()
        starts, indices, values = matrix.getValuesCSR()
        shape = self._sizes[0][0], self._sizes[1][1]
        self._rows = sparse.csr_matrix((values, indices, starts), shape)

    def repeated(self, owner: Distributed, copies: int, runs: tuple[int, int]) -> Any:
        """A Mat that acts on several vectors, which take turns in ``runs`` of rows and columns."""
        rows = np.arange(self._sizes[0][0]).reshape(-1, 1, runs[0]).repeat(copies, axis=1)
        picked = self._rows[rows.ravel()]
        columns = picked.indices.astype(PETSc.IntType, copy=False)
        columns += columns // runs[1] * ((copies - 1) * runs[1])
        shifts = (np.arange(rows.size) // runs[0] % copies * runs[1]).astype(PETSc.IntType)
        columns += np.repeat(shifts, np.diff(picked.indptr))
        arrays = picked.indptr.astype(PETSc.IntType), columns, picked.data
        sizes = [(copies * mine, copies * total) for mine, total in self._sizes]
        blocks = [copies * size for size in self._blocks]
        return owner.own(PETSc.Mat().createAIJ(sizes, blocks, csr=arrays, comm=owner.comm))


class Laplacian:
    """The ``ksp`` of one prefix, set up from the options in force. Collective.

    ``linears`` (cells, function, mode) are the smoothest functions, in the modes that they need.
    """

    def __init__(
        self, owner: Distributed, prefix: str, matrix: BlockMatrix, linears: Floats, copies: int
    ) -> None:
        self._owner, self._prefix, self._copies = owner, prefix, copies
        self._enter = Blocks(matrix.factors, copies)
        self._leave = Blocks(matrix.factors.swapaxes(1, 2), copies)
        self.ksp = owner.own(PETSc.KSP().create(owner.comm))
        self.ksp.setOptionsPrefix(prefix)
        few = linears.shape[2]
        smoothest = linears @ matrix.roots[:, :few]
        kind = PETSc.Options().getString(f"{prefix}pc_type", "")
        added: petsc.Options = {}
        if kind == "mg":
            added = self._set_levels(matrix, smoothest[:, :, :few])
        else:
            self.ksp.setOperators(matrix.assembled(owner, matrix.size))
            if kind == "gamg":
                self._attach(owner, self.ksp.getOperators()[0], smoothest)
        with petsc.options_in_force(added, petsc.global_options() if added else {}):
            self.ksp.setFromOptions()
            set_up_everywhere(self.ksp, owner.comm)
        self._right, self._solution = map(owner.own, self.ksp.getOperators()[0].createVecs())
        self._in_turn = kind != "mg" and copies > 1

    @staticmethod
    def _attach(owner: Distributed, matrix: Any, functions: Floats) -> None:
        cells, count, modes = functions.shape
        attach_smoothest(owner, matrix, functions.swapaxes(0, 1).reshape(count, cells * modes))

    def _aggregate(self, matrix: BlockMatrix, smoothest: Floats) -> tuple[list[Any], list[Any]]:
        """The matrices below the linear modes, coarsest first, and the interpolation from each."""
        owner, few, scratch = self._owner, smoothest.shape[2], Distributed(self._owner.calculus, 0)
        try:
            linear, pc = matrix.assembled(scratch, few), scratch.own(PETSc.PC().create(owner.comm))
            self._attach(scratch, linear, smoothest)
            pc.setOptionsPrefix(f"{self._prefix}coarsening_")
            pc.setOperators(linear)
            pc.setType("gamg")
            pc.setFromOptions()
            pc.setUp()
            levels = range(pc.getMGLevels() - 1)
            matrices = [_Entries(pc.getMGSmoother(n).getOperators()[0]) for n in levels]
            steps = [_Entries(pc.getMGInterpolation(n + 1)) for n in levels]
        finally:
            scratch.close()
        del linear  # and with it the arrays that it wraps
        runs = [(few if n == levels[-1] else 1, 1) for n in levels]
        return (
            [symmetric(coarse.repeated(owner, self._copies, (1, 1))) for coarse in matrices],
            [steps[n].repeated(owner, self._copies, runs[n]) for n in levels],
        )

    def _set_levels(self, matrix: BlockMatrix, smoothest: Floats) -> petsc.Options:
        """Give the PC its levels, and return the options that those need.

        On the cells' own levels the diagonal blocks are the identity. So block Jacobi has nothing
        to do there, and the entries are assembled only for another smoother.
        """
        owner, copies, (cells, _, few) = self._owner, self._copies, smoothest.shape
        (matrices, steps), added = self._aggregate(matrix, smoothest), {}
        sizes = [few] if few == matrix.size and matrices else [few, matrix.size]
        for modes in sizes:
            option = f"{self._prefix}mg_levels_{len(matrices)}_pc_type"
            if matrices and PETSc.Options().getString(option, "") in ("pbjacobi", "none"):
                added[option] = "none"
                matrices.append(matrix.product(modes, copies))
                continue
            scratch = Distributed(owner.calculus, 0)
            entries = _Entries(matrix.assembled(scratch, modes))
            scratch.close()
            matrices.append(symmetric(entries.repeated(owner, copies, (modes, modes))))
        if len(sizes) == 2:
            rows = (matrix.size * np.arange(cells * copies)[:, None] + np.arange(few)).ravel()
            shape = cells * copies * matrix.size, len(rows)
            steps.append(owner.selection(rows, np.arange(len(rows)), 1.0, shape))
        pc = self.ksp.getPC()
        self.ksp.setOperators(matrices[-1])
        pc.setType("mg")
        pc.setMGLevels(len(matrices))
        for level, operator in enumerate(matrices):
            pc.getMGSmoother(level).setOperators(operator)
            if level:
                pc.setMGInterpolation(level, steps[level - 1])
        return added

    def solve(self, field: Floats, out: Floats) -> Floats:
        """Set ``out`` to the solution for a field (cells, copies, modes). Both are contiguous."""
        if self._in_turn:
            self._enter.multiply(field, out)
            solutions, shape = np.empty_like(out), (len(out), out.shape[2])
            for copy in range(self._copies):
                self._right.array_w.reshape(shape)[:] = out[:, copy]
                self.ksp.solve(self._right, self._solution)
                solutions[:, copy] = self._solution.array_r.reshape(shape)
            return self._leave.multiply(solutions, out)
        self._enter.multiply(field, self._right.array_w)
        self.ksp.solve(self._right, self._solution)
        return self._leave.multiply(self._solution.array_r, out)
