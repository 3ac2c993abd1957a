"""Unfold slivers that smoothing or rounding has turned inside out."""

from __future__ import annotations

import numpy as np

from app.mesh.mesh import Mesh
from app.mesh.repair.planar.cells import check_and_orient
from app.mesh.repair.planar.work import Work
from app.mesh.repair.work import (
    counted,
)

#: A point moves by at most this fraction of the thickness of the sliver's neighbours.
GREATEST_MOVE = 0.05


def unfold_slivers(work: Work) -> None:
    """Turn over each thin triangle that lies on the wrong side of its two or three neighbours.

    Its tip is mirrored in its longest edge. If that would turn any other cell over, nothing is
    changed, and the overlap is refused later.
    """
    mesh, faces = work.mesh, work.mesh.faces
    forward = np.bincount(faces.of_corner, mesh.vertices == faces.points[faces.of_corner, 0])
    clashes = np.bincount(faces.cells[forward == 2].ravel(), minlength=mesh.cell_count)
    cells = np.flatnonzero((clashes >= 2) & (mesh.sides == 3))
    if not len(cells):
        return
    corners = mesh.offsets[cells, None] + np.arange(3)
    across = faces.cells[faces.of_corner[corners]].sum(axis=2) - cells[:, None]
    room = GREATEST_MOVE * np.where(across < 0, np.inf, work.thickness[across]).min(axis=1)
    lengths = work.edge_lengths()[corners]
    move = 4 * mesh.areas[cells] / lengths.max(axis=1)
    folded = (clashes[cells] == (across >= 0).sum(axis=1)) & (move <= room)
    if not folded.any():
        return
    cells, corners, lengths, move = cells[folded], corners[folded], lengths[folded], move[folded]
    longest = lengths.argmax(axis=1)
    a, b, tip = (mesh.vertices[corners[:, 0] + (longest + k) % 3] for k in range(3))
    outward = (mesh.points[b] - mesh.points[a])[:, ::-1] * [1, -1]
    points, vertices = mesh.points.copy(), mesh.vertices.copy()
    points[tip] += (move / lengths.max(axis=1))[:, None] * outward
    vertices[corners[:, 1:]] = mesh.vertices[corners[:, :0:-1]]
    unfolded = Mesh(points, mesh.offsets, vertices)
    if (unfolded.areas > 0).all():
        work.notes.append(
            f"unfolded {counted(len(cells), 'inverted sliver')}, first {work.describe(cells[0])}, "
            f"moving points by up to {move.max():.2g}"
        )
        work.mesh = unfolded
        check_and_orient(work)
