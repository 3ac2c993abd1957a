"""The FVCA benchmark formats: .typ2 lists polygons, and .typ1 a section for each shape."""

from __future__ import annotations

import numpy as np

from app.mesh.formats.draft import Draft, Elements
from app.mesh.formats.lists import counted_polygons, point_rows, sections, uncommented
from app.mesh.formats.numbers import Text
from app.mesh.formats.source import Source, decode, truncated
from app.mesh.repair import Labels
from app.runtime.arrays import Ints
from app.runtime.errors import InputError

_SHAPES = {b"triangles": 3, b"quadrangles": 4, b"pentagons": 5, b"hexagons": 6}
_DERIVED = (b"center", b"centre", b"edges", b"all edges")


def _polygon_starts(numbers: Text, count: int) -> Ints:
    """A cell usually has a line to itself, but Fortran wraps the long ones."""
    first = int(np.searchsorted(numbers.offsets, numbers.at))
    starts = numbers.offsets[first:-1]
    if len(starts) == count and (numbers.values[starts] == numbers.widths[first:] - 1).all():
        numbers.at = len(numbers.values)
        return starts
    found = []
    for _ in range(count):
        found.append(numbers.at)
        numbers.take(numbers.count())
    starts = np.array(found, dtype=np.int64)
    for place in np.setdiff1d(starts, numbers.offsets)[:1]:
        raise truncated(f"a cell up to {numbers.where(place)} has the wrong number of points")
    return starts


def read(source: Source) -> Draft:
    points, parts, lines = None, [], []
    for word, body, line in sections(uncommented(source.text)):
        keyword = word.lower().strip()
        if keyword.startswith(_DERIVED):
            continue
        if keyword not in (b"vertices", b"cells", b"control volumes", *_SHAPES):
            raise InputError(
                f"line {line}: {decode(word[:40])!r} is no FVCA section; expected Vertices or cells"
            )
        numbers = Text(body, line)
        count = numbers.count()
        if keyword == b"vertices":
            points = point_rows(numbers, numbers.rows(count, 2))
        elif keyword in _SHAPES:
            size = _SHAPES[keyword]
            parts.append(
                Elements.block(numbers.take(count * size, "i8").reshape(-1, size) - 1, size)
            )
            lines.append(numbers.row_lines(1 + size * np.arange(count)))
        else:
            starts = _polygon_starts(numbers, count)
            parts.append(counted_polygons(numbers, starts, 1))
            lines.append(numbers.row_lines(starts))
        numbers.finish()
    if points is None or not parts:
        raise truncated("it lacks the section Vertices or cells")
    labels = Labels("the cell on line {}", np.concatenate(lines))
    return Draft(points, Elements.join(parts), labels=labels)
