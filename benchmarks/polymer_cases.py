"""Viscoelastic flows whose answers are known, as options and values."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import brentq

PARAMETERS = {"oldroyd_b": None, "giesekus": 0.3, "ptt": 0.2, "fene_p": 20.0}
DRAGS = {
    **{0.1: 130.364, 0.2: 126.626, 0.3: 123.192, 0.4: 120.593, 0.5: 118.826},
    **{0.6: 117.776, 0.7: 117.316, 0.8: 117.36, 0.9: 117.8, 1.0: 118.5},
}
"""Of the cylinder, by Wi: from Claus and Phillips up to 0.7, then Alves and Fan and others."""
START_UP = 2.466194, 2.057954, 1.321407
"""Waters and King's centre speed at t = 1, 2 and 3."""


def fluid(solvent: float, time: float, model: str = "oldroyd_b") -> dict[str, Any]:
    """With a whole viscosity of 1."""
    polymer = {"polymer": model, "polymer_parameter": PARAMETERS[model], "polymer_time": time}
    return polymer | {"viscosity": solvent, "polymer_viscosity": 1 - solvent}


def in_shear(model: str, rate: float) -> tuple[float, float, float]:
    """The steady τ_xx, τ_xy and τ_yy, for μ_p = λ = 1."""
    a = PARAMETERS[model] or 0.0
    if model == "giesekus":
        chi = np.sqrt(2 / (1 + np.sqrt(1 + 16 * a * (1 - a) * rate**2)))
        f = (1 - chi) / (1 + (1 - 2 * a) * chi)
        first = 2 * f * (1 - a * f) / (a * (1 - f))
        return first - f, rate * (1 - f) ** 2 / (1 + (1 - 2 * a) * f), -f
    modulus = a / (a - 3) if model == "fene_p" else 1.0
    thinning = 2 / (a * modulus**2) if model == "fene_p" else 2 * a
    shear = brentq(lambda s: s + thinning * s**3 - rate, -abs(rate) - 1, abs(rate) + 1, xtol=1e-14)
    return 2 * shear**2 / modulus, shear, 0.0


def channel_shear(model: str, solvent: float, stress: float) -> float:
    """The shear rate that a ``fluid`` with λ = 1 has under a shear stress."""

    def gap(rate: float) -> float:
        return solvent * rate + (1 - solvent) * in_shear(model, rate)[1] - stress

    return float(brentq(gap, -1, 1 + stress / solvent, xtol=1e-14))


def start_up(dt: float) -> dict[str, Any]:
    """Half of Waters and King's channel."""
    sides = {"bc_left_periodic": "right", "bc_bottom_slip": True, "bc_top_velocity": 0}
    steps = {"dt": dt, "final_time": 3, "time_scheme": "bdf2", "force": "3,0"}
    return (
        fluid(1 / 9, 1) | sides | steps | {"mesh": "quad:8", "mesh_box": "0,0.5,0,1", "degree": 4}
    )


def vortex() -> dict[str, Any]:
    """Circles at the angular speed exp(-r²), in a square whose walls they barely reach.

    Each point has the simple shear γ = -2r² exp(-r²), in axes that turn. The force balances the
    viscous stress, and the hoop stress 2λμ_p γ² is left to the pressure.
    """
    pull = "(8 - 4*(x^2 + y^2))*exp(-x^2 - y^2)"
    walls = {"mesh_box": "-5,5,-5,5", "bc_rest_velocity": 0, "steady": True}
    return fluid(0.5, 1) | walls | {"force": f"-y*{pull}, x*{pull}"}


def vortex_stress(points: Any) -> Any:
    """The polymer's, row by row."""
    squares = (points**2).sum(axis=1)[:, None, None]
    out, around = points[:, :, None], (points[:, ::-1] * [-1, 1])[:, None]
    shear, rate = out * around, -2 * np.exp(-squares)
    hoop = squares * rate**2 * around * around.swapaxes(1, 2)
    return (rate * (shear + shear.swapaxes(1, 2)) / 2 + hoop).reshape(-1, 4)
