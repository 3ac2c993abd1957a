"""The mesh that a draft describes, in the dimension of its highest elements."""

from __future__ import annotations

import numpy as np

from app.mesh.curves.facets import Detail
from app.mesh.formats.build.groups import Tags, normal_name
from app.mesh.formats.build.middles import with_middles
from app.mesh.formats.build.polygons import planar_mesh
from app.mesh.formats.build.solids import solid_mesh
from app.mesh.formats.draft import Draft
from app.mesh.formats.source import truncated
from app.mesh.mesh import Mesh
from app.mesh.repair import Labels
from app.runtime.arrays import offsets_of
from app.runtime.errors import InputError


def to_mesh(draft: Draft, keep_seams: bool = False, detail: Detail | None = None) -> Mesh:
    elements = draft.elements
    if elements.dimension < 2:
        raise InputError(
            "the file has no cells (polygons, tetrahedra or other solids); "
            "mesh the surface or the volume, and check that the file is whole"
        )
    labels = draft.labels or Labels.in_order(len(elements))
    needed = elements.corners * (1 + (elements.dimensions == 2) * elements.edge_nodes)
    for element in np.flatnonzero(elements.sizes < needed)[:1]:
        name = labels.pattern.format(labels.numbers[element])
        raise truncated(f"{name} has too few points for its type")
    for entry in np.flatnonzero((elements.nodes < 0) | (elements.nodes >= len(draft.points)))[:1]:
        name = labels.pattern.format(labels.numbers[elements.owner(entry)])
        raise truncated(f"{name} uses a point that is not among the {len(draft.points):,} defined")
    labels = Labels(labels.pattern, labels.numbers[elements.dimensions == elements.dimension])
    if draft.refined is not None:
        return _as_written(draft, draft.refined)
    detail = detail or Detail()
    if not detail.chords:
        draft.elements = with_middles(elements, draft.points)
    build = solid_mesh if elements.dimension == 3 else planar_mesh
    return build(draft, labels, keep_seams, detail)


def _as_written(draft: Draft, names: list[str]) -> Mesh:
    """The mesh of one of our own files, with no repair: its cells, followed by its tagged faces."""
    elements, d = draft.elements, draft.elements.dimension
    count = int((elements.dimensions == d).sum())
    offsets = offsets_of(elements.sizes[:count])
    nodes, faces = elements.nodes[: offsets[-1]], elements.nodes[offsets[-1] :].reshape(-1, d)
    if d == 3:
        offsets, nodes = offsets // 3, nodes.reshape(-1, 3)
    mesh = Mesh(draft.points[:, :d], offsets, nodes, tiling=draft.tiling, is_refined=True)
    mesh.degrees = None if draft.degrees is None else draft.degrees.astype(np.int64)
    boundaries, regions = Tags(draft.aliases), Tags(draft.region_aliases)
    for group in draft.groups:
        regions.add(group, group.members[group.members < count])
        boundaries.add(group, faces[group.members[group.members >= count] - count])
    named, mesh.aliases = boundaries.gather(mesh.notes)
    mesh.boundaries = dict.fromkeys(map(normal_name, names), faces[:0]) | named
    mesh.regions, mesh.region_aliases = regions.gather(mesh.notes)
    return mesh
