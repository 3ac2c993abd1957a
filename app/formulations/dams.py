"""Free fluid that porous matter dams up.

Behind a fine filter the pressure may be 10¹² times the viscous stress, and its rounding alone would
hide the flow. So after a first solve each cell's mean pressure is moved into the loads, where only
its jumps act. What is left is small in the free fluid, and a correction finds the flow there.
"""

from __future__ import annotations

import numpy as np

from app.physics.loads import Loads
from app.runtime.arrays import Floats
from app.solvers.mixed.system import MixedSystem

ROUNDS, GAIN = 8, 1e-3
"""Each correction is rough, since the level of a closed pocket limits what one solve can gain."""
CURE = "raise the least permeability, give the fluid before it a pressure, or try -solver factored"
_SETTLED, _ROUNDING = 1e-5, 1e-11
_DAMMED = 3e3
"""Up to this ratio of the pressure to the stress that a velocity takes, one solve will do."""


def is_dammed(system: MixedSystem, pressure: Floats, velocity: Floats) -> bool:
    """Whether a pressure is too great to be solved for along with the flow. Collective."""
    if system.operator.viscous.drag is None:
        return False
    squares = [np.vdot(a, a) for a in (pressure, velocity / system.speed)]
    high, low = system.comm.allreduce(np.array(squares))
    return bool(high > _DAMMED**2 * low > 0)


def has_settled(system: MixedSystem, change: Floats, velocity: Floats, rest: Floats) -> bool:
    """Whether a correction was small, or lost in the rounding of the pressure's ``rest``."""
    fields = change, _SETTLED * velocity, _ROUNDING * system.speed * system.felt(rest)
    moved, *enough = system.comm.allreduce(np.array([np.vdot(a, a) for a in fields]))
    return bool(moved <= max(enough))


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
