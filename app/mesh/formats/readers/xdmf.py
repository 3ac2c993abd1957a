"""XDMF 2 and 3, with data inline, in HDF5 or in raw binary files beside the mesh."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from app.mesh.formats import cell_tags
from app.mesh.formats.build import tag_file
from app.mesh.formats.draft import Draft, Elements, join_drafts
from app.mesh.formats.numbers import Binary, Text, whole
from app.mesh.formats.source import Source, plain_text, size_limit, truncated
from app.runtime.arrays import Floats, Ints, ranges
from app.runtime.errors import InputError

#: Code in a mixed topology: (names, dimension, nodes, corners, nodes inside each edge).
#: A shape with 0 nodes states its own count.
_SHAPES = {
    1: ("polyvertex", 0, 0, 0, 0),
    2: ("polyline", 1, 0, 0, 0),
    3: ("polygon", 2, 0, 0, 0),
    4: ("triangle", 2, 3, 3, 0),
    5: ("quadrilateral", 2, 4, 4, 0),
    34: ("edge_3", 1, 3, 2, 0),
    35: ("quadrilateral_9|quad_9", 2, 9, 4, 1),
    36: ("triangle_6|tri_6", 2, 6, 3, 1),
    37: ("quadrilateral_8|quad_8", 2, 8, 4, 1),
    6: ("tetrahedron", 3, 4, 4, 0),
    7: ("pyramid", 3, 5, 5, 0),
    8: ("wedge", 3, 6, 6, 0),
    9: ("hexahedron", 3, 8, 8, 0),
    38: ("tetrahedron_10|tet_10", 3, 10, 4, 1),
    39: ("pyramid_13", 3, 13, 5, 1),
    40: ("wedge_15", 3, 15, 6, 1),
    41: ("wedge_18", 3, 18, 6, 1),
    48: ("hexahedron_20|hex_20", 3, 20, 8, 1),
    49: ("hexahedron_24|hex_24", 3, 24, 8, 1),
    50: ("hexahedron_27|hex_27", 3, 27, 8, 1),
}
#: In a mixed topology, a polyhedron states its count of faces, and each face its count of nodes.
_POLYHEDRON = 16


def _attribute(element: Element, *names: str, default: str = "") -> str:
    values = {key.lower(): value.strip().lower() for key, value in element.attrib.items()}
    return next((values[name] for name in names if name in values), default)


class _Document:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.root = source.xml()

    def resolve(self, element: Element) -> Element:
        """Follow a reference to another element of this file."""
        path = element.get("Reference")
        if path is None:
            return element
        path = (element.text or "").strip() if path.upper() == "XML" else path
        found = self.root.find("." + path.removeprefix("/Xdmf"))
        if found is None or found.get("Reference"):
            raise InputError(f"the reference {path!r} leads to no data; write the data in place")
        return found

    def arrays(self, parent: Element) -> list[Floats]:
        items = [self._array(self.resolve(item)) for item in parent.findall("DataItem")]
        if not items:
            raise truncated(f"a {parent.tag} has no DataItem")
        return items

    def _array(self, item: Element) -> Floats:
        if _attribute(item, "itemtype", default="uniform") != "uniform":
            raise InputError("only uniform DataItems are read; write the mesh's arrays in full")
        shape = [int(size) for size in _attribute(item, "dimensions").split()]
        storage, text = _attribute(item, "format", default="xml"), (item.text or "").strip()
        kind = _attribute(item, "numbertype", "datatype", default="float")[0].replace("c", "i")
        if storage.startswith(("hdf", "h5")):
            values = self._hdf5(text)
        elif storage == "binary":
            order = ">" if _attribute(item, "endian") == "big" else "<"
            data = self.source.companion(text).read_bytes()
            stream = Binary(data, int(_attribute(item, "seek", default="0")), order)
            values = stream.take(
                math.prod(shape), kind + _attribute(item, "precision", default="4")
            )
        else:
            try:
                numbers = Text(plain_text(text.encode()))
                values = numbers.take(len(numbers.values), kind)
            except InputError as error:
                raise InputError(f"in a DataItem's data, {error}") from None
        if shape and values.size != math.prod(shape):
            raise truncated(f"a DataItem of shape {shape} holds {values.size:,} numbers")
        return values.reshape(shape or values.shape)

    def _hdf5(self, address: str) -> Floats:
        import h5py

        name, _, key = address.rpartition(":")
        with h5py.File(self.source.companion(name or address), "r") as file:
            if key not in file:
                raise truncated(f"{name} has no data set {key!r}")
            if file[key].nbytes > size_limit():
                raise MemoryError
            return np.asarray(file[key])

    def points(self, geometry: Element) -> Floats:
        kind = _attribute(geometry, "geometrytype", "type", default="xyz")
        arrays = self.arrays(geometry)
        if kind in ("xy", "xyz"):
            return arrays[0].reshape(-1, len(kind)).astype(np.float64)
        if kind in ("x_y", "x_y_z"):
            return np.column_stack([array.ravel() for array in arrays]).astype(np.float64)
        raise InputError(f"the geometry type {kind!r} is not read; use XY or XYZ")

    def elements(self, topology: Element) -> Elements:
        kind = _attribute(topology, "topologytype", "type")
        code = next((c for c, shape in _SHAPES.items() if re.fullmatch(shape[0], kind)), None)
        if code is None and kind != "mixed":
            raise InputError(f"the topology {kind!r} is not read; write an unstructured grid")
        table = whole(self.arrays(topology)[0], lambda _: "a Topology")
        values = table.ravel()
        if code is None:
            (codes, starts, sizes), faces = _walk_mixed(values)
        else:
            stated = int(_attribute(topology, "nodesperelement", default="0"))
            size = _SHAPES[code][2] or stated or (table.shape[-1] if table.ndim > 1 else code)
            starts = size * np.arange(len(values.reshape(-1, size)))
            codes, sizes = np.full(len(starts), code), np.full(len(starts), size)
        count = _attribute(topology, "numberofelements")
        if count and int(count) != len(sizes):
            raise truncated(f"a Topology states {count} elements and holds {len(sizes):,}")
        shapes = np.zeros((max(_SHAPES) + 1, 4), dtype=np.int64)
        shapes[list(_SHAPES)] = [shape[1:] for shape in _SHAPES.values()]
        dimensions, _, corners, edge_nodes = shapes[codes].T
        values = values - int(_attribute(topology, "baseoffset", default="0"))
        nodes, corners = values[ranges(starts, sizes)], np.where(corners, corners, sizes)
        elements = Elements.of(nodes, sizes, dimensions, corners, edge_nodes)
        if not (chosen := codes == _POLYHEDRON).any():
            return elements
        return elements.with_polyhedra(chosen, sizes[chosen], faces[2], values[ranges(*faces[1:])])


def _walk_mixed(values: Ints) -> tuple[Ints, Ints]:
    """Rows of the code, first node and size of each element, and then of each polyhedron's face.

    Each one's size locates the next. A polyhedron's size is its count of faces.
    """
    found: tuple[list[int], list[int]] = ([], [])
    at, faces_due, item = 0, 0, values.item
    while at < len(values) or faces_due:
        in_face, code, size = faces_due > 0, 0, 0
        if not in_face:
            code, at = item(at), at + 1
            if code not in _SHAPES and code != _POLYHEDRON:
                raise truncated(f"a mixed Topology has the unknown element type {code}")
            size = _SHAPES[code][2] if code in _SHAPES else 0
        if not size and at < len(values):
            size, at = item(at), at + 1
        if not 0 < size <= len(values) - at:
            raise truncated("a mixed Topology ends inside an element")
        found[in_face].extend((code, at, size))
        if code == _POLYHEDRON:
            faces_due = size
        else:
            at, faces_due = at + size, faces_due - in_face
    elements, faces = (np.array(rows, dtype=np.int64).reshape(-1, 3).T for rows in found)
    return elements, faces


def _grids(parent: Element) -> Iterator[Element]:
    """The grids that have cells of their own; of a time series, only the first."""
    children = parent.findall("Grid")
    for grid in children[:1] if _attribute(parent, "collectiontype") == "temporal" else children:
        if grid.find("Topology") is not None:
            yield grid
        yield from _grids(grid)


def add_tags(draft: Draft, source: Source) -> None:
    tag_file.add_tags(draft, read(source, draft.points))


def read(source: Source, points: Floats | None = None) -> Draft:
    """Grids of tags, which share the mesh's geometry, join the grid of the cells.

    A file of tags alone may have no geometry, and then refers to its mesh's ``points``.
    """
    document = _Document(source)
    first = document.root.find(".//Geometry")
    grids = [grid for domain in document.root.findall("Domain") for grid in _grids(domain)]
    if (first is None and points is None) or not grids:
        raise InputError("there is no Grid with a Topology and a Geometry; export the mesh itself")
    pieces: dict[bytes, Draft] = {}
    for grid in grids:
        geometry, topology = grid.find("Geometry"), grid.findall("Topology")[0]
        geometry = first if geometry is None else geometry
        geometry = None if geometry is None else document.resolve(geometry)
        part = Draft(np.zeros(0), document.elements(document.resolve(topology)))
        arrays = {
            item.get("Name", ""): document.arrays(item)[0].ravel()
            for item in grid.findall("Attribute")
            if _attribute(item, "center") == "cell" and item.find("DataItem") is not None
        }
        table = grid.find(f"Information[@Name='{cell_tags.TABLE}']")
        if table is None:
            cell_tags.add_foreign(part, arrays, any_name=grid is not grids[0] or points is not None)
        else:
            cell_tags.add_own(part, table.get("Value", "").encode(), arrays)
        key = b"" if geometry is None else b"".join(ElementTree.tostring(geometry).split())
        if piece := pieces.get(key):
            for group in part.groups:
                group.members = group.members + len(piece.elements)
            piece.elements = Elements.join([piece.elements, part.elements])
            piece.groups += part.groups
        else:
            part.points = np.asarray(points) if geometry is None else document.points(geometry)
            pieces[key] = part
    return join_drafts(list(pieces.values()))
