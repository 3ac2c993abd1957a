"""Polyhedra under repair."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from app.mesh.repair.solid.polyhedra import Polyhedra
from app.mesh.repair.work import Record
from app.runtime.arrays import Bools, Floats, Ints


@dataclass
class Work(Record):
    """``tagged`` has the original rows of each name, and ``shared`` a key for each such row,
    which is the same on both sides of a face that was whole from the start.

    ``gaps`` has the two cells and the width of each narrow gap.
    """

    faces: Polyhedra
    tagged: dict[str, Ints]
    shared: Ints
    gaps: list[tuple[int, int, float]] = field(default_factory=list)

    @property
    def cell_count(self) -> int:
        return len(self.labels.numbers)

    def corners(self, cell: int) -> Floats:
        own = self.faces.take(np.flatnonzero(self.faces.cells == cell))
        return own.points[np.unique(own.nodes)]

    def keep_cells(self, keep: Bools, stand_in: Ints) -> None:
        faces = self.faces.take(np.flatnonzero(keep[self.faces.cells]))
        self.faces = replace(faces, cells=(np.cumsum(keep) - 1)[faces.cells])
        self.renumber_cells(keep, stand_in)

    def pass_names(self, givers: Ints, given: Ints, takers: Ints, taken: Ints) -> None:
        """Give the names of the rows ``givers`` to the rows ``takers`` that have an equal key."""
        origin = self.faces.origin
        for name, rows in self.tagged.items():
            heirs = takers[np.isin(taken, given[np.isin(origin[givers], rows)])]
            self.tagged[name] = np.append(rows, origin[heirs])
