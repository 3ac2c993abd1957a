"""A case made discrete: its mesh, space, operator and system, with no time stepping."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from app.case.case import Case
from app.dg.calculus import Calculus
from app.dg.mixed import MixedOperator
from app.dg.motions import FreeMotions
from app.dg.operator import Operator
from app.dg.penalty import penalty, trace_constants, trace_penalty
from app.dg.pieces import Pieces
from app.dg.recovery import Recovery
from app.dg.space import Space
from app.dg.viscous import Viscous
from app.flow.domain import distribute
from app.flow.fluid import Fluid
from app.flow.labels import faces_of_kind
from app.flow.stepping.schemes import State, implicit_weight
from app.mesh.distribute.halo import Halo
from app.runtime import petsc
from app.runtime.arrays import Bools, Floats
from app.runtime.collective import collective
from app.solvers.budget import total_memory
from app.solvers.mixed import choice as mixed_choice
from app.solvers.mixed.newton import NewtonSolver
from app.solvers.mixed.solver import MixedSolver
from app.solvers.mixed.system import MixedSystem
from app.solvers.stress import choice as stress_choice
from app.solvers.stress.solver import LinearSolver
from app.solvers.stress.system import System

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Problem:
    """Collective over ``comm``, as is ``close``. ``seconds`` has the time spent in each phase.

    ``step`` is the length k of an implicit step, and ``inertia`` is ρ/k, or 0 for a steady flow.
    The stress formulation has an ``operator``, and the other a ``mixed`` one; ``system`` presents
    either to PETSc. Only a flow has a ``recovery``.
    """

    system: Any

    def __init__(self, case: Case, comm: Intracomm) -> None:
        self.comm = comm
        self.seconds = dict.fromkeys(("mesh", "assembly", "setup", "solve", "output"), 0.0)
        with self.timed("mesh"):
            self._memory = total_memory(comm)
            self.domain = distribute(case, comm, self._memory)
        self.case, self.facts, self.part = self.domain.case, self.domain.facts, self.domain.part
        self.step = implicit_weight(self.case) * self.case.dt
        self.inertia = 0.0 if self.case.steady else self.case.density / self.step
        with self.timed("assembly"):
            self.pieces = Pieces(self.part, self.facts.closed, comm)
            self.build_operator()

    @contextmanager
    def timed(self, phase: str) -> Iterator[None]:
        """Count a block towards a phase of ``seconds``, and a stage of ``-log_view``."""
        begun = time.perf_counter()
        with petsc.stage(phase.capitalize()):
            yield
        self.seconds[phase] += time.perf_counter() - begun

    def faces_of(self, *kinds: str) -> Bools:
        """Which of this rank's faces have a condition of these kinds."""
        return faces_of_kind(self.case, self.part.face_labels, *kinds)

    def has(self, kind: str) -> bool:
        """Whether the case has a condition of this kind."""
        return any(condition.kind == kind for condition in self.case.conditions)

    def build_operator(self) -> None:
        case, part, is_mixed = self.case, self.part, self.case.formulation == "mixed"
        with petsc.event("BuildOperator"):
            with collective(self.comm):
                space = self.space = Space(part, part.cell_data["degree"], self.facts.degrees[1])
                self.fluid = Fluid(case, space)
                matrices, least = (
                    self.fluid.stress_matrices() if is_mixed else self.fluid.matrices(inverse=True)
                )
            coupled = (part.face_labels < 0) | self.faces_of("traction", "load", "slip")
            halo, slip = Halo(part, self.comm), self.faces_of("slip")
            self.calculus = Calculus(space, halo, coupled, case.is_flow, slip)
            self.constants = trace_constants(space)
            self.penalty = case.penalty_alpha * penalty(case.penalty, space, self.constants)
            self.penalty *= coupled
            is_weak = coupled & (self.penalty <= trace_penalty(space, self.constants))
            self.weak_faces = self.comm.allreduce(int(is_weak.sum()) * (not is_mixed))
            if case.is_flow:
                self.recovery = Recovery(self.calculus)
        if is_mixed:
            self.cell_viscosity = matrices[:, 0, 0].copy()
            relative = matrices / matrices[:, :1, :1] if matrices.shape[1] > 1 else None
            viscous = self.viscous(self.cell_viscosity, min(self.comm.allgather(least)), relative)
            self.mixed = MixedOperator(
                self.recovery, self.constants, self.penalty, self.inertia, viscous
            )
            self.motions = FreeMotions(space, self.pieces, self.facts.motions, self.facts.extent)
            self.system = MixedSystem(
                self.mixed,
                self.pieces,
                self.width / 4,
                self.motions,
                case.convection and case.steady,
            )
        else:
            self.cell_viscosity = case.density / matrices[:, 0, 0]
            self.operator = Operator(self.calculus, matrices, self.penalty)
            self.system = System(
                self.operator, self.constants, self.step, self.pieces.pinned, case.basis
            )

    @property
    def is_nonlinear(self) -> bool:
        """Whether a step needs Newton's method."""
        return not self.fluid.is_newtonian or (self.case.convection and self.case.steady)

    def viscous(self, mean: Floats, floor: float, matrices: Floats | None) -> Viscous:
        """A viscosity for the mixed operator, with this case's kinds of traction."""
        is_outlet = [c.is_outlet and not self.fluid.is_newtonian for c in self.case.conditions]
        outlets = np.array([*is_outlet, False])[np.maximum(self.part.face_labels, -1)]
        kinds = self.faces_of("traction"), self.faces_of("load"), outlets
        return Viscous(self.calculus, mean, floor, matrices, *kinds)

    @property
    def width(self) -> float:
        """The hydraulic diameter of the domain, or its size if it has no boundary."""
        facts = self.facts
        size = facts.measure ** (1 / facts.dimension)
        return 4 * facts.measure / max(facts.boundary_measure, facts.measure / size)

    def viscosity_in(self, state: State) -> Floats:
        """Each cell's mean viscosity; a state has its own if that follows the shear rate."""
        return state["viscosity"].ravel() if "viscosity" in state else self.cell_viscosity

    def floor_in(self, state: State) -> Floats:
        """μ₀ on each cell, by which the Cauchy stress exceeds the scheme's. Collective."""
        viscosity = self.viscosity_in(state)
        if self.case.formulation == "stress":
            return viscosity
        least = min(self.comm.allgather(viscosity.min(initial=np.inf)))
        return np.full(len(viscosity), least if "viscosity" in state else self.mixed.viscous.floor)

    def decay_time(self, state: State | None = None) -> float:
        """Roughly how long the slowest viscous mode lives, by default at rest. Collective."""
        viscosity = min(self.comm.allgather(self.viscosity_in(state or {}).min(initial=np.inf)))
        return float(self.case.density / viscosity * (self.width / np.pi) ** 2)

    def stiffness(self) -> float:
        """The root mean square of Δt λ(A) μ/ρ, for the paper's matrix. Collective."""
        system = self.system
        ratios = system.dt * system.cell_stiffness / system.cell_mass
        square = self.comm.allreduce(float(ratios**2 @ self.part.measures[: len(ratios)]))
        return float(np.sqrt(square / self.facts.measure))

    def make_solver(self) -> tuple[Any, str]:
        """The case's solver, set up, and the reason for it if ``auto`` chose."""
        case, is_mixed = self.case, self.case.formulation == "mixed"
        with self.timed("setup"):
            choose = mixed_choice.choose if is_mixed else stress_choice.choose
            name, reason, added = choose(case, self.system, self.facts.cells, self._memory)
            given = (
                self.system,
                name,
                {**added, **case.petsc_options},
                case.guess_size,
                case.assemble,
            )
            if self.is_nonlinear:
                needed = mixed_choice.memory("direct", self.system, self.facts.cells, 1)
                solver = NewtonSolver(
                    *given[:3], is_convected=case.convection and case.steady,
                    may_factor=case.solver == "auto" and 2 * needed < self._memory,
                    assemble=case.assemble, ordered=self.facts.is_dissected,
                )  # fmt: skip
                return solver, reason
            if is_mixed:
                return MixedSolver(*given, ordered=self.facts.is_dissected), reason
            sharpen = case.solver == "auto" or case.is_flow
            return LinearSolver(*given, sharpen=sharpen, weak_faces=self.weak_faces), reason

    def close(self) -> None:
        self.system.close()
