"""The CSV files: history.csv with a row for each step, and the fields along lines. Serial."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from app.output.files import open_text, replacing, sync, writing
from app.runtime.arrays import Floats

TENSOR_COMPONENTS = ("11", "12", "21", "22")
_COLUMNS = {
    "velocity": ["u", "v"],
    "pressure": ["pressure"],
    "stress": [f"stress_{ij}" for ij in TENSOR_COMPONENTS],
    "cauchy_stress": [f"cauchy_stress_{ij}" for ij in TENSOR_COMPONENTS],
    "vorticity": ["vorticity"],
}


def _field_columns(fields: Mapping[str, Any], points: int) -> Iterator[tuple[str, Floats]]:
    for field, names in _COLUMNS.items():
        if field in fields:
            yield from zip(names, np.reshape(fields[field], (points, -1)).T, strict=True)


def measured_columns(measured: Mapping[str, Any]) -> dict[str, float]:
    """What ``Simulation.measure`` returns, as columns of the history."""
    row = {key: measured[key] for key in ["kinetic_energy"] if key in measured}
    for name, (x, y) in measured["forces"].items():
        row |= {f"force_x_{name}": x, f"force_y_{name}": y}
        row[f"moment_{name}"] = measured["moments"][name]
        if "flow_rates" in measured:
            row[f"flow_rate_{name}"] = measured["flow_rates"][name]
    for number, probe in enumerate(measured.get("probes", ()), start=1):
        row |= {f"probe{number}_{name}": values[0] for name, values in _field_columns(probe, 1)}
    return row


def _cell(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.15g}"


class History:
    """Appends rows of ``measured`` columns to ``path``, after those of ``past`` up to ``step``.

    A column that only one side of a restart has is empty on the other. ``kept`` counts the rows
    that were carried over.
    """

    def __init__(self, path: Path, measured: Iterable[str], past: Path | None, step: int) -> None:
        self._path, self.kept = path, 0
        self._columns = ["step", "time", "iterations", "residual", *measured]
        with replacing(path, text=True, durable=step > 0) as file:
            rows = _earlier_rows(past, step) if past and step else iter(())
            first = next(rows, {})
            self._all = list(dict.fromkeys([*self._columns, *first]))
            writer = csv.DictWriter(file, self._all, lineterminator="\n")
            writer.writeheader()
            for source in ([first] if first else [], rows):
                for row in source:
                    writer.writerow(row)
                    self.kept += 1
        with writing(path):
            self._file = open_text(path, "a")

    def append(self, rows: Iterable[Floats]) -> None:
        padding = "," * (len(self._all) - len(self._columns))
        with writing(self._path):
            self._file.writelines(",".join(map(_cell, row)) + padding + "\n" for row in rows)
            self._file.flush()

    def sync(self) -> None:
        with writing(self._path):
            sync(self._file)

    def close(self) -> None:
        with suppress(OSError):  # every row was flushed, and any error reported then
            self._file.close()


def _earlier_rows(path: Path, last: int) -> Iterator[dict[str, str]]:
    """The whole rows up to step ``last``; a killed run may have left a torn one after them."""
    step = 0
    with suppress(FileNotFoundError, csv.Error, KeyError, ValueError), open_text(path) as file:
        reader = csv.reader(file)
        header = next(reader, [])
        for cells in reader:
            row = dict(zip(header, cells, strict=True))
            if not step < int(row["step"]) <= last:
                return
            step = int(row["step"])
            yield row


def line_points(line: tuple[float, float, float, float, int]) -> Floats:
    x0, y0, x1, y1, count = line
    return np.linspace([x0, y0], [x1, y1], count)


def write_line(path: Path, points: Floats, fields: Mapping[str, Floats]) -> None:
    """The fields at points along a line; ``s`` is the distance from its start."""
    columns = {"s": np.hypot(*(points - points[0]).T), "x": points[:, 0], "y": points[:, 1]}
    columns.update(_field_columns(fields, len(points)))
    with replacing(path, text=True) as file:
        file.write(",".join(columns) + "\n")
        for row in np.column_stack(list(columns.values())):
            file.write(",".join(map(_cell, row)) + "\n")
