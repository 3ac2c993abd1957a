"""The pressure, traction and wall shear along each boundary, and their means over time."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from runs import read_grid, restart, series, summary_of, table

import app
from app.output import layout
from app.output.wall_tables import chains

# The shear on the bottom is t - 1.25: -0.75, -0.25, 0.25, 0.75 and 1.25 at the five steps.
REVERSING = {
    "mesh": "voronoi:8",
    "degree": 2,
    "exact_velocity": "(t - 1.25)*y*(1 - y), 0",
    "exact_pressure": "t*x",
    "bc_right_traction": "exact",
    "bc_bottom_velocity": "exact",
    "bc_rest_velocity": "exact",
    "dt": 0.5,
    "final_time": 2.5,
    "solver": "direct",
    "plot": False,
}


@pytest.fixture(scope="module")
def reversing(tmp_path_factory):
    folder = tmp_path_factory.mktemp("walls")
    app.run(app.build_case(output=folder, **REVERSING | {"final_time": 1.0}))
    restart(folder, final_time=2.5)
    return folder


def test_a_wall_s_table_has_the_exact_values_and_their_means_through_a_restart(reversing):
    wall = table(reversing / "wall_bottom.csv")
    x = wall["x"]
    assert x[0] == 0 and x[-1] == 1 and (np.diff(x) >= 0).all()
    expected = {
        **{"piece": 0, "s": x, "y": 0, "nx": 0, "ny": -1},
        **{"pressure": 2.5 * x, "traction_x": 1.25, "traction_y": -2.5 * x, "wall_shear": 1.25},
        "time_mean_pressure": 1.5 * x,
        "time_mean_traction_x": 0.25,
        "time_mean_traction_y": -1.5 * x,
        "time_mean_wall_shear": 0.25,
        "time_mean_wall_shear_size": 0.65,
        "oscillatory_shear_index": (1 - 0.25 / 0.65) / 2,
    }
    assert wall.keys() == {"x", *expected}
    for name, values in expected.items():
        np.testing.assert_allclose(wall[name], values, 0, 1e-8, err_msg=name)


def test_a_wall_is_followed_round_a_corner_with_the_fluid_on_the_left(reversing):
    wall = table(reversing / "wall_rest.csv")
    np.testing.assert_allclose(wall["s"], 2 - wall["x"] - wall["y"], 0, 1e-12)
    np.testing.assert_allclose(wall["wall_shear"][wall["ny"] > 0.5], -1.25, 0, 1e-8)


def test_paraview_has_the_walls_at_every_frame(reversing):
    frames = series(reversing, "walls.pvd")
    assert [t for t, _ in frames] == [t for t, _ in series(reversing)]
    names = np.load(reversing / "partition.npz")["boundary_names"]
    for t, path in frames[1:]:
        points, lines, lengths, arrays = read_grid(path)
        assert lengths.sum() == pytest.approx(4)
        bottom = lines[names[arrays["boundary"]] == "bottom"].ravel()
        assert (points[bottom, 1] == 0).all()
        np.testing.assert_allclose(arrays["wall_shear"][bottom] - [t - 1.25, 0, 0], 0, 0, 1e-6)
        mean = arrays["time_mean_wall_shear"][bottom, 0]
        np.testing.assert_allclose(mean, (t + 0.5) / 2 - 1.25, 0, 1e-6)


@pytest.mark.parametrize(("asked", "start", "mean"), [(1.5, 1.5, 1.0), (0.5, 1.0, 0.75)])
def test_a_restart_may_move_the_start_of_the_means(tmp_path, asked, start, mean):
    app.run(app.build_case(output=tmp_path, **REVERSING | {"final_time": 1.0}))
    restart(tmp_path, final_time=2.5, average_from=asked)
    assert summary_of(tmp_path)["time_mean_interval"] == [start, 2.5]
    wall = table(tmp_path / "wall_bottom.csv")
    np.testing.assert_allclose(wall["time_mean_wall_shear"], mean, 0, 1e-8)
    np.testing.assert_allclose(wall["oscillatory_shear_index"], 0, 0, 1e-8)


def test_means_that_never_begin_are_pointed_out(tmp_path):
    summary = app.run(app.build_case(output=tmp_path, average_from=3, **REVERSING))
    assert any("-average_from 3 leaves no step" in line for line in summary["warnings"])


@settings(derandomize=True, database=None, deadline=None, max_examples=20)
@given(st.permutations(range(7)))
def test_chains_do_not_depend_on_the_order_of_the_edges(order):
    loop, path = [[1, 1], [1, 2], [2, 2], [2, 1], [1, 1]], [[9, 0], [5, 0], [0, 0], [0, 5]]
    ends = np.array([line[k : k + 2] for line in (path, loop) for k in range(len(line) - 1)])
    found = [[order[edge] for edge in chain] for chain in chains(ends[order])]
    assert found == [[0, 1, 2], [3, 4, 5, 6]]


def test_any_name_gives_a_file_of_its_own_inside_the_folder():
    names = ["inlet", "../a", ".._a", "a/b", "a:b", "é" * 300, "é" * 301, "\udcff"]
    files = [layout.wall_name(name) for name in names]
    assert files[0] == "wall_inlet.csv" and len(set(files)) == len(names)
    assert all("/" not in file and len(file.encode()) < 240 for file in files)
