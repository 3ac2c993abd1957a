"""Regular meshes of a box: ``quad:N``, ``tri:N``, ``hex:N`` and ``tet:N``."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.mesh.generate.box import check_box, check_request, divisions, into_box
from app.mesh.mesh import Mesh
from app.runtime.arrays import Ints


class Pattern(NamedTuple):
    """The cells of one tile. Bit k of a corner's number says that it is high on axis k."""

    dimension: int
    cells: Ints
    bytes_per_cell: int


# Every diagonal runs from a lowest corner to a highest, so opposite sides match as translates.
CUBE_SIDES = np.array(
    [[0, 4, 6, 2], [1, 3, 7, 5], [0, 1, 5, 4], [2, 6, 7, 3], [0, 2, 3, 1], [4, 5, 7, 6]]
)
CUBE_TETRAHEDRA = np.array(
    [[0, 1, 3, 7], [0, 3, 2, 7], [0, 2, 6, 7], [0, 6, 4, 7], [0, 4, 5, 7], [0, 5, 1, 7]]
)
HALVES = [[0, 1, 2], [0, 2, 3]]
GRIDS = {
    "quad": Pattern(2, np.array([[0, 1, 3, 2]]), 1200),
    "tri": Pattern(2, np.array([[0, 1, 3], [0, 3, 2]]), 1200),
    "hex": Pattern(3, CUBE_SIDES[:, HALVES].reshape(1, 12, 3), 4000),
    "tet": Pattern(3, CUBE_TETRAHEDRA[:, [[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]]], 1400),
}


def grid_mesh(kind: str, cells: int, box: Sequence[float]) -> Mesh:
    """About ``cells`` equal cells of a kind in ``GRIDS``, in tiles as near to cubes as can be."""
    dimension, pattern, bytes_per_cell = GRIDS[kind]
    check_request(cells, 0, bytes_per_cell)
    tiles = cells / len(pattern)
    counts = np.array(divisions(tiles, check_box(box, math.ceil(tiles))))
    strides = np.cumprod([1, *(counts[:-1] + 1)])
    corners = (pattern[..., None] >> np.arange(dimension) & 1) @ strides
    vertices = np.add.outer(_lattice(counts) @ strides, corners).reshape(-1, *pattern.shape[2:])
    offsets = np.arange(0, len(vertices) + 1, pattern.shape[1])
    return Mesh(into_box(_lattice(counts + 1) / counts, box), offsets, vertices)


def _lattice(counts: Ints) -> Ints:
    """Every point of whole coordinates below ``counts``, with x running fastest."""
    return np.indices(tuple(counts[::-1])).reshape(len(counts), -1)[::-1].T
