"""The L²-orthonormal, hierarchical polynomials of a set of cells or faces."""

from __future__ import annotations

import itertools
from functools import cache
from typing import Any, TypeVar

import numpy as np

from app.dg.basis import integrals, polynomials
from app.dg.kernels.dense import inverse_lower
from app.dg.kernels.ragged import Ragged
from app.runtime.arrays import Floats, Ints

Degree = TypeVar("Degree", int, Ints)
ENOUGH = 1e-2
"""If Gram-Schmidt keeps less than this share of a mode, its rounding calls for another pass."""


def mode_count(degree: Degree, dimension: int) -> Degree:
    """The number of polynomials of the given total degree in so many variables."""
    count = degree + 1
    for k in range(2, dimension + 1):
        count = count * (degree + k) // k
    return count


@cache
def mode_powers(degree: int, dimension: int) -> Ints:
    """Each mode's powers of x, y and z: by total degree, then by that of z, then by that of y."""
    limits = [range(degree + 1 if axis < dimension else 1) for axis in range(3)]
    powers = [power for power in itertools.product(*limits) if sum(power) <= degree]
    return np.array(sorted(powers, key=lambda power: (sum(power), power[2], power[1])))


@cache
def _legendre_slopes(degree: int, dimension: int) -> Floats:
    """The derivative of each Legendre product along each axis: (axis, product, lower product)."""
    powers, lower = mode_powers(degree, dimension), mode_powers(degree - 1, dimension)
    drop = np.moveaxis(powers[:, None] - lower, 2, 0)
    is_term = (drop > 0) & (drop % 2 == 1) & (np.count_nonzero(drop, axis=0) == 1)
    return np.ascontiguousarray((is_term * (2.0 * lower.T[:, None] + 1))[:dimension])


class Basis:
    """The modes up to the ``degrees`` of regions, each with its corners and orthonormal ``axes``.

    Points come as arrays (rows, nodes, d), with the region of each row; the rows of a region are
    best kept together. The modes exist once ``orthonormalise`` has seen their region. Results are
    padded to the degree that is asked for, with zeros for the modes that a region lacks.
    """

    def __init__(self, starts: Ints, corners: Floats, axes: Floats, degrees: Ints | int) -> None:
        self.dimension, degrees = axes.shape[-2], np.full(len(starts) - 1, degrees)
        self._powers = mode_powers(int(degrees.max(initial=0)), self.dimension)
        self.frames = np.empty((len(starts) - 1, self.dimension + 1, corners.shape[1]))
        self.frames[:, 1:] = axes
        polynomials.fit_frames(starts, np.ascontiguousarray(corners), self.frames)
        self.weights = Ragged.zeros(*2 * [mode_count(degrees, self.dimension)])

    @classmethod
    def of_products(cls, frames: Floats, degree: int) -> Basis:
        """The plain Legendre products in other regions' ``frames``, which ``weights`` combine."""
        basis = cls.__new__(cls)
        basis.dimension, basis.frames = frames.shape[2], frames
        basis._powers = mode_powers(degree, basis.dimension)
        size = len(basis._powers)
        basis.weights = Ragged(
            np.eye(size).ravel(), np.tile([0, size, size, size], (len(frames), 1))
        )
        return basis

    def _items(self, regions: Ints, points: Floats, offsets: Ints | None = None) -> tuple[Any, ...]:
        """The arguments that the compiled loops share: each run of equal regions is an item."""
        if offsets is None:
            offsets = np.append(np.flatnonzero(np.diff(regions, prepend=-1)), len(regions))
        flat = np.ascontiguousarray(points).reshape(-1, points.shape[2])
        starts, weights = offsets * points.shape[1], (self.weights.values, self.weights.table)
        return self.frames, weights, self._powers, regions[offsets[:-1]], starts, flat

    def _identities(self, regions: Ints) -> Floats:
        return np.tile(np.eye(self.weights.heights[regions[0]]), (len(regions), 1, 1))

    def orthonormalise(
        self, regions: Ints, points: Floats, weights: Floats, again: bool = False
    ) -> None:
        """Make the modes of regions of one degree; the rule must be exact to twice that."""
        items = self._items(regions, points)
        matrices = self._identities(items[3])
        mine = self.weights[items[3]].dense(*matrices.shape[1:]) if again else matrices.copy()
        for of_modes in (again, True, True, True):
            polynomials.gram(*items, weights.ravel(), of_modes, matrices)
            kept = polynomials.orthonormalise(matrices, mine)
            self.weights[items[3]] = mine
            if kept.min() > ENOUGH:
                return

    def orthonormalise_from(self, cells: Ints, inside: Floats, degree: int) -> Floats:
        """The same for cells, from their ``integrals``. It returns the share that each has kept.

        Where that is not ``ENOUGH``, they may be orthonormalised ``again``.
        """
        mine = self._identities(cells)
        matrices = integrals.gram(inside, degree, self.dimension, self._powers[: mine.shape[1]])
        kept = polynomials.orthonormalise(matrices, mine)
        self.weights[cells] = mine
        return kept

    def box_rule(self, cells: Ints, count: int) -> tuple[Floats, Floats]:
        """Gauss points in the boxes of some cells' frames, and weights that add up to 1."""
        nodes, weights = np.polynomial.legendre.leggauss(count)
        grid = np.indices([count] * self.dimension).reshape(self.dimension, -1).T
        axes = np.linalg.inv(self.frames[cells, 1:]).swapaxes(1, 2)
        return self.frames[cells, :1] + nodes[grid] @ axes, (weights[grid] / 2).prod(axis=1)

    def from_boxes(self, cells: Ints, points: Floats, weighted: Floats, degree: int) -> Floats:
        """The modes of a polynomial of the cells' own ``degree``, from a ``box_rule``."""
        products = Basis.of_products(self.frames[cells], degree)
        plain = products.moments(np.arange(len(cells)), points, weighted, degree)
        plain *= (2 * products._powers + 1).prod(axis=1)
        return plain @ inverse_lower(self.weights[cells].dense(*2 * [plain.shape[2]]))

    def gram_from(self, cells: Ints, sums: Floats, own: int, degree: int) -> Floats:
        """As ``gram``, from the ``integrals`` of cells of their ``own`` degree.

        It has fewer correct digits where the modes differ much from the products.
        """
        count = mode_count(degree, self.dimension)
        plain = integrals.gram(sums, own, self.dimension, self._powers[:count])
        change = self.weights[cells].dense(count, count)
        return change @ plain @ change.swapaxes(1, 2).copy()

    def gram(self, regions: Ints, points: Floats, weights: Floats, degree: int) -> Floats:
        """Σ weights φ φᵀ over each run of equal regions."""
        items, count = self._items(regions, points), mode_count(degree, self.dimension)
        out = np.empty((len(items[3]), count, count))
        polynomials.gram(*items, weights.ravel(), True, out)
        return out

    def moments(
        self,
        regions: Ints,
        points: Floats,
        weighted: Floats,
        degree: int,
        offsets: Ints | None = None,
    ) -> Floats:
        """Σ ``weighted[c]`` φ, (runs, components, modes); ``offsets`` may give shorter runs."""
        items = self._items(regions, points, offsets)
        out = np.empty((len(items[3]), len(weighted), mode_count(degree, self.dimension)))
        values = np.ascontiguousarray(weighted).reshape(len(weighted), len(items[5]))
        polynomials.moments(*items, values, out)
        return out

    def evaluate(self, field: Floats, regions: Ints, points: Floats) -> Floats:
        """The values (components, rows, nodes) of a field (regions, components, modes)."""
        out = np.zeros((field.shape[1], len(points) * points.shape[1]))
        polynomials.evaluate(*self._items(regions, points), np.ascontiguousarray(field), out)
        return out.reshape(len(out), *points.shape[:2])

    def tabulate(self, regions: Ints, points: Floats, degree: int) -> Floats:
        """Every mode at every point: (modes, rows, nodes)."""
        out = np.zeros((mode_count(degree, self.dimension), len(points) * points.shape[1]))
        polynomials.tabulate(*self._items(regions, points), out)
        return out.reshape(len(out), *points.shape[:2])

    def derivatives(self, degree: int, cells: Ints | slice) -> Floats:
        """The derivatives of cells' modes, in the lower ones: (cells, mode, direction, mode)."""
        slopes = _legendre_slopes(degree, self.dimension)
        mine, (_, modes, lower) = self.weights[cells], slopes.shape
        weights, lacks = mine.dense(modes, modes), np.arange(lower) >= mine.heights[:, None]
        in_frame = (weights[:, None] @ slopes).reshape(len(weights), self.dimension * modes, lower)
        np.einsum("cii->ci", weights[:, :lower, :lower])[lacks] = 1
        in_frame = in_frame @ inverse_lower(weights[:, :lower, :lower])
        in_frame = in_frame.reshape(len(weights), self.dimension, modes * lower)
        out = self.frames[cells, 1:].swapaxes(1, 2) @ in_frame
        out = out.reshape(*out.shape[:2], modes, lower)
        total = mode_powers(degree, self.dimension).sum(axis=1)
        return (out * (total[:, None] > total[:lower])).swapaxes(1, 2)
