"""The names in an output folder, and the listing and removal of frames and checkpoints. Serial."""

from __future__ import annotations

import os
import re
import zlib
from collections.abc import Container
from contextlib import suppress
from pathlib import Path

RECORD = "polystokes.json"
OPTIONS = "case.opts"
SUMMARY = "summary.json"
HISTORY = "history.csv"
MESH = "mesh.vtu"
PARTITION = "partition.npz"
SERIES = "fields.pvd"
FRAMES = "fields"
WALL_SERIES = "walls.pvd"
WALL_FRAMES = "fields/walls"
CHECKPOINTS = "checkpoints"
PLOTS = "plots"
PATH_TABLE, PATH_LINES = "paths.csv", "paths.vtp"
HEADER = "checkpoint.json"

_FRAME_FILE = re.compile(r"\.?step_([0-9]{6,})(\.pvtu|_[0-9]{4,}\.vtu)(\.partial)?")
_CHECKPOINT = re.compile(r"step_([0-9]{6,})")
_CHECKPOINT_FILE = re.compile(
    r"\.?(checkpoint\.json|mesh\.vtu|(cells|faces|walls)\.bin|(faces_|walls_)?rows_[0-9]{4,}\.bin)"
    r"(\.partial)?"
)
_PICTURE = re.compile(
    r"(overview|speed|pressure|vorticity|stress|cauchy_stress|viscosity|shear_rate|wall_shear"
    r"|mesh|forces|probes|lines|iterations|polymer_stress|polymer_stretch"
    r"|error_indicator|accuracy)\.png"
)


def line_name(name: str) -> str:
    return f"line_{name}.csv"


def wall_name(name: str) -> str:
    """A name that no file could have is made plain, and kept distinct by its checksum."""
    plain = re.sub(r"[^\w.-]", "_", name)[:50]
    if plain != name:
        plain += f"_{zlib.crc32(name.encode(errors='backslashreplace')):08x}"
    return f"wall_{plain}.csv"


def frame_name(step: int) -> str:
    return f"step_{step:06d}.pvtu"


def piece_name(step: int, rank: int) -> str:
    return f"step_{step:06d}_{rank:04d}.vtu"


def index_name(table: str) -> str:
    return f"{table}.bin"


def rows_name(table: str, rank: int) -> str:
    return f"rows_{rank:04d}.bin" if table == "cells" else f"{table}_rows_{rank:04d}.bin"


def checkpoint_path(folder: Path, step: int) -> Path:
    return folder / CHECKPOINTS / f"step_{step:06d}"


def _matches(folder: Path, pattern: re.Pattern[str]) -> list[re.Match[str]]:
    names = sorted(os.listdir(folder)) if folder.is_dir() else []
    return [match for match in map(pattern.fullmatch, names) if match]


def pictures(folder: Path) -> list[Path]:
    """Each file that is named like a picture that a run draws."""
    return [folder / PLOTS / match[0] for match in _matches(folder / PLOTS, _PICTURE)]


def frame_files(folder: Path) -> list[tuple[int, Path]]:
    """Each file that is named like part of a frame, with its step."""
    places = (folder / FRAMES, folder / WALL_FRAMES)
    return [(int(m[1]), place / m[0]) for place in places for m in _matches(place, _FRAME_FILE)]


def frame_steps(folder: Path, frames: str = FRAMES) -> list[int]:
    """The steps that have a whole frame: its .pvtu is written last."""
    found = _matches(folder / frames, _FRAME_FILE)
    return sorted(int(match[1]) for match in found if match[0] == frame_name(int(match[1])))


def remove_frames(folder: Path, keep: Container[int] = ()) -> None:
    for step, path in frame_files(folder):
        if step not in keep:
            path.unlink()
    _remove_if_empty(folder / WALL_FRAMES)
    _remove_if_empty(folder / FRAMES)


def begun_checkpoints(folder: Path) -> list[int]:
    """The steps of all checkpoints, whole or not, oldest first."""
    return sorted(int(match[1]) for match in _matches(folder / CHECKPOINTS, _CHECKPOINT))


def checkpoint_steps(folder: Path) -> list[int]:
    """The steps that have a whole checkpoint, oldest first: its header is written last."""
    return [s for s in begun_checkpoints(folder) if (checkpoint_path(folder, s) / HEADER).exists()]


def remove_checkpoints(folder: Path, keep: Container[int] = ()) -> None:
    for step in begun_checkpoints(folder):
        path = checkpoint_path(folder, step)
        if step not in keep and path.is_dir():
            (path / HEADER).unlink(missing_ok=True)
            for match in _matches(path, _CHECKPOINT_FILE):
                (path / match[0]).unlink()
            _remove_if_empty(path)
    _remove_if_empty(folder / CHECKPOINTS)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
