"""Whether the conditions of a steady flow leave a rigid motion free, so that it is undetermined."""

from __future__ import annotations

import numpy as np

from app.case.case import Case
from app.flow.labels import faces_of_kind, place
from app.flow.topology import curved_slip
from app.mesh.distribute.skeleton import Skeleton
from app.mesh.mesh import Mesh
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Floats, Ints
from app.runtime.errors import InputError

FLAT, FACETED = 3e-5, 0.1
"""A motion is free if less than this share of it crosses the slip walls: flat ones, or curved."""


def _in_space(vectors: Floats) -> Floats:
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])


def _weakest(rows: Floats) -> tuple[Floats, float]:
    """The unit vector that the rows constrain least, and by how much."""
    motion = np.linalg.eigh(rows.T @ rows)[1][:, 0]
    return motion, float(np.abs(rows @ motion).max(initial=0))


def _direction(vector: Floats) -> str:
    unit = vector / np.linalg.norm(vector) * np.sign(vector[np.abs(vector).argmax()])
    return place(unit.round(3)[None] + 0.0)


def _free_motion(corners: Floats, fixed: Floats, tolerance: float) -> str | None:
    """In words, a motion along some slip simplices that turns none of the ``fixed`` directions."""
    d = corners.shape[2]
    if not len(corners):
        return "any uniform velocity"
    normals = area_vectors(corners)
    sizes = np.linalg.norm(normals, axis=1)
    is_sound = sizes > 1e-8 * sizes.max()
    corners, normals = corners[is_sound], normals[is_sound] / sizes[is_sound, None]
    motion, crossing = _weakest(normals)
    if crossing <= tolerance:
        return f"any uniform velocity along {_direction(motion)}"
    arms = corners - corners.mean(axis=(0, 1))
    normals = np.repeat(normals, d, axis=0)
    moments = np.cross(_in_space(arms.reshape(-1, d)), _in_space(normals))
    shift = np.linalg.lstsq(normals, moments, rcond=None)[0]  # the best place for each axis
    moments = (moments - normals @ shift) / np.linalg.norm(arms, axis=2).max()
    turned = np.cross(_in_space(fixed)[:, None], np.eye(3)).reshape(-1, 3)
    motion, crossing = _weakest(np.vstack([moments, turned])[:, 6 - 2 * d :])
    if crossing <= tolerance:
        return "any rotation" + (f" about an axis along {_direction(motion)}" if d == 3 else "")
    return None


def refuse_free_motion(case: Case, mesh: Mesh, faces: Skeleton, piece: Ints) -> None:
    """``piece`` numbers the connected piece of each cell.

    A velocity condition holds every motion. A traction of the pseudo-stress holds the rotations
    that turn its normal, and a periodic pair those that turn its translation.
    """
    of_face, counts = piece[faces.cells[:, 0]], np.diff(faces.offsets)
    walled = of_face[faces_of_kind(case, faces.labels, "velocity", "inflow")]
    for loose in np.setdiff1d(piece, walled):
        labels = np.where(of_face == loose, faces.labels, -1)
        slip, pulled = (faces_of_kind(case, labels, kind) for kind in ("slip", "traction"))
        fixed = area_vectors(mesh.points[faces.points[faces.offsets[:-1][pulled]]])
        if faces.shifts is not None:
            fixed = np.vstack([fixed, faces.shifts[labels < -1]])
        fixed /= np.linalg.norm(fixed, axis=1, keepdims=True)
        points = faces.points[np.repeat(slip, counts)]
        is_curved = len(curved_slip(mesh, points, np.repeat(labels[slip], counts[slip])))
        if motion := _free_motion(mesh.points[points], fixed, FACETED if is_curved else FLAT):
            where = f"the piece of the mesh at {place(mesh.centroids[piece == loose][:1])}"
            raise InputError(
                f"-steady: {where if piece.any() else 'the flow'} has no velocity condition, so "
                f"{motion} could be added, and there is no unique solution; give a wall "
                "-bc_NAME_velocity, or step in time"
            )
