"""The velocity in P_{p+1} that has a given gradient, and how far it can be trusted on a face."""

from __future__ import annotations

import numpy as np

from app.dg import tensors
from app.dg.calculus import Calculus
from app.dg.kernels import dense
from app.dg.kernels.ragged import Ragged
from app.runtime.arrays import Floats

_SQUARINGS = 7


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


class Recovery:
    """Solves (∇u, ∇v) = (g, ∇v) in P_{p+1} on each owned cell. Building it is collective.

    A cell's ``matrices`` are (mode and direction, velocity mode), and ``high`` marks its modes of
    degree p and p + 1. ``spill`` is Λ, the largest ‖v_high‖²(∂K)/‖∇v‖²(K), on ghosts too.
    """

    def __init__(self, calculus: Calculus) -> None:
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

    def compliance(self, constants: Floats, viscosity: Floats) -> Floats:
        """w on each face, the largest penalty that a step may have, from numbers of each cell."""
        cells, interior = self.calculus.space.part.face_cells, self.calculus.interior
        cells = np.where(cells < 0, cells[:, :1], cells)
        spill = self.spill[cells].max(axis=1) * np.where(interior, 1.5 / 8, 1.5 / 4)
        return np.maximum(0.7 / constants[cells].max(axis=1), spill) / viscosity[cells].mean(axis=1)
