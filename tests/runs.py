"""A small unsteady flow, and readers of what its runs write."""

import csv
import json
import time
import xml.etree.ElementTree as ElementTree

import numpy as np

import app

FLOW = {
    "mesh": "quad:12",
    "degree": "where(x < 0.5, 2, 3)",
    "dt": 0.01,
    "final_time": 0.08,
    "time_scheme": "bdf2",
    "solver": "direct",
    "bc_left_velocity": "4*y*(1-y)*sin(9*t + y),0",
    "bc_right_traction": "0,0",
    "bc_rest_velocity": "0,0",
    "force": "y*cos(7*t),x",
    "probes": "0.3,0.4;0.8,0.15",
    "plot": "false",
}


def flow(**changes):
    return app.build_case(**FLOW | changes)


def flow_arguments(**changes):
    return [word for name, value in (FLOW | changes).items() for word in (f"-{name}", str(value))]


def restart(folder, **changes):
    return app.run(app.build_case(restart=folder, **changes))


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def table(path):
    """The columns of a CSV file; an empty cell is NaN."""
    with open(path, newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    values = np.array([[float(cell or "nan") for cell in row] for row in rows])
    return dict(zip(header, values.reshape(-1, len(header)).T, strict=True))


def read_grid(path):
    """A frame's points, its simplices, their measures and its arrays, as VTK finds them."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
    from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

    reader, sizes, complaints = vtkXMLPUnstructuredGridReader(), vtkCellSizeFilter(), []
    for kind in ("ErrorEvent", "WarningEvent"):
        reader.AddObserver(kind, lambda *_: complaints.append(path))
    reader.SetFileName(str(path))
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    grid = sizes.GetOutput()
    assert not complaints and grid.IsHomogeneous()
    arrays = {
        data.GetArrayName(i): vtk_to_numpy(data.GetArray(i))
        for data in (grid.GetPointData(), grid.GetCellData())
        for i in range(data.GetNumberOfArrays())
    }
    measures = arrays[{3: "Length", 5: "Area", 10: "Volume"}[grid.GetCellType(0)]]
    simplices = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(len(measures), -1)
    return vtk_to_numpy(grid.GetPoints().GetData()), simplices, measures, arrays


def series(folder, name="fields.pvd"):
    """The time and the file of each frame."""
    entries = ElementTree.parse(folder / name).iter("DataSet")
    return [(float(entry.get("timestep")), folder / entry.get("file")) for entry in entries]


def surface_of(voxels):
    """The outward triangles round a set of unit cubes."""
    square, triangles = [[0, 0], [1, 0], [1, 1], [0, 0], [1, 1], [0, 1]], []
    for axis in range(3):
        steps = np.diff(np.pad(voxels, 1).astype(int), axis=axis)
        for place in np.argwhere(steps):
            corners = np.roll(np.column_stack([np.ones(6), square]), axis, axis=1) + place - 1
            triangles.append(corners[:: -steps[tuple(place)]].reshape(2, 3, 3))
    return np.concatenate(triangles)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_same_history(folder, reference, tolerance=1e-9):
    """Every step is there once, with the forces, velocities and stresses of ``reference``."""
    found, expected = table(folder / "history.csv"), table(reference / "history.csv")
    assert list(found) == list(expected)
    for name in expected.keys() - {"iterations", "residual"}:
        np.testing.assert_allclose(found[name], expected[name], 0, tolerance, err_msg=name)


def wait_for(condition, process, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.002)
