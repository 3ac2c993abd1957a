"""Write .vtp and legacy .vtk files, with every tag, through VTK's own writers."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData

from app.mesh.formats import cell_tags
from app.mesh.formats.vtk.library import complaints
from app.mesh.formats.vtk.own import vtu
from app.mesh.mesh import Mesh
from app.runtime.arrays import Floats, Ints, offsets_of


def _named(name: str, values: Floats) -> Any:
    array = numpy_to_vtk(values, deep=True)
    array.SetName(name)
    return array


def _cell_array(sizes: Ints, nodes: Ints) -> Any:
    cells = vtkCellArray()
    cells.SetData(*(numpy_to_vtkIdTypeArray(a, deep=True) for a in (offsets_of(sizes), nodes)))
    return cells


def _poly_data(mesh: Mesh) -> Any:
    edges, arrays, table = cell_tags.encode(mesh)
    grid: Any = vtkPolyData()
    points = vtkPoints()
    points.SetData(_named("Points", np.pad(mesh.points, ((0, 0), (0, 1)))))
    grid.SetPoints(points)
    grid.SetLines(_cell_array(np.full(len(edges), 2), edges.ravel()))
    grid.SetPolys(_cell_array(mesh.sides, mesh.vertices))
    for name, values in arrays.items():  # PolyData numbers its lines before its polygons
        grid.GetCellData().AddArray(_named(name, np.roll(values, len(edges))))
    grid.GetFieldData().AddArray(_named(cell_tags.TABLE, np.frombuffer(table, dtype=np.uint8)))
    return grid


def _written(writer: Any, grid: Any) -> bytes:
    with tempfile.TemporaryDirectory() as folder, complaints() as window:
        path = Path(folder, "mesh")
        writer.SetFileName(str(path))
        writer.SetInputData(grid)
        if not writer.Write() or writer.GetErrorCode() or window.GetOutput():
            raise OSError(0, f"VTK cannot write in {tempfile.gettempdir()}")
        return path.read_bytes()


def vtp(mesh: Mesh) -> bytes:
    from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

    writer = vtkXMLPolyDataWriter()
    writer.SetDataModeToBinary()
    return _written(writer, _poly_data(mesh))


def vtk(mesh: Mesh) -> bytes:
    from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    reader = vtkXMLUnstructuredGridReader()
    reader.ReadFromInputStringOn()
    reader.SetInputString(vtu(mesh).decode())
    reader.Update()
    writer = vtkUnstructuredGridWriter()
    writer.SetFileTypeToBinary()
    writer.SetFileVersion(42)
    return _written(writer, reader.GetOutput())
