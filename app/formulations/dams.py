"""Free fluid that porous matter dams up.

Behind a fine filter the pressure may be 10¹² times the viscous stress, and its rounding alone would
hide the flow. So after a first solve each cell's mean pressure is moved into the loads, where only
its jumps act. What is left is small in the free fluid, and a correction finds the flow there.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from app.dg import tensors
from app.physics.loads import Loads
from app.runtime.arrays import Floats
from app.runtime.errors import SolverError
from app.solvers.mixed.solver import MixedSolver
from app.solvers.mixed.system import MixedSystem

_ROUNDS, _GAIN = 8, 1e-3
"""Each correction is rough, since the level of a closed pocket limits what one solve can gain."""
_SETTLED, _ROUNDING = 1e-5, 1e-11
"""A correction is the last if it is within these shares of the velocity, or of the pressure."""
_DAMMED = 3e3
"""Up to this ratio of the pressure to the stress that a velocity takes, one solve will do."""


def is_dammed(system: MixedSystem, pressure: Floats, velocity: Floats) -> bool:
    """Whether a pressure is too great to be solved for along with the flow. Collective."""
    if system.operator.viscous.drag is None:
        return False
    squares = [np.vdot(a, a) for a in (pressure, velocity / system.speed)]
    high, low = system.comm.allreduce(np.array(squares))
    return bool(high > _DAMMED**2 * low > 0)


def levelled(system: MixedSystem, loads: Loads, pressure: Floats) -> tuple[Loads, Floats]:
    """The loads for what a pressure has beyond its cells' means, and that rest. Collective."""
    calculus, part, one = system.calculus, system.space.part, system.pieces.one
    rest, level = pressure.copy(), loads.level.copy()
    means = (rest[:, 0, 0] - system.pieces.means(rest[:, 0, 0])) / one
    rest[:, 0, 0] -= means * one
    level[:, 0, 0] += means * one
    sides = np.append(calculus.halo.with_ghosts(means), 0.0)[part.face_cells]
    jumps = (sides[:, 0] - sides[:, 1]) * np.sqrt(part.face_measures)
    boundary = loads.boundary.copy()
    boundary[:, :, 0] += (jumps * (calculus.coupled & ~calculus.slip))[:, None] * part.face_normals
    return loads._replace(boundary=boundary, level=level), rest


def corrected(
    solver: MixedSolver, loads: Loads, unknown: Floats, velocity: Floats,
    residual: Callable[[Loads, Floats, Floats], tuple[Floats, Floats]],
) -> tuple[Loads, Floats, Floats, int]:  # fmt: skip
    """Levelled loads, their solution and the iterations, from a first solution. Collective."""
    system, count = solver.system, 0
    for _ in range(_ROUNDS):
        pressure = -tensors.trace(unknown)[:, None] / system.space.dimension
        (loads, rest), unknown = levelled(system, loads, pressure), tensors.deviator(unknown)
        tensors.diagonal(unknown)[:] -= rest
        tensor, vector = residual(loads, unknown, velocity)
        correction, change, more, _ = solver.solve(-tensor, -vector, 0 * velocity, _GAIN)
        unknown, velocity, count = unknown + correction, velocity + change, count + more
        fields = change, _SETTLED * velocity, _ROUNDING * system.speed * system.felt(rest)
        moved, *enough = system.comm.allreduce(np.array([np.vdot(a, a) for a in fields]))
        if moved <= max(enough):
            return loads, unknown, velocity, count
    raise SolverError(
        "the flow behind the porous matter is lost in rounding; raise the least permeability, "
        "give the fluid before it a pressure, or try -solver factored"
    )
