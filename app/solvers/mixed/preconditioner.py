"""A block preconditioner for the mixed system, which needs only two scalar Laplacians.

Let S = sw JᵀJ on each row, and C be the inverse of the cell blocks of 1/μ + S. For the residuals a
and b of the two equations:

    π = (Q⁻¹ + L⁻¹) tr a I      the pressure
    t = π + C (a - Sπ)
    u = H⁻¹ (Dt - b)            each component of the velocity
    X = t - C Dᵀu

H = ρ/k + α + D C Dᵀ is solved by the KSP ``velocity_``. Q is the cell blocks of 1/μ + S on a
pressure. L is S - div κ∇ on it, and is solved by the KSP ``pressure_``. The mobility κ is the
cell mean of H⁻¹1: it tends to k/ρ at a small step, and in a long channel gives the lubrication
equation.

The tensions τ of outlets with an impedance M are further unknowns of L. Let Φ be the pressures that
solve L for a unit tension on each, and G their energies, which are the domain's conductances. Then
τ = (M⁻¹ + G)⁻¹ Φᵀ tr a, and π gains Φτ.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from app.dg.assembly.elimination import Elimination
from app.dg.assembly.rows import Assembler, PenaltyForm
from app.dg.ports import Ports, in_series
from app.mesh.distribute.part import BARE
from app.runtime import petsc
from app.runtime.arrays import Floats, Ints, offsets_of, ranges
from app.solvers.distributed import Distributed
from app.solvers.mixed.blocks import BlockMatrix
from app.solvers.mixed.frames import slip_frames
from app.solvers.mixed.laplacian import Laplacian
from app.solvers.mixed.system import MixedSystem

_ALPHA = 1.2
"""L's penalty, as a multiple of the least that keeps it definite."""
_STIFF = 0.03
"""If μκ/h² is above this in every cell, L⁻¹ is negligible beside Q⁻¹ above the linear modes."""
_FEW = 0.1
"""Where only walls lower κ, as in a steady flow's corners, this share of cells may fall short."""
_HELD = 0.01
"""From about this α/(μC²), the drag holds a cell's velocity more firmly than its neighbours do."""
_THIN = 0.5
"""Thin cells hold a pressure less firmly than H tells, by about this power of their relief. So on
them the viscous part of κ is lowered, and L⁻¹ takes over from Q⁻¹."""
_DAMPING = 0.5
"""Q⁻¹ and L⁻¹ overlap, and on stretched cells too large a pressure stalls the iteration."""


class BlockTriangular:
    """The context of the Python PC. It works on packed vectors."""

    def attach(self, system: MixedSystem) -> None:
        self._system, self._space = system, system.space
        self._owner = system.own(Distributed(system.calculus, 0))
        self._frames = slip_frames(system.calculus)
        self._tensors, self._rate = (
            np.zeros((3, system.tensors.size)),
            np.zeros(system.vectors.size),
        )
        self._sizes = self._space.sizes[: self._space.part.owned]
        self._diagonal = system.tensors.places[:: self._space.dimension + 1].copy()
        self._constants = offsets_of(self._sizes)[:-1]
        dg = system.operator.dg
        self._slack = dg.recovery.relief(dg.constants)[: len(self._sizes)] ** _THIN
        self._damping = np.repeat(_DAMPING * np.sqrt(self._slack), self._sizes)
        self.refresh()

    def refresh(self) -> None:
        """Set everything up for the operator as it is now. Collective."""
        self._owner.close()
        self._foretold: tuple[Any, Any] | None = None
        operator, space = self._system.operator, self._space
        self._penalty, self._calculus = operator.penalty, operator.calculus
        elimination, self._velocity = Elimination(operator), list[Any]()
        self._compliance, self._cell_solve = elimination.compliance, elimination.pressure
        for directions in self._frames or [np.eye(space.dimension)[:1]]:
            matrix = self._velocity_matrix(elimination, directions)
            self._velocity.append(self._velocity_solver(matrix, directions))
            del matrix  # the coarsening is the peak of a run's memory
        self._pressure_solver(self._mobility())

    def _linears(self, modes: int) -> Floats:
        space = self._space
        origin, few = self._system.comm.bcast(space.part.points[:1])[0], space.dimension + 1
        return space.linears(origin)[:, : min(modes, few), : min(modes, few)]

    def _velocity_matrix(self, elimination: Elimination, directions: Floats) -> BlockMatrix:
        with petsc.event("Eliminate"):
            rows, columns, blocks = elimination.velocity_blocks(directions)
            own = blocks[(rows == columns) & (rows < self._space.part.owned)]
            own.add_identity(self._system.spring or self._system.operator.inertia)
            if (drag := self._system.operator.viscous.drag) is not None:
                count, modes = self._space.part.owned, self._space.lower
                masses = np.kron(drag.blocks(count, modes), np.eye(len(directions))[None])
                own.add(masses)
            return BlockMatrix(self._owner, rows, columns, blocks)

    def _velocity_solver(self, matrix: BlockMatrix, directions: Floats) -> Laplacian:
        space, count = self._space, len(directions)
        linears, operator = self._linears(space.lower), self._system.operator
        if operator.viscous.drag is not None:  # a smooth velocity dies away in porous cells
            stiffness = operator.viscous.mean * operator.dg.constants[: len(linears)] ** 2
            linears = linears / (1 + operator.resistance / (_HELD * stiffness))[:, None, None]
        linears = np.kron(linears, np.eye(count)[None])
        copies = 1 if self._frames else space.dimension
        return Laplacian(self._owner, "velocity_", matrix, linears, copies)

    def _solve_velocity(self, rate: Floats, out: Floats) -> Floats:
        if not self._frames:
            return self._velocity[0].solve(rate, out)
        places = self._system.vectors.places.T
        rows, total = rate[places], np.zeros(places.shape)
        for directions, laplacian in zip(self._frames, self._velocity, strict=True):
            part = rows @ directions.T
            total += (
                laplacian.solve(part.ravel(), np.empty(part.size)).reshape(part.shape) @ directions
            )
        out[places] = total
        return out

    def _mobility(self) -> Floats:
        """κ, on ghosts too; with slip, that of the freest direction."""
        operator, one = self._system.operator, self._system.pieces.one
        force, frame = (
            self._calculus.vectors(),
            np.vstack(self._frames or [np.eye(self._space.dimension)]),
        )
        force[:, :, 0] = one[:, None] * frame.sum(axis=0)
        packing = self._system.vectors
        speeds = packing.unpack(self._solve_velocity(packing.pack(force), self._rate))
        speeds = speeds[:, :, 0] @ frame.T / one[:, None]
        least = 1 / (
            operator.resistance + operator.viscous.mean * operator.dg.constants[: len(one)] ** 2
        )
        mobility = np.maximum(speeds.max(axis=1), least)
        if operator.viscous.drag is not None:  # free fluid pulls a porous cell along; p cannot
            mobility = np.minimum(mobility, 1 / (operator.resistance + 1e-300))
        mobility /= 1 + (1 - operator.resistance * mobility).clip(0) * (1 / self._slack - 1)
        return self._calculus.halo.with_ghosts(mobility)

    def _is_soft(self, mobility: Floats) -> bool:
        """Whether L needs all modes. In a rock, at a low degree, they would save no iteration."""
        operator, part = self._system.operator, self._space.part
        low, high = (corner[: part.owned] for corner in part.bounding_boxes())
        is_soft = operator.viscous.mean * mobility < _STIFF * (high - low).max(axis=1) ** 2
        is_rock = self._space.degree < 3 and (part.roles == BARE).any()
        counts = is_soft.sum(), part.owned, np.count_nonzero(operator.resistance), is_rock
        soft, count, resisted, is_rock = self._system.comm.allreduce(np.array(counts))
        return bool(soft if resisted else soft > _FEW * count and not is_rock)

    def _pressure_solver(self, mobility: Floats) -> None:
        system, calculus, space = self._system, self._calculus, self._space
        operator, owned, cells = system.operator, space.part.owned, space.part.face_cells
        cells = np.where(cells < 0, cells[:, :1], cells)
        halves = np.where(calculus.interior[:, None], 0.5, [1.0, 0.0])
        sides = mobility[cells].max(axis=1, keepdims=True)
        if operator.viscous.drag is not None:  # the flux is that of the less mobile side
            sides = mobility[cells]
            halves[calculus.interior] = (sides[:, ::-1] / sides.sum(axis=1)[:, None])[
                calculus.interior
            ]
        halves *= (calculus.coupled & ~calculus.slip)[:, None]
        penalty = _ALPHA * (sides * halves**2 * operator.dg.constants[cells]).sum(axis=1)
        penalty += operator.normal_penalty * halves.sum(axis=1)
        stiffness, pins = (mobility * operator.dg.constants**2)[:owned], np.zeros(owned)
        pins[system.pieces.pinned] = stiffness[system.pieces.pinned]

        def with_pins(span: Ints, blocks: Floats) -> Floats:
            blocks[:, 0, 0] += pins[span]
            return blocks

        modes = space.modes if self._is_soft(mobility[:owned]) else space.dimension + 1
        form = PenaltyForm(1, 1, mobility[:owned], mobility[cells] * halves, penalty, with_pins)
        with petsc.event("AssembleRows"):
            matrix = BlockMatrix(self._owner, *Assembler(calculus, form, modes).blocks())
        self._pressure = Laplacian(self._owner, "pressure_", matrix, self._linears(modes), 1)
        self._smooth = ranges(self._constants, matrix.sizes)
        """Where a pressure has the modes that L acts on."""
        if system.outlets:
            self._lift(system.outlets.ports, mobility[:owned, None, None], penalty)

    def _lift(self, ports: Ports, mobility: Floats, penalty: Floats) -> None:
        """Φ and G."""
        calculus, system, loads = self._calculus, self._system, []
        for given in map(ports.traction, np.eye(ports.count)):
            velocity = mobility * calculus.divergence(None, given)
            load = system.tensors.pack(
                calculus.weak_gradient(velocity, penalty[:, None, None] * given)
            )
            loads.append(load[self._diagonal].sum(axis=0)[self._smooth])
        self._lifts = np.array([self._pressure.solve_closely(load) for load in loads])
        own = ports.integrals(penalty)
        energies = np.diag(own) - system.comm.allreduce(self._lifts @ np.transpose(loads))
        values, vectors = np.linalg.eigh(energies)
        self._conductance = vectors * np.maximum(values, 1e-9 * own.max()) @ vectors.T
        self._series = np.empty(0), np.empty(0)

    def _solve_laplacian(
        self, source: Floats, out: Floats, rates: Floats | float = 0.0
    ) -> Floats | None:
        """L⁻¹; it returns the outlets' traction, whose own equations have the loads ``rates``."""
        self._pressure.solve(source, out)
        if (outlets := self._system.outlets) is None:
            return None
        if self._series[0] is not outlets.impedance:
            self._series = outlets.impedance, in_series(outlets.impedance, self._conductance)
        tensions = self._series[1] @ (self._system.comm.allreduce(self._lifts @ source) + rates)
        out += tensions @ self._lifts
        return outlets.ports.traction(tensions)

    def _solve_pressure(self, source: Floats, out: Floats) -> Floats | None:
        return self._solve_laplacian(source, out)

    def foretell(self, x: Any, y: Any) -> None:
        """Say that ``y`` is the result for ``x``, which the next application may be asked for."""
        self._foretold = x, y

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        known, self._foretold = self._foretold, None
        if known is not None and x.equal(known[0]):
            known[1].copy(y)
            return
        self._solve(x.array_r, y.array_w)

    def _solve(self, x: Floats, y: Floats) -> None:
        system, calculus, pieces = self._system, self._calculus, self._system.pieces
        (pressures, work, trial), rate, constants = self._tensors, self._rate, self._constants
        with petsc.event("BlockTriangular"):
            (tensor, vector), (out, velocity) = system.parts(x), system.parts(y)
            source = tensor.take(self._diagonal).sum(axis=0) / system.viscosity
            source[constants] -= pieces.means(source[constants])
            smooth = np.empty(len(self._smooth))
            given = self._solve_pressure(source[self._smooth], smooth)
            pressure = self._cell_solve.multiply(self._damping * source, np.empty_like(source))
            pressure[self._smooth] += smooth
            pressure[constants] -= pieces.means(pressure[constants])
            for places in self._diagonal:
                pressures[places] = pressure
            calculus.sweep(
                pressures, penalty=self._penalty, given=given, tensor=work, scale=-system.viscosity
            )
            work += tensor
            self._compliance.multiply(work, trial, 1 / system.viscosity, pressures)
            calculus.sweep(trial, given=given, vector=rate)
            rate -= vector / system.length
            calculus.sweep(None, self._solve_velocity(rate, velocity), tensor=work)
            self._compliance.multiply(work, out, -1.0, trial)
            velocity /= system.speed

    def view(self, pc: Any, viewer: Any) -> None:
        solvers = [("pressure", self._pressure)] + [("velocity", one) for one in self._velocity]
        for name, laplacian in solvers:
            viewer.printfASCII(f"the Laplacian for the {name}:\n")
            laplacian.ksp.view(viewer)
