"""The iterations of ``multigrid`` to 1e-8, on the cells that meshers make."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import Delaunay

from app.case.build import build_case
from app.loops.evolution import Evolution
from app.mesh.load import load_mesh
from app.mesh.mesh import Mesh
from app.mesh.simplices import area_vectors, signed_measures
from benchmarks.multigrid import STEPS

_PRISM = [[0, 2, 1], [3, 4, 5], [0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4], [0, 5, 2], [0, 3, 5]]


def squeezed(kind: str, ratio: float) -> Mesh:
    """The unit square, in cells that are so many times as long as they are high."""
    mesh = load_mesh(kind, box=(0, 1, 0, ratio))
    return Mesh(mesh.points / [1, ratio], mesh.offsets, mesh.vertices)


def prism_layers(across: int = 4, first: float = 0.0025, growth: float = 1.6) -> Mesh:
    """The unit cube, in triangles that are stacked in layers from the walls y = 0 and y = 1."""
    grid = np.mgrid[: across + 1, : across + 1].reshape(2, -1).T
    jitter = np.random.default_rng(0).uniform(-0.25, 0.25, grid.shape)
    plan = (grid + jitter * (grid % across > 0)) / across
    triangles = np.sort(Delaunay(plan).simplices)
    heights = np.cumsum(first * growth ** np.arange(40))
    heights = np.append(0, heights[heights < 0.4])
    heights = np.concatenate([heights, [0.5], 1 - heights[::-1]])
    points = np.vstack([np.insert(plan, 1, y, axis=1) for y in heights])
    bases = (triangles + len(plan) * np.arange(len(heights) - 1)[:, None, None]).reshape(-1, 3)
    faces = np.hstack([bases, bases + len(plan)])[:, _PRISM]
    is_inverted = area_vectors(points[bases])[:, 1] < 0
    faces[is_inverted] = faces[is_inverted, :, ::-1]
    return Mesh(points, 8 * np.arange(len(bases) + 1), faces.reshape(-1, 3))


def tetrahedra(across: int = 5) -> Mesh:
    """The Delaunay tetrahedra of a shaken lattice, with the slivers that a mesher would remove."""
    grid = np.mgrid[: across + 1, : across + 1, : across + 1].reshape(3, -1).T
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, grid.shape)
    points = (grid + jitter * (grid % across > 0)) / across
    cells = Delaunay(points).simplices
    measures = signed_measures(points[cells])
    cells = np.where(measures[:, None] < 0, cells[:, [1, 0, 2, 3]], cells)[abs(measures) > 1e-14]
    faces = cells[:, [[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]]].reshape(-1, 3)
    return Mesh(points, 4 * np.arange(len(cells) + 1), faces)


def wedge() -> Mesh:
    """Five degrees of a pipe's annulus, one cell thick, as OpenFOAM states an axisymmetric flow."""
    bricks = load_mesh("hex:100", box=(0, 1, 0, 1, 0, 0.1))
    x, y, z = bricks.points.T
    return replace(bricks, points=np.column_stack([x, y + 0.01, (y + 0.01) * z * 0.87]))


def cases() -> dict[str, dict[str, Any]]:
    """The options of each flow, but for its time and its solver."""
    ends = {"bc_right_traction": 0, "bc_rest_velocity": 0}
    square = ends | {"bc_left_velocity": "4*y*(1-y), 0"}
    cube = ends | {"bc_left_velocity": "16*y*(1-y)*z*(1-z), 0, 0"}
    sides = {"bc_sides_where": "abs(nz) > 0.9", "bc_sides_slip": True, "bc_left_inflow": 1}
    return {
        "polygons of 10:1": square | {"mesh": squeezed("voronoi:1000", 10)},
        "rectangles of 100:1": square | {"mesh": squeezed("quad:1000", 100)},
        "polygons of 100:1": square | {"mesh": squeezed("voronoi:300", 100)},
        "prism layers of 100:1": cube | {"mesh": prism_layers()},
        "tetrahedra with slivers": cube | {"mesh": tetrahedra()},
        "a thin wedge": ends | sides | {"mesh": wedge()},
    }


def iterations(options: dict[str, Any], dt: float | None = None) -> int:
    """Of the steady solve, or of one step from rest."""
    timing = {"dt": dt, "final_time": dt} if dt else {"steady": True}
    with Evolution(build_case(**options, **timing, solver="multigrid", ksp_rtol=1e-8)) as run:
        run.step()
        return run.iterations[0]


def measure() -> dict[str, str]:
    figures = {"dt": " ".join(f"{dt or 'steady':>6}" for dt in STEPS)}
    for name, options in cases().items():
        figures[name] = " ".join(f"{iterations(options, dt):6}" for dt in STEPS)
    return figures
