"""The iterations of ``multigrid`` to 1e-8, for a steady flow on the cells that meshers make."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import Delaunay

from app.mesh.load import load_mesh
from app.mesh.mesh import Mesh
from app.mesh.simplices import area_vectors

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
