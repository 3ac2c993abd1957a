"""The rows of -table_NAME: from two columns of a CSV file, or from the option's text."""

from __future__ import annotations

import re
from pathlib import Path

from app.expressions.spelling import excerpt
from app.expressions.vocabulary import plain
from app.runtime.errors import InputError
from app.settings.sheets import NUMBERLIKE, Line, cells_of, decimal_mark, number_in, read_sheet

MAX_ROWS = 100_000
Rows = tuple[tuple[float, float], ...]
_PLACE = re.compile("[0-9]{1,9}")
_SEPARATE = "separate them with commas, or with semicolons or tabs if the decimal mark is a comma"


def is_inline(text: str) -> bool:
    """Whether the value of -table_NAME is the rows themselves, as in ``0,1;2,3``."""
    return ";" in text and re.fullmatch(r"[-+0-9.eEdD,;\s]+|.*\b(nan|inf)\b.*", text) is not None


def as_inline(rows: Rows) -> str:
    """The text that gives exactly these rows."""
    return ";".join(f"{time!r},{value!r}" for time, value in rows)


def column_pair(text: str) -> tuple[str, str]:
    """The value of -table_NAME_columns."""
    names = [" ".join(name.split()).strip("'\"") for name in plain(text).split(",")]
    if len(names) != 2 or not all(name.strip("0") for name in names):
        raise InputError(
            "needs the time's column and the value's, each by its heading or its number from 1, "
            "as in time,3; of a heading with a comma, give the part before it"
        )
    return names[0], names[1]


def _first_numbers(lines: list[Line]) -> int:
    return next((i for i, (_, row) in enumerate(lines) if any(map(NUMBERLIKE.fullmatch, row))), 0)


def _filled(lines: list[Line]) -> list[Line]:
    """The rows after the headings, in the columns that hold anything."""
    lines = lines[_first_numbers(lines) :]
    used = sorted({i for _, row in lines for i, cell in enumerate(row) if cell})
    return [(place, [row[i] for i in used if i < len(row)]) for place, row in lines]


def _places(name: str, headings: list[str]) -> list[int]:
    """The columns that a name may mean. Letter case does not count, and a unit may be left out."""
    if _PLACE.fullmatch(name):
        return [int(name) - 1]
    whole = [" ".join(heading.casefold().split()) for heading in headings]
    for forms in (whole, [re.split(r" ?[(\[/,]", heading)[0] for heading in whole]):
        if found := [i for i, form in enumerate(forms) if form == name.casefold()]:
            return found
    return []


def _headings(lines: list[Line], comments: list[Line], names: tuple[str, str]) -> tuple[Line, int]:
    """The row that has these headings, and the first row below it."""
    candidates = [*((line, i + 1) for i, line in enumerate(lines)), *((c, 0) for c in comments)]
    for (place, row), below in candidates:
        if all(_places(name, row) for name in names):
            for name in (name for name in names if len(_places(name, row)) > 1):
                raise InputError(f"{place}several columns are headed {excerpt(name)}; use numbers")
            return (place, row), below
    above = [line for line in [*comments, *lines] if not any(map(NUMBERLIKE.fullmatch, line[1]))]
    found = max((row for _, row in above), key=lambda row: sum(map(bool, row)), default=[])
    raise InputError(
        f"no row has the headings {' and '.join(excerpt(n) for n in names if not n.isdecimal())}"
        f"{'; there are ' * bool(found)}{', '.join(map(excerpt, found[:20]))}; name the columns "
        "as the file does or by their numbers, or take their option back with none"
    )


def _picked(lines: list[Line], comments: list[Line], names: tuple[str, str]) -> list[Line]:
    """The rows after the headings, in the two named columns."""
    headings: list[str] = []
    if not all(map(_PLACE.fullmatch, names)):
        (_, headings), below = _headings(lines, comments, names)
        lines = lines[below:]
    places = [_places(name, headings)[0] for name in names]
    if places[0] == places[1]:
        raise InputError(f"the time and the value are both column {places[0] + 1}; name two")
    picked = [(place, [row[i] for i in places if i < len(row)]) for place, row in lines]
    first = _first_numbers(picked)
    # A decimal comma or a space that splits a cell would shift the columns after it.
    width = len(headings or (lines[first][1] if lines else ()))
    for place, row in lines[first:]:
        if len(row) <= max(places):
            raise InputError(f"{place}has no column {max(places) + 1}, but only {len(row)}")
        if any(row[width:]) or any(headings[len(row) :]) or (not headings and len(row) < width):
            above = "the headings have" if headings else "the first row has"
            raise InputError(f"{place}has {len(row)} columns, but {above} {width}; {_SEPARATE}")
    return picked[first:]


def read_rows(text: str, columns: tuple[str, str] | None = None) -> Rows:
    """The rows that a value of -table_NAME stands for, checked."""
    if is_inline(text):
        parts = filter(str.strip, text.split(";"))
        lines = [(f"row {n}: ", cells_of(part, ",")) for n, part in enumerate(parts, 1)]
        lines = _picked(lines, [], columns) if columns else lines
    else:
        lines, comments = read_sheet(Path(text))
        lines = _picked(lines, comments, columns) if columns else _filled(lines)
    if len(lines) > MAX_ROWS:
        raise InputError(f"has {len(lines):,} rows, past the limit of {MAX_ROWS:,}")
    mark = decimal_mark(lines)
    rows: list[tuple[float, float]] = []
    for place, cells in lines:
        if len(cells) != 2:
            raise InputError(
                f"{place}needs two columns, a time and a value, but has {len(cells)}; "
                + "name two with -table_NAME_columns TIME,VALUE, and " * (len(cells) > 2)
                + _SEPARATE
            )
        time, value = (number_in(place, cell, mark) for cell in cells)
        if rows and time < rows[-1][0]:
            raise InputError(
                f"{place}the time {time:g} follows {rows[-1][0]:g}; sort the rows, or name "
                "the time's column with -table_NAME_columns TIME,VALUE"
            )
        if len(rows) > 1 and time == rows[-2][0]:
            raise InputError(
                f"{place}the time {time:g} appears three times; save the times with more digits"
            )
        rows.append((time, value))
    if not rows or rows[0][0] == rows[-1][0]:
        raise InputError(f"{excerpt(text, len(text))} needs rows for at least two times")
    return tuple(rows)
