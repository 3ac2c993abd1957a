"""The data that make a chosen stress, or a chosen velocity and pressure, the exact solution."""

from app.case.case import Exact
from app.expressions.derivative import derivative
from app.expressions.fields import Field
from app.expressions.tree import Node, number


def gradient(vector: tuple[Node, ...]) -> tuple[Node, ...]:
    """(grad w)_ij = d_j w_i, in the order 11, 12, 21, 22."""
    return tuple(derivative(component, axis) for component in vector for axis in "xy")


def divergence(tensor: tuple[Node, ...]) -> tuple[Node, ...]:
    """(div s)_i = sum_j d_j s_ij."""
    return tuple(derivative(tensor[i], "x") + derivative(tensor[i + 1], "y") for i in (0, 2))


def from_stress(stress: Field, viscosity: Field, density: float) -> tuple[Exact, Field]:
    """The solution, and its source F = (rho/mu) d/dt dev(sigma) - grad(div sigma)."""
    s11, s12, s21, s22 = (derivative(component, "t") for component in stress.nodes)
    deviator = ((s11 - s22) * 0.5, s12, s21, (s22 - s11) * 0.5)
    weight = number(density) / viscosity.nodes[0]
    div = divergence(stress.nodes)
    source = tuple(weight * d - g for d, g in zip(deviator, gradient(div), strict=True))
    exact = Exact(stress, Field(f"the divergence of {stress.name}", div))
    return exact, Field(f"the source derived from {stress.name}", source)


def from_flow(
    velocity: Field, pressure: Field, viscosity: Field, density: float
) -> tuple[Exact, Field]:
    """The solution, with sigma = mu grad u - p I, and its force f = rho du/dt - div sigma."""
    (mu,), (p,) = viscosity.nodes, pressure.nodes
    ux, uy, vx, vy = gradient(velocity.nodes)
    stress = (mu * ux - p, mu * uy, mu * vx, mu * vy - p)
    div = divergence(stress)
    force = tuple(
        derivative(u, "t") * density - d for u, d in zip(velocity.nodes, div, strict=True)
    )
    origin = f"derived from {velocity.name} and {pressure.name}"
    exact = Exact(
        Field(f"the stress {origin}", stress),
        Field(f"the divergence of the stress {origin}", div),
        velocity,
        pressure,
        Field(f"the gradient of {velocity.name}", (ux, uy, vx, vy)),
    )
    return exact, Field(f"the force {origin}", force)
