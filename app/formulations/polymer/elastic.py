"""A flow's step together with its polymer, and the fields that a state has for that."""

from __future__ import annotations

import numpy as np

from app.dg.state import Layout, State
from app.formulations.base import Solved
from app.formulations.mixed import Mixed
from app.formulations.polymer.stretching import Problem, Stretching
from app.physics.loads import Loads
from app.physics.model import Model
from app.physics.polymer.equation import PolymerEquation
from app.physics.polymer.material import EXTRA, INLET, RATE, STRESS
from app.runtime.arrays import Floats


class Elastic(Mixed):
    """It goes before any kind of ``Mixed`` among a class's bases, which solves the flow."""

    def __init__(self, model: Model, length: float) -> None:
        super().__init__(model, length)
        self.polymer = PolymerEquation(model)
        name = self.polymer.material.name
        self.memory = (*self.memory, name, INLET)
        on_cells = dict.fromkeys([name, RATE, STRESS, EXTRA], Layout("cells", 0))
        self.layouts = self.layouts | on_cells | {INLET: Layout("faces")}

    def make_solver(self) -> str:
        reason = super().make_solver()
        self.stretching = Stretching(self, self.polymer)
        self.solver.companions.append(self.stretching.solver)
        return reason

    def _with_polymer(self, flow: State, saved: State) -> State:
        """A polymer that is new since a checkpoint begins relaxed; new faces take ψ's trace."""
        polymer, advection, name = self.polymer, self.polymer.advection, self.polymer.material.name
        saved, on_faces = saved if name in saved else {}, flow["face_velocity"]
        field, is_fed = saved.get(name, polymer.zeros()), polymer.inlets.crossed(on_faces)
        inlet = np.zeros((len(on_faces), field.shape[1], on_faces.shape[2]))
        inlet[advection.edge] = field[advection.cells] @ advection.traces
        stress = polymer.stress(field)
        return flow | {
            name: field,
            RATE: saved.get(RATE, 0 * field),
            INLET: saved.get(INLET, inlet * is_fed[:, None, None]),
            STRESS: stress,
            EXTRA: saved.get(EXTRA, polymer.extra(stress, flow["gradient"])),
        }

    def initial(self) -> State:
        return self._with_polymer(super().initial(), {})

    def completed(self, saved: State) -> State:
        return self._with_polymer(super().completed(saved), saved)

    def solve(self, history: State, loads: Loads, expected: State) -> Solved:
        polymer, name, solve = self.polymer, self.polymer.material.name, super().solve
        lagged = {key: expected[key] for key in self.extrapolated}
        solves: list[Solved] = []

        def flow(guess: State, stress: Floats) -> State:
            extra = polymer.extra(stress, guess["gradient"])
            boundary = loads.boundary + polymer.traction(extra, guess["gradient"])
            solved = solve(history, loads._replace(boundary=boundary, stress=extra), guess | lagged)
            solves[:] = [*(old._replace(state={}) for old in solves), solved]
            return guess | solved.state | {STRESS: stress, EXTRA: extra}

        if not self.model.case.steady:
            expected = expected | {name: history[name] + self.length * expected[RATE]}
        state = self.stretching.solve(Problem(history, loads.boundary, flow), expected)
        counts = self.stretching.solver.iterations
        own = {key: state[key] for key in (name, INLET, STRESS, EXTRA)}
        own[RATE] = (state[name] - history[name]) / self.length
        return solves[-1]._replace(
            state=solves[-1].state | own,
            iterations=sum(solved.iterations for solved in solves) + sum(counts),
            residual=self.stretching.error,
            nonlinear_iterations=len(counts),
        )
