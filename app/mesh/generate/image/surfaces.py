"""The triangles that part cells of bricks from one another and from the solid."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from app.mesh.generate.image.collapse import FROZEN, PINNED, WALL, collapse
from app.mesh.generate.image.cuts import Bricks
from app.mesh.generate.image.smooth import Shifts
from app.mesh.mesh import Mesh
from app.runtime.arrays import Floats, Ints, offsets_of
from app.runtime.jit import jit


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
    _halve(points, squares, sheets, triangles)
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


@jit
def _shift(places: Ints, rows: Ints, vectors: Floats, points: Floats, flags: Ints) -> None:
    """A place between corners lies where its plane cuts the line between the shifted corners."""
    x = np.empty((8, 3))
    for p in range(len(places)):
        odd = places[p, 0] % 2 + places[p, 1] % 2 * 2 + places[p, 2] % 2 * 4
        flags[p] = PINNED
        for corner in range(8):
            if corner & odd == corner:
                at = corner % 2, corner // 2 % 2, corner // 4
                row = rows[
                    places[p, 0] // 2 + at[0], places[p, 1] // 2 + at[1], places[p, 2] // 2 + at[2]
                ]
                flags[p] *= row == 0
                for a in range(3):
                    x[corner, a] = at[a] + vectors[row, a]
        for axis in range(3):
            bit = 1 << axis
            if odd & bit:
                odd -= bit
                for corner in range(8):
                    if corner & odd == corner:
                        share = (0.5 - x[corner, axis]) / (x[corner + bit, axis] - x[corner, axis])
                        for a in range(3):
                            x[corner, a] += share * (x[corner + bit, a] - x[corner, a])
                        x[corner, axis] = 0.5
        for a in range(3):
            points[p, a] = places[p, a] // 2 + x[0, a]


@jit
def _halve(points: Floats, squares: Ints, sheets: Ints, triangles: Ints) -> None:
    """Cut each square along the diagonal that leaves the smaller half larger, seen square on."""
    turns = np.empty(4)
    for s in range(len(squares)):
        q = squares[s]
        turns[:] = 0.0
        for a in range(3):
            b, c = (a + 1) % 3, (a + 2) % 3
            whole = (points[q[2], b] - points[q[0], b]) * (points[q[3], c] - points[q[1], c])
            whole -= (points[q[2], c] - points[q[0], c]) * (points[q[3], b] - points[q[1], b])
            for k in range(4):
                o, i, j = q[k], q[(k + 1) % 4], q[(k + 3) % 4]
                own = (points[i, b] - points[o, b]) * (points[j, c] - points[o, c])
                own -= (points[i, c] - points[o, c]) * (points[j, b] - points[o, b])
                turns[k] += own * whole
        first = int(min(turns[0], turns[2]) > min(turns[1], turns[3]) * (1 + 1e-9))
        for half in range(2):
            for k in range(3):
                triangles[2 * s + half, k] = q[(first + 2 * half + k) % 4]
