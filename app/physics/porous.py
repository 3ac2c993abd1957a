"""The drag of a case's porous regions.

It is μu/K. A fluid that follows the shear rate takes its viscosity there at |u|/√K, the rate in the
pores: the gradient of the mean flow says nothing of that, and in Darcy's limit it vanishes.
"""

from __future__ import annotations

import numpy as np

from app.dg.discretisation import Discretisation
from app.dg.drag import Drag
from app.dg.operator import mass_matrices
from app.dg.state import State
from app.domain.distribute import Domain
from app.domain.labels import resistivities
from app.physics.fluid import Fluid
from app.physics.rheology import Rheology
from app.runtime.arrays import Floats, Ints
from app.runtime.collective import collective
from app.runtime.errors import InputError

_SPREAD = 10.0
"""The factor by which the modes of one cell may feel a drag other than its mean."""
_NONE = 1e-150
"""Stands for no drag, where the tangent divides by it."""


class Pores:
    """α as a law in the speed, with the methods that ``Rheology`` asks of a fluid."""

    def __init__(self, domain: Domain, fluid: Fluid) -> None:
        self._case, self._media, self._fluid = domain.case, domain.part.cell_data["medium"], fluid
        self._domain, self.follows_shear = domain, fluid.follows_shear

    def among(self, state: State) -> Pores:
        fluid = self._fluid.among(state)
        return self if fluid is self._fluid else Pores(self._domain, fluid)

    def resistivity(self, cells: Ints, points: Floats) -> Floats:
        """1/K."""
        return resistivities(self._case, self._media[cells], points)

    def viscosity(self, cells: Ints, points: Floats, speed: Floats | None = None) -> Floats:
        """α, by default at rest."""
        resistivity = self.resistivity(cells, points)
        rate = None if speed is None else speed * np.sqrt(resistivity)
        return self._fluid.viscosity(cells, points, rate) * resistivity + _NONE * (rate is not None)

    def slope(self, cells: Ints, points: Floats, speed: Floats) -> Floats:
        root = np.sqrt(self.resistivity(cells, points))
        return self._fluid.slope(cells, points, speed * root) * root**3


class Porous:
    """``at_rest`` is the drag, which for a Newtonian fluid never changes. All is collective.

    ``resolved`` says how far each owned cell resolves the layer √K, from 1 in free fluid to 0 in
    Darcy's limit. There the gradient g tells nothing more of the velocity.
    """

    def __init__(self, domain: Domain, dg: Discretisation, fluid: Fluid) -> None:
        space, halo, self.pores = dg.space, dg.calculus.halo, Pores(domain, fluid)
        self._space, self._halo = space, halo
        with collective(halo.comm):
            resistivity = mass_matrices(space, self.pores.resistivity)[:, 0, 0].clip(0)
            matrices = mass_matrices(space, self.pores.viscosity)
        mean = matrices[:, 0, 0].clip(0)
        self.varies = bool(halo.comm.allreduce(int(matrices.shape[1] > 1)))
        self.at_rest = Drag(
            halo.with_ghosts(mean), halo.with_ghosts(resistivity), self._bounded(matrices)
        )
        self.resolved = 1 / (
            1 + np.minimum(resistivity / dg.constants[: len(mean)] ** 2, 1e99) ** 2
        )
        self.law = None
        if not fluid.is_newtonian:
            self.law = Rheology(self.pores, space, halo.comm, np.eye(space.dimension))
        if dg.pieces.total(mean)[domain.facts.motions.any(axis=(1, 2, 3))].any():
            raise InputError(
                "only the drag holds the flow, but its porous part is smaller than a cell; refine "
                "the mesh, or make that part a region of it"
            )

    def _bounded(self, matrices: Floats) -> Floats | None:
        """A cell that an interface cuts acts as porous throughout, as its faces take it to."""
        space, few = self._space, slice(self._space.lower)
        if matrices.shape[1] == 1:
            return None
        means, used = matrices[:, :1, 0].clip(0), space.lower_active
        used = used[:, None] & used[:, :, None]
        values, vectors = np.linalg.eigh(matrices[:, few, few] * used)
        values = np.clip(values, means / _SPREAD, means * _SPREAD)
        return vectors * values[:, None] @ vectors.swapaxes(1, 2) * used

    def _padded(self, velocity: Floats) -> Floats:
        return np.pad(velocity, ((0, 0), (0, 0), (0, self._space.modes - velocity.shape[2])))

    def at(self, velocity: Floats) -> Drag:
        """The drag with the cells' means at a velocity."""
        if self.law is None:
            return self.at_rest
        mean = self._halo.with_ghosts(self.law.response(self._padded(velocity)).mean)
        return Drag(mean * (self.at_rest.resistivity > 0), self.at_rest.resistivity)

    def force(self, velocity: Floats) -> Floats:
        """The projection of αu, which is the force of the fluid on the porous matter."""
        if self.law is None:
            return self.at_rest(velocity)
        whole = self.law.response(self._padded(velocity)).stress
        return whole[:, :, : self._space.lower] * self._space.lower_active[:, None]

    def tangent(self, velocity: Floats, is_picard: bool) -> Drag:
        """The derivative of ``force``."""
        if self.law is None:
            return self.at_rest
        space, (count, d, lower) = self._space, velocity.shape
        whole = self.law.tangent(self._padded(velocity), is_picard)
        whole = whole.reshape(count, d, space.modes, d, space.modes)[:, :, :lower, :, :lower]
        whole = whole * space.lower_active[:, None, :, None, None]
        matrices = whole.reshape(count, d * lower, d * lower)
        return self.at(velocity)._replace(matrices=matrices, is_coupled=True)
