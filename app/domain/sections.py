"""Flows along a straight duct, whose cross-section is an opening. They are small, serial problems.

The speed φ is continuous, and a polynomial in Bernstein's basis on each simplex. A vector has its
coefficient for each unknown, and is zero on the walls.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from app.dg.basis.quadrature import simplex_rule
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Bools, Floats, Ints, leaders, ranges

_THINNEST = 1e-12
"""Added to a simplex's metric, so that one with no area ties its two sides together."""
_NEWTON_STEPS, _SETTLED = 60, 1e-8


def _bernstein(powers: Ints, weights: Floats) -> Floats:
    """The polynomials with these powers at barycentric points: (points, polynomials)."""
    counts = [math.factorial(sum(row)) / math.prod(map(math.factorial, row)) for row in powers]
    return np.prod(weights[:, None] ** powers, axis=2) * counts


@dataclass(frozen=True, eq=False)
class Section:
    """The simplices of an opening, in the order of their ``faces``, with their cells' ``regions``.

    ``numbers`` has the unknown of each polynomial on each, and those on a wall are ``fixed``.
    """

    faces: Ints
    regions: Ints
    corners: Floats
    powers: Ints
    numbers: Ints
    fixed: Bools

    def at(self, speeds: Floats, faces: Ints, nodes: int) -> Floats:
        """φ on each simplex of some faces, at the nodes of a Gauss rule."""
        first, last = np.searchsorted(self.faces, [faces, faces + 1])
        weights = simplex_rule(self.powers.shape[1] - 1, nodes)[0]
        coefficients = speeds[self.numbers[ranges(first, last - first)]]
        return coefficients @ _bernstein(self.powers, weights).T

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        """Barycentric nodes, and their weights on each simplex."""
        nodes, weights = simplex_rule(self.powers.shape[1] - 1, int(self.powers.max()) + 1)
        areas = np.linalg.norm(area_vectors(self.corners), axis=1)
        return nodes, areas[:, None] * weights / weights.sum()

    @cached_property
    def points(self) -> Floats:
        """The nodes at which a viscosity is asked for."""
        return self._rule[0] @ self.corners

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats, Floats]:
        """The polynomials' slopes along the edges, the inverse metric, and weights to match it."""
        nodes, weights = simplex_rule(self.powers.shape[1] - 1, int(self.powers.max()) + 1)
        slopes = _bernstein(self.powers, nodes)[..., None] * self.powers / nodes[:, None]
        edges = self.corners[:, 1:] - self.corners[:, :1]
        metric = edges @ edges.swapaxes(1, 2)
        metric += _THINNEST * np.einsum("saa->s", metric)[:, None, None] * np.eye(metric.shape[1])
        areas = np.sqrt(np.linalg.det(metric)) / metric.shape[1]
        along = slopes[..., 1:] - slopes[..., :1]
        return along, np.linalg.inv(metric), areas[:, None] * weights / weights.sum()

    def _sum(self, rows: Floats) -> Floats:
        return np.bincount(self.numbers.ravel(), rows.ravel(), len(self.fixed))

    @cached_property
    def _load(self) -> Floats:
        """Its product with a vector is the flow rate."""
        return self._sum(self._rule[1] @ _bernstein(self.powers, self._rule[0]))

    @cached_property
    def _held(self) -> Bools:
        """The unknowns of those parts of the opening that meet a wall."""
        firsts = np.repeat(self.numbers[:, 0], len(self.powers))
        parts = leaders(len(self.fixed), firsts, self.numbers.ravel())
        return np.isin(parts, parts[self.fixed])

    @property
    def is_duct(self) -> bool:
        """Whether walls shape the flow in every part."""
        return bool(self._held.all() and not self.fixed.all())

    def _matrix(self, blocks: Floats) -> Any:
        from scipy.sparse import coo_array

        count = len(self.powers)
        places = np.repeat(self.numbers, count), np.tile(self.numbers, count).ravel()
        return coo_array((blocks.ravel(), places)).tocsc()

    def _stiffness(self, tensors: Floats) -> Any:
        """For a tensor at each node of each simplex, in place of the inverse metric."""
        along, _, weights = self._slopes
        products = np.einsum("qia,qjb->qabij", along, along).reshape(-1, along.shape[1] ** 2)
        weighted = tensors * weights[..., None, None]
        return self._matrix(weighted.reshape(len(weights), -1) @ products)

    def _solved(self, matrix: Any, right: Floats) -> Floats:
        from scipy.sparse.linalg import splu

        out = np.zeros(right.shape)
        if len(free := np.flatnonzero(self._held & ~self.fixed)):
            factors = splu(
                matrix[free][:, free], "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
            )
            out[free] = factors.solve(right[free])
        return out

    @property
    def plug(self) -> Floats:
        """A uniform speed, with a flow rate of 1."""
        return np.full(len(self.fixed), 1 / self._load.sum())

    @cached_property
    def newtonian(self) -> Floats:
        """-Δφ = constant, with a flow rate of 1. A part that meets no wall has the others' mean."""
        load, held = self._load, self._held
        speeds = self._solved(self._stiffness(self._slopes[1][:, None]), load)
        if not speeds.any():
            return self.plug
        speeds[~held] = speeds @ load / load[held].sum()
        return speeds / (speeds @ load)

    @cached_property
    def modes(self) -> tuple[Floats, Floats]:
        """The eigenvalues λ, and shapes ψ with no flow rate, of a duct that is driven in time:

            φ = Q ``newtonian`` - Σ ψ (Q - Q̄),    dQ̄/dt = νλ (Q - Q̄).

        They are sought among the responses to drives that grow at rates over the whole spectrum.
        """
        values, steady = _bernstein(self.powers, self._rule[0]), self.newtonian
        mass = self._matrix(
            np.einsum("sq,qi,qj->sij", self._rule[1], values, values, optimize=True)
        )
        stiffness = self._stiffness(self._slopes[1][:, None])
        least = steady @ (stiffness @ steady) / (steady @ (mass @ steady))
        found = [self._solved(stiffness + least * 3**n * mass, self._load) for n in range(1, 12)]
        basis = np.transpose([speeds / (speeds @ self._load) - steady for speeds in found])
        sizes, turn = np.linalg.eigh(basis.T @ (mass @ basis))
        kept = sizes > 1e-12 * (steady @ (mass @ steady))
        basis = basis @ (turn[:, kept] / np.sqrt(sizes[kept]))
        rates, turn = np.linalg.eigh(basis.T @ (stiffness @ basis))
        shapes = (basis @ turn).T
        return rates, shapes * (shapes @ (mass @ steady))[:, None]

    def _shear(self, speeds: Floats) -> tuple[Floats, Floats]:
        """At the nodes: the inverse metric times the slopes along the edges, and |∇φ|."""
        along, inverse, _ = self._slopes
        slopes = np.tensordot(speeds[self.numbers], along, (1, 1))
        raised = slopes @ inverse
        rates = np.sqrt(np.abs(np.einsum("sqa,sqa->sq", raised, slopes)))
        return raised, np.maximum(rates, 1e-9 * rates.max())

    def mean_viscosity(self, viscosity: Callable[[Floats], Floats], rate: float) -> float:
        """The constant one that would dissipate as much, in the Newtonian profile."""
        shear = self._shear(self.newtonian)[1]
        return float(np.average(viscosity(rate * shear), weights=self._slopes[2] * shear**2))

    def developed(self, viscosity: Callable[[Floats], Floats], rate: float) -> Floats:
        """φ over the flow ``rate``, for a viscosity that follows the shear rate at the ``points``.

        Newton's method lowers a convex energy, and keeps the flow rate.
        """
        from scipy.optimize import brentq

        along, inverse, weights = self._slopes
        speeds = self.newtonian

        def forces(speeds: Floats) -> Floats:
            raised, shear = self._shear(speeds)
            stress = (viscosity(rate * shear) * weights)[..., None] * raised
            return self._sum(np.einsum("sqa,qia->si", stress, along, optimize=True))

        for _ in range(_NEWTON_STEPS):
            raised, shear = self._shear(speeds)
            secant, unit = viscosity(rate * shear), raised / shear[..., None]
            bend = np.maximum((viscosity(1.001 * rate * shear) - secant) / 0.001, -0.999 * secant)
            tangent = secant[..., None, None] * inverse[:, None]
            tangent += bend[..., None, None] * unit[..., None] * unit[..., None, :]
            right = np.column_stack([forces(speeds), self._load])
            step, push = self._solved(self._stiffness(tangent), right).T
            step = push * (step @ self._load) / (push @ self._load) - step

            def slope(length: float, start: Floats = speeds, step: Floats = step) -> float:
                return float(forces(start + length * step) @ step)

            if np.abs(step).max() < _SETTLED * np.abs(speeds).max() or slope(0) >= 0:
                break
            speeds = speeds + step * (brentq(slope, 0, 1, rtol=0.05) if slope(1) > 0 else 1)
        return speeds / (speeds @ self._load)
