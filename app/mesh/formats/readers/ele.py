"""A .node and an .ele file: polyhedra by their faces, or TetGen's and Triangle's simplices."""

from __future__ import annotations

import re

import numpy as np

from app.mesh.formats.draft import Draft, Elements, numbered_groups
from app.mesh.formats.lists import note_last_line, uncommented
from app.mesh.formats.numbers import Text, find_numbers
from app.mesh.formats.source import Source, naming, truncated
from app.mesh.repair import Labels
from app.runtime.arrays import Ints, ranges


def _header(numbers: Text, most: int) -> list[int]:
    """The numbers of the first line, with 0 for those left out."""
    numbers.require(numbers.rows(1, 1), numbers.widths[:1] <= most, "this is no line of counts")
    return [*map(int, numbers.integers(np.arange(numbers.at))), 0, 0, 0]


def _polyhedra(numbers: Text, count: int) -> tuple[Elements, Ints]:
    """A cell's line has its number and its count of faces; a face's, its number, size and nodes."""
    rows = np.arange(1, len(numbers.widths))
    heads, faces = rows[numbers.widths[rows] == 2], rows[numbers.widths[rows] != 2]
    if len(heads) != count or not count or heads[0] != 1:
        raise truncated(f"it states {count:,} cells, and lists {len(heads):,}")
    counts = np.diff(heads, append=len(numbers.widths)) - 1
    stated = numbers.integers(numbers.offsets[heads] + 1)
    numbers.require(heads, stated == counts, "the cell has not the faces that it states")
    numbers.require(faces, numbers.widths[faces] > 4, "a face needs three points or more")
    sizes = numbers.widths[faces] - 2
    stated = numbers.integers(numbers.offsets[faces] + 1)
    numbers.require(faces, stated == sizes, "the face has not the points that it states")
    nodes = numbers.integers(ranges(numbers.offsets[faces] + 2, sizes))
    return Elements.polyhedra(counts, sizes, nodes), heads


def _simplices(numbers: Text, count: int, corners: int, width: int) -> tuple[Elements, Ints]:
    """Rows of a number, the corners, and more; and the last of the ``width`` numbers of each."""
    rows = numbers.rows(count, max(width, corners + 1))
    numbers.finish()
    table = numbers.integers(numbers.offsets[rows, None] + 1 + np.arange(corners))
    last = numbers.values[numbers.offsets[rows] + width - 1]
    tags = np.where((last == np.rint(last)) & (np.abs(last) < 2**53), last, 0).astype(np.int64)
    return Elements.block(table, corners, 0, corners - 1), tags


def read(source: Source) -> Draft:
    stem, ending = re.split(r"(?i)\.(?:ele|node)(?=(?:\.gz)?$)", source.path.name)
    case = str.upper if source.path.name[len(stem) :].isupper() else str.lower
    names = {kind: f"{stem}.{case(kind)}{ending}" for kind in ("node", "ele", "face", "edge")}

    def text_of(kind: str) -> bytes:
        return uncommented(Source.load(source.companion(names[kind])).text)

    texts = {kind: text_of(kind) for kind in ("node", "ele")}
    with naming(names["node"]):
        numbers = Text(texts["node"])
        count, dimension, *_ = _header(numbers, 4)
        if dimension not in (2, 3):
            raise truncated("its first line states neither 2 nor 3 dimensions")
        rows = numbers.rows(count, 1 + dimension)
        numbers.finish()
        known = numbers.integers(numbers.offsets[rows])
        draft = Draft(numbers.columns(rows, 1, 1 + dimension), Elements.join([]))
    with naming(names["ele"]):
        numbers = Text(texts["ele"])
        count, size, attributes, *_ = _header(numbers, 3)
        if size == 0:
            draft.elements, rows = _polyhedra(numbers, count)
        else:
            draft.elements, tags = _simplices(numbers, count, dimension + 1, 1 + size + attributes)
            draft.groups = numbered_groups(tags * (attributes > 0), np.arange(count))
            rows = np.arange(count) + 1
            if size > dimension + 1:
                draft.notes.append("took only the corners of its second-order cells")
        draft.labels = Labels("the cell on line {}", numbers.lines[rows])
    kind = "face" if dimension == 3 else "edge"
    if size and source.path.with_name(names[kind]).is_file():
        with naming(names[kind]):
            texts[kind] = text_of(kind)
            numbers = Text(texts[kind])
            count, has_markers, *_ = _header(numbers, 2)
            if has_markers:
                nodes = 6 if size == 10 else dimension
                faces, tags = _simplices(numbers, count, dimension, nodes + 2)
                draft.groups += numbered_groups(tags, draft.append(faces))
    draft.elements.nodes = find_numbers(known, draft.elements.nodes, "node", lambda _: "an element")
    return note_last_line(draft, *texts.values())
