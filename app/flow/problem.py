"""A case made discrete: its mesh, space, operator and matrix, with no time stepping."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from app.case.case import Case
from app.dg.operator import Operator, mass_matrices
from app.dg.space import Space
from app.flow.domain import distribute, faces_of_kind
from app.flow.stepping import implicit_weight
from app.flow.unbuilt import refuse_unbuilt
from app.mesh.distribute.halo import Halo
from app.runtime import petsc
from app.runtime.arrays import Floats, Ints
from app.runtime.collective import collective
from app.runtime.errors import InputError
from app.solvers.stress.choice import choose, total_memory
from app.solvers.stress.solver import LinearSolver
from app.solvers.stress.system import System

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Problem:
    """Collective over ``comm``, as is ``close``. ``seconds`` has the time spent in each phase."""

    def __init__(self, case: Case, comm: Intracomm) -> None:
        case = case.for_dimension(2)
        refuse_unbuilt(case)
        self.case, self.comm = case, comm
        self.seconds = dict.fromkeys(("mesh", "assembly", "setup", "solve", "output"), 0.0)
        with self.timed("mesh"):
            self._memory = total_memory(comm)
            self.domain = distribute(case, comm, self._memory)
        self.facts, self.part = self.domain.facts, self.domain.part
        with self.timed("assembly"):
            self.operator = self.build_operator()
            pinned = np.flatnonzero(self.part.cell_data["pinned"][: self.part.owned])
            self.system = System(
                self.operator, implicit_weight(case) * case.dt, pinned, case.basis, comm
            )
        self.space = self.operator.space

    @contextmanager
    def timed(self, phase: str) -> Iterator[None]:
        """Count a block towards a phase of ``seconds``, and a stage of ``-log_view``."""
        begun = time.perf_counter()
        with petsc.stage(phase.capitalize()):
            yield
        self.seconds[phase] += time.perf_counter() - begun

    def build_operator(self) -> Operator:
        case, part = self.case, self.part
        with petsc.event("BuildOperator"), collective(self.comm):
            space = Space(part, part.cell_data["degree"], self.facts.degrees[1])
            traction = faces_of_kind(case, part.face_labels, "traction")
            if case.viscosity.varies_in_space or case.region_viscosity:
                mass = mass_matrices(space, self.mass_coefficient)
            else:
                value = self.mass_coefficient(np.arange(min(part.owned, 1)), part.points[:1, None])
                mass = np.repeat(value[:, :, None], part.owned, axis=0)
            operator = Operator(
                space, Halo(part, self.comm), mass, traction, case.penalty, case.penalty_alpha
            )
        return operator

    def mass_coefficient(self, cells: Ints, points: Floats) -> Floats:
        """ρ/μ at ``points[i]`` in ``cells[i]``."""
        regions = self.part.cell_data["region"][cells]
        values = np.empty(points.shape[:2])
        for index, field in enumerate(
            [self.case.viscosity, *self.case.region_viscosity.values()], -1
        ):
            inside = points[regions == index]
            viscosity = field(inside[..., 0], inside[..., 1])[0]
            if (viscosity <= 0).any():
                x, y = inside[viscosity <= 0][0]
                raise InputError(
                    f"{field.name} is {viscosity[viscosity <= 0][0]:g} at ({x:.6g}, "
                    f"{y:.6g}); it must be positive"
                )
            values[regions == index] = self.case.density / viscosity
        return values

    @property
    def width(self) -> float:
        """The hydraulic diameter of the domain."""
        return 4 * self.facts.area / self.facts.boundary_length

    def decay_time(self) -> float:
        """Roughly how long the slowest viscous mode lives. Collective."""
        mass = max(self.comm.allgather(self.system.cell_mass.max(initial=0)))
        return float(mass) * (self.width / np.pi) ** 2

    def stiffness(self) -> float:
        """The root mean square of Δt λ(A) μ/ρ over the domain. Collective."""
        system = self.system
        ratios = system.dt * system.cell_stiffness / system.cell_mass
        square = self.comm.allreduce(float(ratios**2 @ self.part.measures[: len(ratios)]))
        return float(np.sqrt(square / self.facts.area))

    def make_solver(self) -> tuple[LinearSolver, str]:
        """The case's solver, set up, and the reason for it if ``auto`` chose."""
        case = self.case
        with self.timed("setup"):
            name, reason, added = choose(case, self.system, self.facts.cells, self._memory)
            solver = LinearSolver(
                self.system, name, {**added, **case.petsc_options}, case.guess_size, case.assemble,
                sharpen=case.solver == "auto",
            )  # fmt: skip
        return solver, reason

    def close(self) -> None:
        self.system.close()
