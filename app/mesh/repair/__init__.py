"""Turn raw polygons into a conforming mesh, or say which cell makes that impossible."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.mesh.mesh import Mesh
from app.mesh.repair.planar import cells, folds, outline, points, seams, tags
from app.mesh.repair.work import Labels, Work
from app.runtime.errors import InputError

__all__ = ["Labels", "repair"]


def repair(mesh: Mesh, labels: Labels | None = None) -> Mesh:
    """A conforming copy of ``mesh``, of simple anticlockwise cells, with a note for each repair.

    The points may have two or three coordinates. Those that remain keep their order and values,
    and so do the cells. ``labels`` says what messages call each cell.
    """
    if mesh.dimension == 3:
        for cell in np.flatnonzero(~(mesh.measures > 0))[:1]:
            raise InputError(f"cell {cell} has no volume, or is inside out; correct its faces")
        return replace(mesh, notes=list(mesh.notes))
    with np.errstate(all="ignore"):
        work = Work.start(mesh, labels)
        points.flatten(work)
        points.merge_equal(work)
        cells.check_and_orient(work)
        points.merge_close(work)
        cells.drop_repeated(work)
        folds.unfold_slivers(work)
        seams.insert_hanging_nodes(work)
        outline.check_edges(work)
        outline.check_overlaps(work)
        seams.check_gaps(work)
        return tags.finish(work, mesh)
