"""The polygonal mesh."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from app.runtime.arrays import Floats, Ints


@dataclass(frozen=True)
class Faces:
    """Every edge of a mesh, once.

    ``points[f]`` runs anticlockwise round ``cells[f, 0]``; ``cells[f, 1]`` is the cell on the other
    side, or -1 on the boundary. ``of_corner[k]`` is the face that leaves corner ``k`` of the mesh.
    """

    points: Ints
    cells: Ints
    of_corner: Ints


@dataclass(eq=False)
class Mesh:
    """A conforming mesh of simple, anticlockwise polygons in the plane.

    Cell ``c`` has the corners ``vertices[offsets[c]:offsets[c + 1]]``, which index ``points``.
    ``boundaries`` maps a name to boundary edges, as an (n, 2) array of point indices in either
    order, and ``regions`` maps a name to cell indices. ``aliases`` maps a group's other names (its
    number in the file) to its key in ``boundaries``, and ``region_aliases`` in ``regions``.
    ``notes`` has a line for each repair that was made.
    """

    points: Floats
    offsets: Ints
    vertices: Ints
    boundaries: dict[str, Ints] = field(default_factory=dict)
    regions: dict[str, Ints] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    region_aliases: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.points = np.ascontiguousarray(self.points, dtype=np.float64)
        self.offsets = np.ascontiguousarray(self.offsets, dtype=np.int64)
        self.vertices = np.ascontiguousarray(self.vertices, dtype=np.int64)

    @property
    def cell_count(self) -> int:
        return len(self.offsets) - 1

    @property
    def sides(self) -> Ints:
        """The number of corners of each cell."""
        return np.diff(self.offsets)

    @property
    def corner_cells(self) -> Ints:
        """The cell of each corner."""
        return np.repeat(np.arange(self.cell_count), self.sides)

    @property
    def next_vertices(self) -> Ints:
        """The point that follows each corner round its cell."""
        following = np.roll(self.vertices, -1)
        following[self.offsets[1:] - 1] = self.vertices[self.offsets[:-1]]
        return following

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        cells = self.corner_cells
        origin = self.points[self.vertices[self.offsets[:-1]]]
        a = self.points[self.vertices] - origin[cells]
        b = self.points[self.next_vertices] - origin[cells]
        cross = a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
        twice = np.bincount(cells, cross, self.cell_count)
        first = [np.bincount(cells, cross * (a[:, k] + b[:, k]), self.cell_count) for k in (0, 1)]
        with np.errstate(all="ignore"):
            return twice / 2, origin + np.column_stack(first) / (3 * twice[:, None])

    @property
    def areas(self) -> Floats:
        """The signed area of each cell."""
        return self._moments[0]

    @property
    def centroids(self) -> Floats:
        return self._moments[1]

    def edge_keys(self, start: Ints, end: Ints) -> Ints:
        """One integer for each edge, whatever its direction."""
        return np.minimum(start, end).astype(np.int64) * len(self.points) + np.maximum(start, end)

    @cached_property
    def faces(self) -> Faces:
        """The faces, in order of their ``edge_keys``."""
        start, end = self.vertices, self.next_vertices
        keys = self.edge_keys(start, end)
        order = np.argsort(keys, kind="stable")
        new = np.diff(keys[order], prepend=-1) != 0
        of_corner = np.empty_like(order)
        of_corner[order] = np.cumsum(new) - 1
        first, second = order[new], order[~new]
        corner_cells = self.corner_cells
        cells = np.full((len(first), 2), -1, dtype=np.int64)
        cells[:, 0] = corner_cells[first]
        cells[of_corner[second], 1] = corner_cells[second]
        return Faces(np.column_stack([start[first], end[first]]), cells, of_corner)

    @property
    def boundary_faces(self) -> Ints:
        return np.flatnonzero(self.faces.cells[:, 1] < 0)

    @property
    def boundary_length(self) -> float:
        ends = self.points[self.faces.points[self.boundary_faces]]
        return float(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum())

    def find_faces(self, edges: Ints) -> Ints:
        """The face of each pair of point indices, or -1 where the pair is no edge."""
        known = self.edge_keys(*self.faces.points.T)
        wanted = self.edge_keys(*np.reshape(edges, (-1, 2)).T)
        found = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        return np.where(known[found] == wanted, found, -1)

    def identity(self) -> str:
        """A digest of the cells and their coordinates."""
        digest = hashlib.sha256()
        for array in (self.points, self.offsets, self.vertices):
            digest.update(array.tobytes())
        return digest.hexdigest()
