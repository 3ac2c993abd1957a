"""True triangulations of simple polygons, convex or not."""

import numpy as np

from app.runtime.arrays import Floats, Ints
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
