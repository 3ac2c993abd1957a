"""Find overlapping cells from the outline alone.

When positive cells meet in pairs on their inner faces, the number of cells that cover a point is
the winding number of the outline about it. It must be 0 just outside every face of the outline.
"""

from __future__ import annotations

import numpy as np
import shapely

from app.mesh.mesh import Mesh
from app.mesh.repair.solid.polyhedra import dot, length, plane_axes
from app.mesh.repair.solid.work import Work
from app.mesh.repair.work import place
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Floats, Ints
from app.runtime.errors import InputError

#: Directions of rays, and the weights of a point near a triangle's corner, that no grid favours.
_RAYS = np.array([[0.3127, 0.5419, 0.7801], [0.8311, -0.4723, 0.2937], [-0.4519, -0.8209, 0.3491]])
_NEAR_CORNER = np.array([0.9013, 0.0577, 0.0410])
_CHUNK = 20_000


def check_faces(work: Work, mesh: Mesh) -> None:
    """Refuse a face of three cells, and two cells on the same side of a face."""
    faces = mesh.faces
    for face in np.flatnonzero(np.bincount(faces.of_corner) > 2)[:1]:
        names = ", ".join(map(work.label, mesh.corner_cells[faces.of_corner == face][:3]))
        raise InputError(
            f"the face near {place(mesh.points[faces.points[face]].mean(axis=0))} belongs to three "
            f"cells or more, which overlap: {names}; a face may have one cell on each side"
        )
    a, b, c = mesh.vertices.T
    sense = np.where((a < b) ^ (b < c) ^ (c < a), 1, -1)
    for face in np.flatnonzero(np.abs(np.bincount(faces.of_corner, sense)) > 1)[:1]:
        raise work.overlap(*faces.cells[face])


def check_overlaps(work: Work, mesh: Mesh) -> None:
    """Refuse cells that overlap without sharing a face, as seen from near each corner of it.

    A ray that grazes a face may miscount, so all the rays must agree.
    """
    outer = mesh.boundary_faces
    corners, cells = mesh.points[mesh.faces.points[outer]], mesh.faces.cells[outer, 0]
    corners = corners - mesh.points[mesh.vertices[0, 0]]
    longest = length(corners - np.roll(corners, 1, axis=1)).max(axis=1)
    plain = np.flatnonzero(length(area_vectors(corners)) > 1e-6 * longest**2)
    probes = np.concatenate([np.roll(_NEAR_CORNER, k) @ corners[plain] for k in range(3)])
    homes = np.tile(plain, 3)
    for ray in _RAYS:
        winding, nearest = _cover_outside(corners, probes, homes, ray / length(ray))
        probes, homes, nearest = (array[winding != 0] for array in (probes, homes, nearest))
        if not len(probes):
            return
    raise work.overlap(cells[homes[0]], cells[nearest[0]])


def _cover_outside(corners: Floats, probes: Floats, homes: Ints, ray: Floats) -> tuple[Ints, Ints]:
    """The winding number just outside each probe's own triangle, and the next that its ray hits."""
    frame = np.vstack([plane_axes(ray[None])[0], ray]).T
    corners, probes = corners @ frame, probes @ frame
    diagonals = np.stack([corners.min(axis=1), corners.max(axis=1)], axis=1)[..., :2]
    tree = shapely.STRtree(shapely.linestrings(diagonals))
    winding, nearest = -(area_vectors(corners)[homes, 2] < 0).astype(np.int64), homes.copy()
    for start in range(0, len(probes), _CHUNK):
        probe, face = tree.query(shapely.points(probes[start : start + _CHUNK, :2]))
        x, y, z = (corners[face] - probes[probe + start, None]).transpose(2, 0, 1)
        weights = x[:, [1, 2, 0]] * y[:, [2, 0, 1]] - x[:, [2, 0, 1]] * y[:, [1, 2, 0]]
        sign = (weights > 0).all(axis=1).astype(np.int64) - (weights < 0).all(axis=1)
        distance = dot(weights, z) / weights.sum(axis=1)
        hit = np.flatnonzero((sign != 0) & (distance > 0) & (face != homes[probe + start]))
        hit = hit[np.argsort(-distance[hit])]
        np.add.at(winding, probe[hit] + start, sign[hit])
        nearest[probe[hit] + start] = face[hit]
    return winding, nearest
