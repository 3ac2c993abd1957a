"""Integrals over walls, also those at rest that have no faces and are only in the outlines."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from app.dg.basis.quadrature import on_simplices
from app.dg.space import CHUNK_POINTS, Space
from app.mesh.distribute.part import BARE
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Floats, Ints, spans

_MANY = 2.0
"""With so many triangles for each mode of degree p + 1, a cell needs only their middles."""


def over_walls(
    space: Space,
    field: Floats,
    density: Callable[[Ints, Floats, Floats], Floats],
    faces: Ints | None = None,
) -> Floats:
    """For each owned cell, the integral of ``density(cells, the field's values, the normals)``.

    It is over the bare walls and some boundary ``faces``. The arguments are arrays (simplices, 1),
    (components, simplices, nodes) and (d, simplices, 1).
    """
    part, nodes = space.part, space.degree + 4 - space.dimension
    out, size = np.zeros(part.owned), CHUNK_POINTS // nodes ** (space.dimension - 1)

    def add(cells: Ints, corners: Floats, count: int) -> None:
        (points, weights), normals = on_simplices(corners, count), area_vectors(corners).T
        normals /= weights.sum(axis=1) + 1e-300
        values = density(cells[:, None], space.evaluate(field, cells, points), normals[..., None])
        out[:] += np.bincount(cells, (values * weights).sum(axis=1), len(out))

    for span in spans(part.offsets[part.owned], 10 * CHUNK_POINTS):
        rows = span.start + np.flatnonzero(part.roles[span] == BARE)
        cells = np.searchsorted(part.offsets, rows, "right") - 1
        is_fine = np.diff(part.offsets)[cells] > _MANY * space.higher_sizes[cells]
        is_fine &= space.dimension == 3
        for chosen, count, most in ((is_fine, 1, CHUNK_POINTS // 4), (~is_fine, nodes, size)):
            own, outline = cells[chosen], part.outline.take(rows[chosen], axis=0)
            for some in spans(len(own), most):
                add(own[some], part.points.take(outline[some], axis=0), count)
    for chosen in () if faces is None else (faces[span] for span in spans(len(faces), size)):
        offsets, corners = part.simplices_of(chosen)
        add(np.repeat(part.face_cells[chosen, 0], np.diff(offsets)), corners, nodes)
    return out
