"""Carry boundaries and regions over to the repaired mesh."""

from __future__ import annotations

import numpy as np

from app.mesh.mesh import Faces, Mesh
from app.mesh.repair.planar.geometry import cross, points_on_segments
from app.mesh.repair.planar.points import used_points
from app.mesh.repair.work import Work, counted
from app.runtime.arrays import Floats, Ints
from app.runtime.errors import InputError


def finish(work: Work, raw: Mesh) -> Mesh:
    """The repaired mesh with the tags of ``raw``, and without the points that no cell uses."""
    mesh = work.mesh
    unused = int((~used_points(raw)).sum())
    if unused:
        work.notes.append(f"dropped {counted(unused, 'unused point')}")
    used = used_points(mesh)
    renumber = np.cumsum(used) - 1
    boundaries = {
        name: renumber[mesh.faces.points[faces]] for name, faces in _tagged_faces(work, raw).items()
    }
    regions = {
        name: np.unique(work.cell_map[_indices(f"region '{name}'", cells, raw.cell_count)])
        for name, cells in raw.regions.items()
        if len(cells)
    }
    result = Mesh(
        mesh.points[used],
        mesh.offsets,
        renumber[mesh.vertices],
        boundaries,
        regions,
        {alias: name for alias, name in raw.aliases.items() if name in boundaries},
        {alias: name for alias, name in raw.region_aliases.items() if name in regions},
        work.notes,
    )
    # Renumbering keeps the order of the points, and so that of the faces: no second sort is needed.
    faces = mesh.faces
    vars(result)["faces"] = Faces(renumber[faces.points], faces.cells, faces.of_corner)
    return result


def _indices(group: str, members: Ints, count: int) -> Ints:
    members = np.asarray(members, dtype=np.int64)
    if members.size and (members.min() < 0 or members.max() >= count):
        raise InputError(f"{group} refers to a point or cell that the mesh lacks; correct it")
    return members


def _tagged_faces(work: Work, raw: Mesh) -> dict[str, Ints]:
    """The boundary faces of each group; edges elsewhere are dropped with a note."""
    if not raw.boundaries:
        return {}
    mesh = work.mesh
    groups = [
        _indices(f"boundary '{name}'", edges, len(raw.points)).reshape(-1, 2)
        for name, edges in raw.boundaries.items()
    ]
    edges = work.point_map[np.concatenate(groups)]
    face = mesh.find_faces(edges)
    edge = np.flatnonzero((face >= 0) & (mesh.faces.cells[face, 1] < 0))
    lost = np.flatnonzero((face < 0) & (edges[:, 0] != edges[:, 1]))
    face = face[edge]
    if len(lost):
        segment, covered = _faces_along(work, mesh.points[edges[lost]])
        edge, face = np.concatenate([edge, lost[segment]]), np.concatenate([face, covered])
    order = np.argsort(edge)
    edge, face = edge[order], face[order]
    bounds = np.searchsorted(edge, np.cumsum([0, *map(len, groups)]))
    tagged = {}
    for k, name in enumerate(raw.boundaries):
        part = slice(bounds[k], bounds[k + 1])
        dropped = len(groups[k]) - len(np.unique(edge[part]))
        if len(face[part]):
            tagged[name] = np.unique(face[part])
        if dropped and name in tagged:
            work.notes.append(f"dropped from '{name}' {counted(dropped, 'edge')} off the boundary")
        elif dropped:
            work.notes.append(f"dropped the curve '{name}': it is interior, or off the mesh")
    return tagged


def _faces_along(work: Work, segments: Floats) -> tuple[Ints, Ints]:
    """Pairs of a segment and a boundary face that runs along it."""
    edges, owners = work.outline()
    ends = work.mesh.points[edges]
    along = segments[:, 1] - segments[:, 0]
    lengths = np.linalg.norm(along, axis=1)
    margin = 1e-9 * along[:, None] * np.array([[-1], [1]])
    face, segment, (_, distance) = points_on_segments(
        ends.mean(axis=1), segments + margin, work.tolerance(lengths)
    )
    direction = ends[face, 1] - ends[face, 0]
    sine = cross(direction, along[segment]) / np.linalg.norm(direction, axis=1) / lengths[segment]
    on = (np.abs(sine) < 0.2) & (distance <= 0.1 * work.thickness[owners[face]])
    return segment[on], work.mesh.boundary_faces[face[on]]
