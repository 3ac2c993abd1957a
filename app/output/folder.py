"""An output folder: who may write in it, and which of its files are ours. Serial.

``polystokes.json`` lists the names that a run has taken, before it writes them. Nothing else is
ever replaced or removed.
"""

from __future__ import annotations

import fcntl
import json
import os
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from app.output import layout
from app.output.files import partial_name, write_json, writing
from app.runtime.errors import InputError

FORMAT = 1
PROGRAM = "polystokes"
LOCK = ".polystokes.lock"
LOCK_WAIT_SECONDS = 3.0
"""The ranks of a killed launcher live on for a moment, and hold the lock until they end."""


def read_record(folder: Path) -> dict[str, Any]:
    """What the last run noted in a folder; empty if no run of ours did."""
    try:
        record = json.loads((folder / layout.RECORD).read_bytes())
    except (OSError, ValueError):
        return {}
    if not isinstance(record, dict) or record.get("program") != PROGRAM:
        return {}
    if record.get("format") != FORMAT:
        raise InputError(
            f"{folder} holds a run of format {record.get('format')!r}, and this version knows "
            f"format {FORMAT}; update polystokes, or choose another folder"
        )
    return record if isinstance(record.get("files"), list) else {}


def same_folder(first: Path | None, second: Path | None) -> bool:
    if first is None or second is None:
        return False
    try:
        return first.samefile(second)
    except OSError:
        return False


class Folder:
    """Holds ``path`` for one run, which will write ``names``, until ``release``.

    ``in_place`` says that the run goes on from the one that is there. Nothing that was in the
    folder changes before ``begin``.
    """

    def __init__(self, path: Path, names: list[str], in_place: bool, overwrite: bool) -> None:
        self.path, self._names, self._in_place = path, names, in_place
        self._lock: int | None = None
        self._made: list[Path] = []
        try:
            with writing(path):
                self._made = [p for p in (path, *path.parents) if not os.path.lexists(p)]
                if not self._made and not path.is_dir():
                    raise InputError(f"-output {path} is not a folder; choose another name")
                path.mkdir(parents=True, exist_ok=True)
                self._take_lock()
                self.record = read_record(path)
                if in_place and not self.record and layout.checkpoint_steps(path):
                    self.record = {"files": [*names, layout.FRAMES], "protected": True}
                self._refuse_foreign_files()
                if not (in_place or overwrite):
                    self._refuse_to_lose_checkpoints()
        except InputError:
            self.release()
            raise

    def _take_lock(self) -> None:
        path, deadline = self.path / LOCK, time.monotonic() + LOCK_WAIT_SECONDS
        while time.monotonic() < deadline:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                held = os.path.samestat(os.fstat(descriptor), path.stat())
            except (BlockingIOError, FileNotFoundError):
                held = False
            except OSError:  # some network file systems have no locks
                held = True
            if held:
                self._lock = descriptor
                return
            os.close(descriptor)
            time.sleep(0.05)
        raise InputError(
            f"another run is writing in {self.path}; wait for it to end, or choose another -output"
        )

    def owns(self, name: str) -> bool:
        return name in self.record.get("files", ())

    def _is_taken(self, name: str) -> bool:
        path = self.path / name
        if name == layout.FRAMES and path.is_dir():
            return bool(layout.frame_files(self.path))
        if name == layout.CHECKPOINTS and path.is_dir():
            return bool(layout.begun_checkpoints(self.path))
        if name == layout.PLOTS and path.is_dir():
            return bool(layout.pictures(self.path))
        return os.path.lexists(path)

    def _refuse_foreign_files(self) -> None:
        names = self._names if self.record else [layout.RECORD, *self._names]
        if foreign := [name for name in names if not self.owns(name) and self._is_taken(name)]:
            raise InputError(
                f"{self.path} holds {', '.join(foreign)}, which no polystokes run wrote there and "
                "this run would replace; move that away, or choose another -output"
            )

    def _refuse_to_lose_checkpoints(self) -> None:
        steps = layout.checkpoint_steps(self.path)
        has_ended = self.record.get("status") in ("finished", "failed")
        if steps and (self.record.get("protected") or not has_ended):
            raise InputError(
                f"{self.path} holds an earlier run with a checkpoint at step {steps[-1]}; go on "
                f"with -restart {self.path}, choose another -output, or discard it with -overwrite"
            )

    def begin(self, protected: bool) -> bool:
        """Take the folder over, and say whether an earlier run's results had to go."""
        earlier = self.record.get("files", [])
        replaces = bool(earlier) and not self._in_place
        lasting = [layout.MESH, layout.FRAMES, layout.CHECKPOINTS]
        if self._in_place:
            lasting += [layout.OPTIONS, layout.HISTORY, layout.SERIES]
            protected = protected or bool(self.record.get("protected"))
        with writing(self.path):
            # Without case.opts, which goes first, a half-cleared folder cannot be resumed.
            for name in sorted(earlier, key=lambda name: name != layout.OPTIONS):
                if name not in lasting:
                    self._remove(name)
            if replaces:
                layout.remove_checkpoints(self.path)
                if self.owns(layout.FRAMES):
                    layout.remove_frames(self.path)
            # The plot command may draw here later, so its names are taken whenever they are free.
            plots = [] if self._is_taken(layout.PLOTS) else [layout.PLOTS]
        kept = [name for name in earlier if name in lasting and self._in_place]
        self.record = {"program": PROGRAM, "format": FORMAT, "run": uuid.uuid4().hex}
        files = sorted({*self._names, *kept, *plots})
        self.note(status="running", protected=protected, files=files)
        return replaces

    def _remove(self, name: str) -> None:
        if name == layout.PLOTS:
            paths = layout.pictures(self.path)
        else:
            paths = [self.path / name, self.path / partial_name(name)]
        for path in paths:
            if os.sep not in name and not path.is_dir():
                path.unlink(missing_ok=True)

    def note(self, **changes: Any) -> None:
        self.record |= changes
        write_json(self.path / layout.RECORD, self.record, durable=True)

    def release(self) -> None:
        """Let other runs in. Folders that were made for nothing are removed."""
        if self._lock is not None:
            with suppress(OSError):
                (self.path / LOCK).unlink()
            os.close(self._lock)
            self._lock = None
        with suppress(OSError):
            for folder in self._made:
                folder.rmdir()
