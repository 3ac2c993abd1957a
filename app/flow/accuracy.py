"""Errors against a manufactured solution.

The energy norm of e = σ - σ_h is that of the method's error analysis:

    |||e|||² = max over steps of ‖√(ρ/μ) dev e‖² + Σ Δt (‖div e‖² + ‖√γ [e]‖²)
"""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from app.case.case import Exact
from app.dg.functionals import FaceSet
from app.dg.operator import Coefficient, Operator
from app.dg.space import spans
from app.flow.enclosures import Enclosures
from app.flow.recovery import Fields
from app.runtime.arrays import Floats
from app.runtime.collective import collective

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Accuracy:
    """``peak`` and ``integral`` are the two parts of |||e|||² so far. Collective."""

    def __init__(
        self,
        exact: Exact,
        operator: Operator,
        coefficient: Coefficient,
        enclosures: Enclosures,
        comm: Intracomm,
    ) -> None:
        self._exact, self._operator, self._coefficient = exact, operator, coefficient
        self._enclosures, self._comm = enclosures, comm
        self.peak = self.integral = 0.0

    def record(self, stress: Floats, time: float, dt: float) -> None:
        """Add a step to the energy norm."""
        operator, space = self._operator, self._operator.space
        everywhere = operator.halo.with_ghosts(stress)
        rows = stress.reshape(len(stress), 2, 2, space.modes)
        divergence = np.einsum("crdm,cimd->cri", rows, operator.gradient[: len(stress)])
        sums = np.zeros(2)
        with collective(self._comm):
            for chunk in space.chunks():
                x, y = chunk.points[..., 0], chunk.points[..., 1]
                e = self._exact.stress(x, y, t=time) - space.evaluate(
                    stress, chunk.cells, chunk.points
                )
                square = (e[0] - e[3]) ** 2 / 2 + e[1] ** 2 + e[2] ** 2
                sums[0] += np.vdot(
                    square, chunk.weights * self._coefficient(chunk.cells, chunk.points)
                )
                e = self._exact.div_stress(x, y, t=time) - space.evaluate(
                    divergence, chunk.cells, chunk.points
                )
                sums[1] += np.sum(e**2 * chunk.weights)
            sums[1] += self._jumps(everywhere, time)
        deviatoric, seminorm = self._comm.allreduce(sums)
        self.peak = max(self.peak, float(deviatoric))
        self.integral += dt * float(seminorm)

    def _jumps(self, stress: Floats, time: float) -> float:
        operator, space = self._operator, self._operator.space
        coupled, total = np.flatnonzero(operator.mean_weight), 0.0
        for span in spans(len(coupled), 8_000):
            faces = FaceSet(operator, coupled[span], space.degree + 2)
            other = space.part.face_cells[faces.faces, 1]
            beyond = space.evaluate(stress, np.maximum(other, 0), faces.points)
            x, y = np.moveaxis(faces.points[other < 0], 2, 0)
            beyond[:, other < 0] = self._exact.stress(x, y, t=time)
            jump = faces.times_normal(space.evaluate(stress, faces.cells, faces.points) - beyond)
            share = np.where(other >= space.part.owned, 0.5, 1.0) * operator.penalty[faces.faces]
            total += float(np.sum(jump**2 * faces.weights * share[:, None]))
        return total

    def errors(self, fields: Fields, time: float) -> dict[str, float]:
        """The L² errors at ``time`` and the energy error; an enclosure's mean pressure is free."""
        space, exact = self._operator.space, self._exact
        stress = fields.stress
        if self._enclosures.count:
            with collective(self._comm):
                means = space.project(functools.partial(exact.stress, t=time), 4, 0)
            stress = stress.copy()
            stress[:, :, :1] += means - self._enclosures.remove_mean(means.copy())
        sums = np.zeros(3)
        with collective(self._comm):
            for chunk in space.chunks(extra=1):
                x, y = chunk.points[..., 0], chunk.points[..., 1]
                e = exact.stress(x, y, t=time) - space.evaluate(stress, chunk.cells, chunk.points)
                sums[0] += np.sum(e**2 * chunk.weights)
                sums[1] += np.sum((e[0] + e[3]) ** 2 * chunk.weights) / 4
                if exact.velocity is not None:
                    e = exact.velocity(x, y, t=time) - space.evaluate(
                        fields.velocity, chunk.cells, chunk.points
                    )
                    sums[2] += np.sum(e**2 * chunk.weights)
        stress_l2, pressure_l2, velocity_l2 = np.sqrt(self._comm.allreduce(sums)).tolist()
        errors = {
            "stress_l2": stress_l2,
            "energy": (self.peak + self.integral) ** 0.5,
            "pressure_l2": pressure_l2,
        }
        return errors if exact.velocity is None else errors | {"velocity_l2": velocity_l2}
