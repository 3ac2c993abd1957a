"""What goes on beside a step that lasts: signs of life, and a look at the requests to stop."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from app.output.progress import Progress
from app.runtime.stop import Stop

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

FIRST_SIGN_SECONDS = 5.0
LONGEST_SILENCE_SECONDS = 300.0


class Heartbeat:
    """The overseer of the solves of one step; see ``app.runtime.watch``."""

    def __init__(self, progress: Progress, stop: Stop, wall_time: float | None) -> None:
        self._progress, self._stop, self._wall_time = progress, stop, wall_time
        self._begun: float | None = None  # at the first look, by when the kernels are compiled
        self._due, self.note = FIRST_SIGN_SECONDS, progress.note

    def __call__(self, comm: Intracomm, iteration: int, residual: float) -> str | None:
        self._begun = self._begun or time.monotonic()
        seconds = time.monotonic() - self._begun
        if seconds >= self._due:
            self._due = seconds + min(seconds, LONGEST_SILENCE_SECONDS)
            self._progress.note(f"iteration {iteration:,}, residual {residual:.1e}")
        return self._stop.reason_to_abandon(comm, self._wall_time, seconds)
