"""The CSV files: history.csv with a row for each step, and the fields along lines. Serial."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from app.output.files import open_text, replacing, sync, writing
from app.output.saved_history import FIRST_COLUMNS, earlier_rows
from app.runtime.arrays import Floats

AXES = "xyz"


def tensor_components(count: int) -> list[str]:
    """The names of a tensor's 4 or 9 components, row by row."""
    indices = "123"[: math.isqrt(count)]
    return [row + column for row in indices for column in indices]


def _component_names(name: str, count: int) -> list[str]:
    if count == 1:
        return [name]
    if name == "velocity":
        return list("uvw"[:count])
    return [f"{name}_{part}" for part in (AXES[:count] if count <= 3 else tensor_components(count))]


def field_columns(fields: Mapping[str, Any], points: int) -> Iterator[tuple[str, Floats]]:
    """A named column for each component of each field."""
    order = ("velocity", "pressure", "stress", "cauchy_stress", "vorticity")
    for name in dict.fromkeys([*(name for name in order if name in fields), *fields]):
        columns = np.reshape(fields[name], (points, -1)).T
        yield from zip(_component_names(name, len(columns)), columns, strict=True)


BY_BOUNDARY = {
    "forces": "force",
    "moments": "moment",
    "flow_rates": "flow_rate",
    "mean_pressures": "mean_pressure",
    "mean_wall_shear": "mean_wall_shear",
    "capacitor_pressures": "capacitor_pressure",
}
"""The summary's key and the history's prefix for each measurement of a boundary."""


def boundary_columns(measured: Mapping[str, Any], boundary: str) -> dict[str, float]:
    """What was measured on one boundary, with a number for each component."""
    row: dict[str, float] = {}
    for key, prefix in BY_BOUNDARY.items():
        if (value := measured.get(key, {}).get(boundary)) is not None:
            parts = value if isinstance(value, list) else [value]
            row.update(zip(_component_names(prefix, len(parts)), parts, strict=True))
    return row


def measured_columns(measured: Mapping[str, Any]) -> dict[str, float]:
    """What ``Simulation.measure`` returns, as columns of the history."""
    row = {key: measured[key] for key in ("kinetic_energy", "reynolds") if key in measured}
    for name in measured["forces"]:
        row |= {f"{key}_{name}": value for key, value in boundary_columns(measured, name).items()}
    for number, probe in enumerate(measured.get("probes", ()), start=1):
        fields = {name: value for name, value in probe.items() if name != "point"}
        row |= {f"probe{number}_{name}": values[0] for name, values in field_columns(fields, 1)}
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
        self._columns = [*FIRST_COLUMNS, *measured]
        with replacing(path, text=True, durable=step > 0) as file:
            found = earlier_rows(past, step) if past and step else iter(())
            rows = (row for row in found if 0 < int(row["step"]) <= step)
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


def line_points(line: Sequence[float]) -> Floats:
    """The points of a line that is given as its start, its end and their number."""
    start, end = np.reshape(line[:-1], (2, -1))
    return np.linspace(start, end, int(line[-1]))


def write_columns(path: Path, columns: Mapping[str, Floats]) -> None:
    with replacing(path, text=True) as file:
        file.write(",".join(columns) + "\n")
        for row in np.column_stack(list(columns.values())):
            file.write(",".join(map(_cell, row)) + "\n")


def write_line(path: Path, points: Floats, fields: Mapping[str, Floats]) -> None:
    """The fields at points along a line; ``s`` is the distance from its start."""
    columns = {"s": np.hypot.reduce(points - points[0], axis=1)}
    columns.update(zip(AXES, points.T, strict=False))
    write_columns(path, columns | dict(field_columns(fields, len(points))))
