"""Read back from a run's folder what its pictures show. Serial."""

from __future__ import annotations

import csv
import json
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

from app.mesh.formats.vtk.library import complaints
from app.mesh.mesh import Mesh
from app.output import layout
from app.output.files import open_text
from app.output.folder import read_record
from app.output.saved_history import FIRST_COLUMNS, earlier_rows, is_resaved
from app.runtime.arrays import Floats, Ints
from app.runtime.errors import InputError

_FIELDS = ("pressure", "stress", "cauchy_stress", "vorticity")
_DAMAGE = (ValueError, KeyError, IndexError, EOFError, csv.Error, zipfile.BadZipFile, SyntaxError)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to read one of a run's files into an InputError."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check its rights") from None
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged ({error}); run the case again") from None


def _read_table(path: Path, needed: Iterable[str]) -> dict[str, Floats]:
    """The columns of a CSV file, without a row that a killed run left torn; empty if no rows."""
    if not path.exists():
        return {}
    with reading(path), open_text(path) as file:
        reader = csv.reader(line for line in file if line.endswith("\n"))
        header = next(reader, [])
        rows = [[float(cell or "nan") for cell in row] for row in reader]
        if not rows:
            return {}
        if missing := set(needed) - set(header):
            raise ValueError(f"no column {min(missing)}")
        return dict(zip(header, np.array(rows).T, strict=True))


def read_history(folder: Path) -> dict[str, Floats]:
    path = folder / layout.HISTORY
    with reading(path):
        rows = list(earlier_rows(path)) if is_resaved(path) else []
    if rows and rows[0].keys() >= {*FIRST_COLUMNS}:
        return {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0]}
    return _read_table(path, FIRST_COLUMNS)


def read_rounds(folder: Path) -> list[dict[str, Any]]:
    """Those of ``-tolerance``, for a run that has ended."""
    path = folder / layout.SUMMARY
    with reading(path):
        return list(json.loads(path.read_bytes()).get("rounds", [])) if path.exists() else []


def read_lines(folder: Path) -> dict[str, dict[str, Floats]]:
    """The table of each line that the run has written."""
    files = (re.fullmatch(r"line_(.+)\.csv", name) for name in read_record(folder).get("files", ()))
    tables = {m[1]: _read_table(folder / m[0], ("s", "pressure")) for m in files if m}
    return {name: table for name, table in tables.items() if table}


def read_wall_tables(folder: Path, boundaries: Iterable[str]) -> dict[str, dict[str, Floats]]:
    """The table along each boundary of a 2D run that has ended."""
    ours, needed = read_record(folder).get("files", ()), ("piece", "s", "pressure", "wall_shear")
    files = {name: file for name in boundaries if (file := layout.wall_name(name)) in ours}
    return {name: t for name, file in files.items() if (t := _read_table(folder / file, needed))}


def read_partition(folder: Path, mesh: Mesh) -> tuple[Ints | None, dict[str, Ints]]:
    """Each cell's rank, or None for a run on one rank, and the faces of each condition."""
    path = folder / layout.PARTITION
    if not path.exists():
        return None, mesh.boundaries
    with reading(path), open(path, "rb") as file, np.load(file) as stored:
        faces = stored["boundary_edges" if mesh.dimension == 2 else "boundary_faces"]
        ranks, labels = stored["ranks"], stored["boundary_labels"]
        if len(ranks) != mesh.cell_count or faces.max() >= len(mesh.points):
            raise ValueError(f"it does not fit {layout.MESH}")
        names = stored["boundary_names"].tolist()
        return ranks if ranks.any() else None, {n: faces[labels == k] for k, n in enumerate(names)}


def list_frames(folder: Path) -> list[tuple[float, Path]]:
    """The time and file of each frame."""
    path = folder / layout.SERIES
    if not path.exists():
        return []
    with reading(path):
        sets = ElementTree.parse(path).iter("DataSet")
        return [(float(one.attrib["timestep"]), folder / one.attrib["file"]) for one in sets]


def read_grid(path: Path, needed: Iterable[str] = _FIELDS) -> Any:
    """A frame as a VTK grid."""
    reader = vtkXMLPUnstructuredGridReader()
    reader.SetFileName(str(path))
    with complaints() as window:
        reader.Update()
        grid = reader.GetOutput()
        whole = grid.GetNumberOfCells() and all(map(grid.GetPointData().HasArray, needed))
        if window.GetOutput() or not whole:
            raise InputError(
                f"{path}, or a piece of it, is missing or damaged; choose another -frame, or run "
                "the case again"
            )
    return grid


def read_wall_surface(path: Path) -> tuple[Floats, Ints, dict[str, Floats]]:
    """The triangles of a frame of the walls, the boundary of each, and values at their corners."""
    grid = read_grid(path, ["wall_shear_size"])
    corners = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(-1, 3)
    arrays = map(grid.GetPointData().GetArray, range(grid.GetPointData().GetNumberOfArrays()))
    return (
        vtk_to_numpy(grid.GetPoints().GetData())[corners],
        vtk_to_numpy(grid.GetCellData().GetArray("boundary")).copy(),
        {array.GetName(): vtk_to_numpy(array)[corners] for array in arrays},
    )
