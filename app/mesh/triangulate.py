"""Cells cut into simplices, whether they are convex or not."""

import numpy as np

from app.mesh.mesh import Tiling
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Floats, Ints, offsets_of, rows_of
from app.runtime.jit import jit


@jit
def _turn(xy: Floats, a: int, b: int, c: int) -> float:
    """Twice the signed area of a triangle."""
    return (xy[b, 0] - xy[a, 0]) * (xy[c, 1] - xy[a, 1]) - (xy[b, 1] - xy[a, 1]) * (
        xy[c, 0] - xy[a, 0]
    )


@jit
def _clip_ears(offsets: Ints, xy: Floats, triangles: Ints, ring: Ints) -> None:
    done = 0
    for cell in range(len(offsets) - 1):
        size = offsets[cell + 1] - offsets[cell]
        for k in range(size):
            ring[k] = offsets[cell] + k
        while size > 2:
            # The ear with the best shape. Where rounding leaves none, the flattest corner goes:
            # signed areas still add up to the polygon's.
            best, best_score = 0, -np.inf
            for k in range(size):
                a, b, c = ring[(k + size - 1) % size], ring[k], ring[(k + 1) % size]
                area = _turn(xy, a, b, c)
                span = 0.0
                for axis in range(2):
                    span += (xy[c, axis] - xy[a, axis]) ** 2 + (xy[b, axis] - xy[a, axis]) ** 2
                    span += (xy[c, axis] - xy[b, axis]) ** 2
                score = area / span
                if score <= best_score and best_score > 0:
                    continue
                is_ear, slack = score > 1e-14, -1e-13 * span
                for j in range(2, size - 1):
                    p = ring[(k + j) % size]
                    if not is_ear:
                        break
                    nearest = min(_turn(xy, a, b, p), _turn(xy, b, c, p), _turn(xy, c, a, p))
                    is_ear = nearest < slack
                if not is_ear:
                    score = -1.0 - abs(score)
                if score > best_score:
                    best, best_score = k, score
            for j in range(3):
                triangles[done, j] = ring[(best + size - 1 + j) % size]
            done += 1
            size -= 1
            for k in range(best, size):
                ring[k] = ring[k + 1]


def triangulate(offsets: Ints, corners: Floats) -> Ints:
    """Split each anticlockwise polygon ``corners[offsets[c]:offsets[c + 1]]`` by ear clipping.

    A polygon with n corners gives n - 2 consecutive rows, each of three indices into ``corners``.
    """
    triangles = np.empty((offsets[-1] - 2 * (len(offsets) - 1), 3), dtype=np.int64)
    ring = np.empty(np.diff(offsets).max(initial=0), dtype=np.int64)
    _clip_ears(offsets, np.ascontiguousarray(corners), triangles, ring)
    return triangles


@jit
def _choose_apexes(
    cells: Ints, starts: Ints, points: Floats, firsts: Ints, bases: Floats, normals: Floats,
    apexes: Ints, kept: Ints,
) -> None:  # fmt: skip
    """Give each cell the point that sees all of it across the fewest triangles, or its last."""
    for n, cell in enumerate(cells):
        last, low, high = starts[cell + 1] - 1, firsts[n], firsts[n + 1]
        size = 0.0
        for point in range(starts[cell], last):
            for axis in range(3):
                size = max(size, abs(points[point, axis] - points[last, axis]))
        fewest, flat = high - low + 1, 1e-14 * size**3
        for point in range(max(starts[cell], last - 64), last + 1):
            count = 0
            for row in range(low, high):
                volume = 0.0
                for axis in range(3):
                    volume += (bases[row, axis] - points[point, axis]) * normals[row, axis]
                count += fewest if volume < -flat else volume > flat
                if count >= fewest:
                    break
            if count < fewest:
                fewest, apexes[n] = count, point
        for row in range(low, high):
            volume = 0.0
            for axis in range(3):
                volume += (bases[row, axis] - points[apexes[n], axis]) * normals[row, axis]
            kept[row] = abs(volume) > flat


def tetrahedralise(
    cells: Ints, point_offsets: Ints, points: Floats, offsets: Ints, outline: Ints, tiling: Tiling
) -> tuple[Ints, Ints]:
    """The offsets and points of tetrahedra that add up to each of some polyhedra, which ascend.

    They join its outline to one point. Where no point sees all of it they are its tiling, or
    failing that they are signed, which still integrates polynomials exactly.
    """
    count, (rows, owners) = len(cells), rows_of(offsets, cells)
    apexes, kept, outline = (
        point_offsets[cells + 1] - 1,
        np.empty(len(rows), np.int64),
        outline[rows],
    )
    bases, normals = points[outline[:, 0]], area_vectors(points[outline])
    firsts = offsets_of(np.diff(offsets)[cells])
    _choose_apexes(cells, point_offsets, points, firsts, bases, normals, apexes, kept)
    facing = np.einsum("ij,ij->i", bases - points[apexes[owners]], normals)
    is_tiled = np.bincount(owners, (facing < 0) & (kept > 0), count) > 0
    is_tiled &= np.isin(cells, tiling.cells)
    fanned, tiles = (kept > 0) & ~is_tiled[owners], np.isin(tiling.cells, cells[is_tiled])
    fans = np.column_stack([apexes[owners[fanned]], outline[fanned]])
    owners = np.concatenate([owners[fanned], np.searchsorted(cells, tiling.cells[tiles])])
    simplices = np.concatenate([fans, tiling.points[tiles]])[np.argsort(owners, kind="stable")]
    return offsets_of(np.bincount(owners, minlength=count)), simplices
