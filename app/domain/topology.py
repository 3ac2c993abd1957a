"""The faces under a case's conditions: thin walls are cut open, and periodic sides are joined.

A face's label is its place in ``case.conditions``, -1 inside, and -2 less that place where it
joins two periodic sides.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.case.case import Case
from app.case.conditions import Slip, Velocity
from app.domain.labels import Boundaries, faces_of_kind, faces_where, place
from app.domain.sides import scalar_marks
from app.mesh.distribute.skeleton import Skeleton, join_faces
from app.mesh.mesh import Mesh
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Ints

CURVED = np.cos(np.radians([40.0, 0.01]))
"""Slip faces that meet at an angle between these are taken for parts of a curved wall."""


def _unused_walls(mesh: Mesh, labels: Ints) -> list[str]:
    inside = (mesh.faces.cells[:, 1] >= 0) & (labels < 0)
    return [
        f"{name} lies inside the mesh and has no condition, so fluid passes through it; "
        f"-bc_{name}_velocity 0 makes it a thin wall"
        for name, faces in mesh.boundaries.items()
        if inside[mesh.find_faces(faces)].any()
    ]


def curved_slip(mesh: Mesh, points: Ints, labels: Ints) -> Ints:
    """Rows of a point and a label, where simplices with that label meet at a slight angle."""
    normals = area_vectors(mesh.points[points])
    with np.errstate(invalid="ignore"):
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    keys = np.column_stack([points.ravel(), np.repeat(labels, mesh.dimension)])
    order = np.lexsort(keys.T)
    keys, normals = keys[order], normals[order // mesh.dimension]
    cosines = np.abs(np.einsum("ij,ij->i", normals[1:], normals[:-1]))
    is_bent = (cosines > CURVED[0]) & (cosines < CURVED[1])
    return keys[1:][is_bent & ~np.diff(keys, axis=0).any(axis=1)]


def slip_bends(mesh: Mesh, case: Case, labels: Ints) -> Ints:
    """``curved_slip`` for the slip faces among all those of the mesh."""
    faces = np.flatnonzero(faces_of_kind(case, labels, Slip))
    return curved_slip(mesh, mesh.faces.points[faces], labels[faces])


def _dragging_walls(mesh: Mesh, case: Case, labels: Ints) -> list[str]:
    """Each flat face holds back its own normal velocity, which drags unless the faces are small."""
    if mesh.is_curved:
        return []
    bends = slip_bends(mesh, case, labels)
    return [
        f"{case.conditions[label].option} is curved at {place(mesh.points[point, None])}, and its "
        "flat faces drag on the flow; -mesh_walls smooth mends that"
        for point, label in bends[np.unique(bends[:, 1], return_index=True)[1]]
    ]


def labelled_faces(mesh: Mesh, case: Case) -> tuple[Mesh, Ints, Skeleton, list[str]]:
    """The mesh, with periodic sides cut alike; its faces' conditions; the skeleton; warnings."""
    periodic = [k for k, condition in enumerate(case.conditions) if condition.partner]
    if periodic:
        from app.mesh.periodic import conform, match_faces

    for index in periodic:
        sides = Boundaries(mesh, case).sides(case.conditions[index])
        with Boundaries.blaming(case.conditions[index]):
            mesh = conform(mesh, *sides)
    boundaries = Boundaries(mesh, case)
    labels = boundaries.labels()
    cells, points, own = mesh.faces.cells.copy(), mesh.faces.points, labels.copy()
    kept, shifts = np.ones(len(cells), bool), np.zeros(points.shape) if periodic else None
    for index in periodic:
        first, second = boundaries.sides(case.conditions[index])
        assert shifts is not None
        with Boundaries.blaming(case.conditions[index]):
            partners, shifts[first] = match_faces(mesh, first, second)
        cells[first, 1], own[first], kept[second] = cells[partners, 0], -2 - index, False

    is_still = [
        isinstance(c, Velocity) and (c.value is None or c.value.is_zero) for c in case.conditions
    ]
    bare = faces_where(labels, is_still) & case.has_bare_walls
    kept &= ~bare
    thin = np.flatnonzero((own >= 0) & (cells[:, 1] >= 0) & kept)
    rows = np.append(np.flatnonzero(kept), thin)
    cells, points, own, back = cells[rows], points[rows], own[rows], slice(kept.sum(), None)
    cells[back, 0], points[back] = cells[back, 1], points[back, ::-1]
    cells[own >= 0, 1] = -1
    marks = scalar_marks(mesh, case, boundaries, labels)[rows] if case.scalars else None
    skeleton = join_faces(mesh, cells, points, own, None if shifts is None else shifts[rows], marks)
    skeleton = replace(skeleton, left_out=bare if bare.any() else None)
    return mesh, labels, skeleton, _unused_walls(mesh, labels) + _dragging_walls(mesh, case, labels)
