"""The VTK family, through VTK's own readers: legacy .vtk, .vtu and .vtp."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

from app.mesh.formats import cell_tags
from app.mesh.formats.draft import Draft, Elements
from app.mesh.formats.source import Source, three_dimensional, truncated
from app.runtime.arrays import Floats, Ints, offsets_of, ranges
from app.runtime.errors import InputError

LINE, POLY_LINE, TRIANGLE, STRIP, POLYGON, PIXEL, QUAD = 3, 4, 5, 6, 7, 8, 9
_QUADRATIC_POLYGON, _LAGRANGE_TRIANGLE, _LAGRANGE_QUAD = 36, 69, 70
#: Cell type: (dimension, corners or 0 for all its nodes, nodes inside each edge, nodes or 0).
_TYPES = {
    **dict.fromkeys((0, 1, 2), (0, 0, 0, 0)),
    **dict.fromkeys((LINE, POLY_LINE), (1, 0, 0, 0)),
    **dict.fromkeys((21, 35, 68), (1, 2, 0, 0)),
    **dict.fromkeys((POLYGON, STRIP, _QUADRATIC_POLYGON), (2, 0, 0, 0)),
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
_VOLUMES = {*range(10, 17), 24, 25, 26, 27, 29, 31, 32, 33, 37, 41, 42, *range(71, 75)}


@contextmanager
def complaints() -> Iterator[Any]:
    """Collect what VTK would print; ``GetOutput()`` of the result gives it."""
    before, window = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    vtkOutputWindow.SetInstance(window)
    try:
        yield window
    finally:
        vtkOutputWindow.SetInstance(before)
        vtkLogger.SetStderrVerbosity(verbosity)


def read(source: Source) -> Draft:
    data = source.data
    with complaints() as window:
        reader = _xml_reader(data) if data[:200].lstrip().startswith(b"<") else _legacy_reader(data)
        reader.Update()
        if said := window.GetOutput():
            said = said if isinstance(said, str) else said.decode("latin-1")
            lines = [line for line in said.splitlines() if line.strip() and ", line " not in line]
            cause = re.sub(r"^\w+ \(\w+\): ", "", (lines or ["error"])[0])[:200].strip()
            raise truncated(f"VTK's reader says {cause!r}")
        return _draft(reader.GetOutput())


def _xml_reader(data: bytes) -> Any:
    from vtkmodules.vtkIOXML import vtkXMLPolyDataReader, vtkXMLUnstructuredGridReader

    polydata = re.search(rb"<PolyData\b", data[:4096])
    reader = vtkXMLPolyDataReader() if polydata else vtkXMLUnstructuredGridReader()
    reader.ReadFromInputStringOn()
    reader.SetInputString(data)
    return reader


def _legacy_reader(data: bytes) -> Any:
    from vtkmodules.vtkIOLegacy import vtkPolyDataReader, vtkUnstructuredGridReader

    polydata = re.search(rb"DATASET\s+POLYDATA", data[:4096], re.I)
    reader = vtkPolyDataReader() if polydata else vtkUnstructuredGridReader()
    reader.ReadFromInputStringOn()
    reader.SetBinaryInputString(data, len(data))
    reader.ReadAllScalarsOn()
    reader.ReadAllFieldsOn()
    return reader


def _arrays(data: Any) -> dict[str, Floats]:
    arrays = (data.GetArray(k) for k in range(data.GetNumberOfArrays()))
    return {
        str(array.GetName()): vtk_to_numpy(array)
        for array in arrays
        if array is not None and array.GetNumberOfTuples() and not array.IsA("vtkBitArray")
    }


def _cells(grid: Any) -> tuple[Ints, Ints, Ints]:
    """The nodes, size and type of each cell, in VTK's order."""
    if grid.IsA("vtkPolyData"):
        lists = [grid.GetVerts(), grid.GetLines(), grid.GetPolys(), grid.GetStrips()]
        types = np.repeat([2, POLY_LINE, POLYGON, STRIP], [c.GetNumberOfCells() for c in lists])
    else:
        lists = [grid.GetCells()]
        try:
            types = vtk_to_numpy(grid.GetCellTypes())
        except TypeError:  # before VTK 9.6
            types = vtk_to_numpy(grid.GetCellTypesArray())
    lists = [cells for cells in lists if cells.GetNumberOfCells()]
    nodes = np.concatenate([vtk_to_numpy(cells.GetConnectivityArray()) for cells in lists])
    sizes = np.concatenate([np.diff(vtk_to_numpy(cells.GetOffsetsArray())) for cells in lists])
    if len(types) != len(sizes) or sizes.min() < 0 or sizes.sum() != len(nodes):
        raise truncated("its lists of cell types, offsets and points do not agree")
    return nodes.astype(np.int64), sizes.astype(np.int64), types.astype(np.int64)


def _draft(grid: Any) -> Draft:
    if grid is None or grid.GetPoints() is None or not grid.GetNumberOfCells():
        raise truncated("it has no cells")
    nodes, sizes, types = _cells(grid)
    elements, origin = _split_strips(_elements(nodes, sizes, types), types)
    draft = Draft(vtk_to_numpy(grid.GetPoints().GetData()).astype(np.float64), elements)
    arrays = {
        name: values[origin]
        for name, values in _arrays(grid.GetCellData()).items()
        if values.shape == types.shape
    }
    fields = _arrays(grid.GetFieldData())
    if cell_tags.TABLE in fields:
        cell_tags.add_own(draft, fields[cell_tags.TABLE].tobytes(), arrays)
    else:
        cell_tags.add_foreign(draft, arrays)
    return draft


def _elements(nodes: Ints, sizes: Ints, types: Ints) -> Elements:
    distinct, first, which = np.unique(types, return_index=True, return_inverse=True)
    for kind, cell in zip(distinct, first, strict=True):
        if kind in _VOLUMES:
            raise three_dimensional(f"cell {cell} is a volume (VTK type {kind})")
    for kind, cell in zip(distinct, first, strict=True):
        if kind not in _TYPES:
            raise InputError(f"cell {cell} has VTK type {kind}, which is not read; use polygons")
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
    third = offsets_of(sizes)[:-1][types == PIXEL] + 2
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
