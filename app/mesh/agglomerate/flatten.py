"""Cut each flat face between polyhedra into as few triangles as its corners allow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.mesh.agglomerate.discs import are_discs, join
from app.mesh.agglomerate.parts import connected
from app.mesh.mesh import Mesh
from app.mesh.simplices import area_vectors
from app.mesh.triangulate import triangulate
from app.runtime.arrays import Bools, Ints, offsets_of

STRAIGHT = 32 * np.finfo(float).eps


def flatten(mesh: Mesh, planes: Ints) -> Mesh:
    """The same cells, without the points that lie inside a flat face or along a straight edge.

    ``planes`` labels the rows of ``mesh.vertices``. Triangles of one label between the same cells
    must lie in one plane and have the same names. The cells still meet edge to edge.
    """
    faces = mesh.faces
    sheets, point_of = _sheets(mesh, planes)
    patches = connected(sheets, np.zeros(sheets.cell_count, dtype=np.int64))
    alone = ~are_discs(sheets, patches)[patches]  # a face with a hole keeps its triangles
    patches[alone] = len(patches) + np.arange(alone.sum())
    _, sample, patches = np.unique(patches, return_index=True, return_inverse=True)
    rings = join(sheets, patches)
    kept = _corners(mesh, rings, point_of)[point_of[rings.vertices]]
    sides, corners = np.bincount(rings.corner_cells[kept]), rings.vertices[kept]
    triangles = point_of[corners[triangulate(offsets_of(sides), sheets.points[corners])]]
    parents = np.repeat(sample, sides - 2)
    first, second = faces.cells[parents].T
    cells = np.concatenate([first, second[second >= 0]])
    outline = np.concatenate([triangles, triangles[second >= 0, ::-1]])
    return replace(
        mesh,
        offsets=offsets_of(np.bincount(cells)),
        vertices=outline[np.argsort(cells, kind="stable")],
        boundaries={
            name: triangles[np.isin(parents, mesh.find_faces(named))]
            for name, named in mesh.boundaries.items()
        },
    )


def _sheets(mesh: Mesh, planes: Ints) -> tuple[Mesh, Ints]:
    """The faces as a 2D mesh, with separate points for each flat face, and those points in 3D."""
    faces, count = mesh.faces, len(mesh.points)
    plane = np.empty(len(faces.points), dtype=np.int64)
    plane[faces.of_corner] = planes
    order = np.lexsort((plane, *faces.cells.T))
    labels = np.column_stack([plane, faces.cells])[order]
    sheet = np.empty_like(order)
    sheet[order] = np.cumsum(np.append(False, (labels[1:] != labels[:-1]).any(axis=1)))
    keys, vertices = np.unique((sheet[:, None] * count + faces.points).ravel(), return_inverse=True)
    parts = area_vectors(mesh.points[faces.points]).T
    normals = np.column_stack([np.bincount(sheet, part) for part in parts])
    axis = abs(normals).argmax(axis=1)[:, None]
    seen = (axis + np.where(np.take_along_axis(normals, axis, 1) > 0, [1, 2], [2, 1])) % 3
    sheet_of, point_of = np.divmod(keys, count)
    flat = mesh.points[point_of[:, None], seen[sheet_of]]
    return Mesh(flat, 3 * np.arange(len(sheet) + 1), vertices), point_of


def _corners(mesh: Mesh, rings: Mesh, point_of: Ints) -> Bools:
    """The points at which some ring turns."""
    here = point_of[rings.vertices]
    out = mesh.points[point_of[rings.next_vertices]] - mesh.points[here]
    into = np.roll(out, 1, axis=0)
    into[rings.offsets[:-1]] = out[rings.offsets[1:] - 1]
    slack = STRAIGHT * abs(mesh.points).max() * np.linalg.norm(into + out, axis=1)
    turns = np.linalg.norm(np.cross(into, out), axis=1) > slack
    turns |= np.einsum("ij,ij->i", into, out) <= 0
    turns |= (np.bincount(rings.corner_cells, turns) < 3)[rings.corner_cells]
    return np.bincount(here, turns, len(mesh.points)) > 0
