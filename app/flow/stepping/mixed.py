"""A flow's step in the mixed formulation of ``app.dg.mixed``, where on a coupled face

    e = (1 - s)(W u_history - û_history) - (sw/γ) W f_high,

and on a face with a given velocity e = -u_D. The solver finds the change from u_history.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from app.dg import tensors
from app.flow.stepping.flows import FlowSteps
from app.flow.stepping.schemes import State
from app.runtime.arrays import Floats
from app.solvers.mixed.solver import MixedSolver


class Load(NamedTuple):
    """The force up to degree p - 1, g_N and e."""

    force: Floats
    traction: Floats
    extra: Floats


class MixedSteps(FlowSteps):
    solver: MixedSolver

    def _load(self, history: State, force: Floats, boundary: Floats) -> Load:
        operator, calculus = self._problem.mixed, self._calculus
        low, high = self._split(force)
        extra = calculus.on_faces()
        if operator.inertia:
            memory = calculus.mean(history["velocity"]) - history["face_velocity"]
            extra += (1 - operator.fade[:, None, None]) * calculus.without_normal(memory)
        if self._problem.comm.allreduce(int(high.any())):
            lag = operator.penalty / np.where(calculus.coupled, operator.gamma, 1.0)
            extra -= lag[:, None, None] * calculus.mean(high)
        extra[self._walls] = -boundary[self._walls]
        return Load(low, boundary, extra)

    def implicit(self, history: State, time: float, expected: State) -> State:
        force, boundary, level = self._loads(time)
        load, around = self._load(history, force, boundary), history["velocity"]
        tensor, vector = self._space.zeros(), self._calculus.vectors()
        self._calculus.sweep(
            None, around, penalty=self._problem.mixed.penalty, given=load.traction,
            extra=load.extra, tensor=tensor, vector=vector, scale=-1.0,
        )  # fmt: skip
        excess = self._less_excess(tensor, history)
        self._pieces.remove_mean(tensor)
        unknown, change, iterations, residual = self.solver.solve(
            tensor, -vector - load.force, around
        )
        self.count(iterations, residual)
        return self._finish(unknown, around + change, load, level) | {"excess": excess}

    def _finish(
        self, unknown: Floats, velocity: Floats, load: Load, level: Floats,
        viscous: Floats | None = None,
    ) -> State:  # fmt: skip
        """The state for a solution; ``viscous`` is the projection of μg, if that is not linear."""
        operator, jumps, means = self._problem.mixed, *np.zeros((2, *load.extra.shape))
        operator.apply(
            unknown, velocity, traction=load.traction, viscous=viscous, jumps=jumps, means=means
        )
        scaled = tensors.deviator(unknown.copy())
        viscous = operator.viscous.projected(scaled) if viscous is None else viscous
        stress = self._pieces.remove_mean(
            unknown if viscous is scaled else unknown - scaled + viscous
        )
        return {
            "stress": self._level.restore(stress, level),
            "gradient": scaled * operator.viscous.fluidity[:, None, None],
            "velocity": velocity,
            "face_velocity": means - operator.penalty[:, None, None] * jumps - load.extra,
        }
