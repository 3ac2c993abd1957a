"""The field that the paths follow. It is the reported velocity, mended so that it

- has the scheme's own normal speed û·n on every face, and none on a wall,
- has one normal speed on both sides of each side of a cone, and no divergence inside.

It is of degree p + 1 in each cone, and is given at the nodes of a lattice there, as the rates of
the barycentric coordinates times the cone's measure. So each rate is a flux through one side.
"""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from app.case.conditions import Wall
from app.dg.basis.quadrature import simplex_rule
from app.dg.faces import face_sets
from app.dg.space import CHUNK_POINTS
from app.dg.state import State
from app.measure.paths.cones import Cones
from app.physics.model import Model
from app.runtime.arrays import Bools, Floats, Ints, spans

_BALANCED, _GRAZING = 1e-3, 0.1
"""A wall slides along its facets if its net flux is below the first share of its gross flux, and
that is below the second share of its speed times its area."""


class Lattice(NamedTuple):
    """``powers`` over the degree are the nodes, and ``sides`` (side, node) those on each side.

    ``means`` weigh a side's nodes. The mended rates are the old ones times ``kept``, plus the rates
    that are wanted on the sides times ``lifted``.
    """

    powers: Ints
    sides: Ints
    means: Floats
    kept: Floats
    lifted: Floats


def _lagrange(powers: Ints, weights: Floats) -> Floats:
    """Each node's polynomial at some barycentric points: (points, nodes)."""
    degree = powers[0].sum()
    factors = (degree * weights[..., None] - np.arange(degree)) / np.arange(1, degree + 1)
    table = np.cumprod(np.dstack([np.ones(weights.shape), factors]), axis=2)
    return table[:, np.arange(powers.shape[1]), powers].prod(axis=2)


@functools.cache
def lattice(d: int, degree: int) -> Lattice:
    every = itertools.product(range(degree + 1), repeat=d + 1)
    powers = np.array([row for row in every if sum(row) == degree])
    sides, count = np.array([np.flatnonzero(column == 0) for column in powers.T]), len(powers)
    nodes, weights = simplex_rule(d - 1, degree + 1)
    means = weights @ _lagrange(powers[sides[0], 1:], nodes) / weights.sum()
    slopes = [_lagrange(powers, powers / degree + 1e-30j * step).imag for step in np.eye(d + 1)]
    divergence = 1e30 * np.dstack(slopes).reshape(count, -1) / degree
    given = np.eye(count * (d + 1))[((d + 1) * sides + np.arange(d + 1)[:, None]).ravel()]
    # Only the divergence's mean is left free: the fluxes through the sides determine it.
    rows = np.vstack([given, np.kron(np.eye(count), np.ones(d + 1)), np.diff(divergence, axis=0)])
    inverse = np.linalg.pinv(rows, 1e-11)
    kept = np.eye(rows.shape[1]) - inverse @ rows
    return Lattice(powers, sides, means, kept.T, inverse[:, : len(given)].T)


def closed_faces(model: Model, on_faces: Floats) -> Bools:
    """The walls that nothing passes. Collective."""
    part, walls = model.domain.part, np.flatnonzero(model.domain.faces_of(Wall))
    through = np.einsum("fik,fi->fk", on_faces[walls], part.face_normals[walls])
    parts = (
        through[:, 0],
        np.linalg.norm(through, axis=1),
        np.linalg.norm(on_faces[walls], axis=(1, 2)),
    )
    labels, roots = part.face_labels[walls], np.sqrt(part.face_measures[walls])
    sums = [np.bincount(labels, roots * values, len(model.case.conditions)) for values in parts]
    net, gross, speed = model.comm.allreduce(np.array(sums, float))
    slides = (np.abs(net) <= _BALANCED * gross + 1e-12 * speed) & (gross <= _GRAZING * speed)
    out = model.dg.calculus.slip.copy()
    out[walls] = slides[labels]
    return out


class Conserving:
    """For the faces that are not ``closed``. Nothing here communicates."""

    def __init__(self, model: Model, state: State, cones: Cones, closed: Bools) -> None:
        self._space, self._cones, self._velocity = model.dg.space, cones, model.recovered(state)
        self._d, self.degree = self._space.dimension, self._space.degree + 1
        self.lattice = lattice(self._d, self.degree)
        self._bases = np.zeros((len(cones.cells), self.lattice.sides.shape[1]))
        self._set_bases(state["face_velocity"], closed)
        self._offsets = np.zeros(cones.corners.shape)
        if len(cones.cells):
            self._balance()

    def _set_bases(self, on_faces: Floats, closed: Bools) -> None:
        """The rates on the sides that lie on the faces."""
        cones, nodes = self._cones, self.lattice.powers[self.lattice.sides[0]] / self.degree
        speeds = np.einsum("fik,fi->fk", on_faces, self._space.part.face_normals)[:, None]
        order = np.argsort(cones.halves, kind="stable")
        faces = cones.halves[order] // 2
        for some in face_sets(self._space, np.flatnonzero(~closed), self.degree):
            span = slice(*np.searchsorted(faces, [some.faces[0], some.faces[-1] + 1]))
            chosen = order[span][~closed[faces[span]]]
            halves = cones.halves[chosen]
            points = nodes @ cones.points[cones.corners[chosen]] - cones.shifts[halves, None]
            places = np.searchsorted(some.faces, halves // 2)
            values = some.basis.evaluate(speeds[some.faces], places, points)[0]
            areas = np.linalg.norm(cones.vectors(chosen)[:, 0], axis=1)
            self._bases[chosen] = values * (areas * (2 * (halves % 2) - 1) / self._d)[:, None]

    def _sampled(self, chosen: Ints) -> tuple[Floats, Floats]:
        """The reported velocity's rates (cones, node, side), and those wanted on the sides."""
        cones, (powers, sides, *_) = self._cones, self.lattice
        points = powers / self.degree @ cones.points[cones.corners[chosen]]
        values = self._space.evaluate(self._velocity, cones.cells[chosen], points)
        rates = np.moveaxis(values, 0, 2) @ cones.vectors(chosen).swapaxes(1, 2) / -self._d
        wanted = rates[:, sides, np.arange(self._d + 1)[:, None]] + self._offsets[chosen, :, None]
        is_base = cones.neighbours[chosen, 0] < 0
        wanted[is_base, 0] = self._bases[chosen[is_base]]
        return rates, wanted

    def _balance(self) -> None:
        """Add the potential flow between the cones of each cell that leaves each no net flux."""
        cones, count = self._cones, len(self._cones.cells)
        every, some = np.arange(count), spans(count, CHUNK_POINTS // len(self.lattice.powers))
        gains = np.concatenate([self._sampled(every[s])[1].sum(axis=1) for s in some])
        mine, side = np.nonzero(cones.neighbours >= 0)
        theirs, squares = cones.neighbours[mine, side], (cones.vectors(every) ** 2).sum(axis=2)
        weights = squares[mine, side] / (cones.measures[mine] + cones.measures[theirs] + 1e-300)
        links = sparse.csr_matrix((weights, (mine, theirs)), (count, count))
        links = (links + links.T) / 2
        groups = connected_components(links > 0, directed=False)[1]
        gains, sizes = gains @ self.lattice.means, cones.measures + 1e-300
        gains -= sizes * (np.bincount(groups, gains) / np.bincount(groups, sizes))[groups]
        diagonal, pinned = np.ravel(links.sum(axis=1)), np.unique(groups, return_index=True)[1]
        diagonal[pinned] += diagonal[pinned] + (diagonal[pinned] == 0)
        potential = spsolve((sparse.diags(diagonal) - links).tocsc(), gains, "MMD_AT_PLUS_A")
        self._offsets[mine, side] = weights * (potential[theirs] - potential[mine])

    def rates(self, chosen: Ints) -> Floats:
        """The mended rates in some cones: (cones, node, side)."""
        (rates, wanted), (_, sides, _, kept, lifted) = self._sampled(chosen), self.lattice
        mended = rates.reshape(len(chosen), -1) @ kept + wanted.reshape(len(chosen), -1) @ lifted
        mended = mended.reshape(rates.shape)
        mended[:, sides, np.arange(self._d + 1)[:, None]] = wanted  # on a wall, exact zeros
        return mended
