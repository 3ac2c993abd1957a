"""Paths and their residence times."""

import csv

import numpy as np
import pytest
from cases import chevrons
from scipy import ndimage
from support import outside, solve

import app
from app.runtime.errors import InputError

DROP = {"bc_left_pressure": 1, "bc_right_pressure": 0, "bc_rest_velocity": 0, "steady": True}
SLAB = {"bc_back_slip": True, "bc_front_slip": True}


def followed(side="left", count=100, **options):
    with app.Simulation(app.build_case(**options, output=None)) as run:
        run.step()
        return run.paths(side, count)


def along(paths):
    """The lines' points, and the middles of their segments."""
    points, is_joined = paths.lines[:, 3:], ~np.diff(paths.lines[:, :2], axis=0).any(axis=1)
    return np.vstack([points, (points[1:] + points[:-1])[is_joined] / 2])


def in_fluid(fluid, points):
    """For voxels that are indexed by z, y and x; a point on a wall is in the fluid."""
    inside = np.zeros(len(points), bool)
    for corner in np.ndindex((2,) * fluid.ndim):
        index = np.floor(points + 1e-9 * (2 * np.array(corner) - 1)).astype(int)[:, ::-1]
        inside |= fluid[tuple(index.clip(0, np.array(fluid.shape) - 1).T)]
    return inside


def rows_of(folder):
    with open(folder / "paths.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    "mesh",
    [
        {"mesh": "voronoi:20", "degree": "where(x < 0.5, 2, 4)"},
        {"mesh": chevrons(3)},
        {"mesh": "tet:162", "mesh_agglomerate": 6, **SLAB},
    ],
)
def test_poiseuille_flow_has_straight_paths_and_exact_times(mesh):
    paths = followed(**DROP, **mesh)
    y = paths.start[:, 1]
    assert set(paths.boundary) == {"right"} and paths.flow_rate == pytest.approx(1 / 12, rel=1e-4)
    np.testing.assert_allclose(paths.time, 2 / (y * (1 - y)), 1e-4)
    np.testing.assert_allclose(
        paths.end - paths.start, np.eye(paths.end.shape[1])[[0] * 100], atol=1e-5
    )
    shares = np.sort(3 * y**2 - 2 * y**3)  # of the flow below each path
    assert (
        np.abs(shares - np.linspace(0.005, 0.995, 100)).max()
        < {2: 1e-4, 3: 0.04}[paths.end.shape[1]]
    )


def test_paths_bend_with_a_stagnation_flow():
    """With u = (-x, y), a path from x = 2 to x = 1 takes log 2, and keeps xy."""
    paths = followed(
        "right", mesh="voronoi:12", mesh_box="1,2,0,1", exact_velocity="-x,y", exact_pressure=0,
        bc_right_velocity="exact", bc_top_traction="exact", bc_left_traction="exact",
        bc_bottom_velocity="exact", steady=True,
    )  # fmt: skip
    assert paths.boundary.count("left") == paths.boundary.count("top") == 50
    np.testing.assert_allclose(paths.end.prod(axis=1), paths.start.prod(axis=1), atol=1e-6)
    np.testing.assert_allclose(paths.time, np.log(2 / paths.end[:, 0]), atol=1e-6)


@pytest.mark.parametrize(("seed", "shape", "cells"), [(0, (40, 40), 9), (1, (10, 10, 10), 6)])
def test_no_path_enters_the_grains_of_a_coarse_sample(seed, shape, cells):
    noise = np.random.default_rng(seed).normal(size=shape)
    fluid = (blur := ndimage.gaussian_filter(noise, 1.5)) > np.quantile(blur, 0.3)
    paths = followed(
        count=300, mesh=1 * fluid, mesh_agglomerate=cells, mesh_walls="flat", degree=1, **DROP
    )
    assert in_fluid(fluid, along(paths)).all()
    assert "" not in paths.boundary and paths.boundary.count("right") >= 285


def test_no_path_enters_berea_sandstone():
    import zipfile

    import tifffile

    with zipfile.ZipFile(outside("scans/berea.zip")) as archive:
        fluid = tifffile.imread(archive.open("berea.tif"))[:40, :40, :40] == 0  # the pores
    paths = followed(count=200, mesh=1 * fluid, mesh_walls="flat", degree=1, **DROP)
    assert in_fluid(fluid, along(paths)).all() and paths.boundary.count("right") >= 198


def test_the_mean_time_is_the_volume_over_the_flow_rate():
    """In Darcy's flow no fluid lingers at a wall, so few paths give the mean."""
    paths = followed(mesh="voronoi:12", permeability="1e-8*exp(2*sin(5*x)*y)", **DROP)
    assert paths.time.mean() * paths.flow_rate == pytest.approx(1, rel=5e-3)


def test_paths_wrap_round_a_periodic_cell_and_end_on_their_own_pair():
    paths = followed(
        mesh="quad:9", bc_left_periodic="right", bc_bottom_periodic="top", permeability=1,
        force="2,3", steady=True,
    )  # fmt: skip
    assert set(paths.boundary) == {"right"} and set(paths.lines[:, 1]) == {0, 1, 2}
    np.testing.assert_allclose(paths.time, 0.5, 1e-5)
    np.testing.assert_allclose(paths.end[:, 1], (paths.start[:, 1] + 1.5) % 1, atol=1e-5)


def test_units_do_not_change_the_paths():
    case = {"mesh": "quad:16", "bc_right_pressure": 0, "bc_rest_velocity": 0, "steady": True}
    plain = followed(**case, bc_top_inflow=1, side="top")
    small = followed(**case, bc_top_inflow=1e-9, mesh_scale=1e-6, viscosity=1e-3, side="top")
    np.testing.assert_allclose(small.time, 1e-3 * plain.time, 1e-4)
    np.testing.assert_allclose(small.end, 1e-6 * plain.end, atol=1e-10)


def test_the_files_of_a_run_and_of_its_restart(tmp_path):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

    summary = app.run(app.build_case(mesh="quad:4", paths_from="left,7", output=tmp_path, **DROP))
    rows = rows_of(tmp_path)
    assert list(rows[0]) == ["start_x", "start_y", "end_x", "end_y", "boundary", "time"]
    assert summary["paths"]["boundaries"] == {"right": 7}
    assert summary["paths"]["least_time"] == pytest.approx(8, rel=1e-4)
    reader = vtkXMLPolyDataReader()
    reader.SetFileName(str(tmp_path / "paths.vtp"))
    reader.Update()
    lines = reader.GetOutput()
    assert lines.GetNumberOfLines() == 7 and lines.GetBounds()[:2] == pytest.approx(
        (0, 1), abs=1e-7
    )
    times = vtk_to_numpy(lines.GetCellData().GetArray("residence_time"))
    np.testing.assert_allclose(times, [float(row["time"]) for row in rows])
    app.run(app.build_case(restart=tmp_path, paths_from="left,3"))
    assert len(rows_of(tmp_path)) == 3
    assert "paths" not in app.run(app.build_case(restart=tmp_path, dt=1, final_time=2))


def test_ranks_follow_the_same_paths(tmp_path):
    mesh = "quad:2"  # which leaves one rank empty
    case = ["-mesh", mesh, "-steady", "-bc_top_inflow", 1, "-bc_right_pressure", 0]
    case += ["-bc_rest_velocity", 0, "-paths_from", "top,20", "-ksp_rtol", 1e-11]
    solve(tmp_path / "three", *case, ranks=3)
    options = {"bc_top_inflow": 1, "bc_right_pressure": 0, "bc_rest_velocity": 0, "ksp_rtol": 1e-11}
    alone = followed("top", 20, mesh=mesh, steady=True, **options)
    found = [[float(row[n]) for n in ("end_y", "time")] for row in rows_of(tmp_path / "three")]
    np.testing.assert_allclose(found, np.c_[alone.end[:, 1], alone.time], 1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"paths_from": "left"}, "as in left,100"),
        ({"paths_from": "left,0"}, "paths_from"),
        ({"paths_from": "inlet,5"}, "inlet has no condition"),
        ({"paths_from": "right,5"}, "no fluid comes in through right"),
        ({"paths_from": "rest,5"}, "no fluid comes in through rest"),
        ({"paths_from": "left,5", "steady": False, "dt": 1, "final_time": 1}, "steady flows only"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        app.run(app.build_case(**DROP | {"mesh": "quad:4", "output": None} | options))
