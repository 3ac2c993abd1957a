"""From a file's elements and groups to raw polygons, boundaries and regions."""

from __future__ import annotations

import numpy as np

from app.mesh.curves.facets import Curves, Detail, bent_polygons, even_counts, lagrange
from app.mesh.curves.lines import angle_between
from app.mesh.formats.build.curved import off_the_chord
from app.mesh.formats.build.groups import Tags, note_empty_groups
from app.mesh.formats.draft import Draft, by_value
from app.mesh.formats.source import truncated
from app.mesh.mesh import Mesh
from app.mesh.repair import Labels, repair
from app.mesh.repair.planar.geometry import cross
from app.mesh.repair.work import counted, place
from app.runtime.arrays import Ints, offsets_of, ranges


def planar_mesh(draft: Draft, labels: Labels, keep_seams: bool, detail: Detail) -> Mesh:
    elements = draft.elements
    cells = np.flatnonzero(elements.dimensions == 2)
    starts = offsets_of(elements.sizes)[:-1]
    corners = elements.nodes[ranges(starts[cells], elements.corners[cells])]
    raw = Mesh(draft.points, offsets_of(elements.corners[cells]), corners, notes=list(draft.notes))
    _add_groups(raw, draft, starts)
    if (elements.sizes[cells] > elements.corners[cells]).any():
        raw = _with_curved_edges(raw, draft, starts, cells, detail)
    raw.degrees = draft.degrees
    mesh = repair(raw, labels, keep_seams)
    mesh.is_curved = raw.is_curved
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


def _curves(raw: Mesh, corners: Ints, nodes: Ints, detail: Detail) -> Curves:
    """The polynomials through ``nodes``, which lie in order on the edges that leave ``corners``."""
    corners, starts, sizes = np.unique(corners, return_index=True, return_counts=True)
    _, first, edge = np.unique(raw.faces.of_corner[corners], return_index=True, return_inverse=True)
    ends = np.column_stack([raw.vertices, raw.next_vertices])[corners[first]]
    most, (start, end) = int(sizes.max()), raw.points[ends.T, None]
    steps = np.arange(1, most + 1) / (most + 1)
    bulges = np.zeros((len(ends), most, raw.points.shape[1]))
    for size, own in by_value(sizes[first]):
        on_chord = start[own] + (end - start)[own] * np.arange(1, size + 1)[:, None] / (size + 1)
        places = raw.points[nodes[starts[first[own], None] + np.arange(size)]]
        bulges[own] = lagrange(size, steps) @ (places - on_chord)
    path = np.hstack([start, start + (end - start) * steps[:, None] + bulges, end])
    pieces = np.diff(path, axis=1)
    turns = angle_between(pieces[:, 1:], pieces[:, :-1]).sum(axis=1) * (most + 1) / most
    counts = np.maximum(detail.counts(turns, 2, raw.cell_count), sizes[first] + 1)
    sides = np.linalg.norm(raw.points[raw.next_vertices] - raw.points[raw.vertices], axis=1)
    thickness = 4 * abs(raw.measures) / np.bincount(raw.corner_cells, sides)
    heights = np.linalg.norm(bulges, axis=2).max(axis=1)
    counts = even_counts(counts, heights, edge, raw.corner_cells[corners], thickness)
    return Curves(raw.points, ends, bulges, counts)


def _with_curved_edges(raw: Mesh, draft: Draft, starts: Ints, cells: Ints, detail: Detail) -> Mesh:
    """Follow the curved edges, or as chords, make corners of their nodes."""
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
    if len(kept) and not detail.chords and np.isfinite(raw.points[node[kept]]).all():
        curved = bent_polygons(raw, _curves(raw, edge[kept], node[kept], detail))
        count = counted(len(np.unique(face[kept])), "curved edge")
        curved.notes.append(f"made polygons of high-order cells, which follow {count}")
        curved.is_curved = True
        return curved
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
