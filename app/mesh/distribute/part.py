"""One rank's share of a mesh."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.mesh.triangulate import triangulate
from app.runtime.arrays import Floats, Ints, ranges


@dataclass(eq=False)
class Part:
    """A rank's own cells, then one layer of ghosts, and every face of an owned cell.

    Cell ``c`` is number ``cell_ids[c]`` of the mesh, number ``positions[c]`` in rank order, and
    has the corners ``corners[offsets[c]:offsets[c + 1]]``. Face ``f`` runs from ``face_ends[f, 0]``
    to ``face_ends[f, 1]``, anticlockwise round the owned cell ``face_cells[f, 0]``; the other cell
    is -1 on the boundary. The first ``inner_faces`` faces touch no ghost. ``cell_data`` and
    ``face_data`` are the rank's shares of arrays that came with the mesh.
    """

    owned: int
    cell_ids: Ints
    positions: Ints
    ghost_ranks: Ints
    offsets: Ints
    corners: Floats
    areas: Floats
    face_cells: Ints
    face_ends: Floats
    inner_faces: int
    cell_data: dict[str, Ints]
    face_data: dict[str, Ints]

    @property
    def cell_count(self) -> int:
        """Owned cells and ghosts together."""
        return len(self.cell_ids)

    @cached_property
    def triangle_corners(self) -> Ints:
        """A triangulation of every cell, in cell order, as indices into ``corners``."""
        return triangulate(self.offsets, self.corners)

    @cached_property
    def triangle_offsets(self) -> Ints:
        """Where each cell's triangles start."""
        return self.offsets - 2 * np.arange(len(self.offsets))

    @cached_property
    def triangle_cells(self) -> Ints:
        return np.repeat(np.arange(self.cell_count), np.diff(self.triangle_offsets))

    @cached_property
    def face_lengths(self) -> Floats:
        return np.hypot(*(self.face_ends[:, 1] - self.face_ends[:, 0]).T)

    @cached_property
    def face_normals(self) -> Floats:
        """Unit normals that point out of each face's first cell."""
        along = self.face_ends[:, 1] - self.face_ends[:, 0]
        return np.column_stack([along[:, 1], -along[:, 0]]) / self.face_lengths[:, None]

    def corners_of(self, cells: Ints) -> Ints:
        """The corners of the given cells, one cell after another."""
        return ranges(self.offsets[cells], np.diff(self.offsets)[cells])

    def bounding_boxes(self) -> tuple[Floats, Floats]:
        """The lower and upper corners of each cell's bounding box."""
        starts = self.offsets[:-1]
        return np.minimum.reduceat(self.corners, starts), np.maximum.reduceat(self.corners, starts)
