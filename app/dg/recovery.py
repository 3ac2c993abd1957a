"""The velocity in P_{p+1} that has a given gradient, and how far it can be trusted on a face."""

from __future__ import annotations

import numpy as np

from app.dg import tensors
from app.dg.calculus import Calculus
from app.dg.kernels import dense
from app.dg.kernels.ragged import Ragged
from app.dg.space import Space
from app.mesh.distribute.part import INVERTED
from app.runtime.arrays import Floats, Ints
from app.runtime.jit import fast_jit

_SQUARINGS = 7
_LEAST, _SPILL = 0.7, 3 / 16
"""The factors on 1/C and on Λ in the compliance."""
_USUAL = 2.5
"""Up to this ratio of those two terms, which good triangles keep within, Λ counts in full."""


def _largest_eigenvalues(matrices: Floats) -> Floats:
    """Of matrices whose eigenvalues are real and not negative, to 2% and from above.

    A root of the trace of a high power is several times cheaper than LAPACK's answer.
    """
    logarithm = np.zeros(len(matrices))
    for step in range(_SQUARINGS + 1):
        size = np.trace(matrices, axis1=1, axis2=2)
        logarithm += np.log(size) / 2**step
        if step < _SQUARINGS:
            matrices = matrices / size[:, None, None]
            matrices = matrices @ matrices
    return np.exp(logarithm)


@fast_jit
def _add_hidden(
    offsets: Ints, outline: Ints, roles: Ints, points: Floats, centroids: Floats, out: Floats
) -> None:
    d, arms = points.shape[1], np.eye(3)
    for cell in range(len(out)):
        for row in range(offsets[cell], offsets[cell + 1]):
            for k in range(d):
                for a in range(d):
                    arms[k, a] = points[outline[row, k], a] - centroids[cell, a]
            cone = 0.0
            for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
                cone += arms[0, a] * (arms[1, b] * arms[2, c] - arms[1, c] * arms[2, b])
            out[cell] -= cone * ((cone < 0) != (roles[row] == INVERTED)) / (d * (d - 1))


def _hidden_shares(space: Space) -> Floats:
    """The measure of the cones that face away from each owned cell's centroid, over the cell's."""
    part, measures = space.part, space.part.measures[: space.part.owned]
    centroids = space.linears(np.zeros(space.dimension))[:, 1:, 0] / np.sqrt(measures[:, None])
    _add_hidden(part.offsets, part.outline, part.roles, part.points, centroids, out := 0 * measures)
    return out / measures


class Recovery:
    """Solves (∇u, ∇v) = (g, ∇v) in P_{p+1} on each owned cell. Building it is collective.

    A cell's ``matrices`` are (mode and direction, velocity mode), and ``high`` marks its modes of
    degree p and p + 1. ``spill`` is Λ, the largest ‖v_high‖²(∂K)/‖∇v‖²(K), on ghosts too. Unless
    it ``is_relieved``, thin cells count that in full.
    """

    def __init__(self, calculus: Calculus, is_relieved: bool = False) -> None:
        self.calculus, space = calculus, calculus.space
        owned, d, modes = space.part.owned, space.dimension, np.arange(space.higher)
        self.high = (modes >= space.lower_sizes[:owned, None]) & (
            modes < space.higher_sizes[:owned, None]
        )
        self.matrices = Ragged.zeros(d * space.sizes[:owned], space.higher_sizes[:owned])
        spill = np.empty(owned)
        for degree, cells in space.groups():
            lower, _, higher, _ = space.counts(degree)
            slopes = space.basis.derivatives(degree + 1, cells).swapaxes(1, 3)
            gradient = np.ascontiguousarray(slopes).reshape(len(cells), -1, higher)
            normal = gradient.swapaxes(1, 2) @ gradient
            normal[:, 0, 0] = normal[:, 1, 1]
            inverse, corner = dense.inverse(normal), np.s_[:, lower:, lower:]
            self.matrices[cells] = gradient @ inverse
            boundary = space.boundary_mass(degree + 1, cells)
            spill[cells] = _largest_eigenvalues(inverse[corner] @ boundary[corner])
        self.spill = calculus.halo.with_ghosts(spill)
        self._is_star = calculus.halo.with_ghosts(_hidden_shares(space)) < 0.01 * is_relieved

    def velocity(self, gradient: Floats, low: Floats) -> Floats:
        """The coefficients (cells, d, modes to degree p + 1), with the mean that ``low`` has."""
        out = self.matrices.times(tensors.by_rows(gradient), self.calculus.space.higher)
        out[:, :, 0] = low[:, :, 0]
        return out

    def completed(self, gradient: Floats, low: Floats) -> Floats:
        """u + u_high: a velocity of degree p - 1, and the high modes that a gradient implies."""
        out = self.velocity(gradient, low) * self.high[:, None]
        out[:, :, : low.shape[2]] += low
        return out

    def stress_for(self, force: Floats) -> Floats:
        """The stress that does the same work on g as a force does on the recovered velocity."""
        count, d, modes = len(force), force.shape[1], self.calculus.space.modes
        rows = self.matrices.times(force, d * modes, transposed=True).reshape(count, d, modes, d)
        return tensors.deviator(-rows.swapaxes(2, 3).reshape(count, d * d, modes))

    def relief(self, constants: Floats) -> Floats:
        """The share of Λ that counts in each cell, ghosts included.

        On a thin cell Λ grows as the square of its aspect, but what u_high does on its two long
        sides nearly cancels. So a cell that its centroid sees whole needs only a root of that.
        """
        excess = _SPILL * self.spill * constants / (_LEAST * _USUAL)
        return np.where(self._is_star, np.maximum(excess, 1) ** (-2 / 3), 1.0)

    def compliance(self, constants: Floats, viscosity: Floats) -> Floats:
        """w on each face, the largest penalty that a step may have, from numbers of each cell."""
        cells, interior = self.calculus.space.part.face_cells, self.calculus.interior
        cells = np.where(cells < 0, cells[:, :1], cells)
        spill = (self.spill * self.relief(constants))[cells].max(axis=1)
        spill *= np.where(interior, _SPILL, 2 * _SPILL)
        return np.maximum(_LEAST / constants[cells].max(axis=1), spill) / viscosity[cells].mean(
            axis=1
        )
