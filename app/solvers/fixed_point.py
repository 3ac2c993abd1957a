"""x = G(x), for a costly map G that need not contract, such as a turn of a flow and its heat.

Plain turns are taken while they gain enough. Otherwise each step is one of implicit Euler along
x' = G(x) - x, which is stable about where the physics is:

    (σ + 1 - G') δ = G(x) - x.

Differences of G give a Krylov space, which serves every σ. So σ is chosen afterwards, as the least
that keeps δ within a trusted radius and lets unstable modes grow. Near a stable state it is 0, and
the method is Newton's. PETSc's SNES has no such step, and finds unstable states as readily.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from app.runtime.arrays import Floats
from app.runtime.errors import InputError, SolverError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_GAIN = 0.4
"""Plain turns go on while each leaves less than this share of the error."""
_RADIUS, _LEAST_RADIUS = 0.5, 1e-4
_FORCING, _MOST_DIRECTIONS = 0.05, 80
_PROBES, _KICKS, _KICK = 12, 3, 0.05
"""So many turns look for a growing mode, so many times; the state then moves so far along it."""


class Turn(NamedTuple):
    """G(``x``) as the ``image``, the ``sizes`` that judge each entry, and what else came of it."""

    x: Floats
    image: Floats
    sizes: Floats
    state: Any


class Unsettled(SolverError):
    """The iteration gave up at its ``last`` good turn."""

    last: Turn


class _Krylov:
    """Arnoldi's basis for G' - 1, in units of the sizes, from a ``first`` vector."""

    def __init__(self, owner: FixedPoint, base: Turn, first: Floats) -> None:
        self._owner, self._base, self._size = owner, base, owner.norm(first)
        self.basis, self._matrix = first[None] / self._size, np.zeros((1, 0))
        self.is_whole = False

    def extend(self) -> None:
        owner, base, last = self._owner, self._base, self.basis[-1]
        image = owner.turn(base.x + owner.nudge * base.sizes * last, base).image
        new, column = (image - base.image) / (owner.nudge * base.sizes) - last, 0.0
        for _ in range(2):
            parts = owner.comm.allreduce(self.basis @ new)
            new, column = new - parts @ self.basis, column + parts
        size = owner.norm(new)
        self._matrix = np.block([[self._matrix, np.c_[column]], [0 * self._matrix[:1], size]])
        self.basis, self.is_whole = np.vstack([self.basis, new / (size or 1.0)]), size < 1e-8

    def growth(self, slack: float) -> tuple[float, Floats]:
        """The greatest real rate of growth that is known to within a share, and its mode."""
        rates, modes = np.linalg.eig(self._matrix[:-1])
        doubts = np.abs(self._matrix[-1, -1] * modes[-1]) + np.abs(rates.imag)
        rates = np.where(doubts < slack * rates.real, rates.real, 0.0)
        return float(rates.max()), modes[:, rates.argmax()].real @ self.basis[:-1]

    @property
    def reach(self) -> float:
        """About the norm of G'."""
        return float(np.linalg.norm(self._matrix + np.eye(len(self._matrix))[:, :-1], 2))

    def step(self, radius: float, shift: float) -> tuple[Floats, Floats, float]:
        """δ for a σ of at least ``shift``, the residual that it predicts, and its own error."""
        right = self._size * np.eye(len(self._matrix))[0]
        while True:
            matrix = shift * np.eye(len(self._matrix))[:, :-1] - self._matrix
            amounts = np.linalg.lstsq(matrix, right, rcond=None)[0]
            if np.linalg.norm(amounts) <= radius:
                error = np.linalg.norm(right - matrix @ amounts) / self._size
                after = (right + self._matrix @ amounts) @ self.basis
                return amounts @ self.basis[:-1], after, float(error)
            shift = max(1.3 * shift, 0.02)


class FixedPoint:
    """``apply`` takes x and a turn near it, if there is one. Every method is collective.

    It ends when G(x) - x is within the ``tolerance``, and fails after a ``limit`` of turns. A
    ``nudge`` must be well above the errors in G. ``show`` is told each step's count and error.
    """

    def __init__(
        self, apply: Callable[[Floats, Turn | None], Turn], comm: Intracomm, tolerance: float,
        limit: int, nudge: float, show: Callable[[int, float], None],
    ) -> None:  # fmt: skip
        self._apply, self.comm, self._show, self.nudge = apply, comm, show, nudge
        self.tolerance, self._limit, self.turns = tolerance, limit, 0
        self.has_grown = False
        """Whether a step has let a mode grow."""

    def norm(self, vector: Floats) -> float:
        return float(np.sqrt(self.comm.allreduce(float(vector @ vector))))

    def turn(self, x: Floats, near: Turn | None) -> Turn:
        if near is not None and self.turns >= self._limit:
            raise self._failure(near, "raise -coupling_max_it, or ")
        self.turns += 1
        return self._apply(x, near)

    def _failure(self, last: Turn, cure: str, cause: str = "") -> Unsettled:
        error = Unsettled(
            f"the carried fields did not settle in {self.turns} turns, and still change by "
            f"{self.norm(_residual(last, last)):.1e} of their size{cause}; {cure}"
        )
        error.last = last
        return error

    def _tried(self, x: Floats, near: Turn) -> Turn | Exception:
        """A trial may lie where a law has no value, or the flow cannot be found."""
        try:
            return self.turn(x, near)
        except Unsettled:
            raise
        except (SolverError, InputError) as error:
            return error

    def solve(
        self, now: Turn, is_gentle: bool = False, lets_grow: bool = False, is_near: bool = False
    ) -> Turn:
        """From a first turn. Unless G ``is_gentle``, even plain turns keep to the radius.

        Where it ``lets_grow``, those are tried only from a first turn that ``is_near``.
        """
        radius, is_plain = _RADIUS, is_gentle or is_near or not lets_grow
        while (error := self.norm(_residual(now, now))) > self.tolerance:
            self._show(self.turns, error)
            if is_plain and (is_gentle or error <= radius):
                trial = self._tried(now.image, now)
                after = self.norm(_residual(trial, now)) if isinstance(trial, Turn) else np.inf
                is_plain = after < (0.9 if is_gentle else _GAIN) * error
                now = trial if isinstance(trial, Turn) and after < error else now
            else:
                (now, radius), is_plain = self._step(now, error, radius, lets_grow), False
        return now

    def _step(self, now: Turn, error: float, radius: float, lets_grow: bool) -> tuple[Turn, float]:
        """The next turn and radius. A step stands if its residual is about the predicted one."""
        space, wanted = _Krylov(self, now, _residual(now, now)), self.tolerance / error / 2
        space.extend()
        while True:
            step, predicted, left = space.step(radius, 1.5 * space.growth(0.5)[0] * lets_grow)
            is_full = space.is_whole or len(space.basis) > _MOST_DIRECTIONS
            if left > max(_FORCING, wanted) and not is_full:
                space.extend()
                continue
            trial, length, miss = (
                self._tried(now.x + now.sizes * step, now),
                self.norm(step),
                np.inf,
            )
            if isinstance(trial, Turn):
                miss = self.norm(_residual(trial, now) - predicted) / max(
                    error, self.norm(predicted)
                )
                if miss < 1:
                    self.has_grown |= lets_grow and space.growth(0.1)[0] > 0
                    factor = 2.0 if miss < 0.3 else 0.7 if miss > 0.7 else 1.0
                    return trial, min(_RADIUS, max(radius * min(factor, 1), length * factor))
            radius = length / 3
            if radius < min(_LEAST_RADIUS, error / 1000):
                cause = "" if isinstance(trial, Turn) else f" (a little further on, {trial})"
                raise self._failure(now, "", cause)

    def linear(self, now: Turn, most: int) -> Floats:
        """x for an affine G, by at most so many turns of GMRES; the tolerance is relative."""
        if not self.norm(_residual(now, now)):
            return now.x
        space = _Krylov(self, now, _residual(now, now))
        for _ in range(most):
            space.extend()
            step, _, left = space.step(np.inf, 0.0)
            if left < self.tolerance or space.is_whole:
                break
        return now.x + now.sizes * step

    def stable(self, first: Turn, noise: Floats, is_gentle: bool) -> tuple[Turn, bool]:
        """Solve, and leave any state that has a growing mode; say if the last one has none.

        ``noise`` must have a part of every mode.
        """
        now = self.solve(first, is_gentle, lets_grow=True)
        for kicks in range(_KICKS + 1):
            space = _Krylov(self, now, noise)
            for count in range(_PROBES):
                space.extend()
                rate, mode = space.growth(0.1)
                if rate or space.is_whole or (count > 1 and space.reach < 0.3):
                    break
            if rate < 1e-3 or kicks == _KICKS:
                break
            side = self.comm.allreduce(
                float(mode @ ((first.x - now.x) / now.sizes + 1e-4 * space.basis[0]))
            )
            start = self.turn(now.x + np.copysign(_KICK, side) * now.sizes * mode, now)
            now = self.solve(start, is_gentle, lets_grow=True)
        return now, rate < 1e-3


def _residual(turn: Turn, judge: Turn) -> Floats:
    return (turn.image - turn.x) / judge.sizes
