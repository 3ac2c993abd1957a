"""The block preconditioner, taught the convection N = ρu·∇.

H becomes H + N, which the KSP ``oseen_`` solves. The pressure gains a least-squares commutator,
weighted by the mobility:

    L⁻¹ tr Dᵀ κ N κ D L⁻¹.

The force's high modes are taken from their own residual, and their stress from that of the others.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from app.dg import tensors
from app.dg.assembly.elimination import Elimination
from app.runtime.arrays import Floats
from app.runtime.petsc import PETSc
from app.solvers.distributed import Distributed
from app.solvers.factors import set_up_everywhere
from app.solvers.mixed.blocks import BlockMatrix
from app.solvers.mixed.preconditioner import BlockTriangular
from app.solvers.mixed.probing import Probe


class _Convected:
    """H + N for ``count`` directions of the velocity, in the basis of H's ``matrix``."""

    def __init__(self, owner: Distributed, matrix: BlockMatrix, count: int, framed: bool) -> None:
        self._factors, self._comm = matrix.factors.dense(matrix.size, matrix.size), owner.comm
        cells, copies = len(matrix.sizes), 1 if framed else owner.space.dimension
        self._packing = tensors.Packing(matrix.sizes, copies, matrix.size)
        self._shape = cells, owner.space.lower, count
        self._viscous = matrix.assembled(owner, matrix.size, matrix.size)
        self._whole = owner.own(self._viscous.duplicate())
        for option in ("SYMMETRIC", "SYMMETRY_ETERNAL", "SPD"):
            self._whole.setOption(getattr(PETSc.Mat.Option, option), False)
        unknowns = owner.own(Distributed(owner.calculus, cells * matrix.size))
        numbers = 1.0 + np.arange(cells * matrix.size).reshape(cells, 1, matrix.size)
        self._probe = Probe(unknowns, (numbers,))
        self.ksp = owner.own(PETSc.KSP().create(owner.comm))
        self.ksp.setOptionsPrefix("oseen_")
        self.ksp.setOperators(self._whole)
        self.ksp.setFromOptions()
        self._right, self._solution = map(owner.own, self._whole.createVecs())

    def convect(self, transport: Callable[[Floats], Floats]) -> None:
        def product(field: Floats, out: Floats) -> None:
            found = transport((field @ self._factors).reshape(self._shape).swapaxes(1, 2).copy())
            out[:] = found.swapaxes(1, 2).reshape(field.shape) @ self._factors.swapaxes(1, 2)

        structure = PETSc.Mat.Structure
        self._viscous.copy(self._whole, structure.SAME_NONZERO_PATTERN)
        self._whole.axpy(1.0, self._probe.fill(product), structure.SUBSET_NONZERO_PATTERN)
        set_up_everywhere(self.ksp, self._comm)

    def solve(self, field: Floats, out: Floats) -> Floats:
        """As a ``Laplacian`` does."""
        rows = self._packing.unpack(field) @ self._factors.swapaxes(1, 2)
        for row in rows.swapaxes(0, 1):
            self._right.array_w.reshape(row.shape)[:] = row
            self.ksp.solve(self._right, self._solution)
            row[:] = self._solution.array_r.reshape(row.shape)
        self._packing.pack(rows @ self._factors, out)
        return out


class Oseen(BlockTriangular):
    """It is the plain preconditioner until ``convect`` finds a ``transport`` in the system."""

    _is_wanted = False
    """Explicit convection needs no H + N, so in time that is made only once it is asked for."""

    def refresh(self) -> None:
        self._convected: list[_Convected] = []
        self._transport: Callable[[Floats], Floats] | None = None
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
        self._transport, self._velocity = self._system.transport, self._stokes
        if self._transport is not None:
            self._velocity = self._convected
            for solver in self._convected:
                solver.convect(self._transport)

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
        force = self._weights * self._transport(self._weights * calculus.divergence(tensor, given))
        calculus.sweep(None, force, tensor=tensor)
        second, constants = tensor[self._diagonal].sum(axis=0), self._constants
        second[constants] -= self._system.pieces.means(second[constants])
        outlets = self._system.outlets
        rates = outlets.ports.rates(calculus.mean(force)) if outlets else 0.0
        more = self._solve_laplacian(second[self._smooth], gain := np.empty_like(out), rates)
        out += gain
        return None if given is None else given + more
