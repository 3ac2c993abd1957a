"""Steady flows with a goal whose value is known from elsewhere.

Each has the tightest tolerance that its reference, and the flat faces of its mesh, can judge.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from app.mesh.generate_domain import Domain, box_outline
from app.mesh.voronoi_domain import domain_mesh

STEP = [[0, 0], [1, 0], [1, 0.5], [2, 0.5], [2, 0], [3, 0], [3, 1], [0, 1]]
STEP_RATE = 0.00622977
DRIVEN = {"bc_left_pressure": 1, "bc_right_pressure": 0, "bc_rest_velocity": 0}
CUBE = "0,1,0,1,0,1"


class Known(NamedTuple):
    name: str
    goal: str
    value: float
    tightest: float
    options: dict[str, Any]


def stepped_channel(cells: int = 30) -> dict[str, Any]:
    return DRIVEN | {"mesh": domain_mesh(Domain(np.array(STEP, float)), cells)}


def _with_corners_and_holes() -> Iterator[Known]:
    """From Taylor-Hood elements, but for Sangani and Acrivos's array of cylinders."""
    yield Known("stepped channel", "flow_rate_right", STEP_RATE, 1e-4, stepped_channel())
    yield Known(
        "stepped channel", "dissipation", STEP_RATE, 1e-4, stepped_channel() | {"degree": 2}
    )
    cylinder = {"case": "cylinder", "mesh_agglomerate": 20, "degree": 2}
    yield Known("cylinder", "force_x_cylinder", 132.357, 1e-3, cylinder)
    carreau = cylinder | {"viscosity": "carreau(1, 0.1, 1, 0.5)"}
    yield Known("cylinder, Carreau", "force_x_cylinder", 64.963, 1e-3, carreau)
    sphere = {"case": "sphere", "mesh_agglomerate": 40}
    yield Known("sphere", "force_x_sphere", 56.0527, 3e-2, sphere)
    box = box_outline((0, 1, 0, 1))
    array = Domain(box, holes=[(0.5, 0.5, math.sqrt(0.2 / math.pi))], hole_segments=512)
    sides = {"bc_left_periodic": "right", "bc_bottom_periodic": "top", "bc_rest_velocity": 0}
    sides |= {"mesh": domain_mesh(array, 8), "force": "1, 0", "degree": 2}
    yield Known("array of cylinders", "flow_rate_right", 1 / 51.53, 1e-2, sides)


def _cavities() -> Iterator[Known]:
    """From Taylor-Hood elements, and with inertia from Botella and Peyret and from Turek."""
    yield Known(
        "cavity",
        "probe1_u",
        -0.1654735,
        1e-4,
        {"case": "cavity", "mesh": "voronoi:6", "degree": 2, "probes": "0.5,0.5"},
    )
    solid = {
        "case": "cavity3d",
        "mesh": "voronoi:12",
        "mesh_box": CUBE,
        "degree": 2,
        "probes": "0.5,0.5,0.5",
    }
    yield Known("cavity, 3D", "probe1_u", -0.108650, 1e-2, solid)
    lid = {"mesh": "voronoi:16", "bc_top_velocity": "1,0", "bc_rest_velocity": 0}
    yield Known("sharp lid", "probe1_u", -0.20776, 1e-3, lid | {"probes": "0.5,0.536", "degree": 2})
    lid |= {"convection": True}
    yield Known(
        "Re = 100", "probe1_u", -0.21404, 1e-3, lid | {"density": 100, "probes": "0.5,0.4581"}
    )
    lid |= {"mesh": "voronoi:50", "density": 1000, "probes": "0.5,0.1717"}
    yield Known("Re = 1,000", "probe1_u", -0.3885698, 1e-2, lid)
    turek = {"case": "turek", "mesh_agglomerate": 40, "degree": 2}
    yield Known("Turek", "force_x_cylinder", 5.57953523 / 500, 1e-3, turek)
    yield Known("Turek", "force_y_cylinder", 0.01061895 / 500, 1e-2, turek)


def _exact() -> Iterator[Known]:
    channel = DRIVEN | {"mesh": "voronoi:6", "degree": 2}
    for n in (0.4, 1.5):
        rate = 2 * n / (2 * n + 1) * 0.5 ** (2 + 1 / n)
        law = {"viscosity": f"power_law(1, {n}, 1e-8, 1e8)"}
        yield Known(
            f"power law {n}", "flow_rate_right", rate, 1e-4 if n < 1 else 1e-3, channel | law
        )
    couette = {
        "mesh": "voronoi:5",
        "degree": 2,
        "bc_left_periodic": "right",
        "bc_top_velocity": "1,0",
    }
    couette |= {"bc_bottom_velocity": 0, "viscosity": "1 + 99*y^2"}
    yield Known("graded Couette", "force_x_bottom", 99**0.5 / math.atan(99**0.5), 1e-4, couette)

    k = 20 - math.hypot(20, 2 * math.pi)
    kovasznay = {"mesh": "voronoi:8", "viscosity": 1 / 40, "convection": True, "degree": 2}
    kovasznay |= {"bc_right_traction": "exact", "bc_rest_velocity": "exact", "probes": "0.3,0.4"}
    kovasznay |= {"exact_pressure": f"-exp({2 * k}*x)/2"}
    kovasznay["exact_velocity"] = f"1 - exp({k}*x)*cos(2*pi*y), {k}/(2*pi)*exp({k}*x)*sin(2*pi*y)"
    speed = 1 - math.exp(0.3 * k) * math.cos(0.8 * math.pi)
    yield Known("Kovasznay", "probe1_u", speed, 1e-4, kovasznay)
    yield Known("Kovasznay", "probe1_pressure", -math.exp(0.6 * k) / 2, 1e-4, kovasznay)
    energy = (1 + (1 + (k / (2 * math.pi)) ** 2) * math.expm1(2 * k) / (4 * k)) / 2
    yield Known("Kovasznay", "kinetic_energy", energy, 1e-4, kovasznay)

    layer = {
        "mesh": "voronoi:9",
        "degree": 2,
        "exact_velocity": "exp(-25*y), 0",
        "exact_pressure": "x",
    }
    layer |= {
        "bc_right_traction": "exact",
        "bc_bottom_velocity": "exact",
        "bc_rest_velocity": "exact",
    }
    yield Known("boundary layer", "mean_wall_shear_bottom", 25, 1e-3, layer)
    yield Known("boundary layer", "moment_bottom", -1 / 3, 1e-3, layer)

    odd = np.arange(1, 200, 2)
    rate = (1 - 192 / math.pi**5 * (np.tanh(odd * math.pi / 2) / odd**5).sum()) / 12
    duct = DRIVEN | {"mesh": "voronoi:6", "mesh_box": CUBE, "probes": "0.5,0.5,0.5"}
    yield Known("square duct", "flow_rate_right", float(rate), 1e-4, duct)
    yield Known("square duct", "probe1_u", 0.0736713533, 1e-3, duct | {"mesh": "tet:6"})
    swirl = {
        "mesh": "voronoi:5",
        "mesh_box": CUBE,
        "convection": True,
        "density": 5,
        "probes": "0.3,0.4,0.6",
    }
    swirl |= {"exact_velocity": "2 + sin(3*z) + cos(3*y), sin(3*x) + cos(3*z), sin(3*y) + cos(3*x)"}
    swirl |= {"exact_pressure": "x*y", "bc_rest_velocity": "exact"}
    yield Known("Beltrami, 3D", "probe1_v", math.sin(0.9) + math.cos(1.8), 1e-3, swirl)


def cases() -> list[Known]:
    return [*_with_corners_and_holes(), *_cavities(), *_exact()]
