"""Meshes of a rectangle: ``voronoi:N``, ``quad:N`` and ``tri:N``."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from app.mesh.mesh import Mesh
from app.runtime.arrays import Floats
from app.runtime.errors import InputError
from app.runtime.memory import available_bytes

UNIT_BOX = (0.0, 1.0, 0.0, 1.0)
BYTES_PER_CELL = 1200


def check_request(cells: int, seed: int = 0, bytes_per_cell: int = BYTES_PER_CELL) -> None:
    """Refuse a number of cells or a seed that no generator can serve."""
    if cells < 1:
        raise InputError(f"a generated mesh needs at least 1 cell, not {cells}")
    if seed < 0:
        raise InputError(f"-mesh_seed must be 0 or more, not {seed}")
    memory = available_bytes()
    if cells * bytes_per_cell > memory:
        raise InputError(
            f"a mesh of {cells:,} cells does not fit in the {memory / 1e9:.1f} GB of memory "
            f"that is free; the limit is {memory // bytes_per_cell:,} cells"
        )


def check_box(box: Sequence[float], cells: int, option: str = "-mesh_box") -> tuple[float, float]:
    """The width and height of ``x0, x1, y0, y1``, if double precision can mesh it."""
    text = ",".join(f"{value:.16g}" for value in box)
    if len(box) != 4 or not np.isfinite(box).all() or box[0] >= box[1] or box[2] >= box[3]:
        raise InputError(f"{option} {text}: give x0,x1,y0,y1, finite, with x0 < x1 and y0 < y1")
    width, height = float(box[1]) - float(box[0]), float(box[3]) - float(box[2])
    if min(width, height) < 1e-30 or max(width, height) > 1e30:
        raise InputError(f"{option} {text}: each side must be 1e-30 to 1e30 long; change units")
    if max(width / height, height / width) > 1e6:
        raise InputError(f"{option} {text}: one side may be at most 1e6 times the other")
    if min(math.sqrt(width * height / cells), width, height) < 1e-10 * np.abs(box).max():
        raise InputError(
            f"{option} {text}: the cells would be under 1e-10 of their distance from the "
            "origin, too small for double precision; move it nearer to the origin"
        )
    return width, height


def into_box(unit: Floats, box: Sequence[float]) -> Floats:
    """Map points of the unit square to the box, its sides exactly to the box's sides."""
    low, high = np.array(box[0::2], dtype=float), np.array(box[1::2], dtype=float)
    return np.where(unit == 1, high, low + unit * (high - low))


def _grid(count: float, box: Sequence[float]) -> Mesh:
    """About ``count`` rectangles, as near to squares as the box allows."""
    width, height = check_box(box, math.ceil(count))
    short, long = sorted((width, height))
    across = max(1, round(math.sqrt(count * short / long)))
    along = max(1, round(count / across))
    nx, ny = (along, across) if width >= height else (across, along)
    x, y = np.meshgrid(np.arange(nx + 1) / nx, np.arange(ny + 1) / ny)
    first = (np.arange(ny)[:, None] * (nx + 1) + np.arange(nx)).reshape(-1, 1)
    corners = first + np.array([0, 1, nx + 2, nx + 1])
    points = into_box(np.column_stack([x.ravel(), y.ravel()]), box)
    return Mesh(points, 4 * np.arange(nx * ny + 1), corners.ravel())


def quad_mesh(cells: int, box: Sequence[float] = UNIT_BOX) -> Mesh:
    """About ``cells`` equal rectangles."""
    check_request(cells)
    return _grid(cells, box)


def tri_mesh(cells: int, box: Sequence[float] = UNIT_BOX) -> Mesh:
    """About ``cells`` equal right triangles, two to a rectangle."""
    check_request(cells)
    grid = _grid(cells / 2, box)
    corners = grid.vertices.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]]
    return Mesh(grid.points, 3 * np.arange(2 * grid.cell_count + 1), corners.ravel())
