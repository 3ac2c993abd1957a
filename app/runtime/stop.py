"""Requests to stop early: a signal to any rank, or the end of the wall time."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

SIGNALS = (signal.SIGTERM, signal.SIGUSR1)
_OUT_OF_TIME = 1 << 16


class Stop:
    """Notes requests, for the ranks to agree on between steps. The wall time counts from now."""

    def __init__(self) -> None:
        self.begun = time.monotonic()
        self._signal = 0
        self._asked_at: float | None = None

    def _note(self, number: int, frame: Any) -> None:
        self._signal = number

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Handle the signals during a block, if this thread may and Python owns their handlers."""
        before = {}
        if threading.current_thread() is threading.main_thread():
            ours = [number for number in SIGNALS if signal.getsignal(number) is not None]
            before = {number: signal.signal(number, self._note) for number in ours}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def reason(self, comm: Intracomm, wall_time: float | None) -> str | None:
        """Why to stop before the next step, if at all. Collective.

        The time is up when a step as long as the last would pass the limit. The first step is
        always allowed, so that a chain of short jobs gets on.
        """
        now, code = time.monotonic(), self._signal
        if wall_time is not None and self._asked_at is not None:
            end = now + (now - self._asked_at)
            code = code or _OUT_OF_TIME * (end - self.begun >= wall_time)
        self._asked_at = now
        code = comm.allreduce(code, op=max)
        if code == _OUT_OF_TIME:
            return "-max_wall_time"
        return signal.Signals(code).name if code else None


@contextmanager
def signals_held() -> Iterator[None]:
    """Keep the signals waiting during a block: PETSc aborts on them while it starts."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
