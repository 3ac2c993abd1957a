"""The VTK family: legacy .vtk, .vtu, .vtp, and the pieces that a .pvtu or .pvtp lists."""

from __future__ import annotations

import re
from xml.etree import ElementTree

import numpy as np

from app.mesh.formats import apart, cell_tags
from app.mesh.formats.draft import Draft, Elements, join_drafts
from app.mesh.formats.numbers import Text
from app.mesh.formats.shapes import CORNERS
from app.mesh.formats.source import Source, naming, one_part, plain_text, truncated
from app.mesh.formats.vtk import own
from app.mesh.formats.vtk.own import LINE, POLYGON, POLYHEDRON, TRIANGLE
from app.mesh.mesh import Tiling
from app.mesh.repair import Labels
from app.runtime.arrays import Floats, Ints, offsets_of, ranges
from app.runtime.errors import InputError

POLY_LINE, STRIP, PIXEL, QUAD, VOXEL = 4, 6, 8, 9, 11
_LAGRANGE_SOLIDS = {71: 4, 72: 8, 73: 6}
_QUADRATIC_POLYGON, _LAGRANGE_TRIANGLE, _LAGRANGE_QUAD = 36, 69, 70
#: Cell type: (dimension, corners or 0 for all its nodes, nodes inside each edge, nodes or 0).
_TYPES = {
    **dict.fromkeys((0, 1, 2), (0, 0, 0, 0)),
    **dict.fromkeys((LINE, POLY_LINE), (1, 0, 0, 0)),
    **dict.fromkeys((21, 35, 68), (1, 2, 0, 0)),
    **dict.fromkeys((POLYGON, STRIP, _QUADRATIC_POLYGON), (2, 0, 0, 0)),
    POLYHEDRON: (3, 0, 0, 0),
    TRIANGLE: (2, 3, 0, 3),
    PIXEL: (2, 4, 0, 4),
    QUAD: (2, 4, 0, 4),
    22: (2, 3, 1, 6),
    23: (2, 4, 1, 8),
    28: (2, 4, 1, 9),
    34: (2, 3, 1, 7),
    _LAGRANGE_TRIANGLE: (2, 3, 0, 0),
    _LAGRANGE_QUAD: (2, 4, 0, 0),
}
_TYPES |= {
    **{kind: (3, size, 0, size) for kind, size in ((10, 4), (VOXEL, 8), (12, 8), (13, 6), (14, 5))},
    **{kind: (3, size, 0, size) for kind, size in ((15, 10), (16, 12))},
    **{kind: (3, CORNERS[size], 1, size) for kind, size in ((24, 10), (25, 20), (26, 15))},
    **{kind: (3, CORNERS[size], 1, size) for kind, size in ((27, 13), (29, 27), (32, 18))},
    **{31: (3, 6, 0, 12), 33: (3, 8, 1, 24), 37: (3, 5, 1, 19)},
    **{kind: (3, corners, 0, 0) for kind, corners in _LAGRANGE_SOLIDS.items()},
}
#: The integer types that meshio writes in legacy files, and VTK's reader does not know.
_INTEGERS = {b"8": b"char", b"16": b"short", b"32": b"int"}
_INTEGER = re.compile(rb"(\n(?:\S+ \d+ \d+|OFFSETS|CONNECTIVITY) )vtktype(u?)int(8|16|32)(?=\r?\n)")
_XML_KINDS = ("UnstructuredGrid", "PolyData", "StructuredGrid", "RectilinearGrid", "ImageData")
_COUNT = re.compile(rb"\n(POINTS|CELLS|CELL_TYPES|POLYGONS|LINES|FIELD \w+) +(\d{1,30})")


def read(source: Source) -> Draft:
    if not re.search(rb"<P(?:UnstructuredGrid|PolyData)\b", source.data[:4096]):
        return _piece(source, alone=True)
    names = [piece.get("Source", "") for piece in ElementTree.fromstring(source.data).iter("Piece")]
    pieces = []
    for name in names:
        with naming(f"piece {name}"):
            pieces.append(_piece(Source.load(source.companion(name))))
    return join_drafts(pieces)


def _piece(source: Source, alone: bool = False) -> Draft:
    if own.is_sealed(source.data):
        return _draft(own.load(source.data), is_sealed=True)
    reader, data = _reader_for(source)
    content = apart.load("vtk.library", data, reader)
    if alone and (content.get("cell:vtkGhostType", np.zeros(1, dtype=np.uint8)) & 1).any():
        raise one_part("give the .pvtu or .pvtp file that lists them all")
    return _draft(content) if content else Draft(np.zeros((0, 3)), Elements.join([]))


def _reader_for(source: Source) -> tuple[str, bytes]:
    """VTK's reader for the content, whatever the suffix says, and the bytes to give it."""
    head = plain_text(source.data[:65536]).lstrip()
    if head.startswith(b"<"):
        for kind in _XML_KINDS:
            if re.search(rb"type\s*=\s*[\"']%s[\"']" % kind.encode(), head):
                _check_xml_text(source.data)
                return f"vtkXML{kind}Reader", source.data.lstrip()
    elif head.lower().startswith(b"# vtk"):
        for count in _COUNT.finditer(source.data):
            if int(count[2]) > len(source.data):
                raise truncated(f"it is too short for {count[1].decode()} {int(count[2]):,}")
        if re.search(rb"(?mi)^\s*BINARY\s*$", head):
            return "vtkDataSetReader", _known_integers(source.data.lstrip())
        text = source.text
        _check_legacy_text(text)
        return "vtkDataSetReader", _known_integers(text.lstrip() + b"\n")
    raise truncated("it does not start as a VTK file of one grid does")


def _known_integers(data: bytes) -> bytes:
    return _INTEGER.sub(lambda m: m[1] + (m[2] and b"unsigned_") + _INTEGERS[m[3]], data)


def _check_xml_text(data: bytes) -> None:
    """VTK ignores the numbers beyond a piece's stated counts, and with them part of the mesh."""
    if b'format="ascii"' not in data or b"<AppendedData" in data:
        return
    try:
        root = ElementTree.fromstring(data.lstrip())
    except ElementTree.ParseError as error:
        raise truncated(f"its XML is broken ({error})") from None
    for piece in root.iter("Piece"):
        for part, each in (("Points", 3), ("Cells", 1), ("Polys", 1), ("Lines", 1)):
            name = "" if part == "Points" else "[@Name='offsets']"
            array = piece.find(f"{part}/DataArray[@format='ascii']{name}")
            stated = piece.get(f"NumberOf{part}")
            if array is not None and stated is not None:
                found = len((array.text or "").split()) / each
                if found != int(stated):
                    raise truncated(f"NumberOf{part} is {int(stated):,}, and it lists {found:g}")


def _check_legacy_text(text: bytes) -> None:
    """Name the line of a bad coordinate, which VTK cannot do, and of one that is not finite."""
    if start := re.search(rb"(?mi)^\s*POINTS\s+(\d+)\s+(?:float|double)\s", text):
        end = re.compile(rb"\n\s*(?!nan|inf)[a-z]{4}", re.I).search(text, start.end() - 1)
        body = text[start.end() : end.start() if end else None]
        numbers = Text(body, 1 + text.count(b"\n", 0, start.end()))
        for k in np.flatnonzero(~np.isfinite(numbers.take(3 * int(start[1]))))[:1]:
            raise InputError(f"{numbers.where(k)}: a coordinate is not finite; correct it")
        numbers.finish()


def _draft(content: dict[str, Floats], is_sealed: bool = False) -> Draft:
    nodes, sizes, types = (content[key].astype(np.int64) for key in ("nodes", "sizes", "types"))
    if len(types) != len(sizes) or sizes.min() < 0 or sizes.sum() != len(nodes):
        raise truncated("its lists of cell types, offsets and points do not agree")
    elements, origin = _split_strips(_elements(nodes, sizes, types), types)
    if (types == POLYHEDRON).any():
        faces = (content[f"face_{key}"].astype(np.int64) for key in ("counts", "sizes", "nodes"))
        elements = elements.with_polyhedra(types[origin] == POLYHEDRON, *faces)
    labels = Labels("cell {} (counting from 0)", origin)
    draft = Draft(content["points"].astype(np.float64), elements, labels=labels)
    arrays = {
        key.removeprefix("cell:"): values[origin]
        for key, values in content.items()
        if key.startswith("cell:") and values.shape == types.shape
    }
    if (table := content.get("field:" + cell_tags.TABLE)) is not None:
        cell_tags.add_own(draft, table.tobytes(), arrays, is_sealed)
        if (tiling := content.get("field:" + own.TILING)) is not None:
            rows = tiling.astype(np.int64).reshape(-1, 5)
            draft.tiling = Tiling(rows[:, 1:], rows[:, 0])
    else:
        cell_tags.add_foreign(draft, arrays)
    return draft


def _elements(nodes: Ints, sizes: Ints, types: Ints) -> Elements:
    distinct, first, which = np.unique(types, return_index=True, return_inverse=True)
    for kind, cell in zip(distinct, first, strict=True):
        if kind not in _TYPES:
            raise InputError(
                f"cell {cell} has VTK type {kind}, which is not read; use polygons or polyhedra"
            )
    dimensions, corners, edge_nodes, expected = np.array([_TYPES[k] for k in distinct])[which].T
    corners = np.where(corners > 0, corners, sizes)
    quadratic = types == _QUADRATIC_POLYGON
    corners[quadratic] //= 2
    edge_nodes[quadratic] = 1
    for kind in (_LAGRANGE_TRIANGLE, _LAGRANGE_QUAD):
        size = sizes[types == kind]
        triangle = kind == _LAGRANGE_TRIANGLE
        side = (np.sqrt(8 * size + 1) - 1) // 2 if triangle else np.sqrt(size) // 1
        edge_nodes[types == kind] = np.maximum(side - 2, 0)
        expected[types == kind] = (
            np.where(size == 7, 7, side * (side + 1) / 2) if triangle else side**2
        )
    for cell in np.flatnonzero((expected > 0) & (sizes != expected))[:1]:
        raise truncated(f"cell {cell} has {sizes[cell]} points, wrong for VTK type {types[cell]}")
    for kind, count in _LAGRANGE_SOLIDS.items():
        second = [size for size in CORNERS if CORNERS[size] == count != size]
        edge_nodes[(types == kind) & np.isin(sizes, second)] = 1
    starts = offsets_of(sizes)[:-1]
    third = np.append(starts[(types == PIXEL) | (types == VOXEL)] + 2, starts[types == VOXEL] + 6)
    nodes[third], nodes[third + 1] = nodes[third + 1], nodes[third]
    return Elements.of(nodes, sizes, dimensions, corners, edge_nodes)


def _split_strips(elements: Elements, types: Ints) -> tuple[Elements, Ints]:
    """Replace each triangle strip by its triangles; also give the cell that each came from."""
    strip = (types == STRIP) & (elements.sizes > 3)
    if not strip.any():
        return elements, np.arange(len(types))
    counts = np.where(strip, elements.sizes - 2, 1)
    origin = np.repeat(np.arange(len(types)), counts)
    starts = ranges(offsets_of(elements.sizes)[:-1], counts)
    sizes = np.where(strip, 3, elements.sizes)[origin]
    corners = np.where(strip, 3, elements.corners)[origin]
    nodes = elements.nodes[ranges(starts, sizes)]
    dimensions, edge_nodes = elements.dimensions[origin], elements.edge_nodes[origin]
    return Elements.of(nodes, sizes, dimensions, corners, edge_nodes), origin
