"""Cells cut into small triangles, so that a viewer's linear shading shows a high degree."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from app.dg.space import CHUNK_POINTS
from app.mesh.distribute.part import Part
from app.runtime.arrays import Floats, Ints

TRIANGLE_BUDGET = 100_000
"""By default a frame is subdivided only as far as this many triangles."""


def default_subdivisions(degree: int, triangles: int) -> int:
    """As many as the velocity's degree, and fewer on a mesh that is fine already."""
    return max(1, min(degree + 1, math.isqrt(TRIANGLE_BUDGET // triangles)))


def _lattice(count: int) -> tuple[Ints, Ints]:
    """A triangle's lattice as whole barycentric weights, and its ``count``² small triangles."""
    steps = np.arange(count + 1)
    i, j = np.nonzero(steps[:, None] + steps <= count)
    number = np.zeros((count + 2, count + 2), dtype=np.int64)
    number[i, j] = np.arange(len(i))
    here, right, above = number[i, j], number[i + 1, j], number[i, j + 1]
    upright = np.column_stack([here, right, above])[i + j < count]
    inverted = np.column_stack([right, number[i + 1, j + 1], above])[i + j < count - 1]
    return np.column_stack([count - i - j, i, j]), np.concatenate([upright, inverted])


class Patch(NamedTuple):
    """A run of whole cells.

    ``span`` selects their triangles in the part. ``distinct`` picks, from those triangles'
    lattices, each point of a cell once; ``triangles`` index the picked points of all patches.
    """

    span: slice
    distinct: Ints
    triangles: Ints


class Subdivision:
    """A rank's own cells, with each side of their triangles cut into ``count``."""

    def __init__(self, part: Part, count: int) -> None:
        self._part, self.count = part, count
        self._weights, small = _lattice(count)
        first = part.simplex_offsets[: part.owned + 1]
        marks = np.arange(0, first[-1], max(CHUNK_POINTS // len(self._weights), 1))
        edges = np.unique(np.append(first[np.searchsorted(first, marks)], first[-1]))
        self.triangle_count, self.point_count = int(first[-1]) * len(small), 0
        self.index_type = np.dtype("<i4" if 3 * self.triangle_count < 2**31 else "<i8")
        self.patches = []
        for span in map(slice, edges[:-1], edges[1:]):
            keys = self._point_keys(part.simplices[span].astype(np.int64))
            _, distinct, number = np.unique(keys.ravel(), return_index=True, return_inverse=True)
            triangles = number.reshape(keys.shape)[:, small] + self.point_count
            self.patches.append(
                Patch(span, distinct.astype(np.int32), triangles.astype(self.index_type))
            )
            self.point_count += len(distinct)

    def _point_keys(self, corners: Ints) -> Ints:
        """A number for each lattice point that is equal where a cell's triangles meet."""
        corners = corners[:, None] - corners.min()
        size, used = corners.max() + 1, self._weights > 0
        low, high = np.where(used, corners, size).min(axis=2), (used * corners).max(axis=2)
        weight = (self._weights * (corners == low[..., None])).sum(axis=2)
        on_side = (low * size + high) * (self.count + 1) + weight
        return np.where(used.all(axis=1), -1 - np.arange(low.size).reshape(low.shape), on_side)

    def lattice_points(self, patch: Patch) -> tuple[Ints, Floats]:
        """The cell of each of a patch's triangles, and its lattice (triangles, points, 2)."""
        part = self._part
        corners = part.points[part.simplices[patch.span]]
        return part.simplex_cells[patch.span], (self._weights / self.count) @ corners
