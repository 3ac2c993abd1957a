"""Geomview's OFF, with or without colours and normals."""

from __future__ import annotations

import re

from app.mesh.formats.draft import Draft
from app.mesh.formats.lists import counted_polygons, point_rows, uncommented
from app.mesh.formats.numbers import Text
from app.mesh.formats.source import Source, truncated
from app.mesh.repair import Labels
from app.runtime.errors import InputError


def read(source: Source) -> Draft:
    text = uncommented(source.text)
    header = re.match(rb"\s*((?:ST)?C?N??(?:(?-i:n)OFF\s+[23]\b|OFF))?([ \t]+BINARY)?", text, re.I)
    if header is None or header[2]:
        raise InputError("binary OFF is not read; save the mesh as text")
    numbers = Text(text[header.end() :], 1 + header[0].count(b"\n"))
    counts = numbers.rows(1, 2)
    point_count, cell_count = numbers.integers(numbers.offsets[counts] + [0, 1])
    points = point_rows(numbers, numbers.rows(point_count, 2))
    rows = numbers.rows(cell_count, 1)
    sizes = numbers.integers(numbers.offsets[rows])
    extra = numbers.widths[rows] - 1 - sizes  # a colour: an index, RGB or RGBA
    fits = (sizes >= 0) & (extra >= 0) & (extra <= 4) & (extra != 2)
    numbers.require(rows, fits, "the face does not have the number of points that it states")
    if len(rows) > 1 and extra[-1] and not extra[:-1].any():
        raise truncated(f"line {numbers.lines[rows[-1]]} has more numbers than its face states")
    if not (numbers.widths[1 + point_count + cell_count :] == 2).all():  # edges may follow
        numbers.finish()
    elements = counted_polygons(numbers, numbers.offsets[rows], 0)
    return Draft(points, elements, labels=Labels("the cell on line {}", numbers.lines[rows]))
