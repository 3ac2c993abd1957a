"""Integrals over the walls at rest that have no faces, and are only part of the cells' outlines."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from app.dg.basis.quadrature import on_simplices
from app.dg.space import CHUNK_POINTS, Space, spans
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Floats


def over_bare_walls(
    space: Space, field: Floats, density: Callable[[Floats, Floats], Floats]
) -> Floats:
    """For each owned cell, the integral there of ``density(the field's values, the normals)``.

    Those are arrays (components, simplices, nodes) and (d, simplices, 1).
    """
    part, nodes = space.part, space.degree + 4 - space.dimension
    rows = np.flatnonzero(part.is_bare[: part.offsets[part.owned]])
    out = np.zeros(part.owned)
    for span in spans(len(rows), CHUNK_POINTS // nodes ** (space.dimension - 1)):
        cells = np.searchsorted(part.offsets, rows[span], "right") - 1
        corners = part.points[part.outline[rows[span]]]
        (points, weights), normals = on_simplices(corners, nodes), area_vectors(corners).T
        normals /= np.linalg.norm(normals, axis=0) + 1e-300
        values = density(space.evaluate(field, cells, points), normals[..., None])
        np.add.at(out, cells, (values * weights).sum(axis=1))
    return out
