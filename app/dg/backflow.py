"""The upwind term where fluid comes in through an opening, beyond which no velocity is given:

    ∮ max(-û·n - floor, 0) (v - v_developed)·w.

v_developed is the polynomial nearest to v in the cell that does not change along n. So the term
is zero for a developed flow of any fluid, steady or not, and damps all that departs from one.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from app.dg.calculus import Calculus
from app.dg.faces import FaceSet
from app.runtime.arrays import Floats, Ints


def departures(calculus: Calculus, faces: Ints) -> Floats:
    """For the cells of some boundary faces, the matrices from v to v - v_developed."""
    space, part = calculus.space, calculus.space.part
    cells = part.face_cells[faces, 0]
    slopes = calculus.gradient[cells].dense(space.modes * space.dimension, space.lower)
    slopes = slopes.reshape(-1, space.modes, space.dimension, space.lower)
    along = np.einsum("fmil,fi->fml", slopes, part.face_normals[faces])
    return along @ np.linalg.pinv(along, 1e-10)


class Backflow:
    """The results have a row for each of the open ``faces``, in the modes of its ``cells``.

    ``floor`` is a speed for each owned cell. Nothing here communicates.
    """

    def __init__(self, calculus: Calculus) -> None:
        space, part = calculus.space, calculus.space.part
        self.faces = np.flatnonzero(calculus.coupled & ~calculus.interior & ~calculus.slip)
        self.cells = part.face_cells[self.faces, 0]
        rule = self._rule = FaceSet(space, self.faces, 3 * space.degree // 2 + 1)
        self._starts = np.flatnonzero(np.diff(rule.owners, prepend=-1))
        self._modes = space.basis.tabulate(rule.cells, rule.points, space.degree).swapaxes(0, 1)
        self._modes *= space.active[rule.cells, :, None]
        self._departures = departures(calculus, self.faces)[rule.owners] @ self._modes

    def _inward(self, on_faces: Floats) -> Floats:
        rule = self._rule
        values = rule.basis.evaluate(on_faces[self.faces], rule.owners, rule.points)
        return -np.einsum("irq,ri->rq", values, rule.normals)

    def _term(self, speeds: Floats, field: Floats) -> Floats:
        values = field[self._rule.cells] @ self._departures * (speeds * self._rule.weights)[:, None]
        return np.add.reduceat(values @ self._modes.swapaxes(1, 2), self._starts)

    def transport(self, on_faces: Floats, floor: Floats) -> Callable[[Floats], Floats]:
        """The term, as a linear map of v."""
        speeds = np.maximum(self._inward(on_faces) - floor[self._rule.cells, None], 0)
        return lambda field: self._term(speeds, field)

    def blocks(self, on_faces: Floats, floor: Floats) -> Floats:
        """The same, as a matrix (test mode, trial mode) for each face."""
        speeds = np.maximum(self._inward(on_faces) - floor[self._rule.cells, None], 0)
        weighted = self._modes * (speeds * self._rule.weights)[:, None]
        return np.add.reduceat(weighted @ self._departures.swapaxes(1, 2), self._starts)

    def slope(
        self, velocity: Floats, on_faces: Floats, floor: Floats
    ) -> Callable[[Floats], Floats]:
        """The linear map from a change of û to that of the term."""
        acts = self._inward(on_faces) > floor[self._rule.cells, None]
        return lambda change: self._term(acts * self._inward(change), velocity)
