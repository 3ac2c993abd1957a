"""The table and the lines of a flow's paths, and their entry in the summary."""

from __future__ import annotations

import csv
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from app.measure.columns import AXES
from app.measure.paths.trace import Paths
from app.output import layout
from app.output.files import replacing, write_text
from app.output.report import Console
from app.runtime.collective import on_root

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def _write_table(path: Path, paths: Paths) -> None:
    names = [f"{end}_{axis}" for end in ("start", "end") for axis in AXES[: paths.start.shape[1]]]
    rows = zip(np.hstack([paths.start, paths.end]), paths.boundary, paths.time, strict=True)
    with replacing(path, text=True) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*names, "boundary", "time"])
        writer.writerows(
            [*(f"{x:.15g}" for x in ends), name, f"{t:.15g}"] for ends, name, t in rows
        )


def _write_lines(path: Path, paths: Paths) -> None:
    """A line breaks where it crosses a periodic join."""
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData
    from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

    rows, data, points, lines = paths.lines, vtkPolyData(), vtkPoints(), vtkCellArray()
    starts = np.flatnonzero(np.diff(rows[:, :2], axis=0, prepend=-1).any(axis=1))
    points.SetData(numpy_to_vtk(np.pad(rows[:, 3:], ((0, 0), (0, 6 - rows.shape[1]))), deep=True))
    indices = np.append(starts, len(rows)), np.arange(len(rows))
    lines.SetData(*(numpy_to_vtkIdTypeArray(array, deep=True) for array in indices))
    data.SetPoints(points)
    data.SetLines(lines)
    numbers = rows[starts, 0].astype(np.int64)
    for target, name, values in (
        (data.GetPointData(), "time", rows[:, 2]),
        (data.GetCellData(), "path", numbers),
        (data.GetCellData(), "residence_time", paths.time[numbers]),
    ):
        array = numpy_to_vtk(np.ascontiguousarray(values), deep=True)
        array.SetName(name)
        target.AddArray(array)
    writer = vtkXMLPolyDataWriter()
    writer.SetInputData(data)
    writer.SetCompressorTypeToNone()
    writer.WriteToOutputStringOn()
    writer.Write()
    write_text(path, writer.GetOutputString())


def record(paths: Paths, folder: Path | None, comm: Intracomm, console: Console) -> dict[str, Any]:
    """Write the files if there is a folder, and return the summary's entry. Collective."""

    def write() -> None:
        if folder is not None:
            _write_table(folder / layout.PATH_TABLE, paths)
            _write_lines(folder / layout.PATH_LINES, paths)

    on_root(comm, write)
    counts, times = Counter(paths.boundary), paths.time[np.array(paths.boundary) != ""]
    unfinished = counts.pop("", 0)
    entry = {"boundaries": dict(counts), "unfinished": unfinished, "flow_rate": paths.flow_rate}
    if len(times):
        least, mean, median = (float(f(times)) for f in (np.min, np.mean, np.median))
        entry |= {"least_time": least, "mean_time": mean, "median_time": median}
        ends = ", ".join(f"{count:,} to {name}" for name, count in counts.items())
        console.say("paths", f"{ends}; times from {least:.4g}, with a median of {median:.4g}")
    if unfinished:
        console.warn(
            [
                f"{unfinished:,} of {len(paths.time):,} paths reached no boundary, as they came to "
                "rest or went round too often; they count in none of the times"
            ]
        )
    return entry
