"""A first guess from earlier solutions."""

from __future__ import annotations

from collections import deque

import numpy as np

from app.runtime.arrays import Floats
from app.runtime.petsc import event
from app.solvers.stress.system import System


class Projection:
    """The best approximation, in the A* inner product, from a space of earlier solutions.

    The space has an A*-orthonormal basis X, so the guess is X Xᵀ b. When X is full it is cut back
    to the span of the latest solutions, so that no step starts from nothing.
    """

    def __init__(self, system: System, size: int) -> None:
        self._system, self._count = system, 0
        self._basis = np.empty((size, system.operator.size))
        self._image = np.empty(system.operator.size)
        self._latest: deque[Floats] = deque(maxlen=max(size // 2, 1))
        self._weights = np.zeros(size)

    def _dots(self, vector: Floats) -> Floats:
        products = self._basis[: self._count] @ vector
        total = np.empty_like(products)
        self._system.comm.Allreduce(products, total)
        return total

    def guess(self, right: Floats, out: Floats) -> None:
        with event("FirstGuess"):
            self._weights = np.zeros(len(self._basis))
            self._weights[: self._count] = self._dots(right)
            np.matmul(self._weights[: self._count], self._basis[: self._count], out=out)

    def learn(self, solution: Floats, changed: bool) -> None:
        """Record the solution that followed the last guess; if it is new, add it to the space."""
        with event("FirstGuess"):
            if changed:
                if self._count == len(self._basis):
                    self._shrink()
                self._extend(solution)
            self._latest.append(self._weights)

    def _extend(self, solution: Floats) -> None:
        known, weights = self._basis[: self._count], self._weights[: self._count]
        new = np.subtract(solution, weights @ known, out=self._basis[self._count])
        for _ in range(2):
            self._system.apply(new, self._image)
            before = self._system.comm.allreduce(float(new @ self._image))
            overlap = self._dots(self._image)
            new -= overlap @ known
            weights += overlap
            energy = before - overlap @ overlap
            if energy > before / 2:  # nothing cancelled, so once is enough
                break
        if energy > before / 2 and energy > 1e-26 * (weights @ weights):
            self._weights[self._count] = np.sqrt(energy)
            new /= np.sqrt(energy)
            self._count += 1

    def _shrink(self) -> None:
        kept = min(len(self._latest), self._count - 1)
        rotation = np.linalg.qr(np.array(self._latest)[::-1].T)[0][:, :kept]
        rotation = self._system.comm.bcast(rotation)
        for start in range(0, self._basis.shape[1], 4096):
            columns = slice(start, start + 4096)
            self._basis[:kept, columns] = rotation.T @ self._basis[:, columns]
        for weights in (*self._latest, self._weights):
            weights[:kept], weights[kept:] = weights @ rotation, 0
        self._count = kept
