"""From a file's elements and groups to raw polygons, boundaries and regions."""

from __future__ import annotations

import unicodedata
from collections import defaultdict

import numpy as np

from app.mesh.formats.draft import Draft, Group
from app.mesh.formats.source import truncated
from app.mesh.mesh import Mesh
from app.mesh.repair import Labels, repair
from app.mesh.repair.planar.geometry import cross
from app.mesh.repair.precision import rounding_noise
from app.mesh.repair.work import counted, place
from app.runtime.arrays import Ints, offsets_of, ranges
from app.runtime.errors import InputError


def normal_name(name: str) -> str:
    """A group's name as options spell it."""
    return "_".join(unicodedata.normalize("NFC", name).lower().split())


class _Tags:
    """The boundaries or the regions, gathered by name."""

    def __init__(self, aliases: dict[str, str]) -> None:
        self.parts: dict[str, list[Ints]] = defaultdict(list)
        self.spellings: dict[str, set[str]] = defaultdict(set)
        self.aliases = {normal_name(alias): normal_name(name) for alias, name in aliases.items()}

    def add(self, group: Group, members: Ints) -> None:
        name = normal_name(group.name)
        key = name or ("unnamed" if group.number is None else str(group.number))
        if len(members):
            self.parts[key].append(members)
            self.spellings[key].add(repr(group.name) if name else f"number {key}")
            if name and group.number is not None:
                self.aliases.setdefault(str(group.number), key)

    def gather(self, notes: list[str]) -> tuple[dict[str, Ints], dict[str, str]]:
        for key, spellings in self.spellings.items():
            if len(spellings) > 1:
                notes.append(f"joined the groups {' and '.join(sorted(spellings))} as '{key}'")
        groups = {key: np.concatenate(parts) for key, parts in self.parts.items()}
        return groups, {alias: key for alias, key in self.aliases.items() if alias not in groups}


def to_mesh(draft: Draft) -> Mesh:
    """The repaired mesh that a draft describes."""
    elements = draft.elements
    labels = draft.labels or Labels("cell {} (counting from 0)", np.arange(len(elements)))
    if (elements.dimensions == 3).any():
        return _closed_by_triangles(draft, labels)
    cells = np.flatnonzero(elements.dimensions == 2)
    if not len(cells):
        raise InputError(
            "the file has no surface cells (triangles, quadrilaterals or polygons); "
            "mesh the surface, and check that the file is whole"
        )
    _check_nodes(draft, labels)
    starts = offsets_of(elements.sizes)[:-1]
    corners = elements.nodes[ranges(starts[cells], elements.corners[cells])]
    raw = Mesh(draft.points, offsets_of(elements.corners[cells]), corners, notes=list(draft.notes))
    _add_groups(raw, draft, starts)
    if (elements.sizes[cells] > elements.corners[cells]).any():
        raw = _with_curved_edges(raw, draft, starts, cells)
    labels = Labels(labels.pattern, labels.numbers[cells])
    stranded = draft.stranded
    del draft, elements, starts, cells
    mesh = repair(raw, labels)
    if stranded is not None:
        _check_for_lost_cells(mesh, stranded)
    return mesh


def _closed_by_triangles(draft: Draft, labels: Labels) -> Mesh:
    elements = draft.elements
    solid, starts = elements.dimensions == 3, offsets_of(elements.sizes)[:-1]
    if elements.corners[solid].any() or (elements.face_sizes != 3).any():
        raise InputError("the mesh is three-dimensional, and its faces are not all triangles")
    triangles = elements.nodes[np.repeat(solid, elements.sizes)].reshape(-1, 3)
    raw = Mesh(draft.points, offsets_of(elements.sizes[solid] // 3), triangles, tiling=draft.tiling)
    boundaries, regions = _Tags(draft.aliases), _Tags(draft.region_aliases)
    for group in draft.groups:
        inside = solid[group.members]
        regions.add(group, group.members[inside])
        boundaries.add(group, elements.nodes[starts[group.members[~inside], None] + np.arange(3)])
    raw.boundaries, raw.aliases = boundaries.gather(raw.notes)
    raw.regions, raw.region_aliases = regions.gather(raw.notes)
    return repair(raw, labels)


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


def _check_nodes(draft: Draft, labels: Labels) -> None:
    elements = draft.elements
    needed = elements.corners * (1 + (elements.dimensions == 2) * elements.edge_nodes)
    for element in np.flatnonzero(elements.sizes < needed)[:1]:
        name = labels.pattern.format(labels.numbers[element])
        raise truncated(f"{name} has too few points for its type")
    for entry in np.flatnonzero((elements.nodes < 0) | (elements.nodes >= len(draft.points)))[:1]:
        name = labels.pattern.format(labels.numbers[elements.owner(entry)])
        raise truncated(f"{name} uses a point that is not among the {len(draft.points):,} defined")


def _add_groups(raw: Mesh, draft: Draft, starts: Ints) -> None:
    elements = draft.elements
    cell_index = np.cumsum(elements.dimensions == 2) - 1
    boundaries, regions = _Tags(draft.aliases), _Tags(draft.region_aliases)
    outline = None
    for group in draft.groups:
        members = group.members
        if group.of == "edges":
            boundaries.add(group, members)
        elif group.of == "points" and raw.sides.min() >= 3:
            outline = raw.faces.points[raw.boundary_faces] if outline is None else outline
            boundaries.add(group, outline[np.isin(outline, members).all(axis=1)])
        elif group.of == "elements":
            regions.add(group, cell_index[members[elements.dimensions[members] == 2]])
            curves = members[elements.dimensions[members] == 1]
            first = ranges(starts[curves], np.maximum(elements.corners[curves] - 1, 0))
            boundaries.add(group, elements.nodes[first[:, None] + np.arange(2)])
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
    chord = raw.points[end[edge]] - raw.points[start[edge]]
    offset = raw.points[node] - raw.points[start[edge]]
    length = np.linalg.norm(chord, axis=1)
    fraction = (chord * offset).sum(axis=1) / length**2
    bulge = np.linalg.norm(offset - fraction[:, None] * chord, axis=1)
    noise = rounding_noise(raw.points) if np.isfinite(raw.points).all() else 0.0
    bent = (length > 0) & ~(bulge <= np.clip(noise, 1e-6 * length, 1e-3 * length))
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
