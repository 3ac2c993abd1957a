"""Errors against a manufactured solution.

The energy norm of e = σ - σ_h is that of the method's error analysis:

    |||e|||² = max over steps of ‖√(ρ/μ) dev e‖² + Σ Δt (‖div e‖² + ‖√γ [e]‖²)
"""

from __future__ import annotations

import functools

import numpy as np

from app.case.case import Exact
from app.dg import tensors
from app.dg.faces import face_sets
from app.dg.space import coordinates
from app.flow.fields import Fields
from app.flow.problem import Problem
from app.runtime.arrays import Floats
from app.runtime.collective import collective


class Accuracy:
    """``peak`` and ``integral`` are the two parts of |||e|||² so far. Collective."""

    def __init__(self, exact: Exact, problem: Problem) -> None:
        self._exact, self._problem, self._space = exact, problem, problem.space
        self.peak = self.integral = 0.0

    def record(self, stress: Floats, time: float, dt: float) -> None:
        """Add a step to the energy norm."""
        problem, space, exact = self._problem, self._space, self._exact
        everywhere = problem.calculus.halo.with_ghosts(stress)
        divergence, sums = problem.calculus.cell_divergence(stress), np.zeros(2)
        with collective(problem.comm):
            for _, cells, points, weights in space.chunks():
                at = coordinates(points)
                e = exact.stress(*at, t=time) - space.evaluate(stress, cells, points)
                square = np.sum(tensors.deviator(e[None])[0] ** 2, axis=0)
                sums[0] += np.vdot(square, weights * problem.fluid.mass_coefficient(cells, points))
                e = exact.div_stress(*at, t=time) - space.evaluate(divergence, cells, points)
                sums[1] += np.sum(e**2 * weights)
            sums[1] += self._jumps(everywhere, time)
        deviatoric, seminorm = problem.comm.allreduce(sums)
        self.peak = max(self.peak, float(deviatoric))
        self.integral += dt * float(seminorm)

    def _jumps(self, stress: Floats, time: float) -> float:
        problem, space, part, total = self._problem, self._space, self._space.part, 0.0
        coupled = part.owned_faces[problem.calculus.coupled[part.owned_faces]]
        for faces in face_sets(space, coupled, space.degree + 2):
            rows = faces.faces[faces.owners]
            inner, outer = (space.evaluate(stress, *faces.on_side(side)) for side in range(2))
            edge = ~problem.calculus.interior[rows]
            outer[:, edge] = self._exact.stress(*coordinates(faces.points[edge]), t=time)
            jump = faces.times_normal(inner - outer)
            total += float(np.sum(jump**2 * faces.weights * problem.penalty[rows, None]))
        return total

    def errors(self, fields: Fields, time: float) -> dict[str, float]:
        """The L² errors at ``time`` and the energy error. A closed piece's mean p is free."""
        problem, space, exact, stress = self._problem, self._space, self._exact, fields.stress
        if problem.pieces.any_closed:
            with collective(problem.comm):
                means = space.project(functools.partial(exact.stress, t=time), stress.shape[1], 0)
            stress = stress.copy()
            stress[:, :, :1] += means - problem.pieces.remove_mean(means.copy())
        sums = np.zeros(3)
        with collective(problem.comm):
            for _, cells, points, weights in space.chunks(extra=1):
                at = coordinates(points)
                e = exact.stress(*at, t=time) - space.evaluate(stress, cells, points)
                sums[0] += np.sum(e**2 * weights)
                sums[1] += np.sum(tensors.trace(e[None]) ** 2 * weights) / space.dimension**2
                if exact.velocity is not None:
                    e = exact.velocity(*at, t=time) - space.evaluate(fields.velocity, cells, points)
                    sums[2] += np.sum(e**2 * weights)
        sums = problem.comm.allreduce(sums)
        stress_l2, pressure_l2, velocity_l2 = np.sqrt(np.abs(sums)).tolist()
        errors = {
            "stress_l2": stress_l2,
            "energy": abs(self.peak + self.integral) ** 0.5,
            "pressure_l2": pressure_l2,
        }
        return errors if exact.velocity is None else errors | {"velocity_l2": velocity_l2}
