"""Connected parts of the domain with no traction face, where σ = I lies in the kernel of A*."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from app.mesh.distribute.part import Part
from app.runtime.arrays import Floats

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

FLUX_TOLERANCE = 1e-3
"""A net flux below this share of the gross flux is put down to quadrature, and removed."""


class Enclosures:
    """Sums over each enclosure. Every method is collective, and free where there is none."""

    def __init__(self, part: Part, count: int, comm: Intracomm) -> None:
        self.count, self._comm = count, comm
        label = part.cell_data["enclosure"][: part.owned]
        self._cells = np.flatnonzero(label >= 0)
        self._label = label[self._cells]
        self._one = np.sqrt(part.measures[self._cells])  # the constant 1, in each cell's first mode
        self._areas = self._total(self._one**2)

    def _total(self, values: Floats) -> Floats:
        sums = np.bincount(self._label, values, self.count).astype(float)
        return self._comm.allreduce(sums) if self.count else sums

    def _against_identity(self, tensor: Floats) -> Floats:
        return self._one * (tensor[self._cells, 0, 0] + tensor[self._cells, 3, 0])

    def net_flux(self, load: Floats) -> float:
        """The largest value that a load gives σ = I on an enclosure, or 0 if it is negligible."""
        if not self.count:
            return 0.0
        by_cell = self._against_identity(load)
        sizes = self._one * np.linalg.norm(load[self._cells, :, 0], axis=1)
        net = self._total(by_cell)
        net[np.abs(net) <= FLUX_TOLERANCE * self._total(np.abs(by_cell) + 1e-3 * sizes)] = 0
        return float(net[np.argmax(np.abs(net))])

    def remove_mean(self, tensor: Floats) -> Floats:
        """Give a stress zero mean pressure, or make a load compatible, in place."""
        if self.count:
            mean = self._total(self._against_identity(tensor)) / (2 * self._areas)
            tensor[self._cells, ::3, 0] -= (mean[self._label] * self._one)[:, None]
        return tensor
