"""(c·∇)v by upwind DG in skew-symmetric form, for fields of degree p:

    ½ ∫_K (c·∇v)·w - (c·∇w)·v  +  ½ ∮_∂K (a v_beyond + |a| (v - v_beyond))·w.

The carrier is c on the cells, and on the faces the speed a = û·n out of K, whose root mean square
on a face is |a|. With w = v all that is left inside the domain is ½|a| times the squared jumps, so
the term makes no energy. As the mixed scheme's c and û have no divergence against P_p, it conserves
momentum too. Beyond a wall lies its velocity û, and beyond an opening v itself.

Products of three modes are integrated once, and a step needs no quadrature.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from app.dg.calculus import Calculus
from app.dg.faces import face_sets, halves_of
from app.runtime.arrays import Bools, Floats, Ints
from app.runtime.jit import fast_jit


class _Faces(NamedTuple):
    """Faces of one degree: ``traces`` (side, face mode, mode), and products of three face modes."""

    faces: Ints
    traces: Floats
    triples: Floats


@fast_jit
def _cross(
    faces: Ints, traces: Floats, products: Floats, cells: Ints, is_open: Bools, sizes: Floats,
    field: Floats, given: Floats, out: Floats,
) -> None:  # fmt: skip
    """Add the terms on some faces of one degree to the owned cells, for these |a|.

    ``products`` multiply a function on each face by its a.
    """
    order, modes = traces.shape[2:]
    sides = np.empty((2, order))
    for place, face in enumerate(faces):
        count = 1 + (cells[face, 1] >= 0)
        for i in range(field.shape[1]):
            for side in range(count):
                cell = np.uint64(cells[face, side])
                for k in range(order):
                    value = 0.0
                    for m in range(modes):
                        value += field[cell, i, m] * traces[place, side, k, m]
                    sides[side, k] = value
            if count == 1:
                for k in range(order):
                    beyond = given[face, i, k] if len(given) else 0.0
                    sides[1, k] = sides[0, k] if is_open[face] else beyond
            for side in range(count):
                cell = np.uint64(cells[face, side])
                for k in range(order * (cell < len(out))):
                    flux = 0.0
                    for j in range(order):
                        flux += products[place, k, j] * sides[1 - side, j]
                    flux *= 1 - 2 * side
                    flux += sizes[face] * (sides[side, k] - sides[1 - side, k])
                    for m in range(modes):
                        out[cell, i, m] += flux / 2 * traces[place, side, k, m]


class Convection:
    """A carrier is a velocity of degree p and its face velocity û. Applying it is collective."""

    def __init__(self, calculus: Calculus) -> None:
        self._calculus, space = calculus, calculus.space
        self._cells, d = [], space.dimension
        for p in np.unique(degrees := space.degrees[: space.part.owned]).tolist():
            cells = np.flatnonzero(degrees == p)
            lower, modes = space.counts(p)[:2]
            triples = np.empty((len(cells), modes, lower, modes))
            for span, rows, points, weights in space.chunks(
                False, (p - 3) // 2, space.degrees == p
            ):
                places, at = np.searchsorted(cells, span), (rows, points)
                for mode, values in enumerate(space.basis.tabulate(*at, p - 1) * weights):
                    triples[places, :, mode] = space.basis.gram(*at, values, p)
            slopes = calculus.gradient[cells].dense(d * modes, lower).reshape(len(cells), modes, -1)
            self._cells.append((cells, slopes, triples.reshape(len(cells), modes, -1)))
        self._faces: list[_Faces] = []
        self._is_ready = np.zeros(len(calculus.coupled), bool)
        self._is_open = calculus.coupled & ~calculus.interior

    def _crossed(self, speeds: Floats) -> list[_Faces]:
        """The coupled faces, and each wall from the first time that fluid passes through it."""
        calculus, space = self._calculus, self._calculus.space
        is_new = (calculus.coupled | speeds.any(axis=1)) & ~self._is_ready
        if not is_new.any():
            return self._faces
        labels = space.part.face_labels
        is_new = (is_new | np.isin(labels, labels[is_new])) & ~self._is_ready
        self._is_ready |= is_new
        for p in np.unique(space.face_degrees[is_new]).tolist():
            faces = np.flatnonzero(is_new & (space.face_degrees == p))
            (_, modes, _, order), products = space.counts(p), []
            for some in face_sets(space, faces, 3 * p // 2 + 1, p):
                weighted = some.basis.tabulate(some.owners, some.points, p) * some.weights
                grams = [some.basis.gram(some.owners, some.points, w, p) for w in weighted]
                products.append(np.stack(grams, axis=1).reshape(-1, order, order * order))
            traces = calculus.traces[halves_of(faces)].dense(modes, order).swapaxes(1, 2)
            traces = np.ascontiguousarray(traces.reshape(-1, 2, order, modes))
            self._faces.append(_Faces(faces, traces, np.concatenate(products)))
        return self._faces

    def _products(self, speeds: Floats) -> list[tuple[Ints, Floats, Floats]]:
        """For groups of faces, what ``_cross`` takes first."""
        found = []
        for faces, traces, triples in self._crossed(speeds):
            order = triples.shape[1]
            products = speeds[faces, None, :order] @ triples
            found.append((faces, traces, products.reshape(-1, order, order)))
        return found

    def _speeds(self, on_faces: Floats) -> tuple[Floats, Floats]:
        """a and |a|."""
        part = self._calculus.space.part
        speeds = np.einsum("fi,fik->fk", part.face_normals, on_faces)
        return speeds, np.sqrt(np.einsum("fk,fk->f", speeds, speeds) / part.face_measures)

    def _within(self, velocity: Floats) -> list[Floats]:
        """Each cell's matrix from v to the integral over the cell."""
        found = []
        for cells, slopes, triples in self._cells:
            modes = slopes.shape[1]
            matrices = slopes @ (velocity[cells, :, :modes] @ triples).reshape(
                len(cells), -1, modes
            )
            found.append((matrices - matrices.swapaxes(1, 2)) / 2)
        return found

    def cell_matrices(self, velocity: Floats) -> list[tuple[Ints, Floats]]:
        """Cells of one degree, and their matrices (test mode, trial mode) of that integral."""
        return [(c[0], -m) for c, m in zip(self._cells, self._within(velocity), strict=True)]

    def _apply(
        self, within: list[Floats], groups: list[tuple[Ints, Floats, Floats]], sizes: Floats,
        field: Floats, given: Floats | None,
    ) -> Floats:  # fmt: skip
        space, out = self._calculus.space, np.zeros(field.shape)
        for (cells, _, _), matrices in zip(self._cells, within, strict=False):
            some = np.s_[cells, :, : matrices.shape[1]]
            out[some] = field[some] @ matrices
        fields = self._calculus.halo.with_ghosts(field), out[:0] if given is None else given, out
        for group in groups:
            _cross(*group, space.part.face_cells, self._is_open, sizes, *fields)
        return out * space.active[:, None]

    def blocks(self, velocity: Floats, on_faces: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Terms that add up to ``transport``: cells of the rows and the columns, and the blocks."""
        for cells, matrices in self.cell_matrices(velocity):
            yield cells, cells, matrices
        (speeds, sizes), pairs = self._speeds(on_faces), self._calculus.space.part.face_cells
        for faces, traces, products in self._products(speeds):
            upwind = sizes[faces, None, None] * np.eye(products.shape[1])
            is_inner, is_open = pairs[faces, 1] >= 0, self._is_open[faces, None, None]
            for side, rows in enumerate((np.s_[:], is_inner)):
                cells, tested = pairs[faces[rows], side], traces[rows, side].swapaxes(1, 2) / 2
                own = np.where(is_open, products, upwind)[rows]
                yield cells, cells, tested @ own @ traces[rows, side]
                beyond = ((1 - 2 * side) * products - upwind)[is_inner] @ traces[is_inner, 1 - side]
                mine, theirs = (pairs[faces[is_inner], s] for s in (side, 1 - side))
                yield mine, theirs, tested[is_inner[rows]] @ beyond

    def leaks(self, velocity: Floats, on_faces: Floats, faces: Ints) -> Floats:
        """The momentum that leaves through some boundary faces, beyond ∮ (û·n) û."""
        speeds, sizes = (values[faces] for values in self._speeds(on_faces))
        slips = self._calculus.on_boundary(velocity, faces) - on_faces[faces]
        carried = np.einsum("fik,fk->fi", slips, speeds)
        sizes *= np.sqrt(self._calculus.space.part.face_measures[faces])
        upwind = (carried + sizes[:, None] * slips[:, :, 0]) / 2
        return np.where(self._is_open[faces, None], carried, upwind)

    def __call__(self, velocity: Floats, on_faces: Floats) -> Floats:
        """(u·∇)u."""
        return self.transport(velocity, on_faces)(velocity, on_faces)

    def transport(self, velocity: Floats, on_faces: Floats) -> Callable[..., Floats]:
        """The linear map u·∇, on a field with any number of components.

        A second argument may give the field's values beyond the walls.
        """
        speeds, sizes = self._speeds(on_faces)
        carrier = self._within(velocity), self._products(speeds), sizes
        return lambda field, given=None: self._apply(*carrier, field, given)

    def derivative(self, velocity: Floats, on_faces: Floats) -> Callable[[Floats, Floats], Floats]:
        """The linear map from a change of u and û to that of (u·∇)u; the walls' û stays."""
        transport, (speeds, sizes) = self.transport(velocity, on_faces), self._speeds(on_faces)
        scales = sizes * self._calculus.space.part.face_measures
        directions = speeds / np.where(sizes > 0, scales, 1.0)[:, None]
        inside, d = [], velocity.shape[1]
        for cells, slopes, triples in self._cells:  # the terms in δc, as matrices
            count, modes = slopes.shape[:2]
            own = velocity[cells, :, :modes]
            steep = (own @ slopes).reshape(count, d * d, -1)
            carried = steep[:, None] @ triples.reshape(count, modes, -1, modes)
            tested = (own @ triples).reshape(count, d, 1, -1, modes)
            tested = slopes.reshape(count, 1, modes, d, -1).swapaxes(2, 3) @ tested
            terms = carried.reshape(count, modes, d, d, modes).transpose(0, 2, 3, 1, 4) - tested
            inside.append((terms.swapaxes(2, 3) / 2).reshape(count, d * modes, d * modes))

        def apply(change: Floats, face_change: Floats) -> Floats:
            faster = self._speeds(face_change)[0]
            larger = np.einsum("fk,fk->f", directions, faster)
            out = self._apply([], self._products(faster), larger, velocity, on_faces)
            for (cells, slopes, _), matrices in zip(self._cells, inside, strict=True):
                some = np.s_[cells, :, : slopes.shape[1]]
                terms = matrices @ change[some].reshape(len(cells), -1, 1)
                out[some] += terms.reshape(len(cells), d, -1)
            return transport(change) + out

        return apply
