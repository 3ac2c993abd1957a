"""The mesh: polygons in the plane, or polyhedra in space."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from app.mesh.simplices import area_vectors
from app.runtime.arrays import Floats, Ints


@dataclass(frozen=True)
class Faces:
    """Every face of a mesh, once. A face is a flat simplex: an edge in 2D, a triangle in 3D.

    ``points[f]`` is ordered so that its normal points out of ``cells[f, 0]``; ``cells[f, 1]`` is
    the cell on the other side, or -1 on the boundary. ``of_corner[k]`` is the face that row ``k``
    of the mesh's ``outline`` lies on.
    """

    points: Ints
    cells: Ints
    of_corner: Ints


@dataclass(frozen=True)
class Tiling:
    """Positive simplices that fill some of the cells, as point indices, sorted by ``cells``."""

    points: Ints
    cells: Ints


@dataclass(frozen=True)
class Fine:
    """What a mesh was merged from: a finer ``mesh``, or an image, whose voxels are ``scale`` wide.

    ``cells`` has the coarse cell of each fine cell, or of each voxel (x, y, z) with -1 in the
    solid. Flattened interfaces cross some fine cells. ``scale`` multiplies the fine coordinates.
    """

    cells: Ints
    mesh: Mesh | None = None
    scale: float | Floats = 1.0

    def merged(self, parts: Ints) -> Fine:
        """The same, after each coarse cell has become one of ``parts``."""
        return replace(self, cells=np.append(parts, -1).astype(np.int32)[self.cells])


@dataclass(eq=False)
class Mesh:
    """A conforming mesh, whose dimension is the number of columns of ``points``.

    Cell ``c`` is ``vertices[offsets[c]:offsets[c + 1]]``, which index ``points``. In 2D those are
    the corners of a simple, anticlockwise polygon. In 3D ``vertices`` has three columns, and they
    are the triangles that close a polyhedron, each anticlockwise when seen from outside.

    ``boundaries`` maps a name to faces, as an (n, dimension) array of point indices in any order,
    and ``regions`` maps a name to cell indices. ``aliases`` maps a group's other names (its number
    in the file) to its key in ``boundaries``, and ``region_aliases`` in ``regions``. ``notes`` has
    a line for each repair that was made. ``tiling`` may fill the polyhedra that cannot be seen
    whole from one point; any other cell is cut into simplices from its outline. ``fine`` is what
    an agglomerated mesh was merged from, and ``degrees`` may give each cell a polynomial degree.
    A mesh that ``is_refined`` is spared the repairs, which would take its smallest cells for flaws.
    So is one that was cut from an image.
    """

    points: Floats
    offsets: Ints
    vertices: Ints
    boundaries: dict[str, Ints] = field(default_factory=dict)
    regions: dict[str, Ints] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    region_aliases: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    tiling: Tiling | None = None
    fine: Fine | None = None
    degrees: Ints | None = None
    is_refined: bool = False
    is_curved: bool = False
    """Whether the facets follow a smooth wall already."""
    throats: tuple[int, ...] = ()
    """Of an image: along each axis, the voxels across the narrowest place on the widest way."""

    def __post_init__(self) -> None:
        self.points = np.ascontiguousarray(self.points, dtype=np.float64)
        self.offsets = np.ascontiguousarray(self.offsets, dtype=np.int64)
        self.vertices = np.ascontiguousarray(self.vertices, dtype=np.int64)

    @property
    def dimension(self) -> int:
        return 3 if self.vertices.ndim == 2 else 2

    @property
    def cell_count(self) -> int:
        return len(self.offsets) - 1

    @property
    def sides(self) -> Ints:
        """The number of faces of each cell."""
        return np.diff(self.offsets)

    @property
    def corner_cells(self) -> Ints:
        """The cell of each row of ``vertices``."""
        return np.repeat(np.arange(self.cell_count), self.sides)

    @property
    def next_vertices(self) -> Ints:
        """The point that follows each corner round its polygon."""
        following = np.roll(self.vertices, -1)
        following[self.offsets[1:] - 1] = self.vertices[self.offsets[:-1]]
        return following

    @property
    def outline(self) -> Ints:
        """The faces of every cell, with outward normals: a row for each row of ``vertices``."""
        if self.dimension == 3:
            return self.vertices
        return np.column_stack([self.vertices, self.next_vertices])

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """Each face and the cell's first point span a signed simplex."""
        cells, outline, count, d = self.corner_cells, self.outline, self.cell_count, self.dimension
        origin = self.points[outline[self.offsets[:-1], 0]]
        arms = [self.points[column] - origin[cells] for column in outline.T]
        if d == 2:
            signed = arms[0][:, 0] * arms[1][:, 1] - arms[0][:, 1] * arms[1][:, 0]
        else:
            signed = np.einsum("ij,ij->i", arms[0], np.cross(arms[1], arms[2]))
        total, reach = np.bincount(cells, signed, count), np.sum(arms, axis=0)
        first = np.column_stack([np.bincount(cells, signed * axis, count) for axis in reach.T])
        with np.errstate(all="ignore"):
            return total / math.factorial(d), origin + first / ((d + 1) * total[:, None])

    @property
    def measures(self) -> Floats:
        """The signed area or volume of each cell."""
        return self._moments[0]

    areas = measures

    @property
    def centroids(self) -> Floats:
        return self._moments[1]

    def edge_keys(self, start: Ints, end: Ints) -> Ints:
        """One integer for each edge, whatever its direction."""
        return np.minimum(start, end).astype(np.int64) * len(self.points) + np.maximum(start, end)

    def _face_keys(self, faces: Ints) -> Ints:
        """One integer for each face, whatever its order. Only keys of one call can be compared."""
        if self.dimension == 2:
            return self.edge_keys(*faces.T)
        low, middle, high = np.sort(faces, axis=1).T
        edges = self.edge_keys(low, middle)
        if len(self.points) >= 2**21:  # three indices would overflow
            edges = np.unique(edges, return_inverse=True)[1]
        return edges * len(self.points) + high

    @cached_property
    def faces(self) -> Faces:
        """The faces, in lexical order of their sorted point indices."""
        outline = self.outline
        keys = self._face_keys(outline)
        order = np.argsort(keys, kind="stable")
        new = np.diff(keys[order], prepend=-1) != 0
        of_corner = np.empty_like(order)
        of_corner[order] = np.cumsum(new) - 1
        first, second = order[new], order[~new]
        corner_cells = self.corner_cells
        cells = np.full((len(first), 2), -1, dtype=np.int64)
        cells[:, 0] = corner_cells[first]
        cells[of_corner[second], 1] = corner_cells[second]
        return Faces(outline[first], cells, of_corner)

    @property
    def boundary_faces(self) -> Ints:
        return np.flatnonzero(self.faces.cells[:, 1] < 0)

    @property
    def boundary_measure(self) -> float:
        """The length or area of the boundary."""
        corners = self.points[self.faces.points[self.boundary_faces]]
        return float(np.linalg.norm(area_vectors(corners), axis=1).sum())

    boundary_length = boundary_measure

    def find_faces(self, faces: Ints) -> Ints:
        """The face of each row of point indices, or -1 where the row is no face."""
        ours = self.faces.points
        wanted = np.reshape(faces, (-1, self.dimension)).astype(np.int64)
        known, wanted = np.split(self._face_keys(np.concatenate([ours, wanted])), [len(ours)])
        found = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        return np.where(known[found] == wanted, found, -1)

    def identity(self) -> str:
        """A digest of the cells and their coordinates."""
        digest = hashlib.sha256()
        for array in (self.points, self.offsets, self.vertices):
            digest.update(array.tobytes())
        return digest.hexdigest()
