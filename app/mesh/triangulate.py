"""Cells cut into simplices, whether they are convex or not."""

import numpy as np

from app.mesh.mesh import Tiling
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Floats, Ints, offsets_of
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
    starts: Ints, points: Floats, offsets: Ints, bases: Floats, normals: Floats, apexes: Ints,
    kept: Ints,
) -> None:  # fmt: skip
    """Give each cell the point that sees all of it across the fewest triangles, or its last."""
    for cell in range(len(apexes)):
        last, low, high = starts[cell + 1] - 1, offsets[cell], offsets[cell + 1]
        size = 0.0
        for point in range(starts[cell], last):
            for axis in range(3):
                size = max(size, abs(points[point, axis] - points[last, axis]))
        fewest, flat = high - low + 1, 1e-14 * size**3
        for point in range(max(starts[cell], last - 64), last + 1):
            count, is_seen = 0, True
            for row in range(low, high):
                volume = 0.0
                for axis in range(3):
                    volume += (bases[row, axis] - points[point, axis]) * normals[row, axis]
                is_seen = is_seen and volume >= -flat
                count += volume > flat
            if is_seen and count < fewest:
                fewest, apexes[cell] = count, point
        for row in range(low, high):
            volume = 0.0
            for axis in range(3):
                volume += (bases[row, axis] - points[apexes[cell], axis]) * normals[row, axis]
            kept[row] = abs(volume) > flat


def tetrahedralise(
    point_offsets: Ints, points: Floats, offsets: Ints, outline: Ints, tiling: Tiling
) -> tuple[Ints, Ints]:
    """The offsets and points of tetrahedra that add up to each polyhedron.

    They join its outline to one point. Where no point sees all of it they are its tiling, or
    failing that they are signed, which still integrates polynomials exactly.
    """
    count = len(offsets) - 1
    apexes, kept = point_offsets[1:] - 1, np.empty(len(outline), np.int64)
    bases, normals = points[outline[:, 0]], area_vectors(points[outline])
    _choose_apexes(point_offsets, points, offsets, bases, normals, apexes, kept)
    cells = np.repeat(np.arange(count), np.diff(offsets))
    facing = np.einsum("ij,ij->i", bases - points[apexes[cells]], normals)
    is_tiled = np.bincount(cells, (facing < 0) & (kept > 0), count) > 0
    is_tiled &= np.bincount(tiling.cells, minlength=count) > 0
    fanned, tiles = (kept > 0) & ~is_tiled[cells], is_tiled[tiling.cells]
    fans = np.column_stack([apexes[cells[fanned]], outline[fanned]])
    cells = np.concatenate([cells[fanned], tiling.cells[tiles]])
    simplices = np.concatenate([fans, tiling.points[tiles]])[np.argsort(cells, kind="stable")]
    return offsets_of(np.bincount(cells, minlength=count)), simplices
