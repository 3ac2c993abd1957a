"""What the formulations that solve with the paper's matrix M + kA share."""

from __future__ import annotations

import numpy as np

from app.dg.operator import Operator
from app.dg.penalty import trace_penalty
from app.formulations.base import Formulation
from app.physics.model import Model
from app.solvers.stress.choice import choose
from app.solvers.stress.solver import LinearSolver
from app.solvers.stress.system import System


class PaperMatrix(Formulation):
    """``weak_faces`` counts those whose penalty does not guarantee stability."""

    system: System
    solver: LinearSolver

    def __init__(self, model: Model, length: float) -> None:
        super().__init__(model, length)
        dg = model.dg
        is_weak = dg.calculus.coupled & (dg.gamma <= trace_penalty(dg.space, dg.constants))
        self.weak_faces = model.comm.allreduce(int(is_weak.sum()))
        self.operator = Operator(dg.calculus, model.matrices, dg.gamma)
        self.system = self._system()

    def _system(self) -> System:
        dg, basis = self.dg, self.model.case.basis
        return System(self.operator, dg.constants, self.length, dg.pieces.pinned, basis)

    def _follow_length(self) -> None:
        """These solvers rest on factors of the very matrix, so they are set up anew."""
        self.system.close()
        self.system = self._system()
        self.make_solver()

    def make_solver(self) -> str:
        case, facts = self.model.case, self.model.domain.facts
        name, reason = choose(case, self.system, facts.cells, facts.memory)
        self.solver = LinearSolver(
            self.system, name, case.petsc_options, case.guess_size, case.assemble,
            sharpen=case.solver == "auto" or case.is_flow, weak_faces=self.weak_faces,
        )  # fmt: skip
        return reason

    def stiffness(self) -> float:
        """The root mean square of k λ(A) μ/ρ."""
        ratios = self.length * self.system.cell_stiffness / self.system.cell_mass
        square = float(ratios**2 @ self.dg.space.part.measures[: len(ratios)])
        return float(np.sqrt(self.model.comm.allreduce(square) / self.model.domain.facts.measure))
