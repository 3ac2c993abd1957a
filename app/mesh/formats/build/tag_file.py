"""Take the groups of a second file, which holds the tags of a mesh."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.mesh.formats.draft import Draft, Elements
from app.mesh.repair.precision import rounding_noise
from app.mesh.repair.walls import look_up
from app.mesh.repair.work import place, scramble
from app.runtime.arrays import Floats, Ints, offsets_of
from app.runtime.errors import InputError

_CURE = "give the tags that were written with this mesh"


def add_tags(draft: Draft, tags: Draft) -> None:
    """Points are matched by their coordinates, and cells by their points."""
    groups = [group for group in tags.groups if group.of == "elements"]
    if not groups:
        raise InputError("it holds no tags of faces or of cells; check the path")
    nodes, dimension = tags.elements.nodes, draft.elements.dimension
    if nodes.min() < 0 or nodes.max() >= len(tags.points) or tags.elements.dimension > dimension:
        raise InputError(f"its elements do not fit the mesh; {_CURE}")
    theirs = replace(tags.elements, nodes=_matching_points(draft.points, tags.points, nodes))
    cells = theirs.dimensions == dimension
    index = np.full(len(theirs), -1)
    if cells.any():
        ours = _digests(draft.elements)
        index[cells] = look_up(ours, np.arange(len(ours)), _digests(theirs)[cells])
        if (index[cells] < 0).any():
            raise InputError(f"it tags cells that the mesh lacks; {_CURE}")
    index[~cells] = draft.append(theirs.take(np.flatnonzero(~cells)))
    draft.groups += [replace(group, members=index[group.members]) for group in groups]
    draft.aliases |= tags.aliases
    draft.region_aliases |= tags.region_aliases


def _digests(elements: Elements) -> Ints:
    """One number for each element's set of nodes."""
    sums = np.append(np.uint64(0), np.cumsum(scramble(elements.nodes)))
    return np.diff(sums[offsets_of(elements.sizes)]).view(np.int64)


def _matching_points(ours: Floats, theirs: Floats, nodes: Ints) -> Ints:
    from scipy.spatial import cKDTree

    ours, theirs = (np.pad(p, ((0, 0), (0, 3 - p.shape[1]))) for p in (ours, theirs))
    if np.array_equal(ours, theirs):
        return nodes
    used, which = np.unique(nodes, return_inverse=True)
    distances, nearest = cKDTree(ours).query(theirs[used])
    for point in used[distances > max(map(rounding_noise, (ours, theirs)))][:1]:
        raise InputError(f"its point {place(theirs[point])} is no point of the mesh; {_CURE}")
    return nearest[which]
