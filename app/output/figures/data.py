"""Read back from a run's folder what its pictures show. Serial."""

from __future__ import annotations

import csv
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkFiltersCore import vtkProbeFilter
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

from app.mesh.formats.vtk.library import complaints
from app.mesh.mesh import Mesh
from app.output import layout
from app.output.files import open_text
from app.runtime.arrays import Floats, Ints
from app.runtime.errors import InputError

PIXELS, LONGEST_SIDE = 500_000, 2400
_FIELDS = ("pressure", "stress", "cauchy_stress", "vorticity")
_DAMAGE = (ValueError, KeyError, IndexError, EOFError, csv.Error, zipfile.BadZipFile, SyntaxError)


@dataclass(frozen=True)
class Frame:
    """Fields at the centres of pixels that tile the box from ``low`` to ``high``.

    Each is indexed by (y, x, component), and is NaN outside the domain.
    """

    time: float
    low: Floats
    high: Floats
    fields: dict[str, Floats]


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to read one of a run's files into an InputError."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check its rights") from None
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged ({error}); run the case again") from None


def read_history(folder: Path) -> dict[str, Floats]:
    """The columns of history.csv, without a row that a killed run left torn; empty if no rows."""
    path = folder / layout.HISTORY
    if not path.exists():
        return {}
    with reading(path), open_text(path) as file:
        reader = csv.reader(line for line in file if line.endswith("\n"))
        header = next(reader, [])
        rows = [[float(cell or "nan") for cell in row] for row in reader]
        if not rows:
            return {}
        if missing := {"step", "time", "iterations", "residual"} - set(header):
            raise ValueError(f"no column {min(missing)}")
        return dict(zip(header, np.array(rows).T, strict=True))


def read_partition(folder: Path, mesh: Mesh) -> tuple[Ints | None, dict[str, Ints]]:
    """Each cell's rank, or None for a run on one rank, and the edges of each condition."""
    path = folder / layout.PARTITION
    if not path.exists():
        return None, mesh.boundaries
    with reading(path), open(path, "rb") as file, np.load(file) as stored:
        ranks, edges, labels = (stored[k] for k in ("ranks", "boundary_edges", "boundary_labels"))
        if len(ranks) != mesh.cell_count or edges.max() >= len(mesh.points):
            raise ValueError(f"it does not fit {layout.MESH}")
        names = stored["boundary_names"].tolist()
        return ranks if ranks.any() else None, {n: edges[labels == k] for k, n in enumerate(names)}


def list_frames(folder: Path) -> list[tuple[float, Path]]:
    """The time and file of each frame."""
    path = folder / layout.SERIES
    if not path.exists():
        return []
    with reading(path):
        sets = ElementTree.parse(path).iter("DataSet")
        return [(float(one.attrib["timestep"]), folder / one.attrib["file"]) for one in sets]


def _read_grid(path: Path) -> Any:
    reader = vtkXMLPUnstructuredGridReader()
    reader.SetFileName(str(path))
    with complaints() as window:
        reader.Update()
        grid = reader.GetOutput()
        whole = grid.GetNumberOfCells() and all(map(grid.GetPointData().HasArray, _FIELDS))
        if window.GetOutput() or not whole:
            raise InputError(
                f"{path}, or a piece of it, is missing or damaged; choose another -frame, or run "
                "the case again"
            )
    return grid


def read_frame(time: float, path: Path) -> Frame:
    """Sample a frame's triangles on pixels."""
    grid = _read_grid(path)
    points = vtk_to_numpy(grid.GetPoints().GetData())[:, :2]
    low, high = points.min(axis=0), points.max(axis=0)
    size = high - low
    pixel = max(math.sqrt(size.prod() / PIXELS), size.max() / LONGEST_SIDE)
    counts = np.maximum(np.ceil(size / pixel), 8).astype(int)
    # VTK's tolerances are not all relative, so it works in units of pixels.
    points[:] = (points - low) / size * counts - 0.5
    grid.GetPoints().Modified()
    image, probe = vtkImageData(), vtkProbeFilter()
    image.SetDimensions([*counts.tolist(), 1])
    probe.SetInputData(image)
    probe.SetSourceData(grid)
    grid.GetCellData().Initialize()
    probe.Update()
    sampled = probe.GetOutput().GetPointData()

    def pixels(name: str) -> Floats:
        return vtk_to_numpy(sampled.GetArray(name)).reshape(counts[1], counts[0], -1)

    inside = pixels(probe.GetValidPointMaskArrayName()).view(np.uint8) > 0
    names = filter(sampled.HasArray, ("velocity", *_FIELDS))
    fields = {n: np.where(inside & np.isfinite(pixels(n)), pixels(n), np.nan) for n in names}
    return Frame(time, low, high, fields)
