"""Carried scalars against published numbers: each case's options, and what is read from its run."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

Summary = dict[str, Any]


class Known(NamedTuple):
    """``figures`` has, for each name, the published value and how ours follows from a summary."""

    options: dict[str, Any]
    figures: dict[str, tuple[float, Callable[[Summary], float]]]


def blankenbach(rayleigh: float, nusselt: float, speed: float, **more: Any) -> Known:
    """Convection at an infinite Prandtl number in the unit square, heated from below."""
    options = {
        "steady": True, "density": 1e-12, "bc_rest_slip": True, "force": f"0, {rayleigh}*T",
        "scalar_T_diffusivity": 1, "bc_bottom_scalar_T": 1, "bc_top_scalar_T": 0,
        "scalar_T_initial": "1 - y + 0.01*cos(pi*x)*sin(pi*y)",
    }  # fmt: skip
    figures = {
        "Nusselt": (nusselt, lambda s: s["scalars"]["T"]["fluxes"]["top"]),
        "rms speed": (speed, lambda s: math.sqrt(2e12 * s["kinetic_energy"])),
    }
    return Known(options | more, figures)


def de_vahl_davis(rayleigh: float, nusselt: float, **more: Any) -> Known:
    """Air in the unit square, heated from one side."""
    options = {
        "steady": True, "convection": True, "viscosity": 0.71, "bc_rest_velocity": 0,
        "force": f"0, {0.71 * rayleigh}*T", "scalar_T_diffusivity": 1, "bc_left_scalar_T": 1,
        "bc_right_scalar_T": 0, "scalar_T_initial": "1 - x",
    }  # fmt: skip
    return Known(
        options | more, {"Nusselt": (nusselt, lambda s: s["scalars"]["T"]["fluxes"]["right"])}
    )


KNOWN = {
    "Blankenbach 1a": blankenbach(1e4, 4.884409, 42.864947, mesh="quad:36", degree=4),
    "Blankenbach 1b": blankenbach(1e5, 10.534095, 193.21454, mesh="quad:100", degree=4),
    "Blankenbach 1c": blankenbach(1e6, 21.972465, 833.98977, mesh="quad:256", degree=4),
    "Blankenbach 2a": blankenbach(
        1e4, 10.066, 480.4334, mesh="quad:256", degree=4, viscosity="exp(-T*log(1000))"
    ),
    "de Vahl Davis 1e3": de_vahl_davis(1e3, 1.118, mesh="quad:16", degree=4),
    "de Vahl Davis 1e4": de_vahl_davis(1e4, 2.243, mesh="quad:36", degree=4),
    "de Vahl Davis 1e5": de_vahl_davis(1e5, 4.519, mesh="quad:100", degree=4),
    "de Vahl Davis 1e6": de_vahl_davis(1e6, 8.80, mesh="quad:196", degree=4),
}
