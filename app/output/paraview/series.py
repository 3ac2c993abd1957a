"""The .pvd files, which name only frames that are whole. Serial."""

from __future__ import annotations

import os
import shutil
import time
from collections.abc import Callable
from pathlib import Path

from app.output import layout
from app.output.files import writing
from app.output.paraview.vtu import write_collection

_SHORT_SERIES = 100
"""A longer series has its .pvd rewritten once a second at most, and not for every frame."""


class Series:
    """Starts with the frames of the folder ``past`` up to ``step``; any others are removed."""

    def __init__(
        self, folder: Path, time_of: Callable[[int], float], past: Path | None, step: int
    ) -> None:
        self._folder, self._time_of, self._listed_at = folder, time_of, 0.0
        with writing(folder / layout.FRAMES):
            self.steps = [s for s in layout.frame_steps(past) if s <= step] if past else []
            with_walls = set(layout.frame_steps(past, layout.WALL_FRAMES)) if past else set()
            self._without_walls = set(self.steps) - with_walls  # an earlier version wrote those
            if past is not None and not past.samefile(folder):
                self._take_over(past)
            self.write()
            layout.remove_frames(folder, keep=set(self.steps))
            (folder / layout.WALL_FRAMES).mkdir(parents=True, exist_ok=True)

    def _take_over(self, past: Path) -> None:
        wanted = set(self.steps)
        (self._folder / layout.WALL_FRAMES).mkdir(parents=True, exist_ok=True)
        for step, path in layout.frame_files(past):
            if step in wanted:
                target = self._folder / path.relative_to(past)
                try:  # a frame is never changed in place, so two folders can share it
                    os.link(path, target)
                except OSError:
                    shutil.copyfile(path, target)

    def add(self, step: int) -> None:
        self.steps.append(step)
        if len(self.steps) <= _SHORT_SERIES or time.monotonic() - self._listed_at > 1:
            self.write()

    def write(self) -> None:
        for name, frames, steps in (
            (layout.SERIES, layout.FRAMES, self.steps),
            (layout.WALL_SERIES, layout.WALL_FRAMES, sorted({*self.steps} - self._without_walls)),
        ):
            # A steady solve may keep the time of the frame before it, and then takes its place.
            files = {self._time_of(step): f"{frames}/{layout.frame_name(step)}" for step in steps}
            write_collection(self._folder / name, files.items())
        self._listed_at = time.monotonic()
