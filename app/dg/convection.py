"""(c·∇)v by upwind DG in skew-symmetric form, for fields of degree p:

    ½ ∫_K (c·∇v)·w - (c·∇w)·v  +  ½ ∮_∂K (a v_beyond + |a| (v - v_beyond))·w.

The carrier is c on the cells, and on the faces the speed a = û·n out of K, whose root mean square
on a face is |a|. With w = v all that is left inside the domain is ½|a| times the squared jumps, so
the term makes no energy. As the mixed scheme's c and û have no divergence against P_p, it conserves
momentum too. Beyond a wall lies its velocity û, and beyond an opening v itself.

Products of three modes are integrated once, and a step needs no quadrature.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from app.dg.calculus import Calculus
from app.dg.faces import face_sets, halves_of
from app.runtime.arrays import Bools, Floats, Ints
from app.runtime.jit import fast_jit


@fast_jit
def _cross(
    faces: Ints, traces: Floats, triples: Floats, cells: Ints, is_open: Bools, speeds: Floats,
    sizes: Floats, field: Floats, given: Floats, out: Floats,
) -> None:  # fmt: skip
    """Add the terms on some faces of one degree to the owned cells, for these a and |a|."""
    order, modes = traces.shape[2:]
    product, sides = np.empty(order * order), np.empty((2, order))
    for place, face in enumerate(faces):
        if not speeds[face].any():
            continue
        product[:] = 0.0
        for k in range(order):
            for j in range(order * order):
                product[j] += speeds[face, k] * triples[place, k, j]
        count = 1 + (cells[face, 1] >= 0)
        for i in range(field.shape[1]):
            for side in range(count):
                row = field[cells[face, side], i]
                for k in range(order):
                    value = 0.0
                    for m in range(modes):
                        value += row[m] * traces[place, side, k, m]
                    sides[side, k] = value
            if count == 1:
                for k in range(order):
                    beyond = given[face, i, k] if len(given) else 0.0
                    sides[1, k] = sides[0, k] if is_open[face] else beyond
            for side in range(count):
                cell = cells[face, side]
                for k in range(order * (cell < len(out))):
                    flux = 0.0
                    for j in range(order):
                        flux += product[k * order + j] * sides[1 - side, j]
                    flux *= 1 - 2 * side
                    flux += sizes[face] * (sides[side, k] - sides[1 - side, k])
                    for m in range(modes):
                        out[cell, i, m] += flux / 2 * traces[place, side, k, m]


class Convection:
    """A carrier is a velocity of degree p and its face velocity û. Applying it is collective."""

    def __init__(self, calculus: Calculus) -> None:
        self._calculus, space = calculus, calculus.space
        self._cells, self._faces, d = [], [], space.dimension
        for p in np.unique(degrees := space.degrees[: space.part.owned]).tolist():
            cells = np.flatnonzero(degrees == p)
            lower, modes = space.counts(p)[:2]
            triples = np.empty((len(cells), modes, lower, modes))
            for span, rows, points, weights in space.chunks(
                False, (p - 3) // 2, space.degrees == p
            ):
                at = rows, points
                for mode, values in enumerate(space.basis.tabulate(*at, p - 1) * weights):
                    triples[np.searchsorted(cells, span), :, mode] = space.basis.gram(
                        *at, values, p
                    )
            slopes = calculus.gradient[cells].dense(d * modes, lower).reshape(len(cells), modes, -1)
            self._cells.append((cells, slopes, triples.reshape(len(cells), modes, -1)))
        for p in np.unique(space.face_degrees).tolist():
            faces = np.flatnonzero(space.face_degrees == p)
            (_, modes, _, order), products = space.counts(p), []
            for some in face_sets(space, faces, 3 * p // 2 + 1, p):
                weighted = some.basis.tabulate(some.owners, some.points, p) * some.weights
                grams = [some.basis.gram(some.owners, some.points, w, p) for w in weighted]
                products.append(np.stack(grams, axis=1).reshape(-1, order, order * order))
            traces = calculus.traces[halves_of(faces)].dense(modes, order).swapaxes(1, 2)
            traces = np.ascontiguousarray(traces.reshape(-1, 2, order, modes))
            self._faces.append((faces, traces, np.concatenate(products)))
        self._is_open = calculus.coupled & ~calculus.interior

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
        self, within: list[Floats], speeds: Floats, sizes: Floats, field: Floats,
        given: Floats | None,
    ) -> Floats:  # fmt: skip
        space, out = self._calculus.space, np.zeros(field.shape)
        for (cells, _, _), matrices in zip(self._cells, within, strict=True):
            some = np.s_[cells, :, : matrices.shape[1]]
            out[some] = field[some] @ matrices
        fields = self._calculus.halo.with_ghosts(field), out[:0] if given is None else given, out
        for group in self._faces:
            _cross(*group, space.part.face_cells, self._is_open, speeds, sizes, *fields)
        return out * space.active[:, None]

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
        return self._apply(self._within(velocity), *self._speeds(on_faces), velocity, on_faces)

    def transport(self, velocity: Floats, on_faces: Floats) -> Callable[..., Floats]:
        """The linear map u·∇, on a field with any number of components.

        A second argument may give the field's values beyond the walls.
        """
        carrier = self._within(velocity), *self._speeds(on_faces)
        return lambda field, given=None: self._apply(*carrier, field, given)

    def derivative(self, velocity: Floats, on_faces: Floats) -> Callable[[Floats, Floats], Floats]:
        """The linear map from a change of u and û to that of (u·∇)u; the walls' û stays."""
        transport, (speeds, sizes) = self.transport(velocity, on_faces), self._speeds(on_faces)
        scales = sizes * self._calculus.space.part.face_measures
        directions = speeds / np.where(sizes > 0, scales, 1.0)[:, None]

        def apply(change: Floats, face_change: Floats) -> Floats:
            faster = self._speeds(face_change)[0]
            larger = np.einsum("fk,fk->f", directions, faster)
            carried = self._apply(self._within(change), faster, larger, velocity, on_faces)
            return transport(change) + carried

        return apply
