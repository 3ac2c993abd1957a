"""Openings whose pressure is uniform, and follows the flow rates through them.

With the tension τ = -p on each, the traction is τn and τ = -MQ, for a small matrix M. As û has
the term sw g_N, the rates are Q = q + Dτ, where q are those at τ = 0 and D is ∮ sw.
"""

from __future__ import annotations

import numpy as np

from app.dg.calculus import Calculus
from app.runtime.arrays import Floats, Ints


class Ports:
    """The faces of the conditions with these ``labels``. Sums over them are collective."""

    def __init__(self, calculus: Calculus, labels: list[int]) -> None:
        self._calculus, self.count, part = calculus, len(labels), calculus.space.part
        self.labels = labels
        self._faces = np.flatnonzero(np.isin(part.face_labels, labels))
        self._which = np.searchsorted(labels, part.face_labels[self._faces])
        self._areas = part.face_measures[self._faces]
        self._normals = part.face_normals[self._faces] * np.sqrt(self._areas)[:, None]
        self.cells: Ints = np.unique(part.face_cells[self._faces, 0])

    def _total(self, values: Floats) -> Floats:
        mine = np.bincount(self._which, values, self.count).astype(float)
        return self._calculus.halo.comm.allreduce(mine)

    def rates(self, on_faces: Floats) -> Floats:
        """The outward flux of a field on the faces."""
        return self._total(np.einsum("fi,fi->f", on_faces[self._faces, :, 0], self._normals))

    def integrals(self, values: Floats) -> Floats:
        """Those of a number of each face."""
        return self._total(values[self._faces] * self._areas)

    def traction(self, tensions: Floats) -> Floats:
        """τn, as a field on all faces."""
        out = self._calculus.on_faces()
        out[self._faces, :, 0] = tensions[self._which, None] * self._normals
        return out


def in_series(impedance: Floats, conductance: Floats) -> Floats:
    """(M⁻¹ + G)⁻¹, where M may be singular, and its entries of any size."""
    matrix = np.eye(len(impedance)) + impedance @ conductance
    sizes = np.abs(matrix).max(axis=1, keepdims=True)
    return np.linalg.lstsq(matrix / sizes, impedance / sizes, rcond=1e-14)[0]
