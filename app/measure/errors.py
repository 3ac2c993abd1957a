"""Errors against a manufactured solution.

The energy norm of e = σ - σ_h is that of the method's error analysis:

    |||e|||² = max over steps of ‖√(ρ/μ) dev e‖² + Σ Δt (‖div e‖² + ‖√γ [e]‖²)
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from app.case.case import Exact
from app.dg import tensors
from app.dg.faces import face_sets
from app.dg.space import Function, coordinates
from app.expressions.fields import Field
from app.measure.fields import Fields
from app.physics.model import Model
from app.runtime.arrays import Floats
from app.runtime.collective import collective

Split = Callable[[list[Function]], tuple[Floats, Floats]]
"""Takes functions; gives their projections, and the inner products of what those leave."""


class _Separated:
    """A field Σ g(t) f(x), with each f split once; a field that is no such sum, at each time."""

    def __init__(self, field: Field, split: Split) -> None:
        self._field, self._split, (self._terms, remainder) = field, split, field.separate()
        is_sum = remainder is None and self._terms
        self._parts = split([shape for _, shape in self._terms]) if is_sum else None

    def at(self, time: float) -> tuple[Floats, float]:
        """The projection, and the square of the norm of the rest."""
        projections, rests = self._parts or self._split([functools.partial(self._field, t=time)])
        factors = np.array([factor(time) for factor, _ in self._terms] if self._parts else [1.0])
        return np.tensordot(factors, projections, 1), float(factors @ rests @ factors)


def _products(rests: list[Floats], weights: Floats) -> Floats:
    stacked = np.array(rests)
    return (stacked * weights).reshape(len(rests), -1) @ stacked.reshape(len(rests), -1).T


class Errors:
    """``peak`` and ``integral`` are the two parts of |||e|||² so far. Collective."""

    def __init__(self, exact: Exact, model: Model) -> None:
        self._exact, self._model, self._space = exact, model, model.dg.space
        self.peak = self.integral = 0.0
        calculus, part = model.dg.calculus, model.domain.part
        self._edge = np.flatnonzero(calculus.coupled & ~calculus.interior)
        self._penalty = np.zeros(len(model.dg.gamma))
        self._penalty[part.owned_faces] = model.dg.gamma[part.owned_faces]

    @functools.cached_property
    def _parts(self) -> list[_Separated]:
        """The divergence, the traction and, if μ is constant on each cell, the stress."""
        exact = self._exact
        parts = [
            _Separated(exact.div_stress, functools.partial(self._on_cells, False)),
            _Separated(exact.stress, self._on_edge),
        ]
        if self._model.fluid.is_newtonian and not self._model.fluid.varies:
            parts.append(_Separated(exact.stress, functools.partial(self._on_cells, True)))
        return parts

    def _on_cells(self, is_stress: bool, functions: list[Function]) -> tuple[Floats, Floats]:
        """The ``Split`` of stresses, in √(ρ/μ) dev, or else of their divergences."""
        space, d = self._space, self._space.dimension
        shape = (d * d, space.modes) if is_stress else (d, space.lower)
        out = np.empty((len(functions), space.part.owned, *shape))
        products = np.zeros((len(functions),) * 2)
        for chunk in space.chunks():
            rests, (span, cells, points, weights) = [], chunk
            for function, projection in zip(functions, out, strict=True):
                values = function(*coordinates(points))
                projection[span] = space.moments(chunk, values, space.degree - (not is_stress))
                rest = values - space.evaluate(projection, cells, points)
                rests.append(tensors.deviator(rest[None])[0] if is_stress else rest)
            mass = self._model.fluid.mass_coefficient(cells, points) if is_stress else 1.0
            products += _products(rests, weights * mass)
        return out, products

    def _on_edge(self, functions: list[Function]) -> tuple[Floats, Floats]:
        """The ``Split`` of σn on the traction faces, in √γ."""
        calculus, space = self._model.dg.calculus, self._space
        out = np.zeros((len(functions), *calculus.on_faces().shape))
        products = np.zeros((len(functions),) * 2)
        for faces in face_sets(space, self._edge, space.degree + 2):
            rests: list[Any] = []
            for function, projection in zip(functions, out, strict=True):
                values = faces.times_normal(function(*coordinates(faces.points)))
                kept = projection[faces.faces] = faces.project(values)
                rests.append(values - faces.basis.evaluate(kept, faces.owners, faces.points))
            penalty = self._penalty[faces.faces[faces.owners], None]
            products += _products(rests, faces.weights * penalty)
        return out, products

    def record(self, stress: Floats, time: float, dt: float) -> None:
        """Add a step to the energy norm."""
        model, calculus = self._model, self._model.dg.calculus
        jumps = calculus.jump(stress)
        with collective(model.comm):
            (divergence, first), (traction, second), *whole = (p.at(time) for p in self._parts)
            divergence -= calculus.cell_divergence(stress)
            jumps -= calculus.without_normal(traction)
            seminorm = first + np.vdot(divergence, divergence)
            seminorm += second + np.einsum("fik,fik,f->", jumps, jumps, self._penalty)
            square = self._deviatoric(stress, time, *whole)
        square, seminorm = model.comm.allreduce(np.array([square, seminorm]))
        self.peak = max(self.peak, float(square))
        self.integral += dt * float(seminorm)

    def _deviatoric(
        self, stress: Floats, time: float, split: tuple[Floats, float] | None = None
    ) -> float:
        """‖√(ρ/μ) dev e‖²; it needs quadrature where μ varies inside cells."""
        model, total = self._model, 0.0
        if split is not None:
            e, mass = (
                tensors.deviator(split[0] - stress),
                model.case.density / model.viscosity,
            )
            return split[1] + float(np.einsum("cim,cim,c->", e, e, mass))
        for _, cells, points, weights in self._space.chunks():
            e = self._exact.stress(*coordinates(points), t=time)
            e = tensors.deviator((e - self._space.evaluate(stress, cells, points))[None])[0]
            total += np.sum(e**2 * weights * model.fluid.mass_coefficient(cells, points))
        return total

    def at(self, fields: Fields, time: float) -> dict[str, float]:
        """The L² errors at ``time`` and the energy error. A closed piece's mean p is free."""
        model, space, exact, stress = self._model, self._space, self._exact, fields.stress
        if model.dg.pieces.any_closed:
            with collective(model.comm):
                means = space.project(functools.partial(exact.stress, t=time), stress.shape[1], 0)
            stress = stress.copy()
            stress[:, :, :1] += means - model.dg.pieces.remove_mean(means.copy())
        sums = np.zeros(3)
        with collective(model.comm):
            for _, cells, points, weights in space.chunks(extra=1):
                at = coordinates(points)
                e = exact.stress(*at, t=time) - space.evaluate(stress, cells, points)
                sums[0] += np.sum(e**2 * weights)
                sums[1] += np.sum(tensors.trace(e[None]) ** 2 * weights) / space.dimension**2
                if exact.velocity is not None:
                    e = exact.velocity(*at, t=time) - space.evaluate(fields.velocity, cells, points)
                    sums[2] += np.sum(e**2 * weights)
        sums = model.comm.allreduce(sums)
        stress_l2, pressure_l2, velocity_l2 = np.sqrt(np.abs(sums)).tolist()
        errors = {
            "stress_l2": stress_l2,
            "energy": abs(self.peak + self.integral) ** 0.5,
            "pressure_l2": pressure_l2,
        }
        return errors if exact.velocity is None else errors | {"velocity_l2": velocity_l2}
