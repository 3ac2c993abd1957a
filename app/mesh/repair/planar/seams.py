"""Join cells that touch without sharing corners, and report those that only nearly touch."""

from __future__ import annotations

import numpy as np

from app.mesh.repair.planar import cells
from app.mesh.repair.planar.geometry import points_on_segments
from app.mesh.repair.planar.work import Work
from app.mesh.repair.work import (
    NARROW,
    counted,
)
from app.runtime.arrays import leaders


def insert_hanging_nodes(work: Work) -> None:
    """Make each point of the outline that lies on an edge of it a corner of that edge's cell."""
    mesh = work.mesh
    corners = np.flatnonzero(mesh.faces.cells[mesh.faces.of_corner, 1] < 0)
    if not len(corners):
        return
    edges = mesh.faces.points[mesh.faces.of_corner[corners]]
    owners = np.searchsorted(mesh.offsets, corners, side="right") - 1
    reach = work.tolerance(work.thickness[owners])
    outer, local = np.unique(edges.ravel(), return_inverse=True)
    point_reach = np.full(len(outer), np.inf)
    # A small cell beside a long edge inherits that edge's error, as far as its own size allows.
    np.minimum.at(point_reach, local, np.repeat(0.1 * work.thickness[owners], 2))
    point, edge, (fraction, distance) = points_on_segments(
        mesh.points[outer], mesh.points[edges], reach
    )
    own = np.repeat(owners, 2) * len(outer) + local
    hangs = (distance <= point_reach[point]) & ~np.isin(owners[edge] * len(outer) + point, own)
    hanging = np.flatnonzero(hangs)
    if not len(hanging):
        return
    hanging = hanging[np.argsort(distance[hanging], kind="stable")]
    once = owners[edge[hanging]] * len(outer) + point[hanging]
    hanging = hanging[np.unique(once, return_index=True)[1]]
    hanging = hanging[np.lexsort((fraction[hanging], edge[hanging]))]
    vertices = np.insert(mesh.vertices, corners[edge[hanging]] + 1, outer[point[hanging]])
    added = np.bincount(owners[edge[hanging]], minlength=mesh.cell_count)
    work.set_cells(mesh.sides + added, vertices)
    work.notes.append(
        f"inserted {counted(len(hanging), 'hanging node')} "
        f"into {counted(int(np.count_nonzero(added)), 'cell')}"
    )
    cells.check_and_orient(work)


def check_gaps(work: Work) -> None:
    """Refuse pieces that a hairline separates; note other narrow gaps and separate pieces."""
    mesh = work.mesh
    inner = mesh.faces.cells[mesh.faces.cells[:, 1] >= 0]
    piece = leaders(mesh.cell_count, *inner.T)
    edges, owners = work.outline()
    ends = mesh.points[edges]
    along = ends[:, 1] - ends[:, 0]
    lengths = np.linalg.norm(along, axis=1)
    middles = ends.mean(axis=1)
    reach = NARROW * np.minimum(lengths, 4 * work.thickness[owners])
    a, b, (_, width) = points_on_segments(middles, ends, reach)
    outward = np.column_stack([along[b, 1], -along[b, 0]])
    facing = (along[a] * along[b]).sum(axis=1) < -0.9 * lengths[a] * lengths[b]
    facing &= ((middles[a] - middles[b]) * outward).sum(axis=1) >= 0
    work.report_gaps(piece, owners[a[facing]], owners[b[facing]], width[facing])
