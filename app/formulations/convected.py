"""A step whose convection is linearly implicit: the expected motion carries the new velocity.

That makes no energy at any step. The matrix changes with the motion, so no earlier solution helps
the solver; it corrects the expected state instead.
"""

from __future__ import annotations

import numpy as np

from app.dg import tensors
from app.dg.state import State
from app.formulations.base import Solved
from app.formulations.equations import Equations
from app.formulations.mixed import Mixed
from app.physics.convective import Carrier
from app.physics.loads import Loads
from app.solvers.mixed.newton import Iterate
from app.solvers.mixed.system import Linearisation


class Convected(Mixed):
    def _equations(self, history: State, loads: Loads, expected: State) -> Equations:
        if not (self.is_implicit and self.extrapolated):
            step = self.step(self.operator, history, loads, self.lag(expected))
            return Equations(self, None, history, step)
        carrier = Carrier(self.convection, self.motion(expected))
        return Equations(self, None, history, self.step(self.operator, history, loads), carrier)

    def _guess(self, loads: Loads, expected: State) -> Iterate:
        stress, space = self._as_solved(expected, loads), self.dg.space
        pressure = -tensors.trace(stress)[:, None] / space.dimension
        force = np.zeros((len(stress), space.dimension, space.modes * self.system.is_convected))
        return Iterate(expected["gradient"], pressure, expected["velocity"], force)

    def solve(self, history: State, loads: Loads, expected: State) -> Solved:
        if not self.is_implicit:
            if self.system.carried is not None:
                self.solver.follow(Linearisation(self.operator))
            return super().solve(history, loads, expected)
        equations, guess = self._equations(history, loads, expected), self._guess(loads, expected)
        self._connect(equations.step)
        stress, velocity, count, residual = self.solver.correct(
            equations.linearised(guess), *equations.mismatch(guess), guess.velocity, self.leeway
        )
        end = guess._replace(
            pressure=guess.pressure + tensors.trace(stress)[:, None] / self.dg.space.dimension,
            gradient=guess.gradient
            - tensors.deviator(stress / self.model.viscosity[:, None, None]),
            velocity=guess.velocity - velocity,
        )
        unknown, step, _ = equations.unknown(end)
        return Solved(self._finish(step, unknown, end.velocity), count, residual, 0, step.lag)
