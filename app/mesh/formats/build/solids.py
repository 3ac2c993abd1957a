"""From a file's solids and groups to a repaired mesh of polyhedra."""

from __future__ import annotations

import numpy as np

from app.mesh.curves.facets import Detail
from app.mesh.formats.build.curved import with_curved_faces
from app.mesh.formats.build.groups import Tags, note_empty_groups
from app.mesh.formats.draft import Draft, Elements, by_value
from app.mesh.formats.shapes import SHAPES
from app.mesh.formats.source import truncated
from app.mesh.mesh import Mesh
from app.mesh.repair import Labels
from app.mesh.repair.finish import Groups
from app.mesh.repair.solid.polyhedra import Polyhedra
from app.mesh.repair.solid.steps import check_size, named_rows, repair_polyhedra
from app.mesh.repair.work import counted, marked, place
from app.runtime.arrays import Floats, Ints, offsets_of, ranges
from app.runtime.errors import InputError


def solid_mesh(draft: Draft, labels: Labels, keep_seams: bool, detail: Detail) -> Mesh:
    elements = draft.elements
    if draft.points.shape[1] != 3:
        raise InputError("it has solid cells, and its points lack z; export all three coordinates")
    cells = np.flatnonzero(elements.dimensions == 3)
    corners = elements.corners[cells]
    listed = elements.face_sizes.sum() - 2 * len(elements.face_sizes)
    check_size(len(cells), int(2 * np.maximum(corners - 2, 0).sum() + listed))
    for cell in np.flatnonzero(elements.sizes[cells] == 0)[:1]:
        raise truncated(f"{labels.pattern.format(labels.numbers[cell])} has no faces")
    if elements.face_sizes.min(initial=3) < 3:
        raise truncated("a face of a polyhedron has fewer than three points")
    faces = straight = _faces(draft.points, elements, cells)
    groups = _groups(draft, faces)
    if (elements.sizes[cells] > corners)[corners > 0].any():
        faces = with_curved_faces(faces, groups, elements, detail)
    is_curved = faces is not straight and not detail.chords
    del straight
    mesh = repair_polyhedra(faces, groups, labels, keep_seams)
    mesh.is_curved = is_curved
    if draft.stranded is not None:
        _check_for_lost_cells(mesh, draft.stranded)
    return mesh


def _faces(points: Floats, elements: Elements, cells: Ints) -> Polyhedra:
    """The faces of the solids, cell by cell."""
    starts, parts = offsets_of(elements.sizes)[cells], []
    for corners, own in by_value(elements.corners[cells]):
        if corners:
            faces = SHAPES[corners].faces
            sizes = np.tile([len(face) for face in faces], len(own))
            nodes = elements.nodes[starts[own, None] + np.concatenate(faces)].ravel()
            parts.append((np.repeat(own, len(faces)), sizes, nodes))
        else:
            lengths, sizes = elements.sizes[cells[own]], elements.face_sizes
            owners = own[np.searchsorted(np.cumsum(lengths), np.cumsum(sizes))]
            parts.append((owners, sizes, elements.nodes[ranges(starts[own], lengths)]))
    if len(parts) == 1:
        return Polyhedra.of(points, *parts[0])
    mixed = Polyhedra.of(points, *map(np.concatenate, zip(*parts, strict=True)))
    mixed = mixed.take(np.argsort(mixed.cells, kind="stable"))
    return Polyhedra.of(points, mixed.cells, mixed.sizes, mixed.nodes)


def _groups(draft: Draft, faces: Polyhedra) -> Groups:
    """Boundaries are gathered as elements, or as ``-1 - row`` where the rows are known."""
    elements, notes = draft.elements, list(draft.notes)
    cell_index = np.cumsum(elements.dimensions == 3) - 1
    boundaries, regions = Tags(draft.aliases), Tags(draft.region_aliases)
    outline = None
    for group in draft.groups:
        members = group.members
        if group.of == "elements":
            dimensions = elements.dimensions[members]
            regions.add(group, cell_index[members[dimensions == 3]])
            boundaries.add(group, members[(dimensions == 2) & (elements.corners[members] > 2)])
        elif group.of != "edges":
            outline = faces.take(np.flatnonzero(faces.lone)) if outline is None else outline
            if group.of == "outline":
                own = np.isin(outline.cells, cell_index[members])
            else:
                missing = ~marked(len(faces.points), members)[outline.nodes]
                own = np.bincount(outline.owners, missing, len(outline)) == 0
            boundaries.add(group, -1 - outline.origin[own])
    note_empty_groups(draft, notes, boundaries, regions)
    (named, aliases), (cells, region_aliases) = boundaries.gather(notes), regions.gather(notes)
    starts, polygons = offsets_of(elements.sizes), {}
    for name, members in named.items():
        sizes = elements.corners[members[members >= 0]]
        polygons[name] = sizes, elements.nodes[ranges(starts[members[members >= 0]], sizes)]
    rows = named_rows(faces, polygons, notes)
    rows = {name: np.append(rows[name], -1 - own[own < 0]) for name, own in named.items()}
    return Groups(rows, cells, aliases, region_aliases, notes, draft.tiling, draft.degrees)


def _check_for_lost_cells(mesh: Mesh, stranded: int) -> None:
    """Lost cells mostly leave an outline that touches itself along an edge."""
    outline = mesh.faces.points[mesh.boundary_faces]
    keys, uses = np.unique(mesh.edge_keys(outline, np.roll(outline, 1, 1)), return_counts=True)
    for key in keys[uses > 2][:1]:
        sign = f"cells seem to be missing near {place(mesh.points[key // len(mesh.points)])}"
        if stranded:
            raise truncated(f"{sign}, and it has {counted(stranded, 'point')} outside every cell")
        mesh.notes.append(f"warning: {sign}")
    mesh.notes.append(
        f"the file has no mark of its end: check that it should have {mesh.cell_count:,} cells"
    )
