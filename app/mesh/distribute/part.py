"""One rank's share of a mesh."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.mesh.mesh import Tiling
from app.mesh.simplices import area_vectors
from app.mesh.triangulate import tetrahedralise, triangulate
from app.runtime.arrays import Bools, Floats, Ints, offsets_of, ranges

BARE, INVERTED = 1, 2
"""A bare simplex is a wall at rest, and no face. An inverted one takes area from those round it."""


@dataclass(eq=False)
class Part:
    """A rank's own cells, then one layer of ghosts, and every face of an owned cell.

    Cell ``c`` is number ``cell_ids[c]`` of the mesh and number ``positions[c]`` in rank order. It
    has its own copy of its points, ``points[point_offsets[c]:point_offsets[c + 1]]``; in 3D the
    last of them is its centroid. ``outline[offsets[c]:offsets[c + 1]]`` are the simplices that
    close it, as indices into ``points``. Their ``roles`` are 0, ``BARE`` or ``INVERTED``.

    Face ``f`` is flat, and is made of the simplices ``face_corners[face_offsets[f]:face_offsets[f
    + 1]]``, which are the same on every rank, and may be inverted too. Its first cell is an owned
    one, and the other is -1 on the boundary; ``turned`` marks the faces whose cells were swapped to
    that end. The first ``inner_faces`` faces touch no ghost. ``face_shifts[f, side]`` moves a
    periodic face onto that side's cell. ``face_marks`` has each scalar's condition, as
    ``face_labels`` has the flow's. ``cell_data`` has the rank's share of arrays that came with the
    mesh.
    """

    owned: int
    cell_ids: Ints
    positions: Ints
    ghost_ranks: Ints
    point_offsets: Ints
    points: Floats
    offsets: Ints
    outline: Ints
    roles: Ints
    tiling: Tiling
    measures: Floats
    cell_data: dict[str, Ints]
    face_ids: Ints
    face_cells: Ints
    face_labels: Ints
    face_marks: Ints
    face_offsets: Ints
    face_corners: Floats
    face_shifts: Floats | None
    turned: Bools
    inner_faces: int

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @property
    def cell_count(self) -> int:
        """Owned cells and ghosts together."""
        return len(self.cell_ids)

    @cached_property
    def _simplices(self) -> tuple[Ints, Ints]:
        if self.dimension == 2:
            offsets = self.offsets - 2 * np.arange(len(self.offsets))
            return offsets, triangulate(self.offsets, self.points)
        return self.tetrahedra(np.arange(self.cell_count))

    def tetrahedra(self, cells: Ints) -> tuple[Ints, Ints]:
        """The offsets and the ``simplices`` of just some cells in 3D, which ascend."""
        shapes = self.point_offsets, self.points, self.offsets, self.outline
        return tetrahedralise(cells, *shapes, self.tiling)

    @property
    def simplex_offsets(self) -> Ints:
        """Where each cell's simplices start."""
        return self._simplices[0]

    @property
    def simplices(self) -> Ints:
        """Triangles or tetrahedra that add up to each cell, as indices into ``points``.

        They are positive, unless a polyhedron has no tiling and no point that sees all of it.
        """
        return self._simplices[1]

    @cached_property
    def simplex_cells(self) -> Ints:
        return np.repeat(np.arange(self.cell_count), np.diff(self.simplex_offsets))

    @cached_property
    def _face_vectors(self) -> Floats:
        total = np.add.reduceat(area_vectors(self.face_corners), self.face_offsets[:-1])
        return np.where(self.turned[:, None], -total, total)

    @cached_property
    def face_measures(self) -> Floats:
        """The length or area of each face."""
        return np.linalg.norm(self._face_vectors, axis=1)

    @cached_property
    def face_normals(self) -> Floats:
        """Unit normals that point out of each face's first cell."""
        return self._face_vectors / self.face_measures[:, None]

    @cached_property
    def owned_faces(self) -> Ints:
        """The faces that this rank answers for; of two ranks that share one, only one does."""
        return np.flatnonzero(~self.turned | (self.face_cells[:, 1] < self.owned))

    def simplices_of(self, faces: Ints) -> tuple[Ints, Floats]:
        """The offsets and the corners of some faces' simplices."""
        counts = self.face_offsets[faces + 1] - self.face_offsets[faces]
        return offsets_of(counts), self.face_corners[ranges(self.face_offsets[faces], counts)]

    def bounding_boxes(self) -> tuple[Floats, Floats]:
        """The lower and upper corners of each cell's bounding box."""
        starts = self.point_offsets[:-1]
        return np.minimum.reduceat(self.points, starts), np.maximum.reduceat(self.points, starts)
