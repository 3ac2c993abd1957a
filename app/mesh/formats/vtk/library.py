"""The arrays of a VTK file, through VTK's own readers."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

from app.mesh.formats.source import truncated
from app.runtime.arrays import Bools, Floats, ranges

_POLY_VERTEX, _POLY_LINE, _POLYGON, _STRIP, _POLYHEDRON = 2, 4, 7, 6, 42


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


def load(data: bytes, reader_name: str) -> dict[str, Floats]:
    """A file's ``points``, ``nodes``, ``sizes``, ``types``, ``cell:NAME`` and ``field:NAME``.

    Polyhedra add ``face_counts``, ``face_sizes`` and ``face_nodes``.
    A file without cells has no entries.
    """
    xml = reader_name.startswith("vtkXML")
    module = import_module("vtkmodules.vtkIOXML" if xml else "vtkmodules.vtkIOLegacy")
    with complaints() as window:
        reader = getattr(module, reader_name)()
        reader.ReadFromInputStringOn()
        if xml:
            reader.SetInputString(data)
            reader.UpdateInformation()
            reader.GetPointDataArraySelection().DisableAllArrays()
        else:
            reader.SetBinaryInputString(data, len(data))
            reader.ReadAllScalarsOn()
            reader.ReadAllFieldsOn()
        reader.Update()
        grid = reader.GetOutput()
        if said := window.GetOutput():
            raise truncated(f"VTK's reader says {_cause(said).strip()!r}")
        if grid is None or not grid.GetNumberOfPoints() or not grid.GetNumberOfCells():
            return {}
        if not (grid.IsA("vtkPolyData") or grid.IsA("vtkUnstructuredGrid")):
            merger = import_module("vtkmodules.vtkFiltersCore").vtkAppendFilter()
            merger.AddInputData(grid)
            merger.Update()
            grid = merger.GetOutput()
        return {
            "points": vtk_to_numpy(grid.GetPoints().GetData()),
            **_cells(grid),
            **_arrays("cell:", grid.GetCellData()),
            **_arrays("field:", grid.GetFieldData()),
        }


def _cause(said: str | bytes) -> str:
    """The first complaint, without VTK's source line and object address."""
    text = said if isinstance(said, str) else said.decode("latin-1")
    lines = [line for line in text.splitlines() if line.strip() and not re.search(r": In ", line)]
    cause = re.sub(r"\w+ ?\(0x\w+\):? ?", "", (lines or ["Error"])[0])
    return re.sub(r"(?: (?:for|from) file)?:? \((?:Null FileName|null|none)\)", "", cause)[:200]


def _arrays(prefix: str, data: Any) -> dict[str, Floats]:
    arrays = (data.GetArray(k) for k in range(data.GetNumberOfArrays()))
    return {
        prefix + re.sub(r"[^ -~]", "?", str(array.GetName())): vtk_to_numpy(array)
        for array in arrays
        if array is not None
        and array.GetNumberOfTuples()
        and array.GetNumberOfComponents() == 1
        and not array.IsA("vtkBitArray")
    }


def _cells(grid: Any) -> dict[str, Floats]:
    if grid.IsA("vtkPolyData"):
        lists = [grid.GetVerts(), grid.GetLines(), grid.GetPolys(), grid.GetStrips()]
        counts = [cells.GetNumberOfCells() for cells in lists]
        types = np.repeat([_POLY_VERTEX, _POLY_LINE, _POLYGON, _STRIP], counts)
    else:
        lists = [grid.GetCells()]
        try:
            types = vtk_to_numpy(grid.GetCellTypes())
        except TypeError:  # before VTK 9.6
            types = vtk_to_numpy(grid.GetCellTypesArray())
    lists = [cells for cells in lists if cells.GetNumberOfCells()]
    nodes = np.concatenate([vtk_to_numpy(cells.GetConnectivityArray()) for cells in lists])
    sizes = np.concatenate([np.diff(vtk_to_numpy(cells.GetOffsetsArray())) for cells in lists])
    faces = _faces(grid, types == _POLYHEDRON) if (types == _POLYHEDRON).any() else {}
    return {"nodes": nodes, "sizes": sizes, "types": types, **faces}


def _faces(grid: Any, chosen: Bools) -> dict[str, Floats]:
    """The number of faces of each polyhedron, their sizes and their points."""
    (starts, listed), (offsets, nodes) = (
        (vtk_to_numpy(cells.GetOffsetsArray()), vtk_to_numpy(cells.GetConnectivityArray()))
        for cells in (grid.GetPolyhedronFaceLocations(), grid.GetPolyhedronFaces())
    )
    counts = np.diff(starts)[chosen]
    faces = listed[ranges(starts[:-1][chosen], counts)]
    sizes = np.diff(offsets)[faces]
    nodes = nodes[ranges(offsets[faces], sizes)]
    return {"face_counts": counts, "face_sizes": sizes, "face_nodes": nodes}
