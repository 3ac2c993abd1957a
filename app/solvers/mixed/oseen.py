"""The block preconditioner, taught the convection N = ρu·∇.

H becomes H + N, which the KSP ``oseen_`` solves. The pressure gains a least-squares commutator,
weighted by the mobility:

    L⁻¹ tr Dᵀ κ N κ D L⁻¹.

The force's high modes are taken from their own residual, and their stress from that of the others.
"""

from __future__ import annotations

from contextlib import closing
from typing import Any

import numpy as np

from app.dg import tensors
from app.dg.assembly.elimination import Elimination
from app.dg.couplings import Couplings
from app.dg.kernels.blocks import Blocks
from app.dg.kernels.ragged import Ragged
from app.runtime.arrays import Floats, batches
from app.runtime.petsc import PETSc
from app.solvers.distributed import Distributed
from app.solvers.factors import set_up_everywhere
from app.solvers.mixed.blocks import BlockMatrix
from app.solvers.mixed.preconditioner import BlockTriangular

_LARGE = 4
"""Above so many modes, a block is large."""


def _for_directions(blocks: Ragged, count: int) -> Ragged:
    """Each block on so many directions, which vary faster than the mode."""
    out = Ragged.zeros(count * blocks.heights, count * blocks.widths)
    owners = np.repeat(np.arange(len(blocks)), blocks.heights * blocks.widths)
    i, j = np.divmod(np.arange(len(owners)) - blocks.starts[owners], blocks.widths[owners])
    for k in range(count):
        places = (count * i + k) * out.widths[owners] + count * j + k
        out.values[out.starts[owners] + places] = blocks.values
    return out


class _Convected:
    """H + N for ``count`` directions of the velocity, in the basis of H's ``matrix``.

    GAMG would spend most of a solve on the entries of large blocks. So it gets only the linear
    modes, between two Gauss-Seidel sweeps on all modes. Any other PC gets the whole matrix.
    """

    def __init__(self, owner: Distributed, matrix: BlockMatrix, count: int, framed: bool) -> None:
        d, self._viscous, self._count = owner.space.dimension, matrix, count
        self._copies, self._entries = 1 if framed else d, owner.own(Distributed(owner.calculus, 0))
        is_swept = PETSc.Options().getString("oseen_pc_type", "") == "gamg"
        self._few = count * (d + 1) if is_swept and matrix.size > _LARGE * count else matrix.size
        arguments = self._copies, matrix.sizes, matrix.sizes
        self._enter = Blocks(matrix.factors, *arguments)
        self._leave = Blocks(matrix.factors, *arguments, transposed=True)
        self._packing = tensors.Packing(matrix.sizes, self._copies, matrix.size)
        self._remote = matrix.remote(owner, 0, matrix.size, self._copies)
        self.ksp, self._comm = owner.own(PETSc.KSP().create(owner.comm)), owner.comm
        self.ksp.setOptionsPrefix("oseen_")
        self._whole: Any = None

    def convect(self, couplings: Couplings, blocks: Ragged) -> None:
        count, few = self._count, self._few
        if count > 1:
            blocks = _for_directions(blocks, count)
        matrix = self._viscous.plus(couplings.rows, couplings.columns, blocks)
        with closing(Distributed(self._entries.calculus, 0)) as scratch:
            entries = matrix.assembled(scratch, few, few)
            if self._whole is None:
                self._whole = self._entries.own(entries.duplicate(copy=True))
                self._right, self._solution = map(self._entries.own, self._whole.createVecs())
                self.ksp.setOperators(self._whole)
                self.ksp.setFromOptions()
            else:
                entries.copy(self._whole, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        set_up_everywhere(self.ksp, self._comm)
        if few < matrix.size:
            self._near, self._far = matrix.off_diagonal(0, matrix.size, self._copies)
            self._own = Blocks(matrix.diagonal, self._copies, matrix.sizes, matrix.sizes)
            self._inverses = Ragged.zeros(matrix.sizes, matrix.sizes)
            for size, cells in batches(matrix.sizes, matrix.sizes**2, 100_000):
                self._inverses[cells] = np.linalg.inv(matrix.diagonal[cells].dense(size, size))

    def _solve_first_modes(self, right: Floats) -> Floats:
        rows = self._packing.unpack(right)
        out = np.zeros(rows.shape)
        for k in range(self._copies):
            self._right.array_w.reshape(-1, self._few)[:] = rows[:, k, : self._few]
            self.ksp.solve(self._right, self._solution)
            out[:, k, : self._few] = self._solution.array_r.reshape(-1, self._few)
        return self._packing.pack(out)

    def _less_remote(self, right: Floats, x: Floats) -> Floats:
        if self._comm.size == 1:
            return right
        return self._far.multiply(self._remote(x), np.empty_like(x), -1.0, right)

    def solve(self, field: Floats, out: Floats) -> Floats:
        """As a ``Laplacian`` does."""
        right = self._enter.multiply(field, np.empty_like(field))
        if self._few == self._viscous.size:
            return self._leave.multiply(self._solve_first_modes(right), out)
        self._near.relax(self._inverses, right, x := np.zeros_like(right), False)
        rest = self._near.multiply(x, np.empty_like(x), -1.0, self._less_remote(right, x))
        x += self._solve_first_modes(self._own.multiply(x, rest, -1.0, rest))
        self._near.relax(self._inverses, self._less_remote(right, x), x, True)
        return self._leave.multiply(x, out)


class Oseen(BlockTriangular):
    """It is the plain preconditioner until ``convect`` finds a ``transport`` in the system."""

    _is_wanted = False
    """Explicit convection needs no H + N, so in time that is made only once it is asked for."""

    def refresh(self) -> None:
        self._convected: list[_Convected] = []
        self._transport: Blocks | None = None
        super().refresh()
        self._stokes = self._velocity

    @property
    def is_plain(self) -> bool:
        return self._transport is None

    def convect(self) -> None:
        """Take up the system's convection as it is now. Collective."""
        if self._system.transport is not None and not self._convected:
            self._is_wanted = True
            self.refresh()
        self._transport, self._velocity = None, self._stokes
        if self._system.transport is not None:
            couplings, blocks = self._system.transport()
            self._velocity, sizes = self._convected, self._space.lower_sizes
            pattern, d = (couplings.starts, couplings.columns), self._space.dimension
            self._transport = Blocks(blocks, d, sizes[: self._space.part.owned], sizes, pattern)
            self._with_ghosts = tensors.Packing(sizes, d, self._space.lower)
            for solver in self._convected:
                solver.convect(couplings, Ragged(blocks.values.copy(), blocks.table))

    def _velocity_matrix(self, elimination: Elimination, directions: Floats) -> BlockMatrix:
        matrix = super()._velocity_matrix(elimination, directions)
        if self._is_wanted or self._system.is_convected:
            framed = bool(self._frames)
            self._convected.append(_Convected(self._owner, matrix, len(directions), framed))
        return matrix

    def _solve(self, x: Floats, y: Floats) -> None:
        if not self._system.is_convected:
            return super()._solve(x, y)
        system, (tensor, vector) = self._system, self._system.parts(rest := np.zeros(len(x)))
        stress = system.operator.dg.recovery.stress_for((force := system.force(x)) / system.reach)
        self._calculus.sweep(
            stress, penalty=self._penalty, tensor=tensor, vector=vector, scale=system.viscosity
        )
        vector *= system.length
        super()._solve(x - rest, y)
        system.pack_force(force, y)

    def _pressure_solver(self, mobility: Floats) -> None:
        self._weights = mobility[: self._space.part.owned, None, None]
        super()._pressure_solver(mobility)

    def _solve_pressure(self, source: Floats, out: Floats) -> Floats | None:
        given = self._solve_laplacian(source, out)
        if self._transport is None:
            return given
        calculus, tensor = self._calculus, np.zeros(self._system.tensors.size)
        tensor[self._diagonal[:, self._smooth]] = out
        speeds = calculus.halo.with_ghosts(self._weights * calculus.divergence(tensor, given))
        force = self._transport.multiply(self._with_ghosts.pack(speeds), np.empty_like(self._rate))
        force = self._weights * self._system.vectors.unpack(force)
        calculus.sweep(None, force, tensor=tensor)
        second, constants = tensor[self._diagonal].sum(axis=0), self._constants
        second[constants] -= self._system.pieces.means(second[constants])
        outlets = self._system.outlets
        rates = outlets.ports.rates(calculus.mean(force)) if outlets else 0.0
        more = self._solve_laplacian(second[self._smooth], gain := np.empty_like(out), rates)
        out += gain
        return None if given is None else given + more
