"""Requests to stop early: a signal to any rank, or the end of the wall time."""

from __future__ import annotations

import ctypes
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from app.runtime.launch import is_first_task

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

SIGNALS = (
    signal.SIGTERM,
    signal.SIGUSR1,
    signal.SIGUSR2,
    signal.SIGXCPU,
    signal.SIGHUP,
    signal.SIGINT,
)
_FROM_TERMINAL = (signal.SIGHUP, signal.SIGINT)  # nohup and a shell's & have these ignored
_OUT_OF_TIME = 1 << 16

GRACE_SECONDS = 0.5
"""A step that has iterated for less than this is left to finish."""
FIRST_STEP_SECONDS = 10.0
"""The wall time spares the first step until it has iterated for this long, and for the limit."""


def _is_ours(number: int) -> bool:
    handler = signal.getsignal(number)
    return handler is not None and not (number in _FROM_TERMINAL and handler == signal.SIG_IGN)


def _handle_only_once(number: int) -> None:
    """Have the kernel drop a signal's handler as it calls it, where the C library can.

    Python would see to that only after the factorisation, say, that the signal arrived in.
    """
    with suppress(AttributeError, OSError):
        current = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)
        handler = current(("PyOS_getsig", ctypes.pythonapi))(number)
        ctypes.CDLL(None).sysv_signal(int(number), ctypes.c_void_p(handler))


class Stop:
    """Notes requests, for the ranks to agree on. The wall time counts from now.

    A second Ctrl-C ends the process at once if ``owns_process``, and otherwise goes to the handler
    that the caller had.
    """

    def __init__(self, owns_process: bool = False) -> None:
        self.begun, self.owns_process = time.monotonic(), owns_process
        self._signal = 0
        self._before: dict[int, Any] = {}
        self._asked_at: float | None = None
        self._steps = 0

    def _note(self, number: int, frame: Any) -> None:
        self._signal = self._signal or number
        if number == signal.SIGINT:
            signal.signal(number, signal.SIG_DFL if self.owns_process else self._before[number])
            if self.owns_process and is_first_task():
                with suppress(OSError):
                    os.write(2, b"\nstopping with a checkpoint; Ctrl-C again ends at once\n")

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Handle the signals during a block, if this thread may and Python owns their handlers."""
        if self._before or threading.current_thread() is not threading.main_thread():
            yield
            return
        self._before = {number: signal.getsignal(number) for number in filter(_is_ours, SIGNALS)}
        try:
            for number in self._before:
                signal.signal(number, self._note)
            if self.owns_process and signal.SIGINT in self._before:
                _handle_only_once(signal.SIGINT)
            yield
        finally:
            for number, handler in self._before.items():
                signal.signal(number, handler)
            self._before = {}

    def reason(self, comm: Intracomm, wall_time: float | None) -> str | None:
        """Why to stop before the next step, if at all. Collective.

        The time is up when a step as long as the last would pass the limit. The first step is
        always begun, so that a chain of short jobs gets on.
        """
        now, code = time.monotonic(), self._signal
        if wall_time is not None and self._asked_at is not None:
            end = now + (now - self._asked_at)
            code = code or _OUT_OF_TIME * (end - self.begun >= wall_time)
        self._asked_at, self._steps = now, self._steps + 1
        return _agreed(comm, code)

    def reason_to_abandon(
        self, comm: Intracomm, wall_time: float | None, seconds: float
    ) -> str | None:
        """Why to give up a step that has iterated for ``seconds``, if at all. Collective."""
        code = self._signal
        if wall_time is not None and time.monotonic() - self.begun >= wall_time:
            is_spared = self._steps == 1 and seconds < max(wall_time, FIRST_STEP_SECONDS)
            code = code or _OUT_OF_TIME * (not is_spared)
        return _agreed(comm, code * (seconds >= GRACE_SECONDS))


def _agreed(comm: Intracomm, code: int) -> str | None:
    code = comm.allreduce(code, op=max)
    if code == _OUT_OF_TIME:
        return "-max_wall_time"
    return signal.Signals(code).name if code else None


@contextmanager
def signals_held() -> Iterator[None]:
    """Keep the signals but Ctrl-C waiting during a block: PETSc aborts on them while it starts."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, set(SIGNALS) - {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
