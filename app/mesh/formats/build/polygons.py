"""From a file's elements and groups to raw polygons, boundaries and regions."""

from __future__ import annotations

import numpy as np

from app.mesh.formats.build.curved import off_the_chord
from app.mesh.formats.build.groups import Tags, note_empty_groups
from app.mesh.formats.draft import Draft
from app.mesh.formats.source import truncated
from app.mesh.mesh import Mesh
from app.mesh.repair import Labels, repair
from app.mesh.repair.planar.geometry import cross
from app.mesh.repair.work import counted, place
from app.runtime.arrays import Ints, offsets_of, ranges


def planar_mesh(draft: Draft, labels: Labels, keep_seams: bool) -> Mesh:
    elements = draft.elements
    cells = np.flatnonzero(elements.dimensions == 2)
    starts = offsets_of(elements.sizes)[:-1]
    corners = elements.nodes[ranges(starts[cells], elements.corners[cells])]
    raw = Mesh(draft.points, offsets_of(elements.corners[cells]), corners, notes=list(draft.notes))
    _add_groups(raw, draft, starts)
    if (elements.sizes[cells] > elements.corners[cells]).any():
        raw = _with_curved_edges(raw, draft, starts, cells)
    raw.degrees = draft.degrees
    mesh = repair(raw, labels, keep_seams)
    if draft.stranded is not None:
        _check_for_lost_cells(mesh, draft.stranded)
    return mesh


def _check_for_lost_cells(mesh: Mesh, stranded: int) -> None:
    """Lost cells leave an outline that touches itself, or a hole of three or four edges."""
    start, end = mesh.faces.points[mesh.boundary_faces].T
    following = np.zeros(len(mesh.points), dtype=np.int64)
    following[start] = end
    second = following[end]
    third = following[second]
    a, b, c, d = (mesh.points[k] for k in (start, end, second, third))
    hole = ((third == start) | (following[third] == start)) & (cross(c - a, d - b) < 0)
    for point in start[hole | (np.bincount(start)[start] > 1)][:1]:
        sign = f"cells seem to be missing near {place(mesh.points[point])}"
        if stranded:
            raise truncated(f"{sign}, and it has {counted(stranded, 'point')} outside every cell")
        mesh.notes.append(f"{sign}: check that the file is whole")


def _add_groups(raw: Mesh, draft: Draft, starts: Ints) -> None:
    elements = draft.elements
    cell_index = np.cumsum(elements.dimensions == 2) - 1
    boundaries, regions = Tags(draft.aliases), Tags(draft.region_aliases)
    outline = None
    for group in draft.groups:
        members = group.members
        if group.of == "edges":
            boundaries.add(group, members)
        elif group.of == "points" and raw.sides.min() >= 3:
            outline = raw.faces.points[raw.boundary_faces] if outline is None else outline
            boundaries.add(group, outline[np.isin(outline, members).all(axis=1)])
        elif group.of == "outline" and raw.sides.min() >= 3:
            outer = raw.boundary_faces
            own = np.isin(raw.faces.cells[outer, 0], cell_index[members])
            boundaries.add(group, raw.faces.points[outer[own]])
        elif group.of == "elements":
            regions.add(group, cell_index[members[elements.dimensions[members] == 2]])
            curves = members[elements.dimensions[members] == 1]
            first = ranges(starts[curves], np.maximum(elements.corners[curves] - 1, 0))
            boundaries.add(group, elements.nodes[first[:, None] + np.arange(2)])
    note_empty_groups(draft, raw.notes, boundaries, regions)
    raw.boundaries, raw.aliases = boundaries.gather(raw.notes)
    raw.regions, raw.region_aliases = regions.gather(raw.notes)


def _with_curved_edges(raw: Mesh, draft: Draft, starts: Ints, cells: Ints) -> Mesh:
    """Make corners of the nodes on curved edges; those on straight edges add nothing."""
    elements = draft.elements
    if raw.sides.min() < 3:
        return raw
    counts = np.repeat(elements.edge_nodes[cells], raw.sides)
    node = elements.nodes[ranges(starts[cells] + raw.sides, raw.sides * elements.edge_nodes[cells])]
    edge = np.repeat(np.arange(len(counts)), counts)
    start, end = raw.vertices, raw.next_vertices
    bent, fraction = off_the_chord(raw.points, start[edge], end[edge], node)
    face = raw.faces.of_corner[edge]
    kept = np.flatnonzero(np.isin(face, face[bent]))
    kept = kept[np.lexsort((fraction[kept], edge[kept]))]
    added = np.bincount(edge[kept], minlength=len(counts))
    vertices = np.insert(start, edge[kept] + 1, node[kept])
    first_piece = offsets_of(added + 1)
    curved = Mesh(raw.points, first_piece[raw.offsets], vertices)
    pieces = np.column_stack([vertices, curved.next_vertices])
    corner_of = np.empty(len(raw.faces.points), dtype=np.int64)
    corner_of[raw.faces.of_corner] = np.arange(len(counts))
    for name, edges in raw.boundaries.items():
        faces = raw.find_faces(edges)
        corners = corner_of[faces[faces >= 0]]
        split = pieces[ranges(first_piece[corners], added[corners] + 1)]
        curved.boundaries[name] = np.concatenate([split, edges[faces < 0]])
    curved.regions, curved.aliases = raw.regions, raw.aliases
    curved.region_aliases = raw.region_aliases
    curved.notes = [
        *raw.notes,
        f"made polygons of high-order cells, keeping {counted(len(np.unique(node[kept])), 'node')} "
        "on curved edges as corners",
    ]
    return curved
