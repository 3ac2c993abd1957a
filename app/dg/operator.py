"""The paper's forms M and A, applied without a matrix.

    M(σ, τ) = (ρ/μ dev σ, dev τ)
    A(σ, τ) = (div σ, div τ) - <{div σ}, [τ]> - <{div τ}, [σ]> + <γ [σ], [τ]>

The face terms run over interior and traction faces. A vector lists the unknowns by cell, tensor
row, tensor column and mode, with no room for the modes that a cell lacks.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from app.dg import tensors
from app.dg.calculus import Calculus
from app.dg.space import Space
from app.runtime.arrays import Floats, Ints, offsets_of

Coefficient = Callable[[Ints, Floats], Floats]
"""Takes cells (items) and points (items, nodes, d); returns values (items, nodes)."""


def mass_matrices(space: Space, coefficient: Coefficient) -> Floats:
    """(c φ_i, φ_j) on each owned cell, or just c, as 1 x 1 matrices, if it is constant on each."""
    constants = np.empty((space.part.owned, 1, 1))
    for chunk in space.chunks():
        values = coefficient(chunk.cells, chunk.points)
        constants[chunk.cells, 0, 0] = values[:, 0]
        if (values != constants[chunk.cells, 0]).any():
            break
    else:
        return constants
    matrices = np.empty((space.part.owned, space.modes, space.modes))
    for chunk in space.chunks():
        weights = coefficient(chunk.cells, chunk.points) * chunk.weights
        matrices[chunk.span] = space.basis.gram(chunk.cells, chunk.points, weights, space.degree)
    return matrices


def weighted(space: Space, matrices: Floats, field: Floats) -> Floats:
    """The projection of c times a field, given the ``mass_matrices`` of c."""
    if matrices.shape[1] == 1:
        return field * matrices
    return field @ matrices * space.active[:, None]


class Operator:
    """M, whose ``mass`` is the ``mass_matrices`` of ρ/μ, and A, whose ``penalty`` is γ."""

    def __init__(self, calculus: Calculus, mass: Floats, penalty: Floats) -> None:
        self.calculus, self.space, self.mass, self.penalty = calculus, calculus.space, mass, penalty
        self.components = self.space.dimension**2
        self.starts = offsets_of(self.space.sizes[: self.space.part.owned])
        self._packing = tensors.Packing(np.diff(self.starts), self.components, self.space.modes)
        self.size = self._packing.size

    def mass_blocks(self, cells: Ints | slice) -> Floats:
        """The matrices (ρ/μ φ_i, φ_j) of some owned cells."""
        mass = self.mass[cells]
        return mass * np.eye(self.space.modes) if mass.shape[1] == 1 else mass

    def to_vector(self, field: Floats) -> Floats:
        """The unknowns of a tensor field; a view of it when all degrees are equal."""
        return self._packing.pack(field)

    def to_field(self, vector: Floats) -> Floats:
        """The inverse of ``to_vector``."""
        return self._packing.unpack(vector)

    def apply(self, vector: Floats, out: Floats, mass: float, stiffness: float) -> None:
        """Set ``out`` to (``mass`` M + ``stiffness`` A) ``vector``. Collective."""
        is_scalar = self.mass.shape[1] == 1
        weights = mass * self.mass[:, 0, 0] if mass and is_scalar else None
        self.calculus.sweep(
            vector, chain=True, penalty=self.penalty, tensor=out, scale=stiffness, mass=weights
        )
        if mass and not is_scalar:
            out += mass * self.to_vector(self.mass_times(self.to_field(vector)))

    def rate(self, stress: Floats | None, traction: Floats, div_stress: Floats) -> Floats:
        """<g_D, τn> + <g_N, γ τn - div τ> - A(σ, τ), for data on the faces. Collective."""
        out = self.space.zeros()
        self.calculus.sweep(
            stress, chain=True, penalty=self.penalty, given=traction, extra=-div_stress,
            tensor=out, scale=-1.0,
        )  # fmt: skip
        return out

    def mass_times(self, field: Floats) -> Floats:
        """M σ."""
        return tensors.deviator(weighted(self.space, self.mass, field))

    def solve_mass(self, load: Floats) -> Floats:
        """The field σ for which (ρ/μ σ, τ) is the given load."""
        if self.mass.shape[1] == 1:
            return load / self.mass
        used = self.space.active[:, None] & self.space.active[:, :, None]
        matrices = np.where(used, self.mass, np.eye(self.space.modes))
        return np.linalg.solve(matrices, load.swapaxes(1, 2)).swapaxes(1, 2)

    def nbytes(self) -> int:
        """The size of all that one application reads or writes, vectors included."""
        return self.calculus.nbytes() + self.mass.nbytes + 2 * 8 * self.size
