"""The paper's step, for a problem stated for the pseudo-stress: dm/dt + Aσ = f, with m = Mσ.

f(τ) = (F, τ) + <g_D, τn> on div_stress faces + <g_N, γ τn - div τ> on traction faces
"""

from __future__ import annotations

import numpy as np

from app.dg import tensors
from app.flow.data import Data, on_cells
from app.flow.problem import Problem
from app.flow.stepping.schemes import State, Steps
from app.runtime.arrays import Floats
from app.runtime.collective import collective
from app.runtime.errors import InputError
from app.runtime.petsc import event
from app.solvers.stress.solver import LinearSolver


class PaperSteps(Steps):
    """The state is σ as ``stress``, and m as ``conserved``."""

    memory = ("conserved",)
    solver: LinearSolver

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self._problem, self._operator, self._pieces = problem, problem.operator, problem.pieces
        with collective(problem.comm):
            self._data = Data(problem.case, problem.calculus, problem.facts.profiles)

    def initial(self) -> State:
        given, space = self._problem.case.initial_stress, self._problem.space
        stress = space.zeros()
        with collective(self._problem.comm):
            if given is not None:
                stress = on_cells(space, given.components, space.degree, given)
                stress *= space.active[:, None]
        conserved = self._operator.mass_times(stress)
        return {"stress": self._pieces.remove_mean(stress), "conserved": conserved}

    def data(self, time: float) -> tuple[Floats, Floats]:
        with event("Loads"), collective(self._problem.comm):
            return self._data.inside(time), self._data.boundary(time)

    def _rate(self, stress: Floats | None, time: float) -> Floats:
        """f - Aσ."""
        source, boundary = self.data(time)
        open_faces = ~self._problem.calculus.coupled[:, None, None]
        source *= self._problem.space.active[:, None]
        return source + self._operator.rate(stress, boundary, boundary * open_faces)

    def _load(self, time: float) -> Floats:
        load, one = self._rate(None, time), self._pieces.one
        sizes = one * np.linalg.norm(load[:, :, 0], axis=1)
        if flux := self._pieces.imbalance(one * tensors.trace(load[:, :, 0]), sizes):
            raise InputError(
                f"the source and the div_stress data have a net flux of {flux:.6g} in a closed "
                f"domain at t = {time:.6g}; the integrals of tr F and of g_D·n must cancel, or a "
                "boundary needs -bc_NAME_traction"
            )
        return load

    def check(self, time: float) -> None:
        self._load(time)

    def implicit(self, history: State, time: float, expected: State) -> State:
        """m follows from its own equation, not from Mσ.

        It then carries the solver's residual into the next load, so that residuals do not add up.
        """
        operator, length = self._operator, self._problem.step
        load = self._pieces.remove_mean(history["conserved"] + length * self._load(time))
        stress, iterations, residual = self.solver.solve(load)
        self.count(iterations, residual)
        image = np.empty(operator.size)
        operator.apply(operator.to_vector(self._pieces.remove_mean(stress)), image, 0.0, length)
        return {"stress": stress, "conserved": load - operator.to_field(image)}

    def history_of(self, state: State, time: float) -> State:
        rate = self._rate(state["stress"], time)
        return {"conserved": state["conserved"] - self._problem.step * rate}

    def migrated(self, saved: State) -> State:
        return {name: saved[name] for name in ("stress", "conserved") if name in saved}
