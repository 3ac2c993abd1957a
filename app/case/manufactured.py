"""The data that make a chosen stress, or a chosen velocity and pressure, the exact solution."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from app.expressions.derivative import derivative
from app.expressions.fields import Field
from app.expressions.tree import ZERO, Node, apply, number, substitute, variable
from app.expressions.vocabulary import AXES, SHEAR_RATE
from app.runtime.errors import InputError

Nodes = tuple[Node, ...]
_CURLS = {2: "(ds/dy, -ds/dx) for some stream function s", 3: "curl a for some vector a"}


class Equations(NamedTuple):
    """The terms of the momentum equation. Without ``true_stress`` it has div(mu grad u)."""

    steady: bool
    convection: bool
    true_stress: bool


@dataclass(frozen=True)
class Exact:
    """A manufactured solution; ``velocity`` is known only when it was stated as a flow."""

    stress: Field
    div_stress: Field
    velocity: Field | None = None
    pressure: Field | None = None
    velocity_gradient: Field | None = None
    cauchy_stress: Field | None = None

    def divergence_check(self, *coordinates: Any, t: float = 0.0) -> None:
        """Refuse a velocity whose divergence at these points is more than rounding error."""
        points = [np.ravel(axis) for axis in coordinates]
        if self.velocity is None or self.velocity_gradient is None or points[0].size == 0:
            return
        gradient = self.velocity_gradient(*points, t=t)
        divergence = gradient[:: self.velocity.components + 1].sum(axis=0)
        worst = np.abs(divergence).argmax()
        if abs(divergence[worst]) > 1e-8 * np.abs(gradient).max():
            at = ", ".join(f"{a} = {x[worst]:.6g}" for a, x in zip(AXES, points, strict=False))
            raise InputError(
                f"{self.velocity.name} is not divergence-free: div u = {divergence[worst]:.3g} at "
                f"{at}, t = {t:.6g}. Take u = {_CURLS[self.velocity.components]}."
            )


def _rows(tensor: Sequence[Node]) -> list[Sequence[Node]]:
    d = math.isqrt(len(tensor))
    return [tensor[i * d : (i + 1) * d] for i in range(d)]


def _less_identity(tensor: Sequence[Node], p: Node) -> Nodes:
    """s - p I."""
    step = math.isqrt(len(tensor)) + 1
    return tuple(s if k % step else s - p for k, s in enumerate(tensor))


def gradient(vector: Nodes) -> Nodes:
    """(grad w)_ij = d_j w_i, row by row."""
    return tuple(derivative(w, axis) for w in vector for axis in AXES[: len(vector)])


def divergence(tensor: Nodes) -> Nodes:
    """(div s)_i = sum_j d_j s_ij."""
    return tuple(sum(map(derivative, row, AXES), ZERO) for row in _rows(tensor))


def from_stress(stress: Field, viscosity: Field, density: float) -> tuple[Exact, Field]:
    """The solution, and its source F = (rho/mu) d/dt dev(sigma) - grad(div sigma)."""
    rate = [derivative(component, "t") for component in stress.nodes]
    diagonal = [row[i] for i, row in enumerate(_rows(rate))]
    deviator = _less_identity(rate, sum(diagonal, ZERO) / len(diagonal))
    weight = number(density) / viscosity.nodes[0]
    div = divergence(stress.nodes)
    source = tuple(weight * d - g for d, g in zip(deviator, gradient(div), strict=True))
    exact = Exact(stress, Field(f"the divergence of {stress.name}", div))
    return exact, Field(f"the source derived from {stress.name}", source)


def _symmetrised(tensor: Nodes) -> Nodes:
    """s + its transpose."""
    rows = _rows(tensor)
    return tuple(rows[i][j] + rows[j][i] for i in range(len(rows)) for j in range(len(rows)))


def from_flow(
    velocity: Field, pressure: Field, viscosity: Field, density: float, equations: Equations
) -> tuple[Exact, Field]:
    """The solution, with sigma = mu grad u - p I, and the force that the equations then need."""
    u, (p,) = velocity.nodes, pressure.nodes
    g = gradient(u)
    strain = _symmetrised(g)
    # The tiny term keeps the derivatives finite where the fluid does not deform.
    rate = apply("sqrt", sum((entry**2 for entry in strain), ZERO) / 2 + 1e-200)
    (mu,) = substitute(viscosity.nodes, variable(SHEAR_RATE), rate)
    stress = _less_identity([mu * entry for entry in g], p)
    cauchy = _less_identity([mu * entry for entry in strain], p)
    div = divergence(stress)
    # With a constant viscosity the two divergences are the same, and the first is shorter.
    viscous = divergence(cauchy) if equations.true_stress and viscosity.varies_in_space else div
    force = []
    for component, row, resisting in zip(u, _rows(g), viscous, strict=True):
        acceleration = ZERO if equations.steady else derivative(component, "t")
        if equations.convection:
            acceleration = sum(map(operator.mul, row, u), acceleration)
        force.append(acceleration * density - resisting)
    origin = f"derived from {velocity.name} and {pressure.name}"
    exact = Exact(
        Field(f"the stress {origin}", stress),
        Field(f"the divergence of the stress {origin}", div),
        velocity,
        pressure,
        Field(f"the gradient of {velocity.name}", g),
        Field(f"the Cauchy stress {origin}", cauchy),
    )
    return exact, Field(f"the force {origin}", tuple(force))


def with_drag(force: Field, velocity: Field, viscosity: Field, permeability: Field) -> Field:
    """The force that also overcomes the drag, whose viscosity is that at the rate |u|/√K."""
    u, resistivity = velocity.nodes, number(1.0) / permeability.nodes[0]
    rate = apply("sqrt", sum((component**2 for component in u), ZERO) * resistivity)
    (mu,) = substitute(viscosity.nodes, variable(SHEAR_RATE), rate)
    nodes = (f + mu * resistivity * v for f, v in zip(force.nodes, u, strict=True))
    return Field(force.name, tuple(nodes))
