"""Piecewise polynomials on a part of a mesh."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from app.dg.basis import integrals
from app.dg.basis.modes import ENOUGH, Basis, Degree, mode_count, mode_powers
from app.dg.basis.quadrature import on_simplices
from app.dg.kernels.ragged import Ragged
from app.mesh.distribute.part import INVERTED, Part
from app.runtime.arrays import Bools, Floats, Ints, batches, rows_of

Function = Callable[..., Floats]
"""Takes x, y and, in 3D, z; returns an array of shape (components, *x.shape)."""

CHUNK_POINTS = 40_000
"""Quadrature points handled at a time, so that temporary arrays stay in cache."""
_ROUGHLY = 1e-6


def coordinates(points: Floats) -> Floats:
    """The arrays x, y and z of some points, to be unpacked into a ``Function``."""
    return np.moveaxis(points, -1, 0)


class Chunk(NamedTuple):
    """The quadrature of the cells ``span``, of one degree; the rest has a row for each simplex."""

    span: Ints
    cells: Ints
    points: Floats
    weights: Floats


class Space:
    """An L²-orthonormal, hierarchical basis on every cell, ghosts included.

    A field is an array (cells, components, modes), and a tensor's components go row by row. Every
    cell has room for the highest ``degree`` p of the whole mesh, and a cell of lower degree keeps
    zeros in the modes that it lacks. There are ``lower``, ``modes`` and ``higher`` modes up to the
    degrees p - 1, p and p + 1, and ``face_modes`` of degree p on a face. Matrices and work follow
    each cell's own ``degrees``, up to which it has ``sizes`` modes; its basis goes one degree
    further. A face has the higher of its cells' degrees. If it ``is_rough``, the modes of an
    awkward cell may be orthonormal to only some eight digits.
    """

    def __init__(self, part: Part, degrees: Ints, degree: int, is_rough: bool = False) -> None:
        self.part, self.degrees, self.degree = part, degrees, degree
        d = self.dimension = part.dimension
        self.lower, self.modes, self.higher, self.face_modes = self.counts(degree)
        self.lower_sizes, self.sizes, self.higher_sizes, _ = self.counts(degrees)
        self.face_degrees = np.append(degrees, 0)[part.face_cells].max(axis=1)
        self.active = np.arange(self.modes) < self.sizes[: part.owned, None]
        self.lower_active = np.arange(self.lower) < self.lower_sizes[: part.owned, None]
        self.basis = Basis(part.point_offsets, part.points, np.eye(d), degrees + 1)
        self._is_awkward = np.zeros(part.cell_count, bool)
        self._round = Ragged.zeros(np.ones_like(degrees), mode_count(2 * degrees + 2, d))
        for own, span in self.groups(ghosts=True):
            inside, boundary = integrals.over_cells(part, self.basis.frames, span, own + 1)
            self._round[span] = boundary[:, None]
            kept = self.basis.orthonormalise_from(span, inside, own + 1)
            self._is_awkward[span] = kept <= (_ROUGHLY if is_rough else ENOUGH)
        for chunk in self.chunks(True, among=self._is_awkward) if self._is_awkward.any() else ():
            self.basis.orthonormalise(chunk.cells, chunk.points, chunk.weights, again=True)

    def counts(self, p: Degree) -> tuple[Degree, Degree, Degree, Degree]:
        """A cell's modes up to the degrees p - 1, p and p + 1, and a face's up to p."""
        d = self.dimension
        return mode_count(p - 1, d), mode_count(p, d), mode_count(p + 1, d), mode_count(p, d - 1)

    def groups(self, ghosts: bool = False) -> Iterator[tuple[int, Ints]]:
        """A degree and some of its cells, few enough for work on their small matrices."""
        mine = slice(None if ghosts else self.part.owned)
        return batches(self.degrees[mine], self.higher_sizes[mine] ** 2, CHUNK_POINTS)

    def zeros(self) -> Floats:
        """A zero tensor field on the owned cells."""
        return np.zeros((self.part.owned, self.dimension**2, self.modes))

    def chunks(
        self, ghosts: bool = False, extra: int = 0, among: Bools | None = None
    ) -> Iterator[Chunk]:
        """Quadrature exact to 2p + 3 + 2 ``extra``, with each cell's p; or just ``among`` some."""
        part = self.part
        chosen = np.arange(part.cell_count if ghosts else part.owned)
        chosen = chosen if among is None else chosen[among[chosen]]
        if among is None or self.dimension == 2:
            offsets, simplices, places = part.simplex_offsets, part.simplices, chosen
        else:  # the other cells may never need theirs
            (offsets, simplices), places = part.tetrahedra(chosen), np.arange(len(chosen))
        counts = self.degrees[chosen] + 2 + extra
        sizes = np.diff(offsets)[places] * counts**self.dimension
        for count, some in batches(counts, sizes, CHUNK_POINTS):
            rows, owners = rows_of(offsets, places[some])
            rule = on_simplices(part.points[simplices[rows]], count)
            yield Chunk(chosen[some], chosen[some][owners], *rule)

    def moments(self, chunk: Chunk, values: Floats, degree: int) -> Floats:
        """The integrals of ``values`` (components, simplices, nodes) times each mode."""
        return self.basis.moments(chunk.cells, chunk.points, values * chunk.weights, degree)

    def evaluate(self, field: Floats, cells: Ints, points: Floats) -> Floats:
        """The values (components, items, points) of a field at ``points[i]`` in ``cells[i]``."""
        return self.basis.evaluate(field, cells, points)

    def project(self, function: Function, components: int, degree: int | None = None) -> Floats:
        """The L² projection of a function onto the owned cells, each up to its own p + 1."""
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

    def boundary_mass(self, degree: int, span: Ints) -> Floats:
        """∮ φ φᵀ round some cells of one degree, for the modes up to ``degree``."""
        part, own = self.part, int(self.degrees[span[0]]) + 1
        sums = self._round[span].dense(1, mode_count(2 * own, self.dimension))[:, 0]
        out, awkward = self.basis.gram_from(span, sums, own, degree), span[self._is_awkward[span]]
        if len(awkward) and degree > 1:
            rows, places = rows_of(part.offsets, awkward)
            points, weights = on_simplices(part.points[part.outline[rows]], degree + 1)
            weights[part.roles[rows] == INVERTED] *= -1
            out[self._is_awkward[span]] = self.basis.gram(awkward[places], points, weights, degree)
        return out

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
        used = np.arange(self.modes) < self.sizes[:, None, None]
        return np.where(used, np.triu(out), np.eye(self.modes))
