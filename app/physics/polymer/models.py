"""The polymer models at points. Every array has its components first.

Each has the stress G(b - I), for a positive definite b whose logarithm ψ is carried. In the axes of
b, with the Bernoulli function B(x) = x/(eˣ - 1),

    Dψ_ij/Dt = B(ψ_i - ψ_j) g_ij + B(ψ_j - ψ_i) g_ji + δ_ij r_i/λ,

and a model is its rates r. b is the conformation tensor c, but for FENE-P. There it is c times the
spring's stiffening, which no iterate can take past the greatest length.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from app.runtime.arrays import Floats

_LARGEST = 60.0
NUDGE = 1e-7
"""The change of ψ in a difference quotient."""


class OldroydB:
    """``excess`` has the three eigenvalues of b - I, and ``work`` is 2λ g:b.

    If it ``leaves_the_plane``, a plane flow changes b across it. If it ``has_second_difference``,
    shear gives it a normal stress across the flow.
    """

    leaves_the_plane = has_second_difference = False
    modulus = 1.0
    """Gλ/μ_p."""

    def __init__(self, parameter: float) -> None:
        self.parameter = parameter

    def rates(self, excess: Floats, work: Floats) -> Floats:
        return -excess / (1 + excess)

    def square_length(self, excess: Floats) -> Floats:
        """tr c."""
        return 3 + excess.sum(axis=0)


class Giesekus(OldroydB):
    has_second_difference = True

    def rates(self, excess: Floats, work: Floats) -> Floats:
        return (1 + self.parameter * excess) * super().rates(excess, work)


class PhanThienTanner(OldroydB):
    def rates(self, excess: Floats, work: Floats) -> Floats:
        return (1 + self.parameter * excess.sum(axis=0)) * super().rates(excess, work)


class FeneP(OldroydB):
    leaves_the_plane = True

    def __init__(self, parameter: float) -> None:
        self.parameter, self.modulus = parameter, parameter / (parameter - 3)

    def rates(self, excess: Floats, work: Floats) -> Floats:
        trace, slack = excess.sum(axis=0), self.parameter - 3
        stiffness = (self.parameter + trace) / slack
        return stiffness * (super().rates(excess, work) - trace / slack) + work / slack

    def square_length(self, excess: Floats) -> Floats:
        return super().square_length(excess) / (1 + excess.sum(axis=0) / self.parameter)


MODELS = {"oldroyd_b": OldroydB, "giesekus": Giesekus, "ptt": PhanThienTanner, "fene_p": FeneP}


@cache
def units(d: int, count: int) -> Floats:
    """Orthonormal symmetric tensors, row by row. A component across the plane has zeros."""
    out = np.zeros((count, d, d))
    for k, (i, j) in enumerate(zip(*np.triu_indices(d), strict=True)):
        out[k, i, j] = out[k, j, i] = 1.0 if i == j else np.sqrt(0.5)
    return out.reshape(count, d * d)


def component_count(model: OldroydB, d: int) -> int:
    return d * (d + 1) // 2 + (d == 2 and model.leaves_the_plane)


def _bernoulli(x: Floats) -> Floats:
    return np.divide(x, np.expm1(x), out=np.ones_like(x), where=x != 0)


class Conformation:
    """A ``model`` at points that have the components ``logarithm``."""

    def __init__(self, model: OldroydB, d: int, logarithm: Floats) -> None:
        self._model, self._units, self._d = model, units(d, len(logarithm)), d
        self._logarithm, self._is_across = logarithm, len(logarithm) == 4
        if d == 2:
            mean, half = (logarithm[0] + logarithm[2]) / 2, (logarithm[0] - logarithm[2]) / 2
            shear = np.sqrt(0.5) * logarithm[1]
            radius, angle = np.sqrt(half**2 + shear**2), np.arctan2(shear, half) / 2
            cos, sin = np.cos(angle), np.sin(angle)
            across = logarithm[3] if self._is_across else 0 * mean
            values = np.array([mean + radius, mean - radius, across])
            self._axes = np.array([[cos, sin], [-sin, cos]])
        else:
            matrices = np.tensordot(logarithm, self._units.reshape(-1, d, d), (0, 0))
            values, axes = np.linalg.eigh(matrices)
            values = np.moveaxis(values, -1, 0)
            self._axes = np.ascontiguousarray(np.moveaxis(axes, (-1, -2), (0, 1)))
        self.values = values.clip(-_LARGEST, _LARGEST)
        self.excess = np.expm1(self.values)

    def nudged(self) -> list[Conformation]:
        """With each component raised in turn."""
        steps = NUDGE * np.eye(len(self._units)).reshape(-1, len(self._units), *self._ones)
        return [Conformation(self._model, self._d, self._logarithm + step) for step in steps]

    @property
    def _ones(self) -> tuple[int, ...]:
        return (1,) * (self._logarithm.ndim - 1)

    def _components(self, tensor: Floats) -> Floats:
        """Of the symmetric part of a tensor in the axes of b."""
        half = np.einsum("ab...,bj...->aj...", tensor, self._axes)
        whole = np.einsum("ai...,aj...->ij...", self._axes, half)
        return np.tensordot(self._units, whole.reshape(-1, *whole.shape[2:]), 1)

    def stress(self) -> Floats:
        """The components of τλ/μ_p in the plane of the flow."""
        whole = np.einsum(
            "ai...,aj...->ij...", self._axes * self.excess[: self._d, None], self._axes
        )
        return np.tensordot(
            self._model.modulus * self._units, whole.reshape(-1, *whole.shape[2:]), 1
        )

    def stretch(self) -> Floats:
        """The chains' root mean square length, over that at rest."""
        return np.sqrt(self._model.square_length(self.excess) / 3)

    def rate(self, gradient: Floats, time: Floats) -> Floats:
        """Dψ/Dt for a velocity gradient, row by row, and a relaxation time."""
        d, axes = self._d, self._axes
        half = np.einsum("ij...,bj...->ib...", gradient.reshape(d, d, *gradient.shape[1:]), axes)
        turned = np.einsum("ai...,ib...->ab...", axes, half)
        work = 2 * time * sum(turned[i, i] * (1 + self.excess[i]) for i in range(d))
        rates = self._model.rates(self.excess, work) / time
        for i in range(d):
            turned[i, i] = 2 * turned[i, i] + rates[i]
            for j in range(i):
                weight = _bernoulli(gap := self.values[i] - self.values[j])
                turned[i, j] *= 2 * weight
                turned[j, i] *= 2 * (weight + gap)
        out = self._components(turned)
        if self._is_across:
            out[3] = rates[2]
        return out

    def by_gradient(self, time: Floats) -> Floats:
        """The derivative of the ``rate``, which is affine in g, by each component of that."""
        size = self._d**2
        probes = np.eye(size + 1, size).reshape(-1, size, *self._ones) / time
        *moved, still = (self.rate(probe, time) for probe in probes)
        return np.stack([(one - still) * time for one in moved], axis=1)
