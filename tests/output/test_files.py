"""What a run writes, read back with other people's readers and compared with exact fields."""

import io
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from runs import flow, flow_arguments, read_grid, series, summary_of, table
from support import run_app

import app
from app.mesh.read import read_mesh
from app.output import progress
from app.output.paraview import subdivision
from app.output.samples import History

# u = t (x² + y, -2xy), p = t (x + 2y), with unit viscosity: the scheme reproduces it exactly.
POLYNOMIAL = {
    "exact_velocity": "t*(x**2 + y), -2*t*x*y",
    "exact_pressure": "t*(x + 2*y)",
    "bc_right_traction": "exact",
    "bc_rest_velocity": "exact",
    "dt": 0.25,
    "final_time": 0.75,
    "solver": "direct",
    "plot": "false",
}


def exact_fields(x, y, t):
    p, one = x + 2 * y, np.ones_like(x)
    fields = {
        "velocity": [x**2 + y, -2 * x * y, 0 * x],
        "pressure": p,
        "stress": [2 * x - p, one, -2 * y, -2 * x - p],
        "cauchy_stress": [4 * x - p, 1 - 2 * y, 1 - 2 * y, -4 * x - p],
        "vorticity": -2 * y - 1,
    }
    return {name: t * np.transpose(value) for name, value in fields.items()}


def read_frame(path):
    """A frame's points, its triangles' signed areas, and its arrays, through VTK's own reader."""
    points, triangles, _, arrays = read_grid(path)
    assert triangles.shape[1] == 3
    corners = points[triangles]
    areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])[:, 2] / 2
    return points, areas, arrays


def run_polynomial(folder, ranks, **changes):
    words = [word for k, v in (POLYNOMIAL | changes).items() for word in (f"-{k}", v)]
    done = run_app(*words, "-output", folder, ranks=ranks)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def parallel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parallel") / "a <b> & é"
    options = {"mesh": "voronoi:20", "degree": "where(x < 0.5, 2, 3)", "final_time": 0.7}
    options |= {"probes": "0.3,0.6", "line_cut": "-0.5,0.25,1,0.25,7", "ksp_rtoll": 1}
    return folder, run_polynomial(folder, 3, **options)


def test_vtk_opens_every_frame_of_three_ranks(parallel):
    folder = parallel[0]
    mesh, ranks = read_mesh(str(folder / "mesh.vtu")), np.load(folder / "partition.npz")["ranks"]
    assert [t for t, _ in series(folder)] == [0, 0.25, 0.5, 0.75]
    assert set(ranks) == {0, 1, 2}
    for t, path in series(folder):
        points, areas, arrays = read_frame(path)
        for name, expected in exact_fields(points[:, 0], points[:, 1], t).items():
            np.testing.assert_allclose(arrays[name], expected, 0, 1e-6, err_msg=name)
        cells = arrays["cell"]
        np.testing.assert_allclose(np.bincount(cells, np.abs(areas)), mesh.areas, 1e-12)
        assert (arrays["rank"] == ranks[cells]).all()
        assert (arrays["degree"] == np.where(mesh.centroids[cells, 0] < 0.5, 2, 3)).all()


def test_history_has_the_exact_numbers_of_every_step(parallel):
    history, t = table(parallel[0] / "history.csv"), np.array([0.25, 0.5, 0.75])
    assert list(history)[:5] == ["step", "time", "iterations", "residual", "kinetic_energy"]
    expected = {
        "step": [1, 2, 3],
        "time": t,
        "kinetic_energy": t**2 * (1 / 5 + 1 / 3 + 1 / 3 + 4 / 9) / 2,
        "force_x_right": -2 * t,
        "force_y_right": 0 * t,
        "moment_right": 5 * t / 6,
        "flow_rate_right": 1.5 * t,
        "flow_rate_rest": -1.5 * t,
        "probe1_u": 0.69 * t,
        "probe1_v": -0.36 * t,
        "probe1_pressure": 1.5 * t,
        "probe1_stress_12": t,
        "probe1_stress_21": -1.2 * t,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(history[name], values, 0, 1e-9, err_msg=name)
    assert history["residual"].max() == pytest.approx(summary_of(parallel[0])["residual"], 1e-12, 0)


def test_a_line_is_empty_outside_the_mesh(parallel):
    line = table(parallel[0] / "line_cut.csv")
    np.testing.assert_allclose(line["s"], np.arange(7) / 4)
    assert np.isnan(line["u"][:2]).all()
    np.testing.assert_allclose(line["u"][2:], 0.75 * (line["x"][2:] ** 2 + 0.25), 0, 1e-9)
    assert "nan" not in (parallel[0] / "line_cut.csv").read_text()


def test_summary_and_partition_describe_the_run(parallel):
    summary = summary_of(parallel[0])
    wanted = {"format": 1, "status": "finished", "cells": 20, "ranks": 3, "steps": 3, "time": 0.75}
    assert wanted.items() <= summary.items()
    assert summary["errors"]["velocity_l2"] < 1e-9
    assert set(summary["seconds"]) == {
        "mesh",
        "assembly",
        "setup",
        "solve",
        "estimate",
        "output",
        "total",
    }
    mesh, stored = read_mesh(str(parallel[0] / "mesh.vtu")), np.load(parallel[0] / "partition.npz")
    on_right = (mesh.points[stored["boundary_edges"], 0] > 1 - 1e-12).all(axis=1)
    names = stored["boundary_names"][stored["boundary_labels"]]
    assert names.tolist() == np.where(on_right, "right", "rest").tolist()


def test_each_line_of_the_report_is_printed_once(parallel):
    text = parallel[1].stdout + parallel[1].stderr
    for words in ("20 cells", "3 ranks", "solver direct:", "step 3/3", "velocity_l2", "force x"):
        assert text.count(words) == 1, words
    said, _, repeated = text.partition("warning, repeated:")
    for words in ("ends at t = 0.75", "-ksp_rtoll was not used"):
        assert said.count(words) == repeated.count(words) == 1, words


def test_a_rank_with_no_cells_writes_no_piece(tmp_path):
    run_polynomial(tmp_path, 3, mesh="tri:2")
    assert len(list((tmp_path / "fields").glob("*.vtu"))) == 2 * 4
    assert read_frame(series(tmp_path)[-1][1])[1].sum() == pytest.approx(1)


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1, 5e6)])
@pytest.mark.parametrize("count", [1, 4])
def test_concave_cells_are_drawn_truly_wherever_they_lie(
    tmp_path, monkeypatch, scale, offset, count
):
    monkeypatch.setattr(subdivision, "PATCH_POINTS", 3)
    corners = np.array([[0, 0], [3, 0], [3, 1], [1, 1], [1, 3], [0, 3], [3, 3]]) / 3
    mesh = app.Mesh(corners * scale + offset, [0, 6, 10], [0, 1, 2, 3, 4, 5, 3, 2, 6, 4])
    options = {"dt": scale**2, "final_time": scale**2, "bc_rest_traction": "1,0", "plot": False}
    app.run(app.build_case(mesh=mesh, output=tmp_path, output_subdivisions=count, **options))
    points, areas, arrays = read_frame(series(tmp_path)[-1][1])
    assert len(areas) == 6 * count**2
    assert (areas > 0).all()
    np.testing.assert_allclose(np.bincount(arrays["cell"], areas) / scale**2, [5 / 9, 4 / 9], 1e-7)
    assert len(points) == (6 * count**2 + 10 * count) // 2 + 2  # Euler: no point is repeated


@pytest.mark.parametrize(
    ("every", "steps"), [(None, [*range(0, 43, 3), 43]), (20, [0, 20, 40, 43]), (0, None)]
)
def test_which_frames_are_written(tmp_path, every, steps):
    app.run(flow(final_time=0.43, output=tmp_path, output_every=every))
    if steps is None:
        assert not list(tmp_path.glob("fields*"))
    else:
        assert [round(100 * t) for t, _ in series(tmp_path)] == steps


def test_a_long_series_ends_complete(tmp_path):
    app.run(flow(mesh="quad:1", final_time=1.1, output=tmp_path, output_every=1))
    assert len(series(tmp_path)) == 111


def test_a_problem_stated_by_its_stress_has_no_velocity(tmp_path):
    options = {"exact_stress": "t*x,t,t*y,0", "bc_rest_traction": "exact", "plot": False}
    options |= {"mesh": "quad:4", "dt": 1, "final_time": 1, "solver": "direct"}
    app.run(app.build_case(output=tmp_path, **options))
    points, _, arrays = read_frame(series(tmp_path)[-1][1])
    assert "velocity" not in arrays
    np.testing.assert_allclose(arrays["stress"][:, 2], points[:, 1], 0, 1e-6)


def test_large_meshes_are_subdivided_less():
    assert [subdivision.default_subdivisions(3, n) for n in (400, 20_000, 500_000)] == [4, 2, 1]
    assert [subdivision.default_subdivisions(3, 20_000, 3, s) for s in (False, True)] == [1, 2]


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.text('=a,"\n é', min_size=1), st.integers(0, 12), st.integers(0, 40))
def test_history_keeps_names_and_drops_a_torn_tail(tmp_path_factory, name, step, cut):
    path = tmp_path_factory.mktemp("history") / "history.csv"
    columns, rows = [f"moment_{name}"], [[k, k / 10, 1, 0, k**2] for k in range(1, 16)]
    history = History(path, columns, None, 0)
    history.append(rows[:step])
    safe = path.stat().st_size
    history.append(rows[step:])
    history.close()
    path.write_bytes(path.read_bytes()[: safe + cut])
    history = History(path, columns, path, step)
    history.append(rows[step:])
    history.close()
    assert table(path)[columns[0]].tolist() == [k**2 for k in range(1, 16)]


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_gives_the_time_left(monkeypatch, terminal):
    stream, now = io.StringIO(), [0.0]
    stream.isatty = lambda: terminal
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    shown = progress.Progress(300, "step", True, start=100, stream=stream)
    for done in range(101, 301):
        now[0] += 1
        shown.update(done)
    shown.close()
    lines = re.split("[\r\n]+", stream.getvalue().strip())
    assert len(lines) == 200 if terminal else len(lines) <= 11
    assert any("162/300  2 min 18 s left" in line for line in lines)
    assert "300/300  3 min 20 s" in lines[-1]
    assert ("\r" in stream.getvalue()) == terminal


def test_petsc_lists_the_options_at_exit_and_ours_in_its_variable_are_reported(tmp_path):
    arguments = flow_arguments(output="none", solver="cg", ksp_rtol=0.01, zzz=1, options_left=1)
    done = run_app(*arguments, "-options_view", cwd=tmp_path, PETSC_OPTIONS="-density 5")
    assert done.returncode == 0, done.stderr
    assert "-ksp_rtol 0.01" in done.stdout and "name:-zzz" in done.stdout
    assert "name:-ksp_rtol" not in done.stdout
    assert "-density was not used; PETSC_OPTIONS" in done.stderr
