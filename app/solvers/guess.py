"""A first guess from earlier solutions."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from app.runtime.arrays import Floats
from app.runtime.petsc import event
from app.solvers.distributed import Distributed


class _Space:
    """Earlier solutions, in a basis X whose images are orthonormal against ``tests``.

    When X is full it is cut back to the span of the latest solutions, so that no step starts from
    nothing.
    """

    def __init__(self, system: Distributed, size: int, symmetric: bool) -> None:
        self._comm, self._count = system.comm, 0
        self._arrays = np.empty((1 if symmetric else 2, size, system.layout[0]))
        self._basis, self._tests = self._arrays[0], self._arrays[-1]
        self._latest: deque[Floats] = deque(maxlen=max(size // 2, 1))
        self._weights = np.zeros(size)

    def forget(self) -> None:
        """Start again, as the matrix has changed."""
        self._count = 0
        self._latest.clear()

    def _dots(self, vector: Floats) -> Floats:
        products = self._tests[: self._count] @ vector
        total = np.empty_like(products)
        self._comm.Allreduce(products, total)
        return total

    def guess(self, right: Floats, out: Floats) -> None:
        with event("FirstGuess"):
            self._weights = np.zeros(len(self._basis))
            self._weights[: self._count] = self._dots(right)
            np.matmul(self._weights[: self._count], self._basis[: self._count], out=out)

    def _record(self, is_new: bool) -> None:
        """Remember the last guess's weights, and make room if its solution ``is_new``."""
        self._latest.append(self._weights)
        if is_new and self._count == len(self._basis):
            self._shrink()

    def _keep(self, square: float, before: float) -> None:
        """Take the next row into the basis, unless rounding is all that it holds."""
        weights = self._weights[: self._count]
        if square > before / 2 and square > 1e-26 * (weights @ weights):
            self._weights[self._count] = np.sqrt(square)
            self._arrays[:, self._count] /= np.sqrt(square)
            self._count += 1

    def _shrink(self) -> None:
        kept = min(len(self._latest), self._count - 1)
        rotation = np.linalg.qr(np.array(self._latest)[::-1].T)[0][:, :kept]
        rotation = self._comm.bcast(rotation)
        for start in range(0, self._basis.shape[1], 4096):
            columns = slice(start, start + 4096)
            self._arrays[:, :kept, columns] = rotation.T @ self._arrays[:, :, columns]
        for weights in self._latest:
            weights[:kept], weights[kept:] = weights @ rotation, 0
        self._count = kept


class Projection(_Space):
    """The best guess in the energy of a symmetric matrix, whose product is ``apply``: X Xᵀ b."""

    def __init__(
        self, system: Distributed, size: int, apply: Callable[[Floats, Floats], None]
    ) -> None:
        super().__init__(system, size, symmetric=True)
        self._apply, self._image = apply, np.empty(system.layout[0])

    def learn(self, solution: Floats, changed: bool) -> None:
        """Record the solution that followed the last guess; if it is new, add it to the space."""
        with event("FirstGuess"):
            self._record(changed)
            if changed:
                known = self._weights[: self._count] @ self._basis[: self._count]
                self._extend(np.subtract(solution, known, out=self._basis[self._count]))

    def _extend(self, new: Floats) -> None:
        for _ in range(2):
            self._apply(new, self._image)
            before = self._comm.allreduce(float(new @ self._image))
            overlap = self._dots(self._image)
            new -= overlap @ self._basis[: self._count]
            self._weights[: self._count] += overlap
            energy = before - overlap @ overlap
            if energy > before / 2:  # nothing cancelled, so once is enough
                break
        self._keep(energy, before)


class LeastResidual(_Space):
    """The guess with the least preconditioned residual: X Zᵀ Pb, where Z = PAX is orthonormal.

    ``guess`` takes Pb.
    """

    def __init__(self, system: Distributed, size: int) -> None:
        super().__init__(system, max(size, 2), symmetric=False)

    def residual(self, right: Floats, out: Floats) -> None:
        """The preconditioned residual of the last guess, which needs neither A nor P."""
        with event("FirstGuess"):
            np.matmul(self._weights[: self._count], self._tests[: self._count], out=out)
            np.subtract(right, out, out=out)

    def learn(self, change: tuple[Floats, Floats] | None) -> None:
        """Record what the solver added to the last guess, if anything, and PA times that."""
        with event("FirstGuess"):
            self._record(change is not None)
            if change is None:
                return
            count, image = self._count, self._tests[self._count]
            self._basis[count], image[:] = change
            for _ in range(2):
                before = self._comm.allreduce(float(image @ image))
                overlap = self._dots(image)
                self._arrays[:, count] -= overlap @ self._arrays[:, :count]
                self._weights[:count] += overlap
                square = before - overlap @ overlap
                if square > before / 2:
                    break
            self._keep(square, before)
