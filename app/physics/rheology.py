"""The viscous stress μ(γ) g of a fluid whose viscosity follows the shear rate γ, and its tangent

    δ(μg) = μ δg + θ μ' δγ g.

θ = 1 is Newton's method, and θ = 0 is Picard's. At each point θ is the ratio of the stress that the
last linear solve predicted to the one that the law then gave. That is Newton's method on τ/μ = g
with the stress τ as an unknown of its own, which does not overshoot where a yield stress or a power
law bends sharply. θ tends to 1 as the iteration converges.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from app.dg.space import Space
from app.dg.state import State
from app.runtime.arrays import Floats, Ints
from app.runtime.collective import collective
from app.runtime.petsc import event

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_SOFTEST = 1e-6
"""The least share of μ that the tangent keeps."""


def _strains(d: int) -> Floats:
    """Rows that take a gradient to the parts of its strain, whose norm is the shear rate."""
    unit = np.eye(d * d).reshape(d, d, d * d)
    shears = [unit[i, j] + unit[j, i] for i in range(d) for j in range(i)]
    stretches = [
        (sum(unit[i, i] for i in range(k)) - k * unit[k, k]) * np.sqrt(2 / (k * k + k))
        for k in range(1, d)
    ]
    return np.array(shears + stretches)


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("c...,c...->...", first, second)


class Law(Protocol):
    follows_shear: bool

    def among(self, state: State, /) -> Law: ...

    def viscosity(self, cells: Ints, points: Floats, rate: Floats, /) -> Floats: ...

    def slope(self, cells: Ints, points: Floats, rate: Floats, /) -> Floats: ...


class Response(NamedTuple):
    """The projection of μg, and each cell's mean of μ with the weight γ² if μ follows γ.

    A plain mean would leap whenever γ vanished near a node, and the iteration would not settle.
    """

    stress: Floats
    mean: Floats


class Rheology:
    """Every method is collective. With other ``strains`` it serves another field, as for a drag."""

    def __init__(
        self, fluid: Law, space: Space, comm: Intracomm, strains: Floats | None = None
    ) -> None:
        self._fluid, self._space = fluid, space
        self._strains = _strains(space.dimension) if strains is None else strains
        self._last: tuple[Floats, list[Floats]] | None = None
        self._known: tuple[Floats, Response] | None = None
        self._comm = comm

    def carry(self, state: State) -> None:
        """From now on, the viscosity has the scalars of this state."""
        if (fluid := self._fluid.among(state)) is not self._fluid:
            self._fluid, self._known = fluid, None

    def response(self, gradient: Floats) -> Response:
        """It is often asked for twice in a row."""
        with event("Rheology"), collective(self._comm):
            if self._known is None or not np.array_equal(self._known[0], gradient):
                self._known = gradient.copy(), self._response(gradient)
        return self._known[1]

    def _response(self, gradient: Floats) -> Response:
        space = self._space
        moments = np.empty((len(gradient), gradient.shape[1] + 2, space.modes))
        for chunk in space.chunks():
            values = space.evaluate(gradient, chunk.cells, chunk.points)
            strain = np.tensordot(self._strains, values, 1)
            square = _dot(strain, strain)
            mu = self._fluid.viscosity(chunk.cells, chunk.points, np.sqrt(square))
            square = (square + 1e-200) * np.sign(chunk.weights)
            square = square if self._fluid.follows_shear else np.ones(mu.shape)
            values = np.vstack([mu * values, [mu * square, square]])
            moments[chunk.span] = space.moments(chunk, values, space.degree)
        mean = moments[:, -2, 0] / moments[:, -1, 0]
        return Response(moments[:, :-2] * space.active[:, None], mean)

    def forget(self) -> None:
        """The next tangent follows no linear solve."""
        self._last = None

    def tangent(self, gradient: Floats, picard: bool) -> Floats:
        """Each cell's matrix from δg to the projection of δ(μg)."""
        with event("Rheology"), collective(self._comm):
            matrices = self._tangent(gradient, picard)
        return matrices

    def _tangent(self, gradient: Floats, picard: bool) -> Floats:
        space, kept = self._space, []
        (count, parts, modes), rows = gradient.shape, len(self._strains)
        out = np.empty((count, parts, modes, parts, modes))
        for index, (span, cells, points, weights) in enumerate(space.chunks()):
            values = space.evaluate(gradient, cells, points)
            strain = np.tensordot(self._strains, values, 1)
            rate = np.sqrt(_dot(strain, strain))
            mu, square = self._fluid.viscosity(cells, points, rate), rate**2 + 1e-300
            bend = np.zeros_like(mu) if picard else self._fluid.slope(cells, points, rate) * rate
            if self._last is not None:
                before = space.evaluate(self._last[0], cells, points)
                old_mu, old_bend = self._last[1][index]
                gain = old_bend * _dot(before, strain - before) / (_dot(before, before) + 1e-300)
                theta = (old_mu + gain * _dot(before, strain) / square) / mu
                bend *= np.clip(theta, 0, np.where(bend > 0, np.inf, 1))
            bend = np.maximum(bend, (_SOFTEST - 1) * mu)
            kept.append(np.stack([mu, bend]))

            table = space.basis.tabulate(cells, points, space.degree).swapaxes(0, 1)[:, None]
            left, right = (
                (factor.swapaxes(0, 1)[:, :, None] * table).reshape(len(cells), -1, mu.shape[1])
                for factor in (values * (weights * bend), strain / square)
            )
            starts = np.flatnonzero(np.diff(cells, prepend=-1))
            blocks = np.add.reduceat(left @ right.swapaxes(1, 2), starts)
            blocks = self._strains.T @ blocks.reshape(-1, rows, modes)
            out[span] = blocks.reshape(-1, *out.shape[1:])
            plain = space.basis.gram(cells, points, weights * mu, space.degree)
            for part in range(parts):
                out[span, part, :, part] += plain
        self._last = self._strains @ gradient, kept
        return out.reshape(count, parts * modes, parts * modes)
