"""The triangles that refine two triangulations of one surface at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from app.mesh.simplices import area_vectors
from app.runtime.arrays import Floats, Ints, offsets_of

NEXT = [1, 2, 0]


class Overlay(NamedTuple):
    """Triangles of nodes, which turn as the first side's do, with their parent on each side.

    ``points[side, node]`` is the node's index among that side's points, or -1 for a new one.
    ``weights[side]`` has the barycentric coordinates of each triangle's corners in its parent.
    """

    triangles: Ints
    parents: Ints
    points: Ints
    weights: Floats


def overlay(points: Floats, first: Ints, second: Ints, shift: Floats, tolerance: float) -> Overlay:
    """Lay the triangles ``second``, less ``shift``, over ``first``, seen along its mean normal.

    The two face each other. Points that the sides share may differ by up to ``tolerance``.
    """
    normal = area_vectors(points[first]).sum(axis=0)
    axes = np.linalg.svd(normal[None])[2][1:]
    axes = axes if np.cross(*axes) @ normal > 0 else axes[::-1]
    ours, theirs = np.unique(first), np.unique(second)
    gaps, nearest = KDTree(points[ours]).query(points[theirs] - shift)
    noise = np.median(gaps[gaps <= max(tolerance, gaps.min())])
    snap = min(tolerance, 100 * noise + 1e-13 * abs(points).max())
    count = len(points)
    node_of = np.arange(count, 2 * count)
    node_of[theirs[gaps <= snap]] = ours[nearest[gaps <= snap]]
    flat = (np.vstack([points, points - shift]) - points[ours[0]]) @ axes.T
    a, b = first, node_of[second[:, ::-1]]
    parents = shapely.STRtree(shapely.polygons(flat[b])).query(shapely.polygons(flat[a]))
    a, b = a[parents[0]], b[parents[1]]

    names, places, pair = _common_corners(flat, a, b, snap)
    offsets = offsets_of(np.bincount(pair, minlength=len(a)))
    third = np.flatnonzero(np.arange(len(pair)) >= offsets[pair] + 2)
    fans, pair = np.column_stack([offsets[pair[third]], third - 1, third]), pair[third]
    nodes, triangles = np.unique(names[fans].ravel(), return_inverse=True)
    own = np.full((2, 2 * count + 1), -1)
    own[0, ours], own[1, node_of[theirs]] = ours, theirs
    weights = [_barycentric(flat[corners], places[fans]) for corners in (a[pair], b[pair, ::-1])]
    return Overlay(
        triangles.reshape(-1, 3), parents[:, pair], own[:, np.maximum(nodes, -1)], np.array(weights)
    )


def _turns(triangles: Floats, places: Floats) -> Floats:
    """Twice the area that each of a row's places spans with each edge of the row's triangle."""
    along = (triangles[:, NEXT] - triangles)[:, None]
    reach = places[:, :, None] - triangles[:, None]
    return along[..., 0] * reach[..., 1] - along[..., 1] * reach[..., 0]


def _barycentric(triangles: Floats, places: Floats) -> Floats:
    turns = _turns(triangles, places)[..., NEXT]
    return turns / turns.sum(axis=2, keepdims=True)


def _common_corners(flat: Floats, a: Ints, b: Ints, snap: float) -> tuple[Ints, Floats, Ints]:
    """The corners of each pair of triangles' common part, anticlockwise: names, places and pair.

    A corner is a node that lies in both triangles, or has a negative name where two edges cross.
    """
    depths, edges = [], []
    for one, other in ((a, b), (b, a)):
        lengths = np.linalg.norm(flat[other[:, NEXT]] - flat[other], axis=2)
        depth = _turns(flat[other], flat[one]) / lengths[:, None]
        depths.append(np.where(abs(depth) <= snap, 0, depth))
        keys = np.minimum(one, one[:, NEXT]) * len(flat) + np.maximum(one, one[:, NEXT])
        edges.append(np.unique(keys.ravel(), return_inverse=True)[1].reshape(-1, 3))
    straddles = [depth * depth[:, NEXT] < 0 for depth in depths]
    pair, i, j = np.nonzero(straddles[0] & straddles[1].transpose(0, 2, 1))
    near, far = depths[0][pair, i, j], depths[0][:, NEXT][pair, i, j]
    start, end = flat[a[pair, i]], flat[a[:, NEXT][pair, i]]
    crossings = start + (near / (near - far))[:, None] * (end - start)
    inside = np.hstack([(depth >= 0).all(axis=2) for depth in depths])
    inside[:, 3:] &= (b[:, :, None] != a[:, None]).all(axis=2)
    nodes = np.hstack([a, b])[inside]
    names = np.concatenate([nodes, -1 - edges[0][pair, i] * b.size - edges[1][pair, j]])
    places, pair = np.vstack([flat[nodes], crossings]), np.append(np.nonzero(inside)[0], pair)
    sizes = np.bincount(pair)[pair]
    x, y = (z - np.bincount(pair, z)[pair] / sizes for z in places.T)
    order = np.lexsort((np.arctan2(y, x), pair))
    return names[order], places[order], pair[order]
