"""XDMF 2 and 3, with data inline, in HDF5 or in raw binary files beside the mesh."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from app.mesh.formats import cell_tags
from app.mesh.formats.draft import Draft, Elements, join_drafts
from app.mesh.formats.numbers import Binary, Text, whole
from app.mesh.formats.source import Source, plain_text, size_limit, three_dimensional, truncated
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
}
_VOLUMES = ("tet", "hex", "wedge", "pyramid", "polyhedron", "3d")


def _attribute(element: Element, *names: str, default: str = "") -> str:
    values = {key.lower(): value.strip().lower() for key, value in element.attrib.items()}
    return next((values[name] for name in names if name in values), default)


class _Document:
    def __init__(self, source: Source) -> None:
        self.source = source
        try:
            self.root = ElementTree.fromstring(source.data.lstrip())
        except ElementTree.ParseError as error:
            raise truncated(f"its XML is broken ({error})") from None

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
        if kind.startswith(_VOLUMES):
            raise three_dimensional(f"its topology is {kind}")
        if code is None and kind != "mixed":
            raise InputError(f"the topology {kind!r} is not read; write an unstructured grid")
        table = whole(self.arrays(topology)[0], lambda _: "a Topology")
        values = table.ravel()
        if code is None:
            codes, starts, sizes = _walk_mixed(values)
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
        nodes = values[ranges(starts, sizes)] - int(_attribute(topology, "baseoffset", default="0"))
        return Elements.of(nodes, sizes, dimensions, np.where(corners, corners, sizes), edge_nodes)


def _walk_mixed(values: Ints) -> Ints:
    """Rows of the code, first node and size of each element; each one's size locates the next."""
    found, at, item = [], 0, values.item
    while at < len(values):
        code = item(at)
        if code not in _SHAPES:
            if 6 <= code <= 16 or code >= 38:
                raise three_dimensional(f"it has volume elements (XDMF type {code})")
            raise truncated(f"a mixed Topology has the unknown element type {code}")
        size, at = _SHAPES[code][2], at + 1
        if not size and at < len(values):
            size, at = item(at), at + 1
        if not 0 < size <= len(values) - at:
            raise truncated("a mixed Topology ends inside an element")
        found += [code, at, size]
        at += size
    return np.array(found, dtype=np.int64).reshape(-1, 3).T


def _grids(parent: Element) -> Iterator[Element]:
    """The grids that have cells of their own; of a time series, only the first."""
    children = parent.findall("Grid")
    for grid in children[:1] if _attribute(parent, "collectiontype") == "temporal" else children:
        if grid.find("Topology") is not None:
            yield grid
        yield from _grids(grid)


def read(source: Source) -> Draft:
    """Grids of tags, which share the mesh's geometry, join the grid of the cells."""
    document = _Document(source)
    first = document.root.find(".//Geometry")
    grids = [grid for domain in document.root.findall("Domain") for grid in _grids(domain)]
    if first is None or not grids:
        raise InputError("there is no Grid with a Topology and a Geometry; export the mesh itself")
    pieces: dict[bytes, Draft] = {}
    for grid in grids:
        geometry, topology = grid.find("Geometry"), grid.findall("Topology")[0]
        geometry = document.resolve(first if geometry is None else geometry)
        part = Draft(np.zeros(0), document.elements(document.resolve(topology)))
        arrays = {
            item.get("Name", ""): document.arrays(item)[0].ravel()
            for item in grid.findall("Attribute")
            if _attribute(item, "center") == "cell" and item.find("DataItem") is not None
        }
        table = grid.find(f"Information[@Name='{cell_tags.TABLE}']")
        if table is None:
            cell_tags.add_foreign(part, arrays, any_name=grid is not grids[0])
        else:
            cell_tags.add_own(part, table.get("Value", "").encode(), arrays)
        key = b"".join(ElementTree.tostring(geometry).split())
        if piece := pieces.get(key):
            for group in part.groups:
                group.members = group.members + len(piece.elements)
            piece.elements = Elements.join([piece.elements, part.elements])
            piece.groups += part.groups
        else:
            part.points, pieces[key] = document.points(geometry), part
    return join_drafts(list(pieces.values()))
