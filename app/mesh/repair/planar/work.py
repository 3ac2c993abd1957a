"""Polygons under repair."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from app.mesh.mesh import Mesh
from app.mesh.repair.work import Labels, Record
from app.runtime.arrays import Bools, Floats, Ints, offsets_of
from app.runtime.errors import InputError


@dataclass
class Work(Record):
    mesh: Mesh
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
        work = cls(
            Mesh(points, offsets, vertices),
            labels=labels or Labels.in_order(raw.cell_count),
            point_map=np.arange(len(points)),
            cell_map=np.arange(raw.cell_count),
            notes=list(raw.notes),
        )
        for cell in np.flatnonzero(raw.sides < 3)[:1]:
            raise InputError(f"{work.label(cell)} has fewer than three corners; remove it")
        work.check_points(points, vertices, raw.corner_cells)
        return work

    def corners(self, cell: int) -> Floats:
        mesh = self.mesh
        return mesh.points[mesh.vertices[mesh.offsets[cell] : mesh.offsets[cell + 1]]]

    def set_cells(self, sides: Ints, vertices: Ints) -> None:
        """Replace the corners of the cells, which stay the same cells."""
        self.mesh = Mesh(self.mesh.points, offsets_of(sides), vertices)

    def keep_cells(self, keep: Bools, stand_in: Ints) -> None:
        """Keep some cells; ``stand_in`` gives for every cell a kept one that equals it."""
        self.set_cells(self.mesh.sides[keep], self.mesh.vertices[keep[self.mesh.corner_cells]])
        self.renumber_cells(keep, stand_in)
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

    def outline(self) -> tuple[Ints, Ints]:
        """The edges that have a cell on one side only, and those cells."""
        faces, outer = self.mesh.faces, self.mesh.boundary_faces
        return faces.points[outer], faces.cells[outer, 0]
