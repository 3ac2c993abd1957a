"""The triangles that part cells of bricks from one another and from the solid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.mesh.generate.image.collapse import FROZEN, PINNED, WALL, collapse
from app.mesh.generate.image.cuts import Cuts
from app.mesh.generate.image.places import halve, position
from app.mesh.generate.image.runs import bounds
from app.mesh.generate.image.smooth import Shifts
from app.mesh.mesh import Mesh
from app.runtime.arrays import Floats, Ints, offsets_of
from app.runtime.jit import jit, plain_jit


class Bricks(NamedTuple):
    """The voxels, halved by each plane that is a cut.

    ``levels`` has the planes along each axis, in half voxels. ``cells`` has each brick's cell, or
    -1, and a layer of -1 more on each side.
    """

    levels: list[Ints]
    cells: Ints

    @classmethod
    def of(cls, cuts: Cuts) -> Bricks:
        shape, runs, starts, boxes = cuts.pieces
        levels = [np.union1d(2 * np.arange(n + 1), boxes[:, :, a]) for a, n in enumerate(shape)]
        every = np.arange(2 * max(shape) + 1)
        places = np.array([1 + np.searchsorted(level, every) for level in levels])
        cells = np.full([len(level) + 1 for level in levels], -1, np.int32)
        _fill(runs, starts, boxes, cuts.cells, places, cells)
        return cls(levels, cells)

    def voxel_cells(self) -> Ints:
        """The cell of each voxel's lowest brick."""
        return self.cells[np.ix_(*(1 + np.flatnonzero(a[:-1] % 2 == 0) for a in self.levels))]


@plain_jit
def _fill(runs: Ints, starts: Ints, boxes: Ints, cells: Ints, places: Ints, out: Ints) -> None:
    for piece in range(len(boxes)):
        for r in range(starts[piece], starts[piece + 1]):
            x, y = bounds(runs, r, boxes[piece], 0), bounds(runs, r, boxes[piece], 1)
            z = bounds(runs, r, boxes[piece], 2)
            for i in range(places[0, x[0]], places[0, x[1]]):
                for j in range(places[1, y[0]], places[1, y[1]]):
                    out[i, j, places[2, z[0]] : places[2, z[1]]] = cells[piece]


def brick_mesh(bricks: Bricks, shifts: Shifts, joined: Sequence[int]) -> Mesh:
    """The cells with their walls shifted, and with few triangles but on the ``joined`` sides."""
    cells, table = bricks.cells, np.zeros((3, max(bricks.cells.shape)), np.int64)
    for axis, level in enumerate(bricks.levels):
        table[axis, : len(level)] = level
    count = sum(
        np.count_nonzero(np.diff(cells[i : i + 2], axis=0))
        + sum(np.count_nonzero(np.diff(cells[i], axis=axis)) for axis in (0, 1))
        for i in range(len(cells))
    )
    squares, sheets = np.empty((count, 4), np.int32), np.empty((count, 3), np.int32)
    places = np.empty((4 * count, 3), np.int32)  # only the rows in use take memory
    places = places[: _squares(cells, table, squares, sheets, places)]
    points, flags = np.empty(places.shape), np.zeros(len(places), np.uint8)
    _shift(places, *shifts, points, flags)
    for axis in joined:
        flags[np.isin(places[:, axis], bricks.levels[axis][[0, -1]])] |= FROZEN | PINNED
    del places
    triangles = np.empty((2 * count, 3), np.int32)
    _halve(points, squares, triangles)
    del squares
    rows = collapse(points, flags, triangles, sheets)
    used, triangles = np.unique(triangles[rows].ravel(), return_inverse=True)
    triangles, (first, second, _) = triangles.reshape(-1, 3), sheets[rows // 2].T
    owners = np.concatenate([first[first >= 0], second[second >= 0]])
    outline = np.concatenate([triangles[first >= 0], triangles[second >= 0, ::-1]])
    order = np.argsort(owners, kind="stable")
    return Mesh(points[used], offsets_of(np.bincount(owners)), outline[order], is_refined=True)


@jit
def _squares(cells: Ints, table: Ints, squares: Ints, sheets: Ints, places: Ints) -> int:
    """List the bricks' faces between unlike cells, and count their corners' ``places``.

    A square faces up its axis. Its sheet is the cells below and above, and the axis or ``WALL``.
    """
    numbers = np.full((2, cells.shape[1], cells.shape[2]), -1, np.int32)
    count = used = 0
    for i in range(cells.shape[0] - 1):
        numbers[(i + 1) % 2] = -1
        for j in range(cells.shape[1] - 1):
            for k in range(cells.shape[2] - 1):
                above = cells[i + 1, j + 1, k + 1]
                for axis in range(3):
                    below = cells[i + (axis != 0), j + (axis != 1), k + (axis != 2)]
                    if below == above:
                        continue
                    is_inside = 0 < (i, j, k)[axis] < cells.shape[axis] - 2
                    sheets[count, 0], sheets[count, 1] = below, above
                    sheets[count, 2] = WALL if is_inside and min(below, above) < 0 else axis
                    for corner in range(4):
                        way = 0, int(0 < corner < 3), corner // 2
                        a, b, c = i + way[-axis % 3], j + way[(1 - axis) % 3], k + way[2 - axis]
                        if numbers[a % 2, b, c] < 0:
                            numbers[a % 2, b, c] = used
                            for n, index in enumerate((a, b, c)):
                                places[used, n] = table[n, index]
                            used += 1
                        squares[count, corner] = numbers[a % 2, b, c]
                    count += 1
    return used


@plain_jit
def _shift(places: Ints, rows: Ints, vectors: Floats, points: Floats, flags: Ints) -> None:
    """A point is pinned if none of the corners round it may move."""
    for p in range(len(places)):
        x, y, z = np.int64(places[p, 0]), np.int64(places[p, 1]), np.int64(places[p, 2])
        points[p, 0], points[p, 1], points[p, 2] = position((rows, vectors, (0, 0, 0)), x, y, z)
        flags[p] = PINNED
        for k in range(8):
            flags[p] *= rows[(x + k % 2) // 2, (y + k // 2 % 2) // 2, (z + k // 4) // 2] == 0


@plain_jit
def _halve(points: Floats, squares: Ints, triangles: Ints) -> None:
    for s in range(len(squares)):
        halve(points, squares[s], triangles, 2 * s)
