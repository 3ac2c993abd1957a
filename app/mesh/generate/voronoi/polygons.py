"""The Voronoi cells of seeds in a rectangle."""

from __future__ import annotations

import math

import numpy as np

from app.mesh.generate.voronoi.tidy import collapse_short_edges, weld
from app.mesh.mesh import Mesh
from app.runtime.arrays import Floats, Ints, offsets_of
from app.runtime.jit import jit

MAX_SIDES = 32


def pulls(seeds: Floats, extent: Floats) -> Floats:
    """The way from each seed to the centroid of its cell in the box from 0 to ``extent``."""
    return _diagram(seeds, extent)[0]


def unit_mesh(seeds: Floats, extent: Floats) -> Mesh:
    """The cells, without their shortest edges, shrunk into the unit square."""
    corners = np.empty((6 * len(seeds) + MAX_SIDES, 2))  # Euler's formula bounds the mean by six
    sides = _diagram(seeds, extent, corners)[1]
    corners = corners[: sides.sum()] / extent
    corners = np.where(corners < 1e-11, 0.0, np.where(corners > 1 - 1e-11, 1.0, corners))
    mesh = weld(corners, offsets_of(sides), 1e-11)
    on_side = (mesh.points == 0) | (mesh.points == 1)
    scaled = Mesh(mesh.points * extent, mesh.offsets, mesh.vertices)
    mesh = collapse_short_edges(scaled, on_side.all(axis=1))
    return Mesh(mesh.points / extent, mesh.offsets, mesh.vertices)


def _diagram(seeds: Floats, extent: Floats, corners: Floats | None = None) -> tuple[Floats, Ints]:
    """The way from each seed to its cell's centroid, and the cell's sides; fills ``corners``."""
    nx, ny = (min(math.ceil(length / 1.3), len(seeds)) for length in extent)
    bins = np.minimum((seeds * ([nx, ny] / extent)).astype(np.int64), [nx - 1, ny - 1])
    key = bins[:, 1] * nx + bins[:, 0]
    first = offsets_of(np.bincount(key, minlength=nx * ny))
    pull, sides = np.empty_like(seeds), np.empty(len(seeds), dtype=np.int64)
    corners = np.empty((0, 2)) if corners is None else corners
    work = np.empty((5, MAX_SIDES + 1))
    members = np.argsort(key, kind="stable")
    _clip_cells(seeds, extent, nx, ny, bins, first, members, work, pull, sides, corners)
    return pull, sides


@jit
def _clip_cells(
    seeds: Floats,
    extent: Floats,
    nx: int,
    ny: int,
    bins: Ints,
    first: Ints,
    members: Ints,
    work: Floats,
    pull: Floats,
    sides: Ints,
    corners: Floats,
) -> None:
    """Cut each cell out of the box, by the seeds in ever wider rings of bins round its own.

    A seed further away than twice the cell's furthest corner cannot cut it, which ends the search.
    """
    x, y, new_x, new_y, beyond = work[0], work[1], work[2], work[3], work[4]
    bin_x, bin_y = extent[0] / nx, extent[1] / ny
    written = 0
    for cell in range(len(seeds)):
        sx, sy, i, j = seeds[cell, 0], seeds[cell, 1], bins[cell, 0], bins[cell, 1]
        x[0] = x[3] = -sx
        x[1] = x[2] = extent[0] - sx
        y[0] = y[1] = -sy
        y[2] = y[3] = extent[1] - sy
        count, reach, ring, searched = 4, np.inf, 0, 0.0
        while searched * searched < reach:
            for row in range(max(j - ring, 0), min(j + ring + 1, ny)):
                stride = 1 if abs(row - j) == ring else 2 * ring
                column = i - ring - stride
                while column < i + ring:
                    column += stride
                    if column < 0 or column >= nx:
                        continue
                    for slot in range(first[row * nx + column], first[row * nx + column + 1]):
                        dx, dy = seeds[members[slot], 0] - sx, seeds[members[slot], 1] - sy
                        square = dx * dx + dy * dy
                        if square >= reach or square == 0 or count == MAX_SIDES:
                            continue
                        cut = False
                        for k in range(count):
                            beyond[k] = x[k] * dx + y[k] * dy - 0.5 * square
                            cut |= beyond[k] > 0
                        if not cut:
                            continue
                        kept, last = 0, count - 1
                        for k in range(count):
                            if (beyond[k] > 0) != (beyond[last] > 0) and kept < MAX_SIDES:
                                t = beyond[last] / (beyond[last] - beyond[k])
                                new_x[kept] = x[last] + t * (x[k] - x[last])
                                new_y[kept] = y[last] + t * (y[k] - y[last])
                                kept += 1
                            if beyond[k] <= 0 and kept < MAX_SIDES:
                                new_x[kept], new_y[kept] = x[k], y[k]
                                kept += 1
                            last = k
                        count, reach = kept, 0.0
                        for k in range(count):
                            x[k], y[k] = new_x[k], new_y[k]
                            reach = max(reach, 4 * (x[k] * x[k] + y[k] * y[k]))
            searched = np.inf
            if i - ring > 0:
                searched = min(searched, sx - (i - ring) * bin_x)
            if i + ring + 1 < nx:
                searched = min(searched, (i + ring + 1) * bin_x - sx)
            if j - ring > 0:
                searched = min(searched, sy - (j - ring) * bin_y)
            if j + ring + 1 < ny:
                searched = min(searched, (j + ring + 1) * bin_y - sy)
            ring += 1
        twice_area, moment_x, moment_y, last = 0.0, 0.0, 0.0, count - 1
        for k in range(count):
            cross = x[last] * y[k] - y[last] * x[k]
            twice_area += cross
            moment_x += cross * (x[last] + x[k])
            moment_y += cross * (y[last] + y[k])
            last = k
            if written < len(corners):
                corners[written, 0], corners[written, 1] = x[k] + sx, y[k] + sy
                written += 1
        pull[cell, 0], pull[cell, 1] = moment_x / (3 * twice_area), moment_y / (3 * twice_area)
        sides[cell] = count
