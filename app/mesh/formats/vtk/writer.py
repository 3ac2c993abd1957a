"""Write .vtp and legacy .vtk files, with every tag, through VTK's own writers."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData, vtkUnstructuredGrid

from app.mesh.formats import cell_tags
from app.mesh.formats.vtk.library import complaints
from app.mesh.formats.vtk.own import LINE, POLYGON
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


def _data_set(mesh: Mesh, polydata: bool) -> Any:
    edges, arrays, table = cell_tags.encode(mesh)
    twos = np.full(len(edges), 2)
    grid: Any = vtkPolyData() if polydata else vtkUnstructuredGrid()
    points = vtkPoints()
    points.SetData(_named("Points", np.pad(mesh.points, ((0, 0), (0, 1)))))
    grid.SetPoints(points)
    if polydata:
        grid.SetLines(_cell_array(twos, edges.ravel()))
        grid.SetPolys(_cell_array(mesh.sides, mesh.vertices))
    else:
        types = np.repeat(np.array([POLYGON, LINE], dtype=np.uint8), [mesh.cell_count, len(edges)])
        cells = _cell_array(np.append(mesh.sides, twos), np.append(mesh.vertices, edges))
        grid.SetCells(_named("types", types), cells)
    for name, values in arrays.items():  # PolyData numbers its lines before its polygons
        grid.GetCellData().AddArray(_named(name, np.roll(values, len(edges) * polydata)))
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
    return _written(writer, _data_set(mesh, polydata=True))


def vtk(mesh: Mesh) -> bytes:
    from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter

    writer = vtkUnstructuredGridWriter()
    writer.SetFileTypeToBinary()
    writer.SetFileVersion(42)
    return _written(writer, _data_set(mesh, polydata=False))
