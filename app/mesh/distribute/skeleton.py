"""The faces as the method sees them: flat, and each between two cells or under one condition."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from app.mesh.mesh import Mesh
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Bools, Floats, Ints, offsets_of
from app.runtime.jit import jit

FLATNESS = 1e-10
"""How far a triangle may lie from a face's plane, relative to the cell's size, and join it."""
NEGLIGIBLE = 1e-14
"""A face with less than this share of the square of its cell's size is left out."""


@dataclass(frozen=True)
class Skeleton:
    """Face ``f`` is the simplices ``points[offsets[f]:offsets[f + 1]]``, which lie in one plane.

    Their normal points out of ``cells[f, 0]``. ``cells[f, 1]`` is -1 on the boundary, where
    ``labels[f]`` is the face's condition. Across a periodic boundary the second cell meets the
    face after it has been moved by ``shifts[f]``. ``marks[f]`` are the scalars' conditions.
    """

    cells: Ints
    offsets: Ints
    points: Ints
    labels: Ints
    shifts: Floats | None = None
    marks: Ints | None = None
    left_out: Bools | None = None
    """The mesh's faces that are walls at rest, and have no part in it."""

    @property
    def pairs(self) -> Ints:
        """The two cells of each interior face."""
        return self.cells[self.cells[:, 1] >= 0]


@jit
def claim_coplanar(
    starts: Ints, corners: Floats, normals: Floats, slack: Floats, leader: Ints
) -> None:
    """Within each run of triangles, the first unclaimed one claims those that lie in its plane."""
    for run in range(len(starts) - 1):
        for i in range(starts[run], starts[run + 1]):
            if leader[i] >= 0:
                continue
            leader[i] = i
            size = np.sqrt(normals[i, 0] ** 2 + normals[i, 1] ** 2 + normals[i, 2] ** 2)
            for j in range(i + 1, starts[run + 1]):
                if leader[j] >= 0:
                    continue
                facing = farthest = 0.0
                for k in range(3):
                    height = 0.0
                    for axis in range(3):
                        height += (corners[j, k, axis] - corners[i, 0, axis]) * normals[i, axis]
                    farthest = max(farthest, abs(height))
                    facing += normals[i, k] * normals[j, k]
                if farthest <= slack[i] * size and facing >= -size * slack[i] ** 2:
                    leader[j] = i


def join_faces(
    mesh: Mesh, cells: Ints, points: Ints, labels: Ints, shifts: Floats | None = None,
    marks: Ints | None = None,
) -> Skeleton:  # fmt: skip
    """Join the coplanar triangles that have the same cells, label and marks. Edges stay apart."""
    if mesh.dimension == 2:
        return Skeleton(cells, np.arange(len(cells) + 1), points, labels, shifts, marks)
    corners = mesh.points[points]
    normals = area_vectors(corners)
    areas = np.linalg.norm(normals, axis=1)
    other = np.where(cells[:, 1] < 0, -1 - labels, cells[:, 1])
    if marks is not None:
        rows = np.column_stack([labels, marks])[outer := cells[:, 1] < 0]
        other[outer] = -1 - np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((-areas, other, cells[:, 0]))
    new = (np.diff(cells[order, 0], prepend=-1) != 0) | (np.diff(other[order], prepend=0) != 0)
    size = np.cbrt(mesh.measures)[cells[order, 0]]
    slack = FLATNESS * size + 16 * np.finfo(float).eps * np.abs(mesh.points).max()
    leader = np.full(len(order), -1)
    claim_coplanar(
        np.append(np.flatnonzero(new), len(new)), corners[order], normals[order], slack, leader
    )
    kept = np.flatnonzero(areas[order][leader] > NEGLIGIBLE * size**2)
    leader = order[leader]  # so that the faces' order does not depend on their labels
    kept = kept[np.argsort(leader[kept], kind="stable")]
    first, counts = np.unique(leader[kept], return_counts=True)
    return Skeleton(
        cells[first],
        offsets_of(counts),
        points[order[kept]],
        labels[first],
        None if shifts is None else shifts[first],
        None if marks is None else marks[first],
    )
