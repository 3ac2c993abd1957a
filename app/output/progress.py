"""Progress with the time remaining: a bar on a terminal, and a few plain lines in a log.

tqdm would fill a batch job's log with carriage returns, or else print nothing there.
"""

from __future__ import annotations

import os
import shutil
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from app.loops.evolution import Evolution

BAR_WIDTH = 24
REDRAW_SECONDS = 0.1
LINE_SECONDS = (2.0, 300.0)
"""A log gets a line for each tenth of the work, but no sooner and no later than these gaps."""


def duration(seconds: float) -> str:
    """A span of time in its two largest units."""
    whole = round(seconds)
    if whole < 60:
        return f"{seconds:.1f} s" if seconds < 10 else f"{whole} s"
    if whole < 3600:
        return f"{whole // 60} min {whole % 60:02d} s"
    return f"{whole // 3600} h {whole // 60 % 60:02d} min"


def _is_terminal(stream: TextIO) -> bool:
    """Open MPI gives each rank a terminal even when it writes to a log, so ask the launcher."""
    if not stream.isatty() or "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return stream.isatty()
    try:
        process, ours = os.getppid(), os.readlink("/proc/self/fd/1")
        while (theirs := os.readlink(f"/proc/{process}/fd/1")) == ours:  # a wrapper script
            process = int(Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[1])
    except OSError:
        return False
    return theirs.startswith(("/dev/pts/", "/dev/tty"))


class Progress:
    """Shows how much of ``total`` is done; silent unless ``comm_rank_is_root``.

    ``start`` is the work done before this process began, which says nothing about its speed.
    """

    def __init__(
        self,
        total: int,
        label: str,
        comm_rank_is_root: bool = True,
        start: int = 0,
        stream: TextIO | None = None,
    ) -> None:
        self._total, self._label, self._active = max(total, 1), label, comm_rank_is_root
        self._stream = sys.stdout if stream is None else stream
        self._is_bar = _is_terminal(self._stream)
        self._start = self._shown = self._done = start
        self._begun = self._shown_at = time.monotonic()
        self._text, self._estimated = "", False
        self._warm: tuple[float, int] | None = None

    def update(self, done: int, text: str = "") -> None:
        """Note that ``done`` of the total are done; ``text`` describes the latest."""
        self._done, self._text = done, text
        if self._warm is None and done > self._start:  # the first work pays for loading code
            self._warm = time.monotonic(), done
        gap = time.monotonic() - self._shown_at
        if self._is_bar:
            due = gap >= REDRAW_SECONDS
        else:
            tenth = 10 * (done - self._shown) >= self._total
            due = gap >= LINE_SECONDS[0 if tenth or not self._estimated else 1]
        if due:
            self._show()

    def note(self, text: str) -> None:
        """Show ``text`` now, about work that is still under way."""
        self._text = text
        self._show()

    def close(self) -> None:
        """Show the last state and end the line. Later calls do nothing."""
        if self._done != self._shown:
            self._show()
        if self._is_bar and (self._done != self._start or self._text):
            self._write("\n")
        self._active = False

    def _count(self) -> str:
        return f"{self._done}/{self._total}"

    def _show(self) -> None:
        self._shown, self._shown_at = self._done, time.monotonic()
        elapsed, fraction = self._shown_at - self._begun, min(self._done / self._total, 1.0)
        timing = duration(elapsed)
        if self._warm and self._warm[1] < self._done < self._total:
            pace = (self._shown_at - self._warm[0]) / (self._done - self._warm[1])
            timing = f"{duration(pace * (self._total - self._done))} left"
            self._estimated = True
        words = "  ".join(filter(None, [self._count(), timing, self._text]))
        if self._is_bar:
            bar = ("#" * round(BAR_WIDTH * fraction)).ljust(BAR_WIDTH, ".")
            line = f"{self._label} [{bar}] {words}"[: shutil.get_terminal_size().columns - 1]
            self._write(f"\r{line}\x1b[K")
        else:
            self._write(f"{self._label} {words}\n")

    def _write(self, text: str) -> None:
        if self._active:
            try:
                print(text, end="", file=self._stream, flush=True)
            except OSError:  # a closed pipe or a full log must not end the work
                self._active = False


class InTime(Progress):
    """For a run whose number of steps is not known: the way to its end, or to its period's."""

    _PARTS = 10**6

    def __init__(self, run: Evolution, comm_rank_is_root: bool) -> None:
        self._run = run
        super().__init__(self._PARTS, "step", comm_rank_is_root, self._parts())

    def _parts(self) -> int:
        case = self._run.case
        return round(self._PARTS * self._run.time / (case.period or case.final_time))

    def update(self, done: int, text: str = "") -> None:
        parts = self._parts()
        if parts - self._start < self._PARTS / 50:  # the first steps are short, and set no pace
            self._warm = None
        if self._run.case.period:
            number = max(1, -(-parts // self._PARTS))
            self._total, text = number * self._PARTS, f"in period {number}, {text}"
        super().update(parts, text)

    def _count(self) -> str:
        return str(self._run.steps_done)
