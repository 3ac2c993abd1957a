"""The force -ρ(u·∇)u on a flow, in a form that cannot make energy.

The carried velocity v is u, with the modes of degree p that the gradient g implies. The force must
do its work on that same v. So its modes of degree p act on g, as the stress that
``Recovery.stress_for`` gives, and the others act on u like any force.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.dg.backflow import Backflow
from app.dg.calculus import Calculus
from app.dg.convection import Convection
from app.dg.couplings import Couplings
from app.dg.discretisation import Discretisation
from app.dg.kernels.ragged import Ragged
from app.runtime.arrays import Floats, Ints
from app.runtime.petsc import event

_PECLET = 0.5
"""Viscosity holds an inflow by itself up to this ρ|u·n|/(μC), so only the excess is upwinded.
On fine cells an opening therefore has exactly the traction that was given."""


class Motion(NamedTuple):
    """v, û, and each cell's viscosity."""

    velocity: Floats
    on_faces: Floats
    viscosity: Floats


class ConvectiveForce:
    """Forces have the modes up to degree p. Every method is collective."""

    def __init__(self, dg: Discretisation, density: float) -> None:
        self._recovery, self._density, self._space = dg.recovery, density, dg.space
        self._floors = _PECLET * dg.constants[: self._space.part.owned] / density
        self._inside, self._openings = Convection(dg.calculus), Backflow(dg.calculus)
        self._couplings = Couplings(dg.calculus)

    def carried(self, gradient: Floats, velocity: Floats) -> Floats:
        """v."""
        whole = self._recovery.completed(gradient, velocity)
        return whole[:, :, : self._space.modes] * self._space.active[:, None]

    def _force(self, inside: Floats, openings: Floats) -> Floats:
        np.add.at(inside, self._openings.cells, openings)
        return -self._density * inside

    def _backflow(self, motion: Motion) -> Callable[[Floats], Floats]:
        return self._openings.transport(motion.on_faces, self._floors * motion.viscosity)

    def __call__(self, motion: Motion) -> Floats:
        with event("Convection"):
            inside = self._inside(motion.velocity, motion.on_faces)
            return self._force(inside, self._backflow(motion)(motion.velocity))

    def transport(self, motion: Motion) -> Callable[..., Floats]:
        """The force on a field with any number of components, which this motion carries."""
        inside, openings = self._inside.transport(*motion[:2]), self._backflow(motion)
        return lambda field, given=None: self._force(inside(field, given), openings(field))

    def on_low_modes(self, motion: Motion, share: float) -> tuple[Couplings, Ragged]:
        """The matrix of a share of ρu·∇, on each component of a field of degree p - 1."""
        couplings, sizes, openings = self._couplings, self._space.lower_sizes, self._openings
        matrix = Ragged.zeros(sizes[couplings.rows], sizes[couplings.columns])
        for terms in self._inside.blocks(*motion[:2]):
            couplings.add(matrix, *terms)
        blocks = openings.blocks(motion.on_faces, self._floors * motion.viscosity)
        couplings.add(matrix, openings.cells, openings.cells, blocks)
        matrix.values *= share * self._density
        return couplings, matrix

    def derivative(self, motion: Motion) -> Callable[[Floats, Floats], Floats]:
        """The linear map from a change of v and û to that of the force."""
        inside, openings = self._inside.derivative(*motion[:2]), self._backflow(motion)
        slope = self._openings.slope(*motion[:2], self._floors * motion.viscosity)
        return lambda v, on_faces: self._force(inside(v, on_faces), openings(v) + slope(on_faces))

    def face_forces(self, motion: Motion, faces: Ints) -> Floats:
        """What all the boundary's ``faces`` give the fluid, apart from the momentum ρ (û·n) û."""
        openings, out = self._openings, self._inside.leaks(*motion[:2], faces)
        terms = self._backflow(motion)(motion.velocity)[:, :, 0]
        roots = np.sqrt(self._space.part.measures[openings.cells, None])
        out[np.searchsorted(faces, openings.faces)] += terms * roots
        return -self._density * out

    def split(self, force: Floats) -> tuple[Floats, Floats]:
        """A force's modes below degree p, and the others."""
        low = force[:, :, : self._space.lower] * self._space.lower_active[:, None]
        return low, force * self._recovery.high[:, None, : self._space.modes]

    def acting(self, force: Floats) -> tuple[Floats, Floats]:
        """A force's modes below degree p, and the stress that stands for the others."""
        low, high = self.split(force)
        return low, self._recovery.stress_for(high)


class Carrier:
    """A known motion, which carries the velocity that a g and a u imply. Collective."""

    def __init__(self, convection: ConvectiveForce, motion: Motion) -> None:
        self._convection, self._motion = convection, motion
        self.transport = convection.transport(motion)

    def lag(self, gradient: Floats, velocity: Floats) -> tuple[Motion, Floats]:
        """The motion with that velocity, and the force on it."""
        motion = self._motion._replace(velocity=self._convection.carried(gradient, velocity))
        return motion, self.transport(motion.velocity, motion.on_faces)

    def change(self, gradient: Floats, velocity: Floats) -> tuple[Floats, Floats]:
        """The force's derivative, as ``ConvectiveForce.acting`` gives it."""
        convection = self._convection
        return convection.acting(self.transport(convection.carried(gradient, velocity)))

    def on_low_modes(self, share: float = 1.0) -> Callable[[], tuple[Couplings, Ragged]]:
        """What a ``Linearisation`` takes as its ``transport``."""
        return lambda: self._convection.on_low_modes(self._motion, share)


def inflows(calculus: Calculus, on_faces: Floats) -> Floats:
    """The flow that comes in where the velocity is given, and where it is not. Collective."""
    part, faces = calculus.space.part, np.flatnonzero(~calculus.interior)
    rates = np.einsum("fi,fi->f", on_faces[faces, :, 0], part.face_normals[faces])
    rates = np.maximum(-rates, 0) * np.sqrt(part.face_measures[faces])
    return calculus.halo.comm.allreduce(
        np.bincount(calculus.coupled[faces], rates, 2).astype(float)
    )
