"""The rows of an earlier history.csv, which a user may have saved again from a spreadsheet."""

from __future__ import annotations

import csv
import itertools
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from app.output.files import open_text, replacing
from app.runtime.errors import InputError
from app.settings.sheets import NUMBERLIKE, decimal_mark, number_in, read_sheet

FIRST_COLUMNS = ["step", "time", "iterations", "residual"]
Row = dict[str, str]


def _rows_as_written(path: Path) -> Iterator[Row]:
    """Raises at the first row that a run would not write; a killed one may leave the last torn."""
    with open_text(path) as file:
        reader, step = csv.reader(line for line in file if line.endswith(("\n", "\r"))), 0.0
        header = next(reader, [])
        if header[:4] != FIRST_COLUMNS:
            raise ValueError("other headings")
        for cells in reader:
            if int(cells[0]) <= step:
                raise ValueError("another order")
            step, *_ = (float(cell or "nan") for cell in cells)
            yield dict(zip(header, cells, strict=True))


def is_resaved(path: Path, last: int = 0) -> bool:
    """Whether the file holds anything that a run which reached step ``last`` would not write."""
    try:
        if not path.stat().st_size:
            return False
        if max((int(row["step"]) for row in _rows_as_written(path)), default=0) >= last:
            return False
        with open(path, "rb") as file:  # a row that is due may only lack its line end
            file.seek(-1, os.SEEK_END)
            return file.read() not in b"\r\n"
    except FileNotFoundError:
        return False
    except (csv.Error, ValueError, IndexError):
        return True


def _rows_of_sheet(path: Path) -> list[Row]:
    """The rows that have a step, in its order. A cell that is no number is left empty."""
    lines = read_sheet(path, heading="residual")[0]
    lines = [(place, [cell.lower() for cell in row]) for place, row in lines]
    first = next((i for i, (_, row) in enumerate(lines) if {"step", "time"} <= {*row}), None)
    if first is None:
        return []
    header, rows = lines[first][1], {}
    mark = decimal_mark([(place, [*filter(NUMBERLIKE.fullmatch, row)]) for place, row in lines])
    for place, cells in lines[first + 1 :]:
        row = dict.fromkeys(filter(None, header), "")
        for name, cell in zip(header, cells, strict=False):
            with suppress(InputError):
                own = "." if "e" in cell and "," not in cell else mark  # it may have stayed text
                row |= {name: f"{number_in(place, cell, own):.15g}"} if name else {}
        is_whole = not any(cells[len(header) :]) and len(cells) >= min(len(header), 4)
        if row["step"].isdecimal() and row["time"] and is_whole:
            rows[int(row["step"])] = row
    return [rows[step] for step in sorted(rows)]


def earlier_rows(path: Path, last: int = 0) -> Iterator[Row]:
    """The whole rows that can be read, in the order of their steps; ``last`` is surely whole."""
    if not is_resaved(path, last):
        with suppress(FileNotFoundError, ValueError):  # there is no file, or an empty one
            yield from _rows_as_written(path)
        return
    try:
        yield from _rows_of_sheet(path)
    except InputError:  # what comes before the damage is still good
        with suppress(csv.Error, ValueError, IndexError):
            yield from _rows_as_written(path)


def keep_aside(path: Path) -> Path:
    """Copy a file to a name beside it that is free, and that no run takes."""
    names = (path.with_name(f"{path.stem}.saved{n}{path.suffix}") for n in itertools.count(1))
    copy = next(name for name in names if not os.path.lexists(name))
    with replacing(copy, durable=True) as file, open(path, "rb") as source:
        shutil.copyfileobj(source, file)
    return copy
