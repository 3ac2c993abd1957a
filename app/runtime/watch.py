"""Keeping an eye on a long solve: it shows that it lives, can be stopped, and fails soon.

    self._watch = watch(ksp, comm)      # once, after the KSP has its type
    with self._watch:
        ksp.solve(right, solution)      # or a SNES's solve, around this KSP

The block raises ``Stopped`` or ``SolverError`` on all ranks together. Nothing is raised through
PETSc, which would leave its vectors locked: the solve is made to give up, and returns as usual.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from app.runtime.errors import PolystokesError, SolverError, Stopped

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

Overseer = Callable[["Intracomm", int, float], str | None]
"""Given the ranks, an iteration and its relative residual, says why to stop, if at all."""

LOOK_SECONDS = 0.2
_LONGEST_STRIDE = 200
_RISE = 1e10  # CG's residual rises by at most the square root of the condition number
_BAND = 1.5
_GAIN = 0.9999

_overseer: ContextVar[Overseer | None] = ContextVar("overseer", default=None)


@contextmanager
def overseen_by(overseer: Overseer) -> Iterator[None]:
    """Have the solves of a block call ``overseer`` now and then, on all their ranks together."""
    token = _overseer.set(overseer)
    try:
        yield
    finally:
        _overseer.reset(token)


def tell(text: str) -> None:
    """Say how far a long step has come, if its overseer takes notes."""
    if note := getattr(_overseer.get(), "note", None):
        note(text)


class Trend:
    """Tells a hopeless series of residuals from one that is merely slow.

    On its way down, CG's residual may set no new low for a quarter of all its iterations, but it
    swings all the while. A solve that has lost its digits lies flat. The patience with both grows
    with the limit on the iterations.
    """

    def __init__(self, first: float, limit: int) -> None:
        self._flat, self._barren = max(1000, limit // 100), max(1000, limit // 3)
        self._best = self._low = self._high = first
        self._best_at = self._band_at = 0

    def fault(self, iteration: int, residual: float) -> str | None:
        """What is wrong, now that this residual has come, if anything."""
        if residual < _GAIN * self._best:
            self._best, self._best_at = residual, iteration
        self._low, self._high = min(self._low, residual), max(self._high, residual)
        if self._high > _BAND * self._low:
            self._low, self._high, self._band_at = residual, residual, iteration
        if residual > _RISE * self._best:
            return f"its residual has grown {residual / self._best:.0e}-fold"
        barren = iteration - self._best_at
        if barren >= self._barren or min(barren, iteration - self._band_at) >= self._flat:
            return f"its residual has not fallen in the last {barren:,} of them"
        return None


class Watch:
    """The context for the solves of one KSP; see ``watch``."""

    def __init__(self, comm: Intracomm) -> None:
        self._comm = comm
        self._active = False
        self._verdict: PolystokesError | None = None
        self._restore: Callable[[], None] | None = None
        self._stride = self._countdown = 1
        self._looked_at = 0.0

    def __enter__(self) -> None:
        self._active, self._looked_at = True, time.monotonic()

    def __exit__(self, *_: Any) -> None:
        verdict, restore = self._verdict, self._restore
        self._active, self._verdict, self._restore = False, None, None
        if restore is not None:
            restore()
        if verdict is not None:
            raise verdict from None

    def monitor(self, ksp: Any, iteration: int, residual: float) -> None:
        if not self._active or self._verdict is not None:
            return
        if iteration == 0:
            self._first, self._trend = residual, Trend(residual, ksp.max_it)
            return
        if self._first > 0 and (fault := self._trend.fault(iteration, residual)):
            self._give_up(
                ksp,
                SolverError(
                    f"the solver did not converge after {iteration:,} iterations, and {fault}; "
                    "check the scales of the case, -dt above all, or try another -solver"
                ),
            )
            return
        self._countdown -= 1
        if self._countdown <= 0 and (overseer := _overseer.get()) is not None:
            self._pace()
            relative = residual / self._first if self._first > 0 else math.nan
            if reason := overseer(self._comm, iteration, relative):
                self._give_up(ksp, Stopped(reason))

    def _pace(self) -> None:
        """Agree on the iterations until the next look; the ranks do not talk in between."""
        now = time.monotonic()
        seconds = self._comm.allreduce(now - self._looked_at, op=max)
        fitting = int(self._stride * LOOK_SECONDS / max(seconds, 1e-9))
        self._stride = self._countdown = max(1, min(fitting, 2 * self._stride, _LONGEST_STRIDE))
        self._looked_at = now

    def _give_up(self, ksp: Any, verdict: PolystokesError) -> None:
        _, _, divtol, max_it = ksp.getTolerances()
        self._verdict = verdict
        self._restore = lambda: ksp.setTolerances(divtol=divtol, max_it=max_it)
        ksp.setTolerances(divtol=1e-300, max_it=1)


def watch(ksp: Any, comm: Intracomm) -> Watch:
    """Watch the outer ``ksp`` of a solver, which lives on ``comm``, whenever the result is entered.

    It changes no iterate and no count of a solve that it lets finish.
    """
    watching = Watch(comm)
    if ksp.getType() != "preonly":  # which would compute a residual only for the monitor
        ksp.setMonitor(watching.monitor)
    return watching
