"""The affine part of the pressure, which moves no fluid.

In SI units the atmosphere and the fluid's weight can give a pressure 10⁹ times the viscous stress,
and a tolerance on the whole load would then hide the flow. So in each piece of the domain

    p₀ = c + f̄·(x - x̄),    f̄ the mean force, and c such that p₀ fits the mean traction,

is taken out of the data before a solve, and put back in the result. The scheme is exact for it.
"""

from __future__ import annotations

import numpy as np

from app.dg import tensors
from app.dg.calculus import Calculus
from app.dg.pieces import Pieces
from app.runtime.arrays import Bools, Floats


class PressureLevel:
    """Faces whose pressure ``floats`` count only in a piece with no other opening. Collective."""

    def __init__(self, calculus: Calculus, pieces: Pieces, floats: Bools) -> None:
        self._calculus, self._pieces, space = calculus, pieces, calculus.space
        part, comm, d = space.part, calculus.halo.comm, space.dimension
        self._linears = space.linears(comm.bcast(part.points[:1])[0])
        centres = pieces.total(self._linears[:, 1:, 0] * pieces.one[:, None])
        centres /= pieces.measures[:, None]
        self._linears[:, 1:, 0] -= centres[pieces.labels] * pieces.one[:, None]

        self._faces = np.flatnonzero(calculus.coupled & ~calculus.interior & ~calculus.slip)
        self._labels = pieces.labels[part.face_cells[self._faces, 0]]
        self._roots = np.sqrt(part.face_measures[self._faces])
        is_fixed = ~floats[self._faces]
        self._roots *= is_fixed | (pieces.total(1.0 * is_fixed, self._labels) == 0)[self._labels]
        self._areas = np.maximum(pieces.total(self._roots**2, self._labels), np.finfo(float).tiny)
        self._traces = calculus.on_boundary(self._linears, self._faces)

        # No pressure can balance a force along a periodic direction.
        shifts = np.zeros((0, d)) if part.face_shifts is None else part.face_shifts.reshape(-1, d)
        shifts = shifts[shifts.any(axis=1)]
        shifts = shifts / np.linalg.norm(shifts, axis=1, keepdims=True)
        values, directions = np.linalg.eigh(comm.allreduce(shifts.T @ shifts))
        across = directions[:, values <= 1e-10 * values.max()]
        self._across = across @ across.T

    def remove(self, force: Floats, boundary: Floats) -> Floats:
        """Take p₀ out of the force and the tractions, in place, and return its linear modes."""
        pieces, faces = self._pieces, self._faces
        normals = self._calculus.space.part.face_normals[faces]
        mean = pieces.total(force[:, :, 0] * pieces.one[:, None]) / pieces.measures[:, None]
        slope = mean @ self._across
        force[:, :, 0] -= slope[pieces.labels] * pieces.one[:, None]
        head = np.einsum("fi,fi->f", slope[self._labels], self._traces[:, 1:, 0])
        pressure = -np.einsum("fi,fi->f", boundary[faces, :, 0], normals) - head
        level = pieces.total(pressure * self._roots, self._labels) / self._areas
        weights = np.column_stack([level, slope])[:, None]
        boundary[faces] += normals[:, :, None] * (weights[self._labels] @ self._traces)
        return weights[pieces.labels] @ self._linears

    @staticmethod
    def restore(stress: Floats, level: Floats) -> Floats:
        """Put p₀ back into a stress, in place."""
        tensors.diagonal(stress)[:, :, : level.shape[2]] -= level
        return stress
