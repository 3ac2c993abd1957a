"""A block triangular preconditioner that needs only two scalar Laplacians.

With V the orthonormal pressures, S = sw JᵀJ on each row, c = μ (1 - 0.3 mean s), and the residuals
a and b of the two equations:

    π = V (Q⁻¹ + L⁻¹) Vᵀa
    a ← dev(a - Sπ)
    u = H⁻¹ (D(ca + π) - b), for each component
    X = π + c dev(a - Dᵀu)

H = ρ/k - div c∇ is solved by the KSP ``velocity_``. Q is the cell blocks of 1/(dμ) + VᵀSV.
L = VᵀSV - div κ∇/d is solved by the KSP ``pressure_``, where the mobility κ is the cell mean of
H⁻¹1. It tends to k/ρ at a small step, and in a long channel it gives the lubrication equation.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from app.dg import tensors
from app.dg.assembly.rows import Assembler, PenaltyForm
from app.runtime import petsc
from app.runtime.arrays import Floats, Ints
from app.runtime.petsc import PETSc
from app.solvers.distributed import Distributed
from app.solvers.laplacian import set_up_laplacian
from app.solvers.mixed.system import MixedSystem

ALPHA = 1.2


class _Laplacian:
    """The KSP of one prefix, applied to scalar fields. The form is scaled to entries near 1."""

    def __init__(
        self, owner: Distributed, prefix: str, form: PenaltyForm, sizes: Ints, size: float
    ) -> None:
        self.ksp, self._scale = owner.own(PETSc.KSP().create(owner.comm)), 1 / size

        def assemble(sizes: Ints) -> Any:
            matrix = owner.assemble_form(form, sizes)
            matrix.scale(self._scale)
            return matrix

        set_up_laplacian(owner, self.ksp, prefix, assemble, sizes)
        self._right, self._solution = map(owner.own, self.ksp.getOperators()[0].createVecs())
        self._sizes = sizes[: owner.space.part.owned, None]

    def solve(self, field: Floats) -> Floats:
        """For a field (cells, modes)."""
        if field.size == len(self._right.array_r):
            np.multiply(field, self._scale, out=self._right.array_w.reshape(field.shape))
            self.ksp.solve(self._right, self._solution)
            return self._solution.array_r.reshape(field.shape)
        used, out = np.arange(field.shape[1]) < self._sizes, np.zeros(field.shape)
        self._right.array_w[:] = self._scale * field[used]
        self.ksp.solve(self._right, self._solution)
        out[used] = self._solution.array_r
        return out


class BlockTriangular:
    """The context of the Python PC."""

    def attach(self, system: MixedSystem) -> None:
        self._system, self._calculus = system, system.calculus
        self._owner = Distributed(system.calculus, 0)
        system.own(self._owner)
        self.refresh(laplacians=True)

    def refresh(self, laplacians: bool) -> None:
        system, calculus = self._system, self._calculus
        operator, space, part = system.operator, system.space, system.space.part
        d, owned, comm = space.dimension, part.owned, system.comm
        sums = comm.allreduce(np.array([operator.fade.sum(), calculus.coupled.sum()]))
        relief = 1 - 0.3 * sums[0] / max(sums[1], 1)
        viscosity = relief * operator.viscous.everywhere
        self._viscosity = viscosity[:owned, None, None]
        self._penalty = operator.penalty

        def complete(span: slice, blocks: Floats) -> Floats:
            return blocks + np.eye(space.modes) * operator.viscous.fluidity[span, None, None] / d

        form = PenaltyForm(
            1, 1, np.zeros(owned), 0 * calculus.shares, self._pressure_penalty() / d, complete
        )
        blocks = Assembler(calculus, form, space.modes).diagonal_blocks()
        used = space.active[:, None] & space.active[:, :, None]
        self._blocks = (
            np.linalg.inv(np.where(used, blocks, blocks[:, :1, :1] * np.eye(space.modes))) * used
        )
        if not laplacians:
            return
        self._owner.close()
        cells = np.where(part.face_cells < 0, part.face_cells[:, :1], part.face_cells)
        constants = operator.constants[cells].sum(axis=1) * np.where(calculus.interior, 0.25, 0.5)
        typical = comm.allreduce(operator.constants[:owned].sum()) / comm.allreduce(owned)

        # velocity
        pair = viscosity[cells]
        harmonic = (
            2 * pair.prod(axis=1) / pair.sum(axis=1) * (calculus.interior | ~calculus.coupled)
        )
        shares = harmonic[:, None] * np.where(calculus.interior[:, None], 0.5, [1.0, 0.0])

        def with_mass(span: slice, blocks: Floats) -> Floats:
            return blocks + operator.inertia * np.eye(blocks.shape[1])

        form = PenaltyForm(
            1,
            1,
            viscosity[:owned],
            shares,
            ALPHA * harmonic * constants,
            with_mass,
        )
        sizes = np.maximum(space.lower_sizes, min(space.lower, d + 1))
        size = operator.inertia + system.viscosity * typical**2
        self._velocity = _Laplacian(self._owner, "velocity_", form, sizes, size)

        one = np.zeros((owned, space.lower))
        one[:, 0] = system.pieces.one
        mobility = self._velocity.solve(one)[:, 0] / system.pieces.one
        least = 1 / (operator.inertia + viscosity[:owned] * operator.constants[:owned] ** 2)
        mobility = calculus.halo.with_ghosts(np.maximum(mobility, least))
        largest = mobility[cells].max(axis=1) * calculus.coupled * ~calculus.slip
        penalty = ALPHA * largest * constants + self._pressure_penalty()
        shares = (
            mobility[cells]
            * np.where(calculus.interior[:, None], 0.5, [1.0, 0.0])
            * (largest > 0)[:, None]
        )
        pins = np.zeros(owned)
        pinned = system.pieces.pinned
        pins[pinned] = (mobility * operator.constants**2)[pinned] / d

        def with_pins(span: slice, blocks: Floats) -> Floats:
            blocks[:, 0, 0] += pins[span]
            return blocks

        form = PenaltyForm(1, 1, mobility[:owned] / d, shares / d, penalty / d, with_pins)
        size = typical**2 * comm.allreduce(mobility[:owned].sum()) / comm.allreduce(owned)
        self._pressure = _Laplacian(self._owner, "pressure_", form, space.sizes, size)
        self._work = space.zeros(), space.zeros(), calculus.vectors()

    def _pressure_penalty(self) -> Floats:
        return self._penalty * ~self._calculus.slip

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        system, calculus, pieces = self._system, self._calculus, self._system.pieces
        d, (work, pressures, rate) = system.space.dimension, self._work
        with petsc.event("BlockTriangular"):
            tensor, vector = system.fields(x.array_r)
            out, velocity = system.fields(y.array_w)
            source = tensors.trace(tensor) / (d * system.viscosity)
            source[:, 0] -= pieces.means(source[:, 0])
            pressure = self._pressure.solve(source) + (source[:, None] @ self._blocks)[:, 0]
            pressure[:, 0] -= pieces.means(pressure[:, 0])
            tensors.diagonal(pressures)[:] = pressure[:, None]
            calculus.sweep(pressures, penalty=self._penalty, tensor=work, scale=-system.viscosity)
            work += tensor
            work *= self._viscosity / system.viscosity
            tensors.deviator(work)
            work += pressures
            calculus.sweep(work, vector=rate)
            rate -= vector / system.length
            for axis in range(d):
                velocity[:, axis] = self._velocity.solve(rate[:, axis])
            if not system.space.uniform:
                velocity *= system.space.lower_active[:, None]
            calculus.sweep(None, velocity, tensor=out)
            out *= -self._viscosity
            tensors.deviator(out)
            out += work
            velocity /= system.speed
            system.pack(out, velocity, y.array_w)

    def view(self, pc: Any, viewer: Any) -> None:
        for name, laplacian in (("pressure", self._pressure), ("velocity", self._velocity)):
            viewer.printfASCII(f"the Laplacian for the {name}:\n")
            laplacian.ksp.view(viewer)
