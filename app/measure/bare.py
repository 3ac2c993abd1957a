"""Integrals over walls, also those at rest that have no faces and are only in the outlines."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from app.dg.basis.quadrature import on_simplices
from app.dg.space import CHUNK_POINTS, Space, spans
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Floats, Ints


def over_walls(
    space: Space,
    field: Floats,
    density: Callable[[Floats, Floats], Floats],
    faces: Ints | None = None,
) -> Floats:
    """For each owned cell, the integral of ``density(the field's values, the normals)``.

    It is over the bare walls and some boundary ``faces``. The arguments are arrays (components,
    simplices, nodes) and (d, simplices, 1).
    """
    part, nodes = space.part, space.degree + 4 - space.dimension
    out = np.zeros(part.owned)

    def add(cells: Ints, corners: Floats) -> None:
        (points, weights), normals = on_simplices(corners, nodes), area_vectors(corners).T
        normals /= np.linalg.norm(normals, axis=0) + 1e-300
        values = density(space.evaluate(field, cells, points), normals[..., None])
        np.add.at(out, cells, (values * weights).sum(axis=1))

    rows = np.flatnonzero(part.is_bare[: part.offsets[part.owned]])
    for span in spans(len(rows), size := CHUNK_POINTS // nodes ** (space.dimension - 1)):
        cells = np.searchsorted(part.offsets, rows[span], "right") - 1
        add(cells, part.points[part.outline[rows[span]]])
    for some in () if faces is None else (faces[span] for span in spans(len(faces), size)):
        offsets, corners = part.simplices_of(some)
        add(np.repeat(part.face_cells[some, 0], np.diff(offsets)), corners)
    return out
