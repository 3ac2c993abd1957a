"""The connected pieces of the domain. A closed one has no traction face."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from app.dg import tensors
from app.mesh.distribute.part import Part
from app.runtime.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

FLUX_TOLERANCE = 1e-3
"""A net flux below this share of the gross flux is removed, and a larger one is refused."""


class Pieces:
    """Sums over each piece. Every method is collective.

    ``labels`` has the piece of each owned cell, and ``pinned`` one cell of each closed piece.
    """

    def __init__(self, part: Part, closed: Bools, comm: Intracomm) -> None:
        self.closed, self.any_closed, self._comm = closed, bool(closed.any()), comm
        self.labels = part.cell_data["piece"][: part.owned]
        self.pinned = np.flatnonzero(part.cell_data["pinned"][: part.owned])
        self.one = np.sqrt(part.measures[: part.owned])
        """The constant 1, in each cell's first mode."""
        self.measures = self.total(self.one**2)

    def total(self, values: Floats, labels: Ints | None = None) -> Floats:
        """Add up the rows of each piece; they are the owned cells, unless ``labels`` are given."""
        labels, count = self.labels if labels is None else labels, len(self.closed)
        columns = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
        sums = np.array([np.bincount(labels, column, count) for column in columns], dtype=float)
        return self._comm.allreduce(sums).T.reshape(count, *values.shape[1:])

    def imbalance(self, fluxes: Floats, sizes: Floats, labels: Ints | None = None) -> float:
        """The largest net flux of a closed piece, or 0 if it is negligible.

        Each of the ``fluxes`` is one part of a vector or tensor whose norm is in ``sizes``.
        """
        if not self.any_closed:
            return 0.0
        net, gross = self.total(np.column_stack([fluxes, np.abs(fluxes) + 1e-3 * sizes]), labels).T
        net = np.where(self.closed & (np.abs(net) > FLUX_TOLERANCE * gross), net, 0.0)
        return float(net[np.argmax(np.abs(net))])

    def means(self, constants: Floats) -> Floats:
        """The part of a scalar's first modes that is its mean over a closed piece."""
        if not self.any_closed:
            return np.zeros_like(constants)
        means = self.total(constants * self.one) / self.measures * self.closed
        return means[self.labels] * self.one

    def remove_mean(self, tensor: Floats) -> Floats:
        """Give a stress zero mean pressure, or make a load compatible, in place."""
        if self.any_closed:
            entries = tensors.diagonal(tensor)[:, :, 0]
            entries -= self.means(entries.mean(axis=1))[:, None]
        return tensor
