"""The velocity in P_{p+1} that has a given gradient, and how far it can be trusted on a face."""

from __future__ import annotations

import numpy as np

from app.dg.basis.modes import mode_count
from app.dg.calculus import Calculus
from app.dg.kernels import dense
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

    ``matrices`` is (cells, mode, direction, velocity mode), and ``high`` marks each cell's modes
    of degree p and p + 1. ``spill`` is Λ, the largest ‖v_high‖²(∂K)/‖∇v‖²(K), on ghosts too.
    """

    def __init__(self, calculus: Calculus) -> None:
        self.calculus, space = calculus, calculus.space
        owned, d, count = space.part.owned, space.dimension, space.higher
        used = np.arange(count) < mode_count(space.degrees[:owned, None] + 1, d)
        self.high = used & (np.arange(count) >= space.lower_sizes[:owned, None])
        used[:, 0] = False
        self.matrices, spill = np.empty((owned, space.modes, d, count)), np.empty(owned)
        for span in space.outline_runs(ghosts=False):
            slopes = space.basis.derivatives(space.degree + 1, span).swapaxes(1, 3)
            gradient = slopes.reshape(len(slopes), -1, count) * used[span, None]
            normal = gradient.swapaxes(1, 2) @ gradient
            inverse = dense.inverse(
                normal + np.eye(count) * normal[:, 1:2, 1:2] * ~used[span, None]
            )
            self.matrices[span] = (gradient @ inverse).reshape(slopes.shape)
            first, high = int(space.lower_sizes[span].min()), self.high[span]
            boundary = space.boundary_mass(space.degree + 1, span) * high[:, None] * high[..., None]
            corner = np.s_[:, first:, first:]
            spill[span] = _largest_eigenvalues(inverse[corner] @ boundary[corner])
        self.spill = calculus.halo.with_ghosts(spill)

    def velocity(self, gradient: Floats, low: Floats) -> Floats:
        """The coefficients (cells, d, modes to degree p + 1), with the mean that ``low`` has."""
        count, modes, d, higher = self.matrices.shape
        rows = gradient.reshape(count, d, d, modes).swapaxes(2, 3).reshape(count, d, modes * d)
        out = rows @ self.matrices.reshape(count, modes * d, higher)
        out[:, :, 0] = low[:, :, 0]
        return out

    def completed(self, gradient: Floats, low: Floats) -> Floats:
        """u + u_high: a velocity of degree p - 1, and the high modes that a gradient implies."""
        out = self.velocity(gradient, low) * self.high[:, None]
        out[:, :, : low.shape[2]] += low
        return out

    def compliance(self, constants: Floats, viscosity: Floats) -> Floats:
        """w on each face, the largest penalty that a step may have, from numbers of each cell."""
        cells, interior = self.calculus.space.part.face_cells, self.calculus.interior
        cells = np.where(cells < 0, cells[:, :1], cells)
        spill = self.spill[cells].max(axis=1) * np.where(interior, 1.5 / 8, 1.5 / 4)
        return np.maximum(0.7 / constants[cells].max(axis=1), spill) / viscosity[cells].mean(axis=1)
