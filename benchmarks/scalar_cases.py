"""Carried scalars against published numbers: each case's options, and what is read from its run."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from app.mesh.load import load_mesh
from app.mesh.mesh import Mesh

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


def square(count: int) -> Mesh:
    """The unit square in count x count rectangles, which are four times as thin at its sides."""
    mesh = load_mesh(f"quad:{count**2}")
    return replace(mesh, points=mesh.points - 0.6 * np.sin(2 * np.pi * mesh.points) / (2 * np.pi))


def duct(is_pipe: bool, length: float, cells: int) -> dict[str, Any]:
    """Half a channel of half-width 1, or a wedge of a pipe of radius 1; the top is the wall."""
    options = {"steady": True, "degree": 3, "bc_top_velocity": 0, "bc_rest_slip": True}
    box = (0, cells, 0, 3, 0, 1)[: 4 + 2 * is_pipe]
    mesh = load_mesh(f"{'hex' if is_pipe else 'quad'}:{3 * cells}", box)
    x, y, *z = mesh.points.T
    y = 1e-3 * is_pipe + y / 3 * (1 - 1e-3 * is_pipe)
    points = np.column_stack([x * length / cells, y, *(0.1 * y * (a - 0.5) for a in z)])
    return options | {"mesh": replace(mesh, points=points), "density": 1e-9, "solver": "direct"}


def graetz(is_pipe: bool, is_held: bool, nusselt: float) -> Known:
    """Heat transfer far down a duct, whose wall is held at 0 or gives a flux of 1.

    The mean speed is 1, and the Péclet number on the hydraulic diameter is 200.
    """
    diameter, z = 2 if is_pipe else 4, ",0" * is_pipe
    kappa, length = diameter / 200, diameter * (50 if is_pipe else 25)
    first, second = 0.5 * length, 0.8 * length
    options = duct(is_pipe, length, 10) | {
        "bc_left_velocity": f"{2 if is_pipe else 1.5}*(1 - y^2{' - z^2' * is_pipe}), 0{z}",
        "bc_right_pressure": 0,
        "scalar_T_diffusivity": kappa,
        "bc_left_entering_T": int(is_held),
        "bc_top_scalar_T" if is_held else "bc_top_flux_T": 1 - is_held,
        "probes": f"{first},0.3{z}; {second},0.3{z}; {second},1{z}",
    }

    def ours(summary: Summary) -> float:
        early, late, wall = (probe["T"] for probe in summary["probes"])
        if is_held:
            return math.log(early / late) / (second - first) * diameter**2 / (4 * kappa)
        return float(diameter / kappa / (wall - 4 / diameter * (second + kappa)))

    return Known(options, {"Nusselt": (nusselt, ours)})


def taylor(peclet: float = 14, length: float = 300) -> Known:
    """A long wave of dye in a periodic pipe decays as if its diffusivity were Taylor's.

    The frame moves with the mean flow.
    """
    wave, expected = 2 * math.pi / length, (1 + peclet**2 / 48) / peclet
    end = round(0.2 / (expected * wave**2))
    options = duct(True, length, 8) | {
        "bc_left_periodic": "right", "force": "8,0,0", "scalar_c_diffusivity": 1 / peclet,
        "scalar_c_initial": f"cos({wave}*x)", "dt": end / 40, "final_time": end,
        "time_scheme": "bdf2", "bc_top_velocity": "-1,0,0",
    }  # fmt: skip

    def ours(summary: Summary) -> float:
        return -math.log(summary["scalars"]["c"]["deviation"] * math.sqrt(2)) / (end * wave**2)

    return Known(options, {"diffusivity": (expected, ours)})


KNOWN = {
    "Graetz, plates, fixed temperature": graetz(False, True, 7.5407),
    "Graetz, plates, fixed flux": graetz(False, False, 140 / 17),
    "Graetz, pipe, fixed temperature": graetz(True, True, 3.65679),
    "Graetz, pipe, fixed flux": graetz(True, False, 48 / 11),
    "Taylor": taylor(),
    "Blankenbach 1a": blankenbach(1e4, 4.884409, 42.864947, mesh=square(4), degree=4),
    "Blankenbach 1b": blankenbach(1e5, 10.534095, 193.21454, mesh=square(6), degree=4),
    "Blankenbach 1c": blankenbach(1e6, 21.972465, 833.98977, mesh=square(10), degree=4),
    "Blankenbach 2a": blankenbach(
        1e4, 10.066, 480.4334, mesh=square(10), degree=4, viscosity="exp(-T*log(1000))"
    ),
    "de Vahl Davis 1e3": de_vahl_davis(1e3, 1.118, mesh=square(3), degree=4),
    "de Vahl Davis 1e4": de_vahl_davis(1e4, 2.243, mesh=square(4), degree=4),
    "de Vahl Davis 1e5": de_vahl_davis(1e5, 4.519, mesh=square(6), degree=4),
    "de Vahl Davis 1e6": de_vahl_davis(1e6, 8.80, mesh=square(8), degree=4),
}
