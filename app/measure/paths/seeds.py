"""Where paths begin, so that each stands for the same share of the flow that comes in."""

from __future__ import annotations

import numpy as np

from app.dg.faces import FaceSet
from app.mesh.simplices import area_vectors
from app.physics.model import Model
from app.runtime.arrays import Bools, Floats, Ints, ranges
from app.runtime.errors import InputError

_CHOICE, _FEWEST, _GOLDEN = 8, 100_000, (5**0.5 - 1) / 2
"""Paths are picked from so many candidates each, and from at least so many in all."""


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
    fluxes = speeds.clip(0) * (areas / numbers)[rows]

    totals = np.bincount(owners, fluxes, len(halves))
    outflow = comm.allreduce(float((-speeds).clip(0) @ (areas / numbers)[rows]))
    shares = comm.allgather(np.column_stack([part.face_ids[faces.faces], totals]))
    first, every = sum(map(len, shares[: comm.rank])), np.vstack(shares)
    order, starts = np.argsort(every[:, 0], kind="stable"), np.zeros(len(every))
    starts[order] = np.cumsum(every[order, 1]) - every[order, 1]
    if not (whole := float(every[order, 1].sum())) > 1e-6 * outflow:
        raise InputError(
            f"-paths_from: no fluid comes in through {side}; name a boundary where it does"
        )
    # Each face takes the paths whose share of the whole flow falls within its own.
    bounds = np.ceil(np.append(starts[order], whole) / whole * count - 0.5).astype(np.int64)
    ranks = np.argsort(order)[first : first + len(halves)]
    ids = ranges(bounds[ranks], taken := bounds[ranks + 1] - bounds[ranks])
    face = np.repeat(np.arange(len(halves)), taken)
    within = (ids + 0.5) * whole / count - starts[first + face]
    picked = np.searchsorted(np.cumsum(fluxes), (np.cumsum(totals) - totals)[face] + within)
    picked = picked.clip(np.searchsorted(owners, face), np.searchsorted(owners, face, "right") - 1)
    return ids, halves[face], points[picked], whole
