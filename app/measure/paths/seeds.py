"""Where paths begin, so that each stands for the same share of the flow that comes in."""

from __future__ import annotations

import numpy as np

from app.dg.faces import FaceSet
from app.mesh.simplices import area_vectors
from app.physics.model import Model
from app.runtime.arrays import Bools, Floats, Ints, ranges
from app.runtime.errors import InputError

_CHOICE, _FEWEST, _GOLDEN = 16, 100_000, (5**0.5 - 1) / 2
"""Paths are picked from so many candidates each, and from at least so many in all."""


def _curve_order(points: Floats) -> Ints:
    """Along a Z-shaped curve, on which even steps spread evenly over a surface too."""
    grid = ((points - points.min(axis=0)) * (1e6 / np.ptp(points, axis=0).max()) + 0.3).astype(int)
    d = points.shape[1]
    keys = sum(((grid >> bit) & 1) @ (1 << (d * bit + np.arange(d))) for bit in range(20))
    return np.argsort(keys, kind="stable")


def seeds(
    model: Model, on_faces: Floats, chosen: Bools, side: str, count: int
) -> tuple[Ints, Ints, Floats, float]:
    """This rank's paths on the ``chosen`` halves, and the flow rate of all. Collective.

    Each has its number, its half, and its point where the face lies. No rank count changes them.
    """
    part, comm, halves = model.domain.part, model.comm, np.flatnonzero(chosen)
    faces = FaceSet(model.dg.space, halves // 2, model.dg.space.degree + 1)
    corners = part.simplices_of(faces.faces)[1]
    areas = np.linalg.norm(area_vectors(corners), axis=1)
    spacing = comm.allreduce(areas.sum()) / max(_CHOICE * count, _FEWEST)
    numbers = 2 + (areas / (spacing or 1.0) + 1e-6).astype(np.int64)
    rows, places = np.repeat(np.arange(len(areas)), numbers), ranges(0 * numbers, numbers)
    along, turn = (places + 0.5) / numbers[rows], (places + 0.5) * _GOLDEN % 1
    if part.dimension == 2:
        weights = np.column_stack([1 - along, along])
    else:
        weights = np.column_stack([1 - along**0.5, along**0.5 * turn, along**0.5 * (1 - turn)])
    points, owners = np.einsum("nc,nci->ni", weights, corners[rows]), faces.owners[rows]
    normals = part.face_normals[faces.faces] * (2 * (halves % 2) - 1)[:, None]
    inward = np.einsum("fik,fi->fk", on_faces[faces.faces], normals)[:, None]
    speeds = faces.basis.evaluate(inward, owners, points[:, None]).ravel() if len(rows) else along
    shares = comm.allgather(np.column_stack([speeds * (areas / numbers)[rows], points]))
    first, every = sum(map(len, shares[: comm.rank])), np.vstack(shares)
    fluxes = every[:, 0].clip(0)
    if not fluxes.sum() > 1e-6 * np.abs(every[:, 0]).sum():
        raise InputError(
            f"-paths_from: no fluid comes in through {side}; name a boundary where it does"
        )
    sums = np.cumsum(fluxes[order := _curve_order(every[:, 1:])])
    picked = order[np.searchsorted(sums, (np.arange(count) + 0.5) / count * sums[-1])] - first
    ids = np.flatnonzero((picked >= 0) & (picked < len(points)))
    return ids, halves[owners[picked[ids]]], points[picked[ids]], float(sums[-1])
