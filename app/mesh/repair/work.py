"""A mesh under repair, with what the steps share: cell labels, tolerances and notes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from app.mesh.mesh import Mesh
from app.runtime.arrays import Bools, Floats, Ints, offsets_of
from app.runtime.errors import InputError

#: Points closer than this fraction of the local cell thickness are always one point.
LEAST_TOLERANCE = 1e-4
#: However coarsely the coordinates are rounded, no wider gap than this fraction is closed.
GREATEST_TOLERANCE = 0.05


@dataclass(frozen=True)
class Labels:
    """What a file calls its cells: ``pattern.format(numbers[cell])``."""

    pattern: str
    numbers: Ints


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def place(point: Floats) -> str:
    return "(" + ", ".join(f"{x:.8g}" for x in point) + ")"


@dataclass
class Work:
    """``mesh`` keeps all the original points to the end, so that tags can still refer to them.

    ``point_map`` and ``cell_map`` lead from the original indices to the present ones; ``noise`` is
    the distance by which rounding may have moved two points apart.
    """

    mesh: Mesh
    labels: Labels
    point_map: Ints
    cell_map: Ints
    notes: list[str]
    noise: float = 0.0
    _thickness: Floats | None = None

    @classmethod
    def start(cls, raw: Mesh, labels: Labels | None) -> Work:
        """Check that the arrays describe polygons at all."""
        points, offsets, vertices = raw.points, raw.offsets, raw.vertices
        if offsets.ndim != 1 or len(offsets) < 2:
            raise InputError("the mesh has no cells; it needs triangles or other polygons")
        if points.ndim != 2 or points.shape[1] not in (2, 3):
            raise InputError(f"points need two or three coordinates each, not shape {points.shape}")
        if vertices.ndim != 1 or offsets[0] or offsets[-1] != len(vertices) or raw.sides.min() < 0:
            raise InputError("cell offsets must rise from 0 to the length of the vertex list")
        numbers = np.arange(raw.cell_count)
        labels = labels or Labels("cell {} (counting from 0)", numbers)
        mesh = Mesh(points, offsets, vertices)
        work = cls(mesh, labels, np.arange(len(points)), numbers, list(raw.notes))
        for cell in np.flatnonzero(raw.sides < 3)[:1]:
            raise InputError(f"{work.label(cell)} has fewer than three corners; remove it")
        for corner in np.flatnonzero((vertices < 0) | (vertices >= len(points)))[:1]:
            raise InputError(
                f"{work.label(mesh.corner_cells[corner])} uses a point that is not among the "
                f"{len(points):,} defined; check its point numbers, which start at 0"
            )
        finite = np.isfinite(points).all(axis=1)
        for point in np.flatnonzero(~finite)[:1]:
            users = mesh.corner_cells[vertices == point]
            owner = f"of {work.label(users[0])}" if len(users) else "that no cell uses"
            raise InputError(
                f"a point {owner} has a coordinate that is not finite, {place(points[point])}; "
                "correct it"
            )
        return work

    def label(self, cell: int) -> str:
        return self.labels.pattern.format(self.labels.numbers[cell])

    def describe(self, cell: int) -> str:
        """A cell's label and position."""
        corners = self.mesh.vertices[self.mesh.offsets[cell] : self.mesh.offsets[cell + 1]]
        return f"{self.label(cell)} near {place(self.mesh.points[corners].mean(axis=0))}"

    def set_cells(self, sides: Ints, vertices: Ints) -> None:
        """Replace the corners of the cells, which stay the same cells."""
        self.mesh = Mesh(self.mesh.points, offsets_of(sides), vertices)

    def keep_cells(self, keep: Bools, stand_in: Ints) -> None:
        """Keep some cells; ``stand_in`` gives for every cell a kept one that equals it."""
        self.set_cells(self.mesh.sides[keep], self.mesh.vertices[keep[self.mesh.corner_cells]])
        self.labels = Labels(self.labels.pattern, self.labels.numbers[keep])
        self.cell_map = (np.cumsum(keep) - 1)[stand_in][self.cell_map]
        self._thickness = None

    @property
    def thickness(self) -> Floats:
        """Four times area over perimeter: a square's side, or twice a sliver's width."""
        if self._thickness is None:
            perimeters = np.add.reduceat(self.edge_lengths(), self.mesh.offsets[:-1])
            self._thickness = 4 * np.abs(self.mesh.areas) / perimeters
        return self._thickness

    def edge_lengths(self) -> Floats:
        """The length of the edge that leaves each corner."""
        start, end = self.mesh.vertices, self.mesh.next_vertices
        x, y = self.mesh.points.T
        return np.hypot(x[end] - x[start], y[end] - y[start])

    def tolerance(self, thickness: Floats) -> Floats:
        """The distance within which things touch, among cells of this thickness."""
        return np.clip(self.noise, LEAST_TOLERANCE * thickness, GREATEST_TOLERANCE * thickness)

    def outline(self) -> tuple[Ints, Ints]:
        """The edges that have a cell on one side only, and those cells."""
        faces, outer = self.mesh.faces, self.mesh.boundary_faces
        return faces.points[outer], faces.cells[outer, 0]
