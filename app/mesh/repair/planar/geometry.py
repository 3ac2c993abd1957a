"""Searches among points and segments."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import shapely

from app.runtime.arrays import Floats, Ints

_CHUNK = 4096


def cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def segment_tree(ends: Floats) -> shapely.STRtree:
    """A search tree over segments, given as an (n, 2, 2) array."""
    return shapely.STRtree(shapely.linestrings(ends))


def in_boxes(tree: shapely.STRtree, low: Floats, high: Floats) -> Iterator[tuple[Ints, Ints]]:
    """Pairs of a box and a member of ``tree`` whose bounds meet it, some boxes at a time."""
    for start in range(0, len(low), _CHUNK):
        diagonals = np.stack([low[start : start + _CHUNK], high[start : start + _CHUNK]], axis=1)
        box, member = tree.query(shapely.linestrings(diagonals))
        yield box + start, member


def points_on_segments(points: Floats, ends: Floats, reach: Floats) -> tuple[Ints, Ints, Floats]:
    """Pairs of a point and a segment that it lies beside, within the segment's ``reach``.

    Returns the points, the segments, and rows of the fraction along each and the distance from it.
    """
    tree = shapely.STRtree(shapely.points(points))
    low, high = ends.min(axis=1) - reach[:, None], ends.max(axis=1) + reach[:, None]
    found = [(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros((2, 0)))]
    for segment, point in in_boxes(tree, low, high):
        along, offset = ends[segment, 1] - ends[segment, 0], points[point] - ends[segment, 0]
        squared = (along * along).sum(axis=1)
        fraction = (along * offset).sum(axis=1) / squared
        distance = np.abs(cross(along, offset)) / np.sqrt(squared)
        near = (fraction > 0) & (fraction < 1) & (distance <= reach[segment])
        found.append((point[near], segment[near], np.stack([fraction[near], distance[near]])))
    point, segment, position = (np.concatenate(part, axis=-1) for part in zip(*found, strict=True))
    return point, segment, position
