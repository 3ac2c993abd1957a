"""Positive tetrahedra for a polyhedron that no single point sees whole.

VTK measures, slices and contours a concave polyhedron as if it were convex. So such a cell's hull
is cut along its own faces until each piece lies wholly inside it or outside.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from app.mesh.simplices import area_vectors, signed_measures
from app.runtime.arrays import Floats, Ints

_FLAT = 1e-10
"""A point that is nearer to a plane than this share of the cell's size lies on it."""


def _pieces(triangles: Floats) -> Iterator[ConvexHull]:
    """Convex pieces of the triangles' hull, with no triangle running through any of them."""
    vectors = area_vectors(triangles)
    areas = np.linalg.norm(vectors, axis=1)
    normals = vectors / np.maximum(areas, _FLAT**2)[:, None]
    levels = (normals * triangles[:, 0]).sum(axis=1)
    waiting = [(triangles.reshape(-1, 3), np.argsort(-areas, kind="stable"))]
    while waiting:
        points, near = waiting.pop()
        try:
            hull = ConvexHull(points)
        except QhullError:  # a piece with no volume
            continue
        points = points[hull.vertices]
        beyond = triangles[near] @ hull.equations[:, :3].T + hull.equations[:, 3] > -_FLAT
        heights = normals[near] @ points.T - levels[near, None]
        cuts = (heights.min(axis=1) < -_FLAT) & (heights.max(axis=1) > _FLAT)
        cuts &= ~beyond.all(axis=1).any(axis=1)
        if not cuts.any():
            yield hull
            continue
        height, near = heights[cuts][0], near[cuts][1:]
        low, high = height < -_FLAT, height > _FLAT
        share = height[low, None] / (height[low, None] - height[high])
        crossings = points[low, None] + share[..., None] * (points[high] - points[low, None])
        waiting += [
            (np.concatenate([points[~side], crossings.reshape(-1, 3)]), near)
            for side in (low, high)
        ]


def _encloses(triangles: Floats, point: Floats) -> bool:
    """Whether the triangles' solid angles at the point add up to a whole sphere."""
    arms = triangles - point
    arms /= np.linalg.norm(arms, axis=2, keepdims=True)
    cosines = (arms * np.roll(arms, 1, axis=1)).sum(axis=(1, 2))
    return bool(np.arctan2(np.linalg.det(arms), 1 + cosines).sum() > np.pi)


def tile(triangles: Floats) -> tuple[Floats, Ints]:
    """Points, and tetrahedra of them, that fill the closed surface ``triangles`` (n, 3, 3)."""
    origin, size = triangles.min(axis=(0, 1)), np.ptp(triangles, axis=(0, 1))
    triangles = (triangles - origin) / size
    tetrahedra = []
    for hull in _pieces(triangles):
        if _encloses(triangles, hull.points[hull.vertices].mean(axis=0)):
            apexes = np.full(len(hull.simplices), hull.vertices[0])
            tetrahedra.append(hull.points[np.column_stack([apexes, hull.simplices])])
    corners = np.concatenate(tetrahedra)
    turned = signed_measures(corners) < 0
    corners[turned, :2] = corners[turned, 1::-1]
    points, numbers = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    return origin + size * points, numbers.reshape(-1, 4)
