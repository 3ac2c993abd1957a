"""The rigid motions that no boundary holds, as fields."""

from __future__ import annotations

import numpy as np

from app.dg.pieces import Pieces
from app.dg.space import Space
from app.runtime.arrays import Floats


class FreeMotions:
    """``maps`` (pieces, motions, d, 1 + d) take 1 and x to each velocity, with zeros as padding.

    They are made orthonormal here, in the modes below degree p, and "amounts" are an array (pieces,
    motions) of their coefficients. ``extent`` is the size of the domain. All is collective.
    """

    def __init__(self, space: Space, pieces: Pieces, maps: Floats, extent: float) -> None:
        self._space, self._pieces, self.extent, self.exist = space, pieces, extent, maps.any()
        if not self.exist:
            return
        self._fields = maps[pieces.labels] @ space.linears(np.zeros(space.dimension))[:, None]
        self._few = min(space.lower, space.dimension + 1)
        self._seen = self._fields[..., : self._few] * space.lower_active[:, None, None, : self._few]
        gram = pieces.total(np.einsum("caim,cbim->cab", self._seen, self._seen))
        scales = 1 / np.sqrt(np.einsum("paa->pa", gram) + 1e-300)
        values, vectors = np.linalg.eigh(gram * scales[:, None] * scales[:, :, None])
        weights = (values > 1e-12) / np.sqrt(np.maximum(values, 1e-12))
        change = (scales[:, :, None] * vectors * weights[:, None])[pieces.labels]
        self._fields, self._seen, self._spins = (
            np.einsum("cab,caim->cbim", change, array)
            for array in (self._fields, self._seen, maps[pieces.labels][..., 1:])
        )

    def amounts(self, field: Floats) -> Floats:
        """Of a velocity's nearest motion, or the work of a force on each."""
        return self._pieces.total(np.einsum("caim,cim->ca", self._seen, field[:, :, : self._few]))

    def sizes(self, force: Floats) -> Floats:
        """The work of a force, if it lay along each motion in every cell."""
        sizes = np.linalg.norm(self._seen, axis=(2, 3))
        return self._pieces.total(
            sizes * np.linalg.norm(force[:, :, : self._few], axis=(1, 2))[:, None]
        )

    def velocity(self, amounts: Floats, whole: bool = False) -> Floats:
        """In the modes below degree p, or in those up to degree p + 1."""
        space, fields = self._space, self._fields if whole else self._seen
        out = np.zeros((len(fields), space.dimension, space.higher if whole else space.lower))
        out[:, :, : fields.shape[3]] = np.einsum(
            "ca,caim->cim", amounts[self._pieces.labels], fields
        )
        return out

    def gradient(self, amounts: Floats) -> Floats:
        out, pieces = self._space.zeros(), self._pieces
        spins = np.einsum("ca,caij,c->cij", amounts[pieces.labels], self._spins, pieces.one)
        out[:, :, 0] = spins.reshape(out.shape[:2])
        return out
