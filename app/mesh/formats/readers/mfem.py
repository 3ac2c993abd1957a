"""MFEM's .mesh, versions 1.0 to 1.3: the attributes of its elements are their tags."""

from __future__ import annotations

import re

import numpy as np

from app.mesh.formats.draft import Draft, Elements, Group, numbered_groups
from app.mesh.formats.lists import note_last_line, sections, typed_rows, uncommented
from app.mesh.formats.numbers import Text
from app.mesh.formats.source import Source, decode, one_part, truncated
from app.mesh.repair import Labels
from app.runtime.arrays import Floats
from app.runtime.errors import InputError

_KEYWORD = re.compile(rb"(?m)^[ \t]*(?!nan|inf)[a-z][a-z_]{3,}")
#: Geometry type: its dimension and corners.
_TYPES = {0: (0, 1), 1: (1, 2), 2: (2, 3), 3: (2, 4), 4: (3, 4), 5: (3, 8), 6: (3, 6), 7: (3, 5)}
_SPACE = re.compile(
    rb"\s*FiniteElementSpace\s+FiniteElementCollection: *(\S+)\s+VDim: *([23])\s+Ordering: *([01])"
)


def _corners_of_nodes(body: bytes, line: int, count: int, notes: list[str]) -> Floats:
    """A continuous field of coordinates has its values at the corners first."""
    space = _SPACE.match(body)
    if not space or not re.match(rb"H1|Linear$|Quadratic$|Cubic$", space[1]):
        raise InputError("its nodes are periodic or discontinuous; save it from MFEM as .vtu")
    values = Text(body[space.end() :], line + space[0].count(b"\n")).values
    width = int(space[2])
    if len(values) % width or len(values) < width * count:
        raise truncated("it has too few nodes")
    if len(values) > width * count:
        notes.append("took only the corners of its curved cells; MFEM's .vtu keeps their shape")
    return (values.reshape(-1, width) if space[3] == b"1" else values.reshape(width, -1).T)[:count]


def read(source: Source) -> Draft:
    text = uncommented(source.text)
    if not re.match(rb"\s*MFEM\s+mesh\s+v1\.[023]\s", text):
        raise InputError("of MFEM's formats only `MFEM mesh v1.x` is read; save it as .vtk or .vtu")
    found = {word.strip(): (body, line) for word, body, line in sections(text, _KEYWORD)}
    if b"communication_groups" in found:
        raise one_part("save the serial mesh, or use PrintAsOne")
    if not {b"elements", b"boundary", b"vertices"} <= set(found):
        raise truncated("it lacks one of the sections elements, boundary and vertices")
    numbers, notes = Text(*found[b"vertices"]), list[str]()
    count = numbers.count()
    if b"nodes" in found:
        points = _corners_of_nodes(*found[b"nodes"], count, notes)
    else:
        points = numbers.table(count, int(np.clip(numbers.count(), 2, 3)), "f8")
    numbers.finish()
    draft = Draft(points, Elements.join([]), notes=notes)
    lines = []
    for section, sets in ((b"elements", b"attribute_sets"), (b"boundary", b"bdr_attribute_sets")):
        numbers = Text(*found[section])
        rows = numbers.rows(numbers.count(), 3)
        numbers.finish()
        own = draft.append(typed_rows(numbers, rows, 1, _TYPES))
        tags = numbers.integers(numbers.offsets[rows])
        draft.groups += numbered_groups(tags, own)
        for name, listed in re.findall(rb'"(.*)"(.*)', found.get(sets, (b"",))[0]):
            draft.groups.append(Group(own[np.isin(tags, Text(listed).values[1:])], decode(name)))
        lines.append(numbers.lines[rows])
    draft.labels = Labels("the element on line {}", np.concatenate(lines))
    return note_last_line(draft, text)
