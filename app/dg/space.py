"""Piecewise polynomials on a part of a mesh."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.polynomial import legendre

from app.dg import polynomials
from app.dg.quadrature import on_segments, on_triangles, segment_modes, segment_rule
from app.mesh.distribute.part import Part
from app.runtime.arrays import Floats, Ints

Degree = TypeVar("Degree", int, Ints)
Function = Callable[[Floats, Floats], Floats]
"""Takes x and y; returns an array of shape (components, *x.shape)."""

CHUNK_POINTS = 40_000
"""Quadrature points handled at a time, so that temporary arrays stay in cache."""


def mode_count(degree: Degree) -> Degree:
    """The dimension of the polynomials of the given total degree."""
    return (degree + 1) * (degree + 2) // 2


def mode_degrees(degree: int) -> Ints:
    """The total degree of each mode."""
    return np.repeat(np.arange(degree + 1), np.arange(1, degree + 2))


class Chunk(NamedTuple):
    """The quadrature of a run of cells: ``points`` and ``weights`` have a row for each triangle."""

    span: slice
    cells: Ints
    starts: Ints
    points: Floats
    weights: Floats

    def total(self, by_triangle: Floats) -> Floats:
        """Add up the rows that belong to each cell."""
        return np.add.reduceat(by_triangle, self.starts[:-1], axis=0)


class Space:
    """An L²-orthonormal, hierarchical basis on every cell, ghosts included.

    A field is an array (cells, components, modes). Every cell has room for the highest ``degree``
    of the whole mesh, and a cell of lower degree keeps zeros in the modes that it lacks. The basis
    reaches one degree further, for the recovered velocity.
    """

    def __init__(self, part: Part, degrees: Ints, degree: int) -> None:
        self.part, self.degrees, self.degree = part, degrees, degree
        self.modes = mode_count(degree)
        self.sizes = mode_count(degrees)
        self.active = np.arange(self.modes) < self.sizes[: part.owned, None]
        self._frames = np.empty((part.cell_count, 5))
        self._weights = np.zeros((part.cell_count, *2 * [mode_count(degree + 1)]))
        for chunk in self.chunks(ghosts=True):
            polynomials.orthonormalise(
                part.offsets[chunk.span.start :],
                part.points,
                chunk.starts * chunk.weights.shape[1],
                chunk.points.reshape(-1, 2),
                chunk.weights.ravel(),
                degree + 1,
                self._frames[chunk.span],
                self._weights[chunk.span],
            )

    def zeros(self, components: int = 4) -> Floats:
        """A zero field on the owned cells."""
        return np.zeros((self.part.owned, components, self.modes))

    def chunks(self, ghosts: bool = False, extra: int = 0) -> Iterator[Chunk]:
        """Quadrature over the cells, exact to degree 2p + 3 + 2 ``extra``."""
        part, count = self.part, self.degree + 2 + extra
        first = part.simplex_offsets[: (part.cell_count if ghosts else part.owned) + 1]
        marks = np.arange(0, first[-1], max(CHUNK_POINTS // count**2, 1))
        edges = np.unique(np.append(np.searchsorted(first, marks), len(first) - 1))
        for start, stop in zip(edges[:-1], edges[1:], strict=True):
            triangles = slice(first[start], first[stop])
            yield Chunk(
                slice(start, stop),
                part.simplex_cells[triangles],
                first[start : stop + 1] - first[start],
                *on_triangles(part.points[part.simplices[triangles]], count),
            )

    def moments(
        self, cells: Ints, points: Floats, weighted: Floats, degree: int | None = None
    ) -> Floats:
        """Sum ``weighted[c, i, q]`` times each mode of ``cells[i]`` at ``points[i, q]``, over q."""
        degree = self.degree if degree is None else degree
        out = np.empty((len(cells), len(weighted), mode_count(degree)))
        arrays = map(np.ascontiguousarray, (cells, points, weighted))
        polynomials.moments(self._frames, self._weights, *arrays, degree, out)
        return out

    def evaluate(self, field: Floats, cells: Ints, points: Floats) -> Floats:
        """The values (components, items, points) of a field at ``points[i]`` in ``cells[i]``."""
        degree = int(np.sqrt(2 * field.shape[2])) - 1
        out = np.zeros((field.shape[1], *points.shape[:2]))
        arrays = map(np.ascontiguousarray, (cells, points, field))
        polynomials.evaluate(self._frames, self._weights, *arrays, degree, out)
        return out

    def project(self, function: Function, components: int, degree: int | None = None) -> Floats:
        """The L² projection of a function onto all modes of the owned cells."""
        degree = self.degree if degree is None else degree
        out = np.empty((self.part.owned, components, mode_count(degree)))
        for chunk in self.chunks():
            values = function(chunk.points[..., 0], chunk.points[..., 1]) * chunk.weights
            out[chunk.span] = chunk.total(self.moments(chunk.cells, chunk.points, values, degree))
        return out

    def tabulate(self, cells: Ints, points: Floats) -> Floats:
        """Every mode at every point, as an array (items, points, modes)."""
        count = points.shape[1]
        ones = np.ones((1, len(cells) * count, 1))
        values = self.moments(np.repeat(cells, count), points.reshape(-1, 1, 2), ones)
        return values.reshape(len(cells), count, self.modes)

    def traces(self, cells: Ints, ends: Floats) -> Floats:
        """Each mode of ``cells[i]`` on the segment ``ends[i]``, in its orthonormal polynomials."""
        points, weights = on_segments(ends, self.degree + 1)
        along = segment_modes(self.degree + 1, self.degree).T[:, None]
        return self.moments(cells, points, along * np.sqrt(weights.sum(axis=1, keepdims=True)))

    def derivatives(self, degree: int, span: slice) -> tuple[Floats, Floats]:
        """The gradient from P_degree to P_{degree-1}, and the boundary mass matrix of the latter.

        The gradient is (cells, direction, lower mode, mode). A mode is orthogonal to all that have
        a lower degree, so (∂φ_m, φ_i) = ∮ φ_m φ_i n where φ_i has the lower degree, and else 0.
        """
        frames, lower = self._frames[span], mode_count(degree - 1)
        out = np.empty((len(frames), 3, lower, mode_count(degree)))
        outline = self.part.offsets[span.start :], self.part.points
        polynomials.boundary_products(
            frames, self._weights[span], *outline, *segment_rule(degree), degree, out
        )
        below = mode_degrees(degree - 1)[:, None] < mode_degrees(degree)
        return out[:, :2] * below, out[:, 2, :, :lower]

    def box_basis(self) -> Floats:
        """lymph's basis in ours: (cells, our mode, its mode), upper triangular.

        Its modes are products of Legendre polynomials of unit norm on [-1, 1]², mapped to the
        cell's bounding box with no rescaling.
        """
        low, high = self.part.bounding_boxes()
        centre, half = (low + high) / 2, (high - low) / 2
        in_y = np.arange(self.modes) - mode_count(mode_degrees(self.degree) - 1)
        in_x = mode_degrees(self.degree) - in_y
        out = np.empty((self.part.cell_count, self.modes, self.modes))
        for chunk in self.chunks(ghosts=True):
            mapped = (chunk.points - centre[chunk.cells, None]) / half[chunk.cells, None]
            table = legendre.legvander(mapped, self.degree) * np.sqrt(
                np.arange(self.degree + 1) + 0.5
            )
            values = np.moveaxis(table[:, :, 0, in_x] * table[:, :, 1, in_y], 2, 0) * chunk.weights
            out[chunk.span] = chunk.total(self.moments(chunk.cells, chunk.points, values)).swapaxes(
                1, 2
            )
        return np.triu(out)


def spans(count: int, size: int) -> Iterator[slice]:
    """Consecutive slices of at most ``size`` that cover ``range(count)``."""
    size = max(size, 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))
