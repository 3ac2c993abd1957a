"""A native PETSc solver for a Laplacian on the cells, with several right-hand sides.

``-PREFIXpc_type mg`` is one V-cycle for all of them together. Its levels are all modes, the linear
modes, and then the levels that smoothed aggregation makes of those, under ``PREFIXcoarsening_``.
Any other PC gets the assembled matrix, and one right-hand side at a time.

Aggregation needs blocks of one size. So in the V-cycle every cell has room for the linear modes,
and for another PC, unless it is a factorisation, for all modes.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from app.dg.kernels.blocks import Blocks
from app.dg.kernels.dense import inverse_lower
from app.dg.tensors import Packing
from app.runtime import petsc
from app.runtime.arrays import Floats, offsets_of
from app.runtime.petsc import PETSc
from app.solvers.distributed import Distributed, symmetric
from app.solvers.factors import set_up_everywhere
from app.solvers.laplacian import attach_smoothest
from app.solvers.mixed.blocks import BlockMatrix
from app.solvers.options import EXACT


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
        self.ksp = owner.own(PETSc.KSP().create(owner.comm))
        self.ksp.setOptionsPrefix(prefix)
        kind, few = PETSc.Options().getString(f"{prefix}pc_type", ""), linears.shape[2]
        least = min(owner.comm.allgather(int(matrix.sizes.min(initial=matrix.size))))
        least = few if kind == "mg" else least if kind in EXACT else matrix.size
        sizes = np.maximum(matrix.sizes, least)
        self._enter = Blocks(matrix.factors, copies, sizes, matrix.sizes)
        self._leave = Blocks(matrix.factors, copies, matrix.sizes, sizes, transposed=True)
        lacks = np.arange(few) >= matrix.sizes[:, None, None]
        roots = inverse_lower(matrix.factors.dense(few, few) + np.eye(few) * lacks)
        smoothest = linears @ (roots * ~lacks)
        added: petsc.Options = {}
        if kind == "mg":
            added = self._set_levels(matrix, smoothest)
        else:
            self.ksp.setOperators(matrix.assembled(owner, least, matrix.size))
            if kind == "gamg":
                smoothest = np.pad(smoothest, ((0, 0), (0, 0), (0, matrix.size - few)))
                self._attach(owner, self.ksp.getOperators()[0], smoothest)
        with petsc.options_in_force(added, petsc.global_options() if added else {}):
            self.ksp.setFromOptions()
            set_up_everywhere(self.ksp, owner.comm)
        self._right, self._solution = map(owner.own, self.ksp.getOperators()[0].createVecs())
        in_turn = kind != "mg" and copies > 1
        self._turns = Packing(sizes, copies, matrix.size).places if in_turn else None

    @staticmethod
    def _attach(owner: Distributed, matrix: Any, functions: Floats) -> None:
        cells, count, modes = functions.shape
        attach_smoothest(owner, matrix, functions.swapaxes(0, 1).reshape(count, cells * modes))

    def _aggregate(self, matrix: BlockMatrix, smoothest: Floats) -> tuple[list[Any], list[Any]]:
        """The matrices below the linear modes, coarsest first, and the interpolation from each."""
        owner, few, scratch = self._owner, smoothest.shape[2], Distributed(self._owner.calculus, 0)
        try:
            linear, pc = (
                matrix.assembled(scratch, few, few),
                scratch.own(PETSc.PC().create(owner.comm)),
            )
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
        owner, copies, few = self._owner, self._copies, smoothest.shape[2]
        (matrices, steps), added = self._aggregate(matrix, smoothest), {}
        sizes = [few] if few == matrix.size and matrices else [few, matrix.size]
        for modes in sizes:
            option = f"{self._prefix}mg_levels_{len(matrices)}_pc_type"
            if matrices and PETSc.Options().getString(option, "") in ("pbjacobi", "none"):
                added[option] = "none"
                matrices.append(matrix.product(few, modes, copies))
            else:
                matrices.append(matrix.assembled(owner, few, modes, copies))
        if len(sizes) == 2:
            starts = offsets_of(np.repeat(np.maximum(matrix.sizes, few), copies))
            rows = (starts[:-1, None] + np.arange(few)).ravel()
            steps.append(owner.selection(rows, np.arange(len(rows)), 1.0, (starts[-1], len(rows))))
        pc = self.ksp.getPC()
        self.ksp.setOperators(matrices[-1])
        pc.setType("mg")
        pc.setMGLevels(len(matrices))
        for level, operator in enumerate(matrices):
            pc.getMGSmoother(level).setOperators(operator)
            if level:
                pc.setMGInterpolation(level, steps[level - 1])
        return added

    def solve_closely(self, field: Floats) -> Floats:
        """The solution for one right-hand side, by as many cycles as that takes."""
        ksp = PETSc.KSP().create(self._owner.comm)
        try:
            ksp.setType("cg")
            ksp.setPC(self.ksp.getPC())
            ksp.setTolerances(rtol=1e-8, max_it=200)
            self._enter.multiply(field, self._right.array_w)
            ksp.solve(self._right, self._solution)
        finally:
            ksp.destroy()
        return self._leave.multiply(self._solution.array_r, np.empty_like(field))

    def solve(self, field: Floats, out: Floats) -> Floats:
        """Set ``out`` to the solution; both are packed vectors, with each cell's copies in turn."""
        if self._turns is not None:
            entries = self._enter.multiply(field, np.empty(self._turns.size))
            for places in self._turns:
                self._right.array_w[:] = entries[places]
                self.ksp.solve(self._right, self._solution)
                entries[places] = self._solution.array_r
            return self._leave.multiply(entries, out)
        self._enter.multiply(field, self._right.array_w)
        self.ksp.solve(self._right, self._solution)
        return self._leave.multiply(self._solution.array_r, out)
