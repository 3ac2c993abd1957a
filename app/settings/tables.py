"""The rows of -table_NAME: from a CSV file as spreadsheets save it, or from the option's text."""

from __future__ import annotations

import csv
import math
import re
from pathlib import Path

from app.expressions.spelling import excerpt
from app.expressions.vocabulary import NUMBER, plain, to_float
from app.runtime.errors import InputError
from app.settings.text import LINE_END, text_in

MAX_ROWS = 100_000
Rows = tuple[tuple[float, float], ...]
Line = tuple[str, list[str]]
"""A row's place, for messages, and its cells."""

_GROUPED = r"[-+]?[1-9][0-9]{{0,2}}(?:[{0}][0-9]{{3}})+(?:[{1}][0-9]*)?"
# A spreadsheet's error, such as #DIV/0! in the first cell, is no comment.
_COMMENT = re.compile(r"""[ "]*(%|!|//|#(?![#A-Z/0¡¿]+[!?]?"?[,;\t]))""")
_NUMBERLIKE = re.compile(r"[-+]?[.,]?[0-9][0-9.,'’\s]*(?:[eEdD][-+]?[0-9]+)?")


def is_inline(text: str) -> bool:
    """Whether the value of -table_NAME is the rows themselves, as in ``0,1;2,3``."""
    return ";" in text and re.fullmatch(r"[-+0-9.eEdD,;\s]+|.*\b(nan|inf)\b.*", text) is not None


def as_inline(rows: Rows) -> str:
    """The text that gives exactly these rows."""
    return ";".join(f"{time!r},{value!r}" for time, value in rows)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().strip("'\"“”").strip() for cell in cells]


def _lines(path: Path) -> list[Line]:
    """The rows after the headings, in the columns that hold anything."""
    text = plain(text_in(path, "table"))
    if "\0" in text or text.startswith("PK\x03"):
        raise InputError(f"{path} is not text; save the sheet as CSV")
    numbered = [
        (number, line)
        for number, line in enumerate(LINE_END.split(text), 1)
        if line.strip(" \t,;|\"'\xa0") and not _COMMENT.match(line)
    ]
    last = numbered[-1][1].strip() if numbered else ""
    # In "0,5 1,5" the commas are decimal marks.
    is_spaced = re.fullmatch(r"\S*[0-9]\s+[-+0-9]\S*", last) and last.count(",") != 1
    marks = ";|\t" if is_spaced else ";|\t,"
    delimiter = next((mark for mark in marks if mark in last and not _pads(mark, last)), " ")
    try:
        lines = [(f"{path}, line {n}: ", _cells(line, delimiter)) for n, line in numbered]
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file ({error})") from error
    first = next((i for i, (_, row) in enumerate(lines) if any(map(_NUMBERLIKE.fullmatch, row))), 0)
    used = sorted({i for _, row in lines[first:] for i, cell in enumerate(row) if cell})
    return [(place, [row[i] for i in used if i < len(row)]) for place, row in lines[first:]]


def _pads(mark: str, line: str) -> bool:
    """Whether tabs only line up the cells of a row that commas separate."""
    return mark == "\t" and re.search(r",\s*\t|\t\s*,", line) is not None


def _decimal_mark(lines: list[Line]) -> str:
    """The one mark that every cell agrees with; the other may only group thousands."""
    doubtful = None
    for place, row in lines:
        for cell in row:
            if "," in cell and not re.fullmatch(_GROUPED.format(",", "."), cell):
                return ","
            doubtful = doubtful or ((place, cell) if "," in cell else None)
    cells = [cell for _, row in lines for cell in row]
    if doubtful and not any("." in cell or cell.count(",") > 1 for cell in cells):
        raise InputError(
            f"{doubtful[0]}the comma in {excerpt(doubtful[1])} may mark decimals or thousands; "
            "save the numbers with a decimal point and no separator of thousands"
        )
    return "."


def _number(place: str, cell: str, mark: str) -> float:
    text, group = cell, ",.".replace(mark, "") + r"'’\s"
    if re.fullmatch(_GROUPED.format(group, mark), cell):
        text = re.sub(f"[{group}]", "", cell)
    is_mixed = mark == "," and "." in text
    text = text.replace(mark, ".")
    if is_mixed or not re.fullmatch(rf"[-+]?{NUMBER}", text) or math.isinf(to_float(text)):
        cure = "; use one decimal mark throughout" * is_mixed
        raise InputError(f"{place}{excerpt(cell)} is not a finite number{cure}")
    return to_float(text)


def read_rows(text: str) -> Rows:
    """The rows that a value of -table_NAME stands for, checked."""
    if is_inline(text):
        parts = filter(str.strip, text.split(";"))
        lines = [(f"row {n}: ", _cells(part, ",")) for n, part in enumerate(parts, 1)]
    else:
        lines = _lines(Path(text))
    if len(lines) > MAX_ROWS:
        raise InputError(f"has {len(lines):,} rows, past the limit of {MAX_ROWS:,}")
    mark = _decimal_mark(lines)
    rows: list[tuple[float, float]] = []
    for place, cells in lines:
        if len(cells) != 2:
            raise InputError(
                f"{place}needs two columns, a time and a value, but has {len(cells)}; separate "
                "them with commas, or with semicolons or tabs if the decimal mark is a comma"
            )
        time, value = (_number(place, cell, mark) for cell in cells)
        if rows and time < rows[-1][0]:
            raise InputError(f"{place}the time {time:g} follows {rows[-1][0]:g}; sort the rows")
        if len(rows) > 1 and time == rows[-2][0]:
            raise InputError(
                f"{place}the time {time:g} appears three times; save the times with more digits"
            )
        rows.append((time, value))
    if not rows or rows[0][0] == rows[-1][0]:
        raise InputError(f"{excerpt(text, len(text))} needs rows for at least two times")
    return tuple(rows)
