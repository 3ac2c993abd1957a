"""Medit's .mesh and its binary form .meshb; each element's reference is its tag."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from app.mesh.formats.draft import Draft, Elements, Group, numbered_groups
from app.mesh.formats.lists import check_whole, sections, uncommented
from app.mesh.formats.numbers import Binary, Text
from app.mesh.formats.shapes import CORNERS, GMSH_EDGE_ORDER
from app.mesh.formats.source import Source, decode, truncated
from app.mesh.repair import Labels
from app.runtime.arrays import Floats, Ints
from app.runtime.errors import InputError

#: Section: (nodes, corners, nodes inside each edge), and the dimension of a solid.
_SHAPES: dict[str, tuple[int, ...]] = {
    "edges": (2, 2, 0),
    "edgesp2": (3, 2, 0),
    "triangles": (3, 3, 0),
    "trianglesp2": (6, 3, 1),
    "quadrilaterals": (4, 4, 0),
    "quadrangles": (4, 4, 0),
    "quadrilateralsp2": (8, 4, 1),
    "quadrilateralsq2": (9, 4, 1),
}
_SHAPES |= {
    name: (size, CORNERS[size], int(size > 8), 3)
    for name, size in {
        **{"tetrahedra": 4, "pyramids": 5, "prisms": 6, "pentahedra": 6, "hexahedra": 8},
        **{"tetrahedrap2": 10, "hexahedrap2": 20, "hexahedraq2": 27},
    }.items()
}
_UNREAD = ("tri", "quad", "polygon", "boundarypolygon", "tetra", "hexa", "prism", "pyram", "polyh")
#: The starts of the sections that hold no cells.
_HARMLESS = re.compile(
    "mesh|end|corner|ridge|required|normal|tangent|sol|vert|edge|subdomain|identifier|geometry"
    "|angle|crack|bounding|equivalence|physics|parallel"
)
_CODES = {3: "dimension", 4: "vertices", 5: "edges", 6: "triangles", 7: "quadrilaterals"}
_CODES |= {8: "tetrahedra", 9: "prisms", 10: "hexahedra", 24: "trianglesp2", 25: "edgesp2"}
_CODES |= {27: "quadrilateralsq2", 30: "tetrahedrap2", 33: "hexahedraq2", 49: "pyramids", 54: "end"}
_KEYWORD = re.compile(rb"(?<!\S)(?!(?i:nan|inf|infinity)\b)[A-Za-z]{3}\w*")

#: A section's name and its table: points, or nodes and reference.
Section = tuple[str, Floats]


def _text_sections(text: bytes, notes: list[str]) -> Iterator[Section]:
    dimension = 3
    for word, body, line in sections(re.sub(rb'"[^"\n]*"', b"", text), _KEYWORD):
        name = decode(word).lower()
        if name in _SHAPES or name in ("dimension", "vertices"):
            numbers = Text(body, line)
            count, table = numbers.count(), np.zeros(0)
            if name == "dimension":
                dimension = _checked_dimension(count)
            elif name == "vertices":
                table = numbers.table(count, dimension + 1, "f8")[:, :-1]
            elif name in _SHAPES:
                stated, name = name, _true_shape(name, count, len(numbers.values) - 1)
                table = numbers.table(count, _SHAPES[name][0] + 1, "i8")
                if stated == "hexahedra" != name:
                    table[:, 8:20] = table[:, 8:20][:, GMSH_EDGE_ORDER[8]]
            yield name, table
            numbers.finish()
        elif name.startswith(_UNREAD):
            raise InputError(
                f"line {line}: the section {decode(word)!r} is not read; "
                "use elements of first order"
            )
        else:
            if len(body.split()) > 4 and not _HARMLESS.match(name):
                notes.append(f"warning: skipped the unknown section {name!r} on line {line}")
            yield name, np.zeros(0)


def _true_shape(name: str, count: int, numbers: int) -> str:
    """Gmsh lists second-order elements under the first-order name."""
    for shape in (name + "p2", name + "q2"):
        if shape in _SHAPES and numbers == count * (_SHAPES[shape][0] + 1):
            return shape
    return name


def _checked_dimension(dimension: int) -> int:
    if dimension not in (2, 3):
        raise InputError(f"its Dimension is {dimension}; it must be 2 or 3")
    return dimension


def _binary_sections(data: bytes) -> Iterator[Section]:
    stream = Binary(data, 4, "<" if data[0] else ">")
    version, dimension = stream.count(), 3
    real, integer = "f4" if version == 1 else "f8", "i8" if version > 3 else "i4"
    while (name := _CODES.get(stream.count(), "")) != "end":
        following = stream.count("i8" if version > 2 else "i4")
        if name == "dimension":
            dimension = _checked_dimension(stream.count())
        elif name:
            count = stream.count(integer)
            table: Floats = np.zeros(0)
            if name == "vertices":
                layout = np.dtype([("point", real, dimension), ("reference", integer)])
                table = stream.records(count, layout)["point"].astype(np.float64)
            elif name in _SHAPES:
                width = _SHAPES[name][0] + 1
                table = stream.take(count * width, integer).reshape(count, width)
            yield name, table
        elif following < stream.at:
            raise truncated(f"the section at byte {stream.at:,} points backwards")
        else:
            stream.at = following
    yield name, np.zeros(0)


def read(source: Source) -> Draft:
    binary = source.data[:4] in (b"\1\0\0\0", b"\0\0\0\1")
    text = b"" if binary else uncommented(source.text)
    points, ended, notes = None, False, list[str]()
    parts: list[Elements] = []
    references: list[Ints] = []
    for name, table in _binary_sections(source.data) if binary else _text_sections(text, notes):
        if name == "vertices":
            points = table
        elif name in _SHAPES:
            parts.append(Elements.block(table[:, :-1] - 1, *_SHAPES[name][1:]))
            references.append(table[:, -1])
        ended = name == "end"
    if points is None or not parts:
        raise truncated("it lacks Medit's sections of Vertices and of cells")
    draft = Draft(points, Elements.join(parts), notes=notes)
    tags = np.concatenate(references)
    top = max(draft.elements.dimension, 2)
    for dimension in (top - 1, top):
        members = np.flatnonzero(draft.elements.dimensions == dimension)
        draft.groups += numbered_groups(tags[members], members)
        if (top, dimension) == (3, 2) and not tags[members].any():
            draft.groups.append(Group(members, number=0))
    cells_so_far = np.cumsum(draft.elements.dimensions == top)
    draft.labels = Labels("cell {} (counting from 1)", cells_so_far)
    if not ended:
        check_whole(draft, text)
    return draft
