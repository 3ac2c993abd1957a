"""The cells and the numbers of a CSV file, as spreadsheets and instruments save it."""

from __future__ import annotations

import csv
import math
import re
from pathlib import Path

from app.expressions.spelling import excerpt
from app.expressions.vocabulary import NUMBER, plain, to_float
from app.runtime.errors import InputError
from app.settings.text import LINE_END, text_in

Line = tuple[str, list[str]]
"""A row's place, for messages, and its cells."""

_GROUPED = r"[-+]?[1-9][0-9]{{0,2}}(?:[{0}][0-9]{{3}})+(?:[{1}][0-9]*)?"
# A spreadsheet's error, such as #DIV/0! in the first cell, is no comment.
_COMMENT = re.compile(r"""[ "]*(%|!|//|#(?![#A-Z/0¡¿]+[!?]?"?[,;\t]))""")
NUMBERLIKE = re.compile(r"[-+]?[.,]?[0-9][0-9.,'’\s]*(?:[eEdD][-+]?[0-9]+)?")


def cells_of(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().strip("'\"“”").strip() for cell in cells]


def read_sheet(path: Path, heading: str = "") -> tuple[list[Line], list[Line]]:
    """The rows that hold anything, and the comments above the first number, split like rows.

    The last row shows what separates the cells, or else the first that has the word ``heading``.
    """
    text = plain(text_in(path, "table"))
    if "\0" in text or text.startswith("PK\x03"):
        raise InputError(f"{path} is not text; save the sheet as CSV")
    numbered, comments, has_begun = [], [], False
    for number, line in enumerate(LINE_END.split(text), 1):
        if comment := _COMMENT.match(line):
            comments += [(number, line[comment.end() :])] * (not has_begun)
        elif line.strip(" \t,;|\"'\xa0"):
            numbered.append((number, line))
            has_begun = has_begun or NUMBERLIKE.match(line.strip()) is not None
    last = numbered[-1][1] if numbered else ""
    sample = next(
        (line for _, line in numbered if heading and heading in line.lower()), last
    ).strip()
    # In "0,5 1,5" the commas are decimal marks.
    is_spaced = re.fullmatch(r"[-+.,0-9eEdD]*[0-9](\s+[-+0-9][-+.,0-9eEdD]*)+", sample)
    marks = ";|\t" if is_spaced and sample.count(",") != 1 else ";|\t,"
    delimiter = next((mark for mark in marks if mark in sample and not _pads(mark, sample)), " ")
    try:
        rows, remarks = (
            [(f"{path}, line {n}: ", cells_of(line, delimiter)) for n, line in lines]
            for lines in (numbered, comments)
        )
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file ({error})") from error
    return rows, remarks


def _pads(mark: str, line: str) -> bool:
    """Whether tabs only line up the cells of a row that commas separate."""
    return mark == "\t" and re.search(r",\s*\t|\t\s*,", line) is not None


def decimal_mark(lines: list[Line]) -> str:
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


def number_in(place: str, cell: str, mark: str) -> float:
    text, group = cell, ",.".replace(mark, "") + r"'’\s"
    if re.fullmatch(_GROUPED.format(group, mark), cell):
        text = re.sub(f"[{group}]", "", cell)
    is_mixed = mark == "," and "." in text
    text = text.replace(mark, ".")
    if is_mixed or not re.fullmatch(rf"[-+]?{NUMBER}", text) or math.isinf(to_float(text)):
        cure = "; use one decimal mark throughout" * is_mixed
        raise InputError(f"{place}{excerpt(cell)} is not a finite number{cure}")
    return to_float(text)
