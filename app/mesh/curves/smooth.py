"""Rebuild a smooth wall through the nodes of a linear mesh."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.mesh.agglomerate.solids import are_stars
from app.mesh.curves.facets import Curves, Detail, bent_polygons, bent_polyhedra, turns_of
from app.mesh.curves.lines import unit
from app.mesh.curves.sheets import Sheets
from app.mesh.curves.wall import NOTED_COST, Wall
from app.mesh.mesh import Mesh
from app.mesh.repair.solid.polyhedra import dot, length
from app.mesh.repair.work import counted
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Bools, Floats, Ints

LEAST_TURN = 2e-3
"""An edge that would turn by less stays straight."""
_LEAST_LEFT = 0.25
"""A cell keeps at least this share of its volume."""
_LEAST_SHARE = 0.2
"""A bulge that must shrink to less than this share is given up."""


def smooth_walls(mesh: Mesh, detail: Detail) -> Mesh:
    """The same cells, names and nodes, with facets that follow the smooth wall.

    Where that wall would spoil a cell, the cell's edges bulge less, or stay straight.
    """
    with np.errstate(all="ignore"):
        wall = Wall(mesh)
        if isinstance(wall.shape, Sheets) and (lifted := _with_lifted_hubs(mesh, wall, wall.shape)):
            wall = Wall(mesh := lifted)
        ends, bulges, _ = wall.curves
        chords = np.diff(mesh.points[ends], axis=1)[:, 0]
        is_curved = turns_of(chords, bulges) > LEAST_TURN
        shares, result = is_curved.astype(float), replace(mesh, notes=list(mesh.notes))
        while len(kept := np.flatnonzero(shares)):
            own = bulges[kept] * shares[kept, None]
            counts = detail.counts(turns_of(chords[kept], own), mesh.dimension, mesh.cell_count)
            curves = Curves(mesh.points, ends[kept], own[:, None], counts)
            bent, spoilt = _bent(mesh, curves)
            if not len(blamed := _blamed(mesh, curves, spoilt)):
                result = replace(bent, is_curved=True)
                break
            shares[kept[blamed]] /= 2
            shares[shares < _LEAST_SHARE] = 0
        cost = wall.cost(1 - shares)
    result.notes.append(
        f"smoothed the walls by curving {counted(int(np.count_nonzero(shares)), 'edge')}"
        if is_curved.any()
        else "found no curved wall to smooth: the faces lie in planes, or meet at sharp edges"
    )
    if held := int((shares[is_curved] < 1).sum()):
        note = f"left {counted(held, 'edge')} flatter than the smooth wall, to keep the cells valid"
        if cost > NOTED_COST:
            note = (
                f"warning: {note}, which may change a flow rate or a drag by about {cost:.1%}; "
                "use shorter or thicker cells at the wall, or a mesh of second order"
            )
        result.notes.append(note)
    return result


def _tiled(mesh: Mesh) -> Bools:
    """The cells whose tetrahedra would no longer fill them."""
    return np.isin(np.arange(mesh.cell_count), mesh.tiling.cells if mesh.tiling else ())


def _spoilt_solids(mesh: Mesh, bent: Mesh, parents: Ints) -> Bools:
    """The cells that shrink too much, fold a face over, or can no longer be seen whole."""
    before, after = (area_vectors(m.points[m.vertices]) for m in (mesh, bent))
    folded = np.bincount(bent.corner_cells, dot(before[parents], after) < 0) > 0
    hidden = are_stars(mesh, mesh.centroids) & ~are_stars(bent, bent.centroids)
    return folded | hidden | _tiled(mesh) | ~(bent.measures > _LEAST_LEFT * mesh.measures)


def _bent(mesh: Mesh, curves: Curves) -> tuple[Mesh, Bools]:
    """The mesh with these curves, and which of its cells they spoil."""
    if mesh.dimension == 3:
        bent, parents = bent_polyhedra(mesh, curves)
        return bent, _spoilt_solids(mesh, bent, parents)
    import shapely

    bent = bent_polygons(mesh, curves)
    rings = shapely.linearrings(bent.points[bent.vertices], indices=bent.corner_cells)
    return bent, ~(shapely.is_simple(rings) & (bent.measures > _LEAST_LEFT * mesh.measures))


def _blamed(mesh: Mesh, curves: Curves, spoilt: Bools) -> Ints:
    """The curves of the spoilt cells, and their translates, as on a periodic side or a seam."""
    rows = mesh.outline[spoilt[mesh.corner_cells]]
    found = np.unique(curves.find(rows, np.roll(rows, -1, axis=1)))
    if not len(found := found[found >= 0]):
        return found
    from scipy.spatial import KDTree

    chords = np.diff(mesh.points[curves.ends], axis=1)[:, 0]
    shapes = np.hstack([chords, curves.bulges[:, 0]])
    both_ways = np.vstack([shapes[found], np.hstack([-chords[found], curves.bulges[found, 0]])])
    return np.flatnonzero(KDTree(both_ways).query(shapes)[0] <= 1e-5 * length(chords))


def _with_lifted_hubs(mesh: Mesh, wall: Wall, sheets: Sheets) -> Mesh | None:
    """Move the middles of warped faces onto the wall; None if there are none.

    The repair cut each such face into a fan about the mean of its points, which is no node.
    """
    count, start, end = len(mesh.points), sheets.start, sheets.end
    cells = np.repeat(mesh.faces.cells[wall.faces, 0], 3)
    spokes = mesh.points[end] - mesh.points[start]
    drift = length(np.column_stack([np.bincount(start, part, count) for part in spokes.T]))
    is_hub = drift < 1e-9 * np.bincount(start, sheets.lengths, count)
    is_hub[start[~sheets.is_smooth | (cells != cells[sheets.mates])]] = False
    if not len(own := np.flatnonzero(is_hub[start])):
        return None
    normals = np.roll(sheets.normals(np.flatnonzero(is_hub)), -1, axis=1).reshape(-1, 3)[own]
    hubs, first, hub, sides = np.unique(start[own], True, True, True)
    outwards = unit(np.column_stack([np.bincount(hub, part) for part in normals.T]))
    lifts: Floats = outwards * (np.bincount(hub, dot(normals, spokes[own])) / (2 * sides))[:, None]
    for _ in range(2):
        points = mesh.points.copy()
        points[hubs] += lifts
        lifted = replace(mesh, points=points)
        lifts[_spoilt_solids(mesh, lifted, np.arange(len(mesh.vertices)))[cells[own[first]]]] = 0
    return lifted
