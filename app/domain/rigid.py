"""The rigid motions that the conditions leave free, so that only inertia determines them."""

from __future__ import annotations

import numpy as np

from app.case.case import Case
from app.case.conditions import Slip, Traction, Wall
from app.domain.labels import faces_of_kind, place
from app.domain.topology import curved_slip
from app.mesh.distribute.skeleton import Skeleton
from app.mesh.mesh import Mesh
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Bools, Floats, Ints

FLAT, FACETED = 3e-5, 0.1
"""A motion is free if less than this share of it crosses the slip walls: flat ones, or curved."""


def _in_space(vectors: Floats) -> Floats:
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])


def _unconstrained(rows: Floats, tolerance: float) -> Floats:
    """Orthonormal vectors whose products with all rows are within a tolerance."""
    vectors = np.linalg.eigh(rows.T @ rows)[1].T
    return vectors[np.abs(rows @ vectors.T).max(axis=0, initial=0) <= tolerance]


def _direction(vector: Floats) -> str:
    unit = vector / np.linalg.norm(vector) * np.sign(vector[np.abs(vector).argmax()])
    return place(unit.round(3)[None] + 0.0)


def _motions(walls: Floats, fixed: Floats, tolerance: float, centre: Floats) -> Floats:
    """The motions along some slip simplices that turn none of the ``fixed`` directions."""
    d, normals = len(centre), area_vectors(walls)
    sizes = np.linalg.norm(normals, axis=1)
    is_sound = sizes > 1e-8 * sizes.max(initial=0)
    arms = (walls[is_sound] - centre).reshape(-1, d)
    normals = np.repeat(normals[is_sound] / sizes[is_sound, None], d, axis=0)
    shifts = _unconstrained(normals, tolerance)
    moments = np.cross(_in_space(arms), _in_space(normals))[:, 6 - 2 * d :]
    best = np.linalg.lstsq(normals - normals @ shifts.T @ shifts, moments, rcond=1e-9)[0]
    moments = (moments - normals @ best) / np.linalg.norm(arms, axis=1).max(initial=1e-300)
    turned = np.cross(_in_space(fixed)[:, None], np.eye(3)).reshape(-1, 3)[:, 6 - 2 * d :]
    axes = _unconstrained(np.vstack([moments, turned]), tolerance)
    spins = np.cross(np.eye(3), np.pad(axes, [(0, 0), (6 - 2 * d, 0)])[:, None])[:, :d, :d]
    out = np.zeros((len(shifts) + len(axes), d, 1 + d))
    out[:, :, 0] = np.vstack([shifts, -axes @ best.T - spins @ centre])
    out[len(shifts) :, :, 1:] = spins
    return out


def _in_words(motions: Floats) -> str:
    d, shifts = motions.shape[1], motions[~motions[:, :, 1:].any(axis=(1, 2)), :, 0]
    along = f" along {_direction(shifts[0])}" if len(shifts) == 1 else ""
    words = [f"any uniform velocity{along}"] * bool(len(shifts))
    if len(motions) > len(shifts):
        spin = np.pad(motions[-1, :, 1:], (0, 3 - d))[[2, 0, 1], [1, 2, 0]]
        is_one = d == 3 and len(motions) == len(shifts) + 1
        words.append("any rotation" + f" about an axis along {_direction(spin)}" * is_one)
    return " or ".join(words)


def free_motions(
    case: Case, mesh: Mesh, faces: Skeleton, piece: Ints, is_porous: Bools
) -> tuple[Floats, str]:
    """The motions of each ``piece`` as ``FreeMotions`` takes them, and the first piece's in words.

    A velocity condition holds every motion, and so does a porous cell. A traction of the
    pseudo-stress holds the rotations that turn its normal, and a periodic pair those that turn its
    translation.
    """
    of_face, counts = piece[faces.cells[:, 0]], np.diff(faces.offsets)
    walled = np.append(of_face[faces_of_kind(case, faces.labels, Wall)], piece[is_porous])
    if faces.left_out is not None:
        held = mesh.faces.cells[faces.left_out]
        walled = np.append(walled, piece[held[held >= 0]])
    found, words = {}, ""
    for loose in np.setdiff1d(piece, walled):
        labels = np.where(of_face == loose, faces.labels, -1)
        slip, pulled = (faces_of_kind(case, labels, kind) for kind in (Slip, Traction))
        fixed = area_vectors(mesh.points[faces.points[faces.offsets[:-1][pulled]]])
        if faces.shifts is not None:
            fixed = np.vstack([fixed, faces.shifts[labels < -1]])
        fixed /= np.linalg.norm(fixed, axis=1, keepdims=True)
        points = faces.points[np.repeat(slip, counts)]
        is_curved = len(curved_slip(mesh, points, np.repeat(labels[slip], counts[slip])))
        centre = mesh.centroids[piece == loose].mean(axis=0)
        tolerance = FACETED if is_curved and case.has_steady_flow else FLAT
        found[loose] = _motions(mesh.points[points], fixed, tolerance, centre)
        if len(found[loose]) and not words:
            where = f" of the piece at {place(mesh.centroids[piece == loose][:1])}"
            words = _in_words(found[loose]) + where * bool(piece.any())
    d = mesh.dimension
    out = np.zeros((piece.max() + 1, max(map(len, found.values()), default=0), d, 1 + d))
    for loose, motions in found.items():
        out[loose, : len(motions)] = motions
    return out, words
