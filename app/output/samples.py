"""The CSV files: history.csv with a row for each step, and the fields along lines. Serial."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from app.measure.columns import AXES, field_columns
from app.output.files import open_text, replacing, sync, writing
from app.output.saved_history import FIRST_COLUMNS, earlier_rows
from app.runtime.arrays import Floats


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
