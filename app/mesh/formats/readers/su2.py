"""SU2's native text format: each marker is a boundary."""

from __future__ import annotations

import re

from app.mesh.formats.draft import Draft, Group
from app.mesh.formats.lists import note_last_line, sections, typed_rows
from app.mesh.formats.numbers import Text
from app.mesh.formats.source import Source, decode, truncated
from app.mesh.repair import Labels
from app.runtime.errors import InputError

_KEYWORD = re.compile(rb"(?m)^[ \t]*[A-Za-z]\w*[ \t]*=.*")
#: VTK's number of an element type: its dimension and corners.
_TYPES = {3: (1, 2), 5: (2, 3), 9: (2, 4), 10: (3, 4), 12: (3, 8), 13: (3, 6), 14: (3, 5)}


def read(source: Source) -> Draft:
    text = re.sub(rb"%.*", b"", source.text)
    dimension, points, cells, stated, name, markers = 0, None, None, None, "", []
    for head, body, line in sections(text, _KEYWORD):
        key, _, value = (part.strip() for part in decode(head).partition("="))
        key = key.upper()
        if key == "MARKER_TAG":
            name = value
        elif key.startswith(("FFD_", "NPERIODIC")):
            break
        elif key in ("NZONE", "NDIME", "NMARK", "NPOIN", "NELEM", "MARKER_ELEMS"):
            count, numbers = Text(value.encode(), line).count(), Text(body, line)
            if key == "NZONE" and count > 1:
                raise InputError(f"it holds {count} zones; export the zone of the fluid alone")
            if key == "NDIME":
                dimension = count
            elif key == "NMARK":
                stated = count
            elif key == "NPOIN" and dimension in (2, 3):
                rows = numbers.rows(count, dimension)
                numbers.require(rows, numbers.widths[rows] <= dimension + 2, "too many numbers")
                points = numbers.columns(rows, 0, dimension)
            elif key == "NELEM":
                rows = numbers.rows(count, 2)
                cells = typed_rows(numbers, rows, 0, _TYPES, 2), numbers.lines
            elif key == "MARKER_ELEMS":
                markers.append((name, typed_rows(numbers, numbers.rows(count, 2), 0, _TYPES, 2)))
            numbers.finish()
    if points is None or cells is None or stated != len(markers):
        raise truncated("it lacks NDIME, NPOIN or NELEM, or the markers that NMARK states")
    draft = Draft(points, cells[0], labels=Labels("the element on line {}", cells[1]))
    draft.groups = [Group(draft.append(faces), name) for name, faces in markers]
    return note_last_line(draft, text)
