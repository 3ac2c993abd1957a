"""Cells cut into small simplices, so that a viewer's linear shading shows a high degree."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from app.mesh.distribute.part import Part
from app.mesh.lattice import lattice
from app.mesh.simplices import signed_measures
from app.runtime.arrays import Floats, Ints, offsets_of

SIMPLEX_BUDGET = 100_000
"""By default a frame is subdivided only as far as this many triangles or tetrahedra."""
STEADY_BUDGET = 300_000
"""The same for a steady run, which has only one frame."""
PATCH_POINTS = 40_000
_EMPTY = 1e-12
"""A simplex with less than this share of its cell's measure is left out."""


def default_subdivisions(
    degree: int, simplices: int, dimension: int = 2, steady: bool = False
) -> int:
    """As many as the velocity's degree, and fewer on a mesh that is fine already."""
    budget = STEADY_BUDGET if steady else SIMPLEX_BUDGET
    fitting = (k for k in range(1, degree + 2) if simplices * k**dimension <= budget)
    return max(fitting, default=1)


class Patch(NamedTuple):
    """A run of whole cells: their points and simplices, and the cell of each, in cell order."""

    points: Floats
    point_cells: Ints
    simplices: Ints
    simplex_cells: Ints


def _positive_simplices(part: Part) -> tuple[Floats, Ints, Ints]:
    """Points, positive simplices of them that fill the owned cells, and the cell of each."""
    count = part.simplex_offsets[part.owned]
    points, simplices, cells = part.points, part.simplices[:count], part.simplex_cells[:count]
    shares = signed_measures(points[simplices]) / part.measures[cells]
    concave = np.unique(cells[shares < -_EMPTY]) if part.dimension == 3 else cells[:0]
    kept = (shares > _EMPTY) & ~np.isin(cells, concave)
    blocks, total = [(points, simplices[kept], cells[kept])], len(points)
    for cell in concave:
        from app.output.paraview.convex import tile  # SciPy's hulls are slow to import

        own, tetrahedra = tile(points[part.outline[part.offsets[cell] : part.offsets[cell + 1]]])
        tetrahedra = tetrahedra[signed_measures(own[tetrahedra]) > _EMPTY * part.measures[cell]]
        blocks.append((own, tetrahedra + total, np.full(len(tetrahedra), cell)))
        total += len(own)
    points, simplices, cells = map(np.concatenate, zip(*blocks, strict=True))
    order = np.argsort(cells, kind="stable")
    return points, simplices[order], cells[order]


def subdivide(part: Part, count: int) -> list[Patch]:
    """A rank's own cells, with each edge of their simplices cut into ``count``.

    The simplices of one cell share their points. Those of different cells do not.
    """
    points, simplices, cells = _positive_simplices(part)
    weights, small = lattice(part.dimension, count)
    # Sums of random labels, weighted as the points are, agree just where two lattices meet.
    labels = np.random.default_rng(0).integers(2**64, size=len(points), dtype=np.uint64)
    first = offsets_of(np.bincount(cells))
    marks = np.arange(0, first[-1], max(PATCH_POINTS // len(weights), 1))
    edges = np.unique(np.append(first[np.searchsorted(first, marks)], first[-1]))
    patches = []
    for span in map(slice, edges[:-1], edges[1:]):
        keys = labels[simplices[span]] @ weights.T.astype(np.uint64)
        _, places, inverse = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        simplex, node = np.divmod(np.sort(places), len(weights))
        number = np.argsort(np.argsort(places))[inverse].astype(np.int32).reshape(keys.shape)
        own = cells[span].astype(np.int32)
        patches.append(
            Patch(
                np.einsum("ik,ikx->ix", weights[node] / count, points[simplices[span][simplex]]),
                own[simplex],
                number[:, small].reshape(-1, small.shape[1]),
                np.repeat(own, len(small)),
            )
        )
    return patches
