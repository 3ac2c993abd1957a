"""Netgen's .vol: materials are regions, and boundary conditions are boundaries."""

from __future__ import annotations

import re

import numpy as np

from app.mesh.formats.draft import Draft, Elements, Group, by_value
from app.mesh.formats.lists import point_rows, sections, uncommented
from app.mesh.formats.numbers import Text
from app.mesh.formats.shapes import CORNERS
from app.mesh.formats.source import Source, decode, truncated
from app.mesh.repair import Labels
from app.runtime.arrays import Ints, offsets_of, ranges
from app.runtime.errors import InputError

_KEYWORD = re.compile(rb"(?m)^[ \t]*(?!nan|inf)[a-z]\w{3,}")
#: By dimension: the columns of the tag and of the count of nodes, and each count's corners.
_LAYOUTS = {2: (1, 4, {3: 3, 4: 4, 6: 3, 8: 4}), 3: (0, 1, CORNERS | {12: 6})}
#: By dimension and corners, the place in Netgen's order of each of our edges.
_EDGE_ORDER = {
    2: {3: [2, 0, 1], 4: [0, 3, 1, 2]},
    3: {
        4: [0, 3, 1, 2, 4, 5],
        5: [0, 3, 1, 2, 4, 5, 6, 7],
        6: [0, 2, 1, 6, 8, 7, 3, 4, 5],
        8: [0, 3, 1, 2, 4, 7, 5, 6, 8, 9, 10, 11],
    },
}


def _rows(numbers: Text, least: int) -> Ints:
    rows = numbers.rows(numbers.count(), least)
    numbers.finish()
    return rows


def _segments(numbers: Text, modern: bool) -> tuple[Elements, Ints, Ints]:
    """The elements, their tags and their lines. Since 2026 the tag comes last, and from 0."""
    rows = _rows(numbers, 7 if modern else 4)
    table = numbers.integers(numbers.offsets[rows, None] + ([6, 0, 1] if modern else [0, 2, 3]))
    return Elements.block(table[:, 1:] - 1, 2), table[:, 0] + modern, numbers.lines[rows]


def _cells(numbers: Text, dimension: int) -> tuple[Elements, Ints, Ints]:
    tag, column, known = _LAYOUTS[dimension]
    rows = _rows(numbers, column + 1)
    starts = numbers.offsets[rows]
    sizes = numbers.integers(starts + column)
    spare = numbers.widths[rows] - column - 1 - sizes
    fits = np.isin(sizes, list(known)) & (spare >= 0) & ((spare == 0) | (dimension == 2))
    numbers.require(rows, fits, "the element has not the points that it states")
    corners = np.array([known.get(size, 0) for size in range(max(known) + 1)])[sizes]
    nodes = numbers.integers(ranges(starts + column + 1, sizes)) - 1
    elements = Elements.of(nodes, sizes, dimension, corners, (sizes > corners) & (sizes != 12))
    return elements, numbers.integers(starts + tag), numbers.lines[rows]


def _find_quadrilaterals(elements: Elements) -> None:
    """A face of six nodes is a prism's side, and no triangle, if its fourth is a solid's corner."""
    starts, solid = offsets_of(elements.sizes)[:-1], elements.dimensions == 3
    corners = elements.nodes[ranges(starts[solid], elements.corners[solid])]
    faces = np.flatnonzero((elements.dimensions == 2) & (elements.sizes == 6))
    sides = faces[np.isin(elements.nodes[starts[faces] + 3], corners)]
    elements.corners[sides], elements.edge_nodes[sides] = 4, 0


def read(source: Source) -> Draft:
    text, end, _ = uncommented(source.text).partition(b"endmesh")
    if not end:
        raise truncated("it has no line `endmesh`")
    top, points, parts, names = 3, None, [], {}
    for head, body, line in sections(text, _KEYWORD):
        word = decode(head).strip()
        if word == "dimension":
            top = Text(body, line).count()
        elif word == "points":
            points = point_rows(numbers := Text(body, line), _rows(numbers, 3))
        elif word.startswith(("surfaceelements", "volumeelements")):
            parts.append(_cells(Text(body, line), 2 if word[0] == "s" else 3))
        elif word.startswith("edgesegments") and top == 2:
            parts.append(_segments(Text(body, line), modern=word.endswith("3")))
        elif word in ("materials", "bcnames"):
            for digits, given in re.findall(rb"(\d{1,9})[ \t]+(\S.*)", body):
                names[word == "materials", int(digits)] = decode(given)
    if points is None or not parts:
        raise truncated("it lacks its points or its elements")
    blocks, tag_blocks, lines = zip(*parts, strict=True)
    labels, tags = Labels("the element on line {}", np.concatenate(lines)), np.hstack(tag_blocks)
    draft = Draft(points, Elements.join(blocks), labels=labels)
    _find_quadrilaterals(draft.elements)
    for dimension, order in _EDGE_ORDER.items():
        draft.elements.reorder_edges(order, dimension)
    if draft.elements.dimension != top:
        raise InputError(f"it has no cells of its dimension, {top}; in Netgen, mesh the inside too")
    for dimension in (top - 1, top):
        own = np.flatnonzero(draft.elements.dimensions == dimension)
        for number, members in by_value(tags[own]):
            name = names.get((dimension == top, number), "")
            draft.groups.append(Group(own[members], name, number))
    return draft
