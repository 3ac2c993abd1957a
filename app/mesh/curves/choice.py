"""What ``-mesh_walls`` does to a mesh that was read or given."""

from __future__ import annotations

from dataclasses import replace

from app.mesh.curves.facets import Detail
from app.mesh.mesh import Mesh

NOT_SMOOTHED = "warning: -mesh_walls smooth was not used; a generated box keeps its flat walls"


def with_walls(mesh: Mesh, walls: str | None, detail: Detail, was_curved: bool) -> Mesh:
    """The mesh with smooth walls, or else with a warning if its flat ones cost much."""
    if mesh.is_refined:  # another run chose its walls, and its degrees belong to these very cells
        return mesh
    if mesh.is_curved or was_curved:
        note = "the mesh has curved walls of its own, which -mesh_walls smooth leaves as they are"
        return replace(mesh, notes=mesh.notes + [note] * (walls == "smooth"), is_curved=True)
    if walls == "smooth":
        from app.mesh.curves.smooth import smooth_walls

        return smooth_walls(mesh, detail)
    from app.mesh.curves.wall import faceting_notes

    mesh.notes += faceting_notes(mesh)
    return mesh
