"""A native PETSc solver for a Laplacian on the cells, with several right-hand sides.

``-PREFIXpc_type mg`` is one V-cycle for all of them together. Its levels are all modes, the linear
modes, and then the levels that smoothed aggregation makes of those, under ``PREFIXcoarsening_``.
Any other PC gets the assembled matrix, and one right-hand side at a time.

Aggregation needs blocks of one size. So in the V-cycle every cell has room for the linear modes,
and for another PC, unless it is a factorisation, for all modes.
"""

from __future__ import annotations

from contextlib import closing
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
from app.solvers.mixed.aggregation import Level, coarsened
from app.solvers.mixed.blocks import BlockMatrix
from app.solvers.options import EXACT


def _from_rows(owner: Distributed, rows: Any, columns: int, block: int) -> Any:
    """An AIJ matrix from SciPy's, with so many ``columns`` on this rank."""
    arrays = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    sizes = owner.layout_of(rows.shape[0]), (columns, rows.shape[1])
    return owner.own(PETSc.Mat().createAIJ(sizes, block, csr=arrays, comm=owner.comm))


def _repeated(owner: Distributed, matrix: Any, copies: int) -> Any:
    """An AIJ matrix that applies a square one to several vectors, whose entries take turns."""
    if copies == 1:
        return symmetric(owner.own(matrix.duplicate(copy=True)))
    (mine, total), (starts, indices, values) = matrix.getSizes()[0], matrix.getValuesCSR()
    rows = sparse.csr_matrix((values, indices, starts), (mine, total))[
        np.arange(mine).repeat(copies)
    ]
    shifts = np.repeat(np.arange(copies * mine) % copies, np.diff(rows.indptr))
    arrays = rows.data, copies * rows.indices + shifts, rows.indptr
    rows = sparse.csr_matrix(arrays, (copies * mine, copies * total))
    return symmetric(_from_rows(owner, rows, copies * mine, copies * matrix.getBlockSize()))


class _ToCells:
    """The context of an interpolation onto cells, whose vectors have each cell's copies in turn."""

    def __init__(self, owner: Distributed, inner: Any, modes: int, copies: int) -> None:
        self._inner, self._between = inner, owner.own(inner.createVecLeft())
        self._shape = inner.getLocalSize()[0] // (modes * copies), modes, copies

    def _turned(self, vector: Floats) -> Floats:
        return vector.reshape(self._shape[0], *self._shape[:0:-1]).swapaxes(1, 2)

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        self._inner.mult(x, self._between)
        self._turned(y.array_w)[:] = self._between.array_r.reshape(self._shape)

    def multAdd(self, matrix: Any, x: Any, base: Any, y: Any) -> None:
        self._inner.mult(x, self._between)
        sums = self._turned(base.array_r) + self._between.array_r.reshape(self._shape)
        self._turned(y.array_w)[:] = sums

    def multTranspose(self, matrix: Any, x: Any, y: Any) -> None:
        self._between.array_w.reshape(self._shape)[:] = self._turned(x.array_r)
        self._inner.multTranspose(self._between, y)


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

    def _aggregate(self, level: Level, scratch: Distributed) -> tuple[list[Any], list[Any]]:
        """The matrices below the linear modes, coarsest first, and the interpolation from each."""
        owner, copies, prefix = self._owner, self._copies, f"{self._prefix}coarsening_"
        (count, total), few = level.matrix.shape, level.smoothest.shape[2]
        matrices = [symmetric(_from_rows(scratch, level.matrix, count, few))]
        steps = [_from_rows(owner, level.step, count, few)]
        if total > PETSc.Options().getInt(f"{prefix}pc_gamg_coarse_eq_limit", 50):
            pc = scratch.own(PETSc.PC().create(scratch.comm))
            self._attach(scratch, matrices[0], level.smoothest)
            pc.setOptionsPrefix(prefix)
            pc.setOperators(matrices[0])
            pc.setType("gamg")
            pc.setFromOptions()
            pc.setUp()
            for n in range(pc.getMGLevels() - 1, 0, -1):
                matrices.insert(0, pc.getMGSmoother(n - 1).getOperators()[0])
                steps.insert(0, owner.own(pc.getMGInterpolation(n).duplicate(copy=True)))
        if copies > 1:
            steps = [owner.own(petsc.interleaved(step, copies)) for step in steps]
        if copies > 1 and few > 1:
            rows, columns = steps[-1].getSizes()
            steps[-1] = owner.python_matrix(rows, _ToCells(owner, steps[-1], few, copies), columns)
        return [_repeated(owner, matrix, copies) for matrix in matrices], steps

    def _set_levels(self, matrix: BlockMatrix, smoothest: Floats) -> petsc.Options:
        """Give the PC its levels, and return the options that those need.

        On the cells' own levels the diagonal blocks are the identity. So block Jacobi has nothing
        to do there, and the entries are assembled only for another smoother.
        """
        owner, copies, few, added = self._owner, self._copies, smoothest.shape[2], {}
        linear, matrices, steps = matrix.product(few, few, copies), list[Any](), list[Any]()
        level = coarsened(matrix, linear, smoothest, f"{self._prefix}coarsening_")
        if level.matrix.shape[1]:
            with closing(Distributed(owner.calculus, 0)) as scratch:
                matrices, steps = self._aggregate(level, scratch)
        del level
        sizes = [few] if few == matrix.size and matrices else [few, matrix.size]
        for modes in sizes:
            option = f"{self._prefix}mg_levels_{len(matrices)}_pc_type"
            if matrices and PETSc.Options().getString(option, "") in ("pbjacobi", "none"):
                added[option] = "none"
                matrices.append(linear if modes == few else matrix.product(few, modes, copies))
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
        for n, operator in enumerate(matrices):
            pc.getMGSmoother(n).setOperators(operator)
            if n:
                pc.setMGInterpolation(n, steps[n - 1])
        return added

    def solve_closely(self, field: Floats) -> Floats:
        """The solution for one right-hand side, by as many cycles as that takes."""
        ksp = PETSc.KSP().create(self._owner.comm)
        try:
            ksp.setOptionsPrefix(f"{self._prefix}closely_")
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
