"""Turn raw cells into a conforming mesh, or say which cell makes that impossible."""

from __future__ import annotations

from app.mesh.mesh import Mesh
from app.mesh.repair.work import Labels

__all__ = ["Labels", "repair"]


def repair(mesh: Mesh, labels: Labels | None = None, keep_seams: bool = False) -> Mesh:
    """A conforming copy of ``mesh``, of simple and positive cells, with a note for each repair.

    The points of polygons may have two or three coordinates. The points that remain keep their
    order and values, and so do the cells. ``labels`` says what messages call each cell. Doubled
    points are merged, unless their faces have a name or ``keep_seams`` is set.
    """
    if mesh.dimension == 3:  # a run on a generated mesh is spared these imports
        from app.mesh.repair.solid.steps import from_triangles, repair_polyhedra

        return repair_polyhedra(*from_triangles(mesh), labels, keep_seams)
    from app.mesh.repair.planar.steps import repair_polygons

    return repair_polygons(mesh, labels, keep_seams)
