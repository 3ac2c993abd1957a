"""Refine a mesh by cutting some of its cells with planes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.mesh.mesh import Mesh
from app.mesh.refine.planes import halving_normals
from app.mesh.refine.polygons import cut_polygons
from app.mesh.refine.polyhedra import cut_polyhedra
from app.runtime.arrays import Bools, Floats, Ints


def split_cells(
    mesh: Mesh,
    marked: Bools,
    normals: Floats | None = None,
    through: Floats | None = None,
    labels: Ints | None = None,
) -> tuple[Mesh, Ints]:
    """Halve the marked cells. Returns the new mesh and its cells' parents, which ascend.

    A cut goes through the centroid and across the long axis, except where a cell's row of
    ``through`` or ``normals`` is not NaN. It may move a little, to meet or to clear a vertex. Each
    connected piece that is no crumb becomes a cell; a cell that cannot be cut stays whole.

    In 3D each flat face is cut into triangles anew. Parts of it stay apart if they differ in their
    names, or in ``labels``, which has a number for each of ``mesh.faces``.
    """
    cells = np.flatnonzero(marked)
    if not len(cells):
        return mesh, np.arange(mesh.cell_count)
    planes = [halving_normals(mesh, cells), mesh.centroids[cells]]
    for default, given in zip(planes, (normals, through), strict=True):
        if given is not None:
            rows = np.asarray(given, dtype=np.float64)[cells]
            np.copyto(default, rows, where=np.isfinite(rows).all(axis=1, keepdims=True))
    lengths = np.linalg.norm(planes[0], axis=1)
    aimed = lengths > 0
    cuts = cells[aimed], planes[0][aimed] / lengths[aimed, None], planes[1][aimed]
    if mesh.dimension == 2:
        cut, parents = cut_polygons(mesh, *cuts)
    else:
        cut, parents = cut_polyhedra(mesh, *cuts, labels)
    if cut.cell_count == mesh.cell_count:
        return mesh, parents
    refined = replace(
        cut,
        regions={name: np.flatnonzero(np.isin(parents, of)) for name, of in mesh.regions.items()},
        aliases=dict(mesh.aliases),
        region_aliases=dict(mesh.region_aliases),
        notes=list(mesh.notes),
        degrees=None if mesh.degrees is None else mesh.degrees[parents],
        is_refined=True,
        throats=mesh.throats,
    )
    return refined, parents
