"""(u·∇)u by upwind DG, for a velocity with modes up to degree p + 1:

    ∫_K (u·∇)u·v + ½ ∮_∂K (|a| - a)(u - u_beyond)·v,

where a is the mean of the two sides' velocities out of K, and |a| its root mean square on the face.
Beyond a wall lies its given velocity, and other boundaries have no term. Only v's modes below
degree p see the faces, so the mixed system still couples no cells but neighbours. Products of three
modes are integrated once, and a step needs no quadrature.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from app.dg.faces import face_sets, halves_of
from app.dg.recovery import Recovery
from app.runtime.arrays import Floats, Ints
from app.runtime.jit import fast_jit


@fast_jit
def _gather(
    cells: Ints, normals: Floats, traces: Floats, velocity: Floats, speeds: Floats, jumps: Floats
) -> None:
    """Add the velocity's share to a, and to the jump from each face's first side to its second."""
    for face in range(len(cells)):
        sides = 1 + (cells[face, 1] >= 0)
        for side in range(sides):
            for i in range(velocity.shape[1]):
                row = velocity[cells[face, side], i]
                for k in range(traces.shape[2]):
                    value = 0.0
                    for m in range(len(row)):
                        value += row[m] * traces[face, side, k, m]
                    jumps[face, i, k] += (1 - 2 * side) * value
                    speeds[face, k] += (sides - 1) / 2 * normals[face, i] * value


@fast_jit
def _scatter(
    cells: Ints, traces: Floats, triples: Floats, lowers: Ints, speeds: Floats, sizes: Floats,
    jumps: Floats, out: Floats,
) -> None:  # fmt: skip
    """Add ½ (|a| - a) times the jump to the owned cells, for these a and |a|."""
    order = traces.shape[2]
    product = np.empty(order * order)
    for face in range(len(cells)):
        product[:] = 0.0
        for k in range(order):
            for j in range(order * order):
                product[j] += speeds[face, k] * triples[face, k, j]
        for i in range(jumps.shape[1]):
            for k in range(order):
                central = 0.0
                for j in range(order):
                    central += product[k * order + j] * jumps[face, i, j]
                for side in range(2):
                    cell = cells[face, side]
                    if 0 <= cell < len(out):
                        flux = ((1 - 2 * side) * sizes[face] * jumps[face, i, k] - central) / 2
                        for m in range(lowers[cell]):
                            out[cell, i, m] += flux * traces[face, side, k, m]


class Convection:
    """``walls`` are the faces with a given velocity. Applying it is collective."""

    def __init__(self, recovery: Recovery, walls: Ints) -> None:
        calculus = self._calculus = recovery.calculus
        space = self._space = calculus.space
        part, order, higher = space.part, space.face_modes, space.higher
        slopes = np.empty((part.owned, higher, space.dimension, space.modes))
        self._triples = np.empty((part.owned, higher, space.modes, higher))
        for span, cells, points, weights in space.chunks(extra=space.degree // 2):
            slopes[span] = space.basis.derivatives(space.degree + 1, span)
            for mode, values in enumerate(space.basis.tabulate(cells, points, space.degree)):
                products = space.basis.gram(cells, points, weights * values, space.degree + 1)
                self._triples[span, :, mode] = products
        self._slopes = slopes.reshape(part.owned, higher, space.dimension * space.modes)

        self._walls, faces = walls, np.concatenate([walls, np.flatnonzero(calculus.interior)])
        self._cells, self._normals = part.face_cells[faces], part.face_normals[faces]
        self._measures = part.face_measures[faces]
        traces = calculus.whole_traces[halves_of(faces)].dense(higher, order)
        self._traces = traces.reshape(-1, 2, higher, order).swapaxes(2, 3).copy()
        triples = [np.empty((0, order, order, order))]
        for some in face_sets(space, faces, 3 * space.degree // 2 + 1):
            basis, at = some.basis, (some.owners, some.points)
            weighted = basis.tabulate(*at, space.degree) * some.weights
            triples.append(np.stack([basis.gram(*at, w, space.degree) for w in weighted], axis=1))
        self._face_triples = np.concatenate(triples).reshape(len(faces), order, order * order)

    def _on_faces(self, velocity: Floats, boundary: Floats | None) -> tuple[Floats, Floats]:
        """a and the jump."""
        count, d, order = len(self._cells), velocity.shape[1], self._space.face_modes
        speeds, jumps = np.zeros((count, order)), np.zeros((count, d, order))
        if boundary is not None:
            given, walls = boundary[self._walls], slice(len(self._walls))
            speeds[walls], jumps[walls] = (self._normals[walls, None] @ given)[:, 0], -given
        everywhere = self._calculus.halo.with_ghosts(velocity)
        _gather(self._cells, self._normals, self._traces, everywhere, speeds, jumps)
        return speeds, jumps

    def _mean_product(self, first: Floats, second: Floats) -> Floats:
        return np.einsum("fk,fk->f", first, second) / self._measures

    def _lift(self, speeds: Floats, sizes: Floats, jumps: Floats, out: Floats) -> None:
        tables = self._cells, self._traces, self._face_triples, self._space.lower_sizes
        _scatter(*tables, speeds, sizes, jumps, out)

    def _carrier(self, velocity: Floats) -> Floats:
        """The matrices that take the gradient of a scalar to u·∇ of it."""
        count, higher, modes, _ = self._triples.shape
        product = velocity @ self._triples.reshape(count, higher, modes * higher)
        return product.reshape(count, self._slopes.shape[2], higher)

    def __call__(self, velocity: Floats, boundary: Floats) -> Floats:
        """The term's modes up to degree p + 1; ``boundary`` has the walls' velocity."""
        out = velocity @ self._slopes @ self._carrier(velocity)
        speeds, jumps = self._on_faces(velocity, boundary)
        self._lift(speeds, np.sqrt(self._mean_product(speeds, speeds)), jumps, out)
        return out

    def transport(self, velocity: Floats, boundary: Floats) -> Callable[[Floats], Floats]:
        """The linear map u·∇, on the first modes of a field with any number of components."""
        matrices = self._slopes @ self._carrier(velocity)
        speeds = self._on_faces(velocity, boundary)[0]
        sizes = np.sqrt(self._mean_product(speeds, speeds))

        def apply(field: Floats) -> Floats:
            out = field @ matrices[:, : field.shape[2], : field.shape[2]]
            self._lift(speeds, sizes, self._on_faces(field, None)[1], out)
            return out

        return apply

    def derivative(self, velocity: Floats, boundary: Floats) -> Callable[[Floats], Floats]:
        """The linear map from a change of the velocity to that of the term."""
        (count, d, higher), modes = velocity.shape, self._space.modes
        gradient = (velocity @ self._slopes).reshape(count, d, d, modes)
        matrices = np.ascontiguousarray(
            (gradient.reshape(count, 1, d * d, modes) @ self._triples)
            .reshape(count, higher, d, d, higher)
            .transpose(0, 3, 1, 2, 4)
        )
        carried = self._slopes @ self._carrier(velocity)
        for axis in range(d):
            matrices[:, axis, :, axis] += carried
        matrices = matrices.reshape(count, d * higher, d * higher)
        speeds, jumps = self._on_faces(velocity, boundary)
        sizes = np.sqrt(self._mean_product(speeds, speeds))
        directions = speeds / np.where(sizes > 0, sizes, 1.0)[:, None]

        def apply(change: Floats) -> Floats:
            out = (change.reshape(count, 1, d * higher) @ matrices).reshape(change.shape)
            faster, wider = self._on_faces(change, None)
            self._lift(speeds, sizes, wider, out)
            self._lift(faster, self._mean_product(directions, faster), jumps, out)
            return out

        return apply
