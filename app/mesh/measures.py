"""The sizes and angles of a mesh's faces and cells."""

from __future__ import annotations

import numpy as np

from app.mesh.mesh import Mesh
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Floats


def face_measures(mesh: Mesh) -> Floats:
    """The length or area of each face."""
    return np.linalg.norm(area_vectors(mesh.points[mesh.faces.points]), axis=1)


def corner_angles(mesh: Mesh) -> Floats:
    """The interior angle at each corner of a polygon, between 0 and 2π."""
    out = mesh.points[mesh.next_vertices] - mesh.points[mesh.vertices]
    into = np.roll(out, 1, axis=0)
    into[mesh.offsets[:-1]] = out[mesh.offsets[1:] - 1]
    cross = into[:, 0] * out[:, 1] - into[:, 1] * out[:, 0]
    return np.pi - np.arctan2(cross, (into * out).sum(axis=1))


def box_diagonals(mesh: Mesh) -> Floats:
    """The diagonal of each cell's bounding box; the largest is the paper's h."""
    corners = mesh.points[mesh.vertices.ravel()]
    starts = mesh.offsets[:-1] * mesh.vertices[0].size
    extent = np.maximum.reduceat(corners, starts) - np.minimum.reduceat(corners, starts)
    return np.linalg.norm(extent, axis=1)
