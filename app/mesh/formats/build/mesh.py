"""The mesh that a draft describes, in the dimension of its highest elements."""

from __future__ import annotations

import numpy as np

from app.mesh.curves.facets import Detail
from app.mesh.formats.build.middles import with_middles
from app.mesh.formats.build.polygons import planar_mesh
from app.mesh.formats.build.solids import solid_mesh
from app.mesh.formats.draft import Draft
from app.mesh.formats.source import truncated
from app.mesh.mesh import Mesh
from app.mesh.repair import Labels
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
    detail = detail or Detail()
    if not detail.chords:
        draft.elements = with_middles(elements, draft.points)
    build = solid_mesh if elements.dimension == 3 else planar_mesh
    return build(draft, labels, keep_seams, detail)
