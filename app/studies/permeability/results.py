"""What a study of the permeability says and writes. Serial."""

from __future__ import annotations

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from app import __version__
from app.output.files import replacing, write_json
from app.output.folder import Folder, read_record, same_folder
from app.output.progress import duration
from app.runtime.errors import InputError
from app.studies.permeability.request import AXES, FORMAT, RESULT, Request
from app.studies.permeability.rounds import Direction
from app.studies.permeability.sample import Outline

MILLIDARCY = 9.869233e-16
PICTURE = "permeability.png"
_ARRAYS = "permeability-{}.npz"


def summary(request: Request, outline: Outline, ways: list[Direction]) -> dict[str, Any]:
    """The content of permeability.json, for the directions that have an answer."""
    d = len(outline.sizes)
    closed = {"value": 0.0, "error": 0.0, "wall_sensitivity": None, "column": [0.0] * d}
    closed["wall_sensitivity"] = None if outline.voxel is None else 0.0
    last = {AXES[w.axis]: [closed, *w.records][-1] for w in ways if w.records or not w.porosity}
    result = {
        "format": FORMAT,
        "version": __version__,
        "permeability": {name: last[name]["value"] for name in last},
        "error": {name: last[name]["error"] for name in last},
        "millidarcy": {name: last[name]["value"] / MILLIDARCY for name in last},
        "porosity": outline.porosity,
        "connected_porosity": {AXES[way.axis]: way.porosity for way in ways},
        "wall_sensitivity": {name: last[name]["wall_sensitivity"] for name in last},
        "size": outline.sizes.tolist(),
        "rounds": {AXES[way.axis]: way.records for way in ways},
        "options": request.options,
    }
    if request.is_periodic:
        columns = [_column(last[name]) if name in last else [None] * d for name in AXES[:d]]
        result["tensor"] = [list(row) for row in zip(*columns, strict=True)]
    return result


def _column(record: dict[str, Any]) -> list[Any]:
    """The mean velocity, corrected as its part along the force was."""
    return [part * record["value"] / (record.get("computed") or 1.0) for part in record["column"]]


def round_line(way: Direction) -> str:
    last = way.records[-1]
    return (
        f"round {len(way.records)}: {last['cells']:,} cells, {last['unknowns']:,} unknowns, "
        f"k = {last['value']:.4g} ± {last['error']:.2g} m², in {duration(last['seconds'])}"
    )


def table(result: dict[str, Any]) -> list[str]:
    rows = [
        (
            "direction",
            "k in m²",
            "error bar",
            "millidarcy",
            "connected porosity",
            "wall sensitivity",
        )
    ]
    for name, value in result["permeability"].items():
        bar, gain = result["error"][name] / (value or 1), result["wall_sensitivity"][name]
        numbers = f"{value:.4g}", f"{bar:.2%}", f"{result['millidarcy'][name]:.4g}"
        share = f"{result['connected_porosity'][name]:.4f}"
        rows.append((name, *numbers, share, "-" if gain is None else f"{gain:.1%}"))
    lines = [
        "  ".join(f"{cell:>{max(len(head), 10)}}" for cell, head in zip(row, rows[0], strict=True))
        for row in rows
    ]
    for k, row in enumerate(result.get("tensor", ())):
        entries = ("-" if entry is None else f"{entry:.4g}" for entry in row)
        lines += [""] * (not k) + [
            f"{'' if k else 'tensor':>10}" + "".join(f"{e:>12}" for e in entries)
        ]
    return ["", *lines, "", f"porosity  {result['porosity']:.4f}"]


def recalled(request: Request, way: Direction, identity: str) -> Direction:
    """A direction with what the run that ``-restart`` names had found."""
    name, folder = AXES[way.axis], request.restart
    if folder is None or not request.earlier["rounds"].get(name):
        return way
    if request.earlier["samples"].get(name) != identity:
        raise InputError(
            f"-restart: {folder} belongs to another sample, or to other -sides, -mesh_scale, "
            "-mesh_walls or porous regions; undo that change, or start a new run"
        )
    path = folder / _ARRAYS.format(name)
    try:
        with np.load(path) as stored:
            way.levels, way.speeds = stored.get("levels"), stored["speeds"]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise InputError(f"-restart: cannot read {path}; put it back, or start anew") from None
    way.records = request.earlier["rounds"][name]
    return way


class Store:
    """Holds the output folder until ``close``."""

    def __init__(self, path: Path, request: Request) -> None:
        in_place, overwrite = same_folder(path, request.restart), request.base.overwrite
        before = read_record(path)
        is_unfinished = RESULT in before.get("files", ()) and before.get("status") != "finished"
        if is_unfinished and (path / RESULT).exists() and not (in_place or overwrite):
            raise InputError(
                f"{path} holds the rounds of an unfinished run; go on with -restart {path}, choose "
                "another -output, or discard them with -overwrite"
            )
        names = [RESULT, PICTURE, *map(_ARRAYS.format, AXES)]
        self.path, self._folder = path, Folder(path, names, in_place, overwrite)
        self._is_begun = in_place

    def save(self, result: dict[str, Any], ways: list[Direction]) -> None:
        """The result, and the arrays of those directions."""
        if not self._is_begun:
            self._folder.begin(protected=False)
            self._is_begun = True
        for way in ways:
            arrays = {"levels": way.levels, "speeds": way.speeds}
            if kept := {name: array for name, array in arrays.items() if array is not None}:
                with replacing(self.path / _ARRAYS.format(AXES[way.axis]), durable=True) as file:
                    np.savez_compressed(file, allow_pickle=False, **kept)
        write_json(self.path / RESULT, result, durable=True)
        self._folder.note(status=result["status"])

    def draw(self, result: dict[str, Any], ways: list[Direction]) -> None:
        from app.output.figures.permeability import permeability_figure
        from app.output.figures.style import render

        slices = {AXES[way.axis]: (way.speeds, way.across) for way in ways}
        picture = render(lambda: permeability_figure(result, slices), "png")
        with replacing(self.path / PICTURE) as file:
            file.write(picture)

    def close(self) -> None:
        self._folder.release()
