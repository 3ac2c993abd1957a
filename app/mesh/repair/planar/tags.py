"""Follow the tagged edges and the original points into the repaired polygons."""

from __future__ import annotations

import numpy as np

from app.mesh.mesh import Mesh
from app.mesh.repair.planar.geometry import cross, points_on_segments
from app.mesh.repair.planar.work import Work
from app.mesh.repair.walls import Origins, look_up
from app.mesh.repair.work import (
    checked_indices,
    counted,
    marked,
)
from app.runtime.arrays import Floats, Ints


def origins(work: Work, raw: Mesh) -> Origins | None:
    """Where the ends of each edge of each cell came from; None if no cells were joined."""
    mesh, count = work.mesh, len(raw.points)
    merged = work.point_map[raw.vertices]
    if len(mesh.vertices) == len(merged) and np.array_equal(merged, raw.vertices):
        return None
    keys = work.cell_map[raw.corner_cells] * count + merged
    start = look_up(keys, raw.vertices, mesh.corner_cells * count + mesh.vertices)
    ends = Mesh(mesh.points, mesh.offsets, start).outline
    inserted = -1 - np.arange(len(ends))
    return Origins(ends, np.where(ends.min(axis=1) < 0, inserted, mesh.edge_keys(*ends.T)))


def tagged_corners(work: Work, raw: Mesh) -> dict[str, Ints]:
    """The rows of the outline that each group names; edges off the mesh are dropped with a note."""
    if not raw.boundaries:
        return {}
    mesh = work.mesh
    groups = [
        checked_indices(f"boundary '{name}'", edges, len(raw.points)).reshape(-1, 2)
        for name, edges in raw.boundaries.items()
    ]
    given = np.concatenate(groups)
    edges = work.point_map[given]
    face = mesh.find_faces(edges)
    edge = np.flatnonzero(face >= 0)
    lost = np.flatnonzero((face < 0) & (edges[:, 0] != edges[:, 1]))
    face = face[edge]
    if len(lost):
        segment, covered = _faces_along(work, mesh.points[edges[lost]])
        edge, face = np.concatenate([edge, lost[segment]]), np.concatenate([face, covered])
    order = np.argsort(edge)
    edge, rows = edge[order], _sides(work, raw, given[edge[order]], face[order])
    bounds = np.searchsorted(edge, np.cumsum([0, *map(len, groups)]))
    tagged = {}
    for k, name in enumerate(raw.boundaries):
        part = slice(bounds[k], bounds[k + 1])
        tagged[name] = rows[part].ravel()
        if dropped := len(groups[k]) - len(np.unique(edge[part])):
            work.notes.append(f"dropped from '{name}' {counted(dropped, 'edge')} that no cell has")
    return tagged


def _sides(work: Work, raw: Mesh, edges: Ints, faces: Ints) -> Ints:
    """Two rows of the outline for each face: twice the same if only its cell had the raw edge."""
    mesh, count = work.mesh, len(raw.points)
    rows = np.flatnonzero(marked(len(mesh.faces.cells), faces)[mesh.faces.of_corner])
    of_row = mesh.faces.of_corner[rows]
    sides = np.column_stack([look_up(of_row, rows, faces), -look_up(of_row, -rows, faces)])
    near = marked(count, edges)[raw.vertices]
    held = work.cell_map[raw.corner_cells[near]] * count + raw.vertices[near]
    found = np.isin(mesh.corner_cells[sides][..., None] * count + edges[:, None], held)
    had = found[..., 0] & found[..., 1]
    return np.where(had[:, ::-1] & ~had, sides[:, ::-1], sides)


def _faces_along(work: Work, segments: Floats) -> tuple[Ints, Ints]:
    """Pairs of a segment and a face that runs along it."""
    edges, owners = work.mesh.faces.points, work.mesh.faces.cells[:, 0]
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
    return segment[on], face[on]
