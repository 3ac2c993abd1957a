"""Piecewise polynomials on a part of a mesh."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from app.dg.basis.modes import Basis, mode_count, mode_powers
from app.dg.basis.quadrature import on_simplices, simplex_rule
from app.mesh.distribute.part import Part
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Bools, Floats, Ints

Function = Callable[..., Floats]
"""Takes x, y and, in 3D, z; returns an array of shape (components, *x.shape)."""

CHUNK_POINTS = 40_000
"""Quadrature points handled at a time, so that temporary arrays stay in cache."""


def coordinates(points: Floats) -> Floats:
    """The arrays x, y and z of some points, to be unpacked into a ``Function``."""
    return np.moveaxis(points, -1, 0)


def spans(count: int, size: int) -> Iterator[slice]:
    """Consecutive slices of at most ``size`` that cover ``range(count)``."""
    size = max(size, 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def runs(offsets: Ints, size: int) -> Iterator[slice]:
    """Consecutive slices of ragged items, each with about ``size`` rows."""
    marks = np.arange(0, offsets[-1], max(size, 1))
    edges = np.unique(np.append(np.searchsorted(offsets, marks), len(offsets) - 1)).tolist()
    return map(slice, edges[:-1], edges[1:])


class Chunk(NamedTuple):
    """The quadrature of a run of cells: the arrays have a row for each simplex."""

    span: slice
    cells: Ints
    points: Floats
    weights: Floats


class Space:
    """An L²-orthonormal, hierarchical basis on every cell, ghosts included.

    A field is an array (cells, components, modes), and a tensor's components go row by row. Every
    cell has room for the highest ``degree`` p of the whole mesh, and a cell of lower degree keeps
    zeros in the modes that it lacks. There are ``lower``, ``modes`` and ``higher`` modes up to the
    degrees p - 1, p and p + 1, and ``face_modes`` of degree p on a face.
    """

    def __init__(self, part: Part, degrees: Ints, degree: int) -> None:
        self.part, self.degrees, self.degree = part, degrees, degree
        d = self.dimension = part.dimension
        self.lower, self.modes, self.higher = (mode_count(degree + k, d) for k in (-1, 0, 1))
        self.face_modes = mode_count(degree, d - 1)
        self.sizes, self.lower_sizes = mode_count(degrees, d), mode_count(degrees - 1, d)
        self.active = np.arange(self.modes) < self.sizes[: part.owned, None]
        self.lower_active = np.arange(self.lower) < self.lower_sizes[: part.owned, None]
        self.uniform = bool(self.active.all())
        self.basis = Basis(part.point_offsets, part.points, np.eye(d), degree + 1)
        self._is_awkward = np.zeros(part.cell_count, bool)
        nodes, weights = simplex_rule(d - 1, degree + 2)
        for span in self.outline_runs(ghosts=True):
            cells, corners = self._outlines(span)
            fluxes = weights[:, None] * area_vectors(corners)[:, None]
            self._is_awkward[span] = not self.basis.orthonormalise_within(
                cells, nodes @ corners, fluxes
            )
        for chunk in (
            self.chunks(ghosts=True, among=self._is_awkward) if self._is_awkward.any() else ()
        ):
            self.basis.orthonormalise(chunk.cells, chunk.points, chunk.weights, again=True)

    def zeros(self) -> Floats:
        """A zero tensor field on the owned cells."""
        return np.zeros((self.part.owned, self.dimension**2, self.modes))

    def chunks(
        self, ghosts: bool = False, extra: int = 0, among: Bools | None = None
    ) -> Iterator[Chunk]:
        """Quadrature exact to degree 2p + 3 + 2 ``extra``; it may skip cells not ``among`` some."""
        part, count = self.part, self.degree + 2 + extra
        first = part.simplex_offsets[: (part.cell_count if ghosts else part.owned) + 1]
        for span in runs(first, CHUNK_POINTS // count**self.dimension):
            if among is not None and not among[span].any():
                continue
            rows = slice(first[span.start], first[span.stop])
            corners = part.points[part.simplices[rows]]
            yield Chunk(span, part.simplex_cells[rows], *on_simplices(corners, count))

    def moments(self, chunk: Chunk, values: Floats, degree: int) -> Floats:
        """The integrals of ``values`` (components, simplices, nodes) times each mode."""
        return self.basis.moments(chunk.cells, chunk.points, values * chunk.weights, degree)

    def evaluate(self, field: Floats, cells: Ints, points: Floats) -> Floats:
        """The values (components, items, points) of a field at ``points[i]`` in ``cells[i]``."""
        return self.basis.evaluate(field, cells, points)

    def project(self, function: Function, components: int, degree: int | None = None) -> Floats:
        """The L² projection of a function onto all modes of the owned cells."""
        degree = self.degree if degree is None else degree
        out = np.empty((self.part.owned, components, mode_count(degree, self.dimension)))
        for chunk in self.chunks():
            out[chunk.span] = self.moments(chunk, function(*coordinates(chunk.points)), degree)
        return out

    def linears(self, origin: Floats) -> Floats:
        """The functions 1 and x - ``origin`` on the owned cells, up to their linear modes."""
        part, d = self.part, self.dimension
        out = np.zeros((part.owned, d + 1, d + 1))
        root = np.sqrt(part.measures[: part.owned])
        out[:, 0, 0] = root
        if part.owned:
            # Each linear mode is a·(x - centroid), and its value at one point gives the centroid.
            cells, points = np.arange(part.owned), part.points[part.point_offsets[: part.owned]]
            slopes = self.basis.derivatives(1, slice(0, part.owned))[:, 1:, :, 0]
            out[:, 1:, 1:] = np.linalg.inv(slopes / root[:, None, None])
            values = self.basis.tabulate(cells, points[:, None], 1)[1:, :, 0]
            reach = np.einsum("cim,mc->ci", out[:, 1:, 1:], values)
            out[:, 1:, 0] = (points - origin - reach) * root[:, None]
        return out

    def _outlines(self, span: slice) -> tuple[Ints, Floats]:
        """The cell and the corners of each simplex that closes some cells."""
        first = self.part.offsets[span.start : span.stop + 1]
        cells = np.repeat(np.arange(span.start, span.stop), np.diff(first))
        return cells, self.part.points[self.part.outline[first[0] : first[-1]]]

    def boundary_mass(self, degree: int, span: slice) -> Floats:
        """∮ φ φᵀ round some cells, for the modes up to ``degree``."""
        cells, corners = self._outlines(span)
        gram = self.basis.gram if self._is_awkward[span].any() else self.basis.quick_gram
        return gram(cells, *on_simplices(corners, degree + 1), degree)

    def outline_runs(self, ghosts: bool) -> Iterator[slice]:
        """Runs of cells that are short enough for work on their outlines and small matrices."""
        part = self.part
        offsets = part.offsets[: (part.cell_count if ghosts else part.owned) + 1]
        return runs(offsets, 4 * CHUNK_POINTS // self.higher)

    def box_basis(self) -> Floats:
        """lymph's basis in ours: (cells, our mode, its mode), upper triangular.

        Its modes are products of Legendre polynomials of unit norm on [-1, 1], mapped to the cell's
        bounding box with no rescaling.
        """
        low, high = self.part.bounding_boxes()
        centre, half = (low + high) / 2, (high - low) / 2
        powers, norms = mode_powers(self.degree, self.dimension), np.arange(self.degree + 1) + 0.5
        out = np.empty((self.part.cell_count, self.modes, self.modes))
        for chunk in self.chunks(ghosts=True):
            mapped = (chunk.points - centre[chunk.cells, None]) / half[chunk.cells, None]
            table = legendre.legvander(mapped, self.degree) * np.sqrt(norms)
            factors = [table[:, :, axis, powers[:, axis]] for axis in range(self.dimension)]
            values = np.moveaxis(np.prod(factors, axis=0), 2, 0)
            out[chunk.span] = self.moments(chunk, values, self.degree).swapaxes(1, 2)
        return np.triu(out)
