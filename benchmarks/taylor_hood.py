"""The peer: NGSolve's Taylor-Hood elements, condensed and factored once, on one thread."""

from __future__ import annotations

import math
import time
from typing import Any

import ngsolve as ng
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh

DT = 1e-3


def _flow(dimension: int) -> tuple[Any, Any, Any]:
    """The velocity, the pseudo-stress and its divergence."""
    axes, k = (ng.x, ng.y, ng.z)[:dimension], (4 if dimension == 2 else 2) * math.pi
    parts = [
        (dimension - 1 if i == 0 else -1)
        * math.prod((ng.sin if i == j else ng.cos)(k * axis) for j, axis in enumerate(axes))
        for i in range(dimension)
    ]
    pressure = ng.y * ng.cos(math.pi * ng.x)
    gradient = ng.CF(tuple(u.Diff(a) for u in parts for a in axes), dims=(dimension, dimension))
    velocity = ng.CF(tuple(parts))
    divergence = -dimension * k**2 * velocity - ng.CF(tuple(pressure.Diff(a) for a in axes))
    return velocity, gradient - pressure * ng.Id(dimension), divergence


def solve(dimension: int, order: int, divisions: int, steps: int) -> tuple[float, float]:
    """The L² error of the stress, and the seconds for assembly, set-up and solve.

    With no ``steps`` the flow is steady. Its data are assembled once, as ours are.
    """
    ng.SetNumThreads(1)
    if dimension == 2:
        mesh, walls = MakeStructured2DMesh(False, divisions, divisions), "left|bottom|top"
        outlet = "right"
    else:  # its names put the front at x = 1
        mesh, walls = MakeStructured3DMesh(True, divisions), "back|left|right|bottom|top"
        outlet = "front"
    velocity, stress, divergence = _flow(dimension)

    begun = time.perf_counter()
    space = ng.VectorH1(mesh, order=order, dirichlet=walls) * ng.H1(mesh, order=order - 1)
    (u, p), (v, q) = space.TnT()
    terms = ng.InnerProduct(ng.grad(u), ng.grad(v)) - ng.div(u) * q - ng.div(v) * p - 1e-12 * p * q
    terms += 1.5 / DT * u * v if steps else 0
    form = ng.BilinearForm(terms * ng.dx, condense=True, symmetric=True).Assemble()
    factor = form.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky")
    traction = stress * ng.specialcf.normal(dimension) * v * ng.ds(outlet)
    load = ng.LinearForm(-divergence.Compile() * v * ng.dx + traction).Assemble().vec
    lifted, solution = ng.GridFunction(space), ng.GridFunction(space)
    lifted.components[0].Set(velocity, definedon=mesh.Boundaries(walls))
    right, x, pull = load.CreateVector(), solution.vec, (form.mat * lifted.vec).Evaluate()

    def invert(size: float) -> None:
        right.data += form.harmonic_extension_trans * right
        right.data -= size * pull
        x.data = size * lifted.vec + factor * right
        x.data += form.harmonic_extension * x
        x.data += form.inner_solve * right

    size = 1.0
    if steps:
        speeds, own = space.components[0], space.Range(0)
        trial, test = speeds.TnT()
        mass = ng.BilinearForm(trial * test * ng.dx, symmetric=True).Assemble().mat
        pace = ng.LinearForm(velocity * test * ng.dx).Assemble().vec
        before, past = pace.CreateVector(), pace.CreateVector()
        before[:] = 0.0
        for step in range(1, steps + 1):  # the flow starts from rest with no acceleration
            size = math.sin(5 * step * DT) ** 2
            past.data = 2 / DT * x[own] - 0.5 / DT * before
            before.data = x[own]
            right.data = size * load
            right[own].data += 5 * math.sin(10 * step * DT) * pace + mass * past
            invert(size)
    else:
        right.data = load
        invert(size)
    seconds = time.perf_counter() - begun

    found, pressure = solution.components
    error = ng.grad(found) - pressure * ng.Id(dimension) - size * stress
    return ng.Integrate(ng.InnerProduct(error, error), mesh, order=2 * order + 4) ** 0.5, seconds
