"""A polymer's equation for ψ, the stress that it gives the flow, and the derivatives of both.

The scheme's own viscosity is the solvent's plus μ_a, which keeps its penalties in proportion to the
whole fluid. So the flow is given the extra stress E = τ - μ_a (g + gᵀ).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.case.conditions import Traction
from app.dg import tensors
from app.dg.advection import Advection
from app.dg.kernels.ragged import Ragged
from app.dg.nodes import flat, within
from app.dg.state import State
from app.physics.model import Model
from app.physics.polymer.inlet import Inlets
from app.physics.polymer.material import INLET, Material
from app.physics.polymer.models import NUDGE, Conformation, units
from app.runtime.arrays import Bools, Floats
from app.runtime.collective import collective


class Stage(NamedTuple):
    """A step from a ``history``, with a ``share`` of the relaxation time; ``rate`` is 1/k.

    ``inlet`` has ψ on the faces, where that ``is_fed``.
    """

    history: Floats
    rate: float
    share: float
    inlet: Floats
    is_fed: Bools


class Tangent(NamedTuple):
    """``carried`` δψ + ``reaction`` δψ = ``driven``(δ flow), and δτ = ``stress``(δψ).

    The first matrix acts on each component, and the second is one of ``app.dg.nodes.within``.
    """

    carried: Ragged
    reaction: Ragged
    driven: Callable[[State], Floats]
    stress: Callable[[Floats], Floats]


class PolymerEquation:
    """Every method is collective."""

    def __init__(self, model: Model) -> None:
        assert model.case.polymer is not None
        self._model, self._d = model, model.dg.space.dimension
        self.material = material = Material(model.case.polymer, self._d)
        self.advection, self.inlets = Advection(model.dg), Inlets(model, material)
        self.units, nodes = units(self._d, material.count), self.advection.nodes
        with collective(model.comm):
            self._times = [material.time(some.points) for some in nodes]
            self._viscosities = [material.viscosity(some.points) for some in nodes]
        self.times = np.zeros(model.dg.space.part.owned)
        """Each cell's longest relaxation time."""
        for some, times in zip(nodes, self._times, strict=True):
            self.times[some.cells] = times.max(axis=1)
        self._open = np.flatnonzero(model.domain.faces_of(Traction))
        is_outlet = model.domain.faces_where([c.is_outlet for c in model.case.conditions])
        self._is_outlet = is_outlet[self._open, None, None]

    def zeros(self) -> Floats:
        space = self._model.dg.space
        return np.zeros((space.part.owned, self.material.count, space.modes))

    def stage(self, history: State, boundary: Floats, rate: float, share: float) -> Stage:
        with collective(self._model.comm):
            inlet = self.inlets.developed(boundary, history[INLET], rate, share)
        is_fed = self.inlets.crossed(boundary)[self.advection.edge]
        return Stage(history[self.material.name], rate, share, inlet, is_fed)

    def _at(self, values: Floats) -> Conformation:
        return Conformation(self.material.model, self._d, values)

    def stress(self, field: Floats, share: float = 1.0) -> Floats:
        """The projection of τ."""
        out = self.zeros()
        for nodes, mu, time in zip(
            self.advection.nodes, self._viscosities, self._times, strict=True
        ):
            nodes.project(mu / (share * time) * self._at(nodes.values(field)).stress(), out)
        return self.units.T @ out

    def extra(self, stress: Floats, gradient: Floats) -> Floats:
        """E."""
        return stress - self._model.fluid.lent * (gradient + tensors.transposed(gradient))

    def traction(self, extra: Floats, gradient: Floats) -> Floats:
        """What adds to a given pseudo-traction, so that the polymer's stress passes through.

        An outlet keeps μ_a g. Its pressure is that less any normal stress across the flow, as it is
        their difference that a developed flow has uniform.
        """
        calculus, faces = self._model.dg.calculus, self._open
        out = calculus.on_faces()
        out[faces] = calculus.normal_part(extra, faces)
        if self.material.model.has_second_difference:
            normals = calculus.space.part.face_normals[faces, :, None]
            along = (normals * out[faces]).sum(axis=1, keepdims=True)
            across = tensors.trace(calculus.on_boundary(extra, faces))[:, None] - along
            out[faces] -= self._is_outlet * normals * across
        if not self._is_outlet.all():
            lent = self._model.fluid.lent * calculus.normal_part(gradient, faces)
            out[faces] += ~self._is_outlet * lent
        return out

    def residual(self, stage: Stage, flow: State, field: Floats) -> tuple[Floats, Ragged]:
        """What the equation lacks, and the matrix of u·∇."""
        advection, out = self.advection, self.zeros()
        for nodes, time in zip(advection.nodes, self._times, strict=True):
            rate = self._at(nodes.values(field)).rate(
                nodes.values(flow["gradient"]), stage.share * time
            )
            nodes.project(rate, out)
        term = advection.advecting(flow, stage.is_fed)
        out += advection.load(term, stage.inlet[advection.edge]) - stage.rate * (
            field - stage.history
        )
        return out - advection.couplings.times(term.matrix, field), term.matrix

    def tangent(self, stage: Stage, flow: State, field: Floats, carried: Ragged) -> Tangent:
        space, count, advection = self._model.dg.space, self.material.count, self.advection
        sizes = space.sizes[: space.part.owned]
        reaction, stress, driving = (
            Ragged.zeros(count * sizes, width * sizes) for width in (count, count, self._d**2)
        )
        for nodes, mu, time in zip(advection.nodes, self._viscosities, self._times, strict=True):
            now, time = self._at(nodes.values(field)), stage.share * time
            gradient, modulus = nodes.values(flow["gradient"]), mu / time
            base, *moved = (
                np.array([-one.rate(gradient, time), modulus * one.stress()])
                for one in (now, *now.nudged())
            )
            slopes = np.stack([(one - base) / NUDGE for one in moved], axis=2)
            blocks = nodes.blocks(np.concatenate([*slopes, now.by_gradient(time)], axis=1))
            parts = np.split(blocks, [count, 2 * count], axis=4)
            for matrices, part in zip((reaction, stress, driving), parts, strict=True):
                matrices[nodes.cells] = flat(part)
        reaction.add_identity(stage.rate)
        moving = advection.by_flow(flow, field)
        return Tangent(
            carried,
            reaction,
            lambda change: within(driving, change["gradient"], count) - moving(change),
            lambda change: self.units.T @ within(stress, change, count),
        )

    def peaks(self, field: Floats) -> Floats:
        """The greatest norm of a field in each cell."""
        out = np.zeros(len(field))
        for nodes in self.advection.nodes:
            out[nodes.cells] = np.linalg.norm(nodes.values(field), axis=0).max(axis=1)
        return out

    def weissenberg(self, gradient: Floats) -> float:
        """The greatest product of λ and the shear rate."""
        strain, most = gradient + tensors.transposed(gradient), [0.0]
        for nodes, time in zip(self.advection.nodes, self._times, strict=True):
            most.append((time * np.linalg.norm(nodes.values(strain), axis=0)).max())
        return -self._model.least(-np.array(most)) / 2**0.5
