"""How far a flow is from being resolved, cell by cell:

    η² = μ‖g - ∇u*‖² + Σ (‖[u*]‖²/w + sw‖j‖²) + Σ (μC/0.7)‖u* - û‖²,

with half of each interior face. The last sum is over the walls, and has only the normal part where
they slip. Two more terms see data that the cell cannot hold: ‖dev σ - μg‖²/μ where the viscosity
varies inside it, and the modes of degree p + 1 of the force and of the inertia.

A drag α lowers sw as it does in the scheme. It adds α/γ times the squared jump of the normal
velocity, what a wall's unresolved layer √K would dissipate, and the part of αu that a cell misses.
A polymer adds the jumps of its stress.

Σ η² is about the dissipation of the error. Over the flow's own dissipation, it estimates
the relative error of what drives the flow: a flow rate, a drag or a pressure drop.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.dg import tensors
from app.dg.mixed import fading
from app.dg.state import State
from app.measure.bare import over_walls
from app.measure.fields import shear_rate
from app.measure.polymer import of_stress
from app.measure.porous import drag_power, layer_firmness, missed_drag, with_drag
from app.physics.model import Model
from app.physics.polymer.material import EXTRA
from app.runtime.arrays import Floats, Ints
from app.runtime.petsc import event


class Residuals(NamedTuple):
    """The fields whose squares η² adds up, and the root of each cell's terms of the data."""

    inside: Floats
    on_faces: Floats
    data: Floats


def powers(model: Model, state: State) -> Floats:
    """∫ μ g:g + α u·u on each cell. Collective."""
    out = np.einsum("cim,cim->c", tensors.deviator(state["stress"].copy()), state["gradient"])
    if model.porous is not None:
        out += np.einsum("cim,cim->c", model.porous.force(state["velocity"]), state["velocity"])
    return out


class Indicator:
    """Every method is collective, and gives a number for each owned cell."""

    def __init__(self, model: Model) -> None:
        self._model, self.density = model, model.case.density
        self._slopes: list[tuple[Ints, Floats]] = []

    def _top_slopes(self) -> Iterator[tuple[Ints, Floats]]:
        """The gradients of cells' modes up to degree p + 1. A flow in time keeps them."""
        space = self._model.dg.space
        if self._slopes:
            yield from self._slopes
            return
        for degree, cells in space.groups():
            slopes = space.basis.derivatives(degree + 1, cells)
            yield (found := (cells, slopes.reshape(*slopes.shape[:2], -1)))
            self._slopes += [found] * (not self._model.case.steady)

    def of_force(self, state: State, inertia: float, force: Floats, changing: float) -> Floats:
        """The modes of degree p + 1 of the force, and of u* times ``changing``, its inertia."""
        model, space, mu = self._model, self._model.dg.space, self._model.viscosity_in(state)
        if changing:
            velocity = model.dg.recovery.velocity(state["gradient"], state["velocity"])
            force = np.hypot(force, changing * velocity)
        tops = force * (np.arange(space.higher) >= space.sizes[: len(mu), None, None])
        rates = inertia + mu * model.dg.constants[: len(mu)] ** 2
        if model.porous is None:
            return np.einsum("cim,cim->c", tops, tops) / rates
        drag = model.porous.at(state["velocity"]).mean[: len(mu)]
        high = model.recovered(state) * model.dg.recovery.high[:, None]  # which feels no drag
        return (tops**2).sum(axis=(1, 2)) / (rates + drag) + drag * (high**2).sum(axis=(1, 2))

    def of_viscosity(self, state: State) -> Floats:
        """A law may fall to zero at a point, so its term is weighted by no less than its mean.

        The power of the gap counts too, as the scheme limits how much μ may vary in one cell.
        """
        model, space, mu = self._model, self._model.dg.space, self._model.viscosity_in(state)
        out, least = np.zeros((2, len(mu))), mu[:, None] * (not model.fluid.is_newtonian)
        if model.fluid.varies or not model.fluid.is_newtonian:
            fields = np.hstack([tensors.deviator(state["stress"].copy()), state["gradient"]])
            fluid = model.fluid.among(state)
            for chunk in space.chunks(extra=1):
                stress, gradient = np.split(space.evaluate(fields, chunk.cells, chunk.points), 2)
                law = fluid.shown_viscosity(chunk.cells, chunk.points, shear_rate(gradient))
                gap = stress - law * gradient
                for row, other in zip(
                    out, (gap / np.maximum(law, least[chunk.cells]), gradient), strict=True
                ):
                    terms = np.nansum(gap * other * chunk.weights, axis=(0, 2))
                    row += np.bincount(chunk.cells, terms, len(mu))
        return (
            np.abs(out[0]) + np.abs(out[1]) * model.fluid.is_newtonian + missed_drag(model, state)
        )

    def of_polymer(self, state: State) -> Floats:
        return of_stress(self._model, state)

    def residuals(
        self, state: State, inertia: float, data: Floats, given: Floats | None = None
    ) -> Residuals:
        """For steps with this ρ/k. ``given`` are jumps of the traction that interior faces have."""
        model, dg, gradient = self._model, self._model.dg, state["gradient"]
        calculus, part, d = dg.calculus, dg.space.part, dg.space.dimension
        with event("Indicator"):
            velocity, mu = (
                dg.recovery.velocity(gradient, state["velocity"]),
                model.viscosity_in(state),
            )
            inside = gradient.copy()
            for cells, slopes in self._top_slopes():
                own = (velocity[cells, :, : slopes.shape[1]] @ slopes).reshape(
                    len(cells), d * d, -1
                )
                inside[cells, :, : own.shape[2]] -= own

            edge, flux = np.flatnonzero(~calculus.interior), state["stress"]
            given = calculus.on_faces() if given is None else given.copy()
            given[edge] = calculus.normal_part(flux, edge)
            if "face_flux" in state:
                given += state["face_flux"]
            if model.fluid.varies or len(model.case.materials) > 1 or "viscosity" in state:
                floor = model.floor_in(state)[:, None, None] * gradient
                flux = flux + tensors.transposed(tensors.deviator(flux.copy()) - floor)
            flux = flux + state[EXTRA] if EXTRA in state else flux
            calculus.sweep(flux, given=given, jumps=(tractions := calculus.on_faces()))

            slips = calculus.differences(model.recovered(state) if model.porous else velocity)
            slips[edge] -= state["face_velocity"][edge]
            slips[edge[calculus.coupled[edge] & ~calculus.slip[edge]]] = 0
            slips[calculus.slip] -= calculus.without_normal(slips.copy())[calculus.slip]
            everywhere = calculus.halo.with_ghosts(mu)
            compliance = dg.recovery.compliance(dg.constants, everywhere)
            penalty = fading(dg.gamma, compliance, inertia) * compliance
            sides = everywhere[part.face_cells]  # a jump costs what the softer side would pay
            compliance *= sides.mean(axis=1) * (1 / sides).mean(axis=1)
            cells = part.face_cells[edge, 0]
            compliance[edge] = 0.7 / (everywhere[cells] * dg.constants[cells])
            if model.porous is not None:
                penalty, compliance = with_drag(model, state, penalty, compliance, slips)
            weights = np.sqrt([1 / compliance, penalty])[..., None, None]
            on_faces = np.hstack([weights[0] * slips, weights[1] * tractions])
            if model.case.has_bare_walls:
                data = data + self._of_bare_walls(state, velocity)
            return Residuals(np.sqrt(mu)[:, None, None] * inside, on_faces, np.sqrt(data))

    def _of_bare_walls(self, state: State, velocity: Floats) -> Floats:
        model, constants = self._model, self._model.dg.constants[: len(velocity)]
        firmness, through = model.viscosity_in(state) * constants / 0.7, 0 * constants
        if model.porous is not None:
            drag, velocity = model.porous.at(state["velocity"]), model.recovered(state)
            firmness = np.maximum(firmness, layer_firmness(drag)[: len(constants)])
            through = drag.mean[: len(constants)] / constants

        def density(cells: Ints, u: Floats, normals: Floats) -> Floats:
            speeds = (u * normals).sum(axis=0)
            return firmness[cells] * (u * u).sum(axis=0) + through[cells] * speeds**2

        return over_walls(model.dg.space, velocity, density)

    def products(self, first: Residuals, second: Residuals) -> Floats:
        """The size of each cell's share of the inner product, which for equal residuals is η²."""
        part = self._model.domain.part
        shares = np.einsum("fik,fik->f", first.on_faces, second.on_faces)
        shares /= (part.face_cells >= 0).sum(axis=1)
        sums = np.bincount(part.face_cells.ravel() + 1, np.repeat(shares, 2), part.cell_count + 1)
        sums = sums[1 : part.owned + 1] + np.einsum("cim,cim->c", first.inside, second.inside)
        return np.abs(sums) + first.data * second.data

    def scale(self, state: State) -> float:
        """The dissipation; for fluid that rests or moves as a whole, that of a solver's noise."""
        model, space, mu = self._model, self._model.dg.space, self._model.viscosity_in(state)
        stress, few = state["stress"], space.dimension + 1
        fields = state["gradient"], state["velocity"], stress[:, :, few:], stress
        shear, speed, curved, whole = (np.einsum("cim,cim->c", a, a) for a in fields)
        noise = 1e-10 * mu * (shear + speed / model.domain.facts.width**2)
        noise += (1e-12 * curved + 1e-26 * whole) / mu
        if model.porous is not None:  # a pressure moves less fluid through pores
            drag = model.porous.at_rest.resistivity[: len(mu)]
            noise /= 1 + drag * model.domain.facts.width**2
        viscous, turned = tensors.deviator(stress.copy()), tensors.transposed(state["gradient"])
        sums = [
            np.vdot(viscous, state["gradient"] + turned) + drag_power(model, state),
            noise.sum(),
        ]
        if EXTRA in state:  # a polymer may give work back, or relax in fluid that rests
            sums.append(sums[0] + np.vdot(state[EXTRA], state["gradient"]))
            sums[1] += 1e-6 * np.vdot(state[EXTRA], state[EXTRA] / mu[:, None, None])
        return float(max(*model.comm.allreduce(np.array(sums)), 1e-300))
