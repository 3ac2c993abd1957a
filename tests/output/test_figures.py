"""The pictures of a run: what is sampled, where streamlines go, and awkward folders."""

import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
import support
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.image import imread

import app
from app.__main__ import main
from app.mesh.read import read_mesh
from app.output.figures import data as plot_data
from app.output.figures import pictures, sections
from app.output.figures.fields import Map, colour_limits, maps_figure
from app.output.figures.history import forces_figure
from app.output.figures.pictures import plot_folder
from app.output.figures.streamlines import LINES_ACROSS, streamlines
from app.output.figures.style import render

NO_EDGES = np.zeros((0, 2, 2))
ONE_STEP = ("-dt", "0.1", "-final_time", "0.1")


@pytest.fixture(scope="module")
def channel(tmp_path_factory):
    """Poiseuille flow on two ranks, in a 3:1 channel 100 µm wide, far from the origin."""
    folder = tmp_path_factory.mktemp("plot") / "a channel"
    support.solve(
        folder,
        *("-mesh", "voronoi:12", "-mesh_box", "1,1.0003,0,1e-4", "-dt", "1e-8"),
        *("-exact_velocity", "4e8*y*(1e-4 - y),0", "-exact_pressure", "8e8*(1.0003 - x)"),
        *("-bc_right_traction", "exact", "-bc_rest_velocity", "exact"),
        *("-final_time", "2e-8", "-output_every", "1"),
        *("-probes", "1.0001,5e-5", "-line_across", "1.0001,0,1.0001,2e-4"),
        ranks=2,
    )
    return folder


def centres(low, high, columns, rows):
    x, y = (
        a + (np.arange(n) + 0.5) * (b - a) / n
        for a, b, n in zip(low, high, (columns, rows), strict=True)
    )
    return np.meshgrid(x, y)


def lines_of(flow, edges=NO_EDGES):
    low, high = np.array([-2.0, -2.0]), np.array([2.0, 2.0])
    return streamlines(np.stack(flow(*centres(low, high, 400, 400)), axis=2), low, high, edges)


def test_rounding_noise_lies_flat_beside_a_real_force():
    columns = {"time": 0, "force_x_a": 150, "force_y_a": 1e-9, "moment_a": 0.1}
    history = {name: np.array([float(value)]) for name, value in columns.items()}
    tops = [axes.get_ylim()[1] for axes in forces_figure(history, 2).axes]
    assert tops == pytest.approx([150, 0.015, 0.1], rel=0.1)


def test_pixels_hold_the_exact_flow(channel):
    time, path = plot_data.list_frames(channel)[-1]
    frame = sections.sample(plot_data.read_grid(path), sections.Plane())
    x, y = centres(frame.low, frame.high, *frame.fields["pressure"].shape[1::-1])
    assert time == pytest.approx(2e-8)
    # The pressure is linear, so it is exact on the frame's triangles.
    np.testing.assert_allclose(frame.fields["pressure"][..., 0], 8e8 * (1.0003 - x), atol=3)
    np.testing.assert_allclose(frame.fields["velocity"][..., 0], 4e8 * y * (1e-4 - y), atol=0.04)


def test_every_picture_is_drawn(channel, monkeypatch):
    monkeypatch.setattr(sections, "PIXELS", 20_000)
    monkeypatch.setattr("app.output.figures.style.DOTS_AN_INCH", 80)
    paths = plot_folder(channel)
    assert [path.stem for path in paths if path.stem != "shear_rate"] == [
        *("overview", "speed", "pressure", "vorticity", "stress", "cauchy_stress"),
        *("error_indicator", "wall_shear", "mesh", "forces", "probes", "lines", "iterations"),
    ]
    for path in paths:
        pixels = imread(path)[..., :3]
        assert (np.ptp(pixels, axis=2) > 0.1).mean() > 1e-3, path  # some colour
        assert (pixels[[0, -1]] == 1).all() and (pixels[:, [0, -1]] == 1).all(), path  # uncut


def test_maps_keep_the_true_aspect(channel):
    frame = sections.sample(
        plot_data.read_grid(plot_data.list_frames(channel)[0][1]), sections.Plane()
    )
    shown = Map(frame, "", frame.fields["pressure"][..., 0])
    figure = maps_figure(read_mesh(channel / "mesh.vtu"), [shown], "")
    box = figure.axes[0].get_window_extent()
    assert box.width / box.height == pytest.approx(3, rel=1e-3)


def test_a_frame_and_a_format_can_be_chosen(channel, tmp_path, monkeypatch):
    monkeypatch.setattr(sections, "PIXELS", 10_000)
    assert (
        main(["plot", str(channel), "-frame", "-2", "-format", "pdf", "-output", str(tmp_path)])
        == 0
    )
    assert (tmp_path / "speed_step_000001.pdf").read_bytes().startswith(b"%PDF")


def test_streamlines_of_a_uniform_flow_are_evenly_spaced():
    lines = lines_of(lambda x, y: (1 + 0 * x, 0 * y))
    gaps = np.diff(np.sort([line[0, 1] for line in lines]))
    assert gaps.max() < 1.2 * gaps.min()
    assert len(lines) == pytest.approx(LINES_ACROSS, rel=0.2)
    assert all(line[0, 0] < -1.95 and line[-1, 0] > 1.95 for line in lines)


def test_streamlines_of_a_vortex_are_circles_that_close_once():
    inner = [line for line in lines_of(lambda x, y: (-y, x)) if np.hypot(*line[0]) < 1.9]
    assert len(inner) > 8
    for x, y in (line.T for line in inner):
        assert np.ptp(np.hypot(x, y)) < 2e-3
        assert np.diff(np.unwrap(np.arctan2(y, x))).sum() == pytest.approx(2 * np.pi)


def test_streamlines_keep_out_of_holes_and_stop_at_a_thin_wall():
    def flow(x, y):
        return np.where(np.hypot(x + 1, y) < 0.5, np.nan, 1.0), 0 * y

    lines = lines_of(flow, np.array([[[0.5, -2.0], [1.5, 2.0]]]))
    sides = [np.sign(x - 1 - y / 4) for x, y in (line.T for line in lines)]
    assert all(len(set(side)) == 1 for side in sides)
    assert {side[0] for side in sides} == {-1, 1}
    assert 0.5 <= min(np.hypot(*(line + [1, 0]).T).min() for line in lines) < 0.55


def test_colours_ignore_a_singular_corner_but_not_a_smooth_peak():
    x, y = centres((0, 0), (1, 1), 500, 500)
    assert colour_limits(1 / np.hypot(x, y))[1] == pytest.approx(np.sqrt(np.pi / 4e-3), rel=0.05)
    smooth = np.sin(np.pi * x) * np.sin(np.pi * y)
    assert colour_limits(smooth) == (smooth.min(), smooth.max())


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.floats(width=32), max_size=12))
def test_colour_limits_are_always_a_range(values):
    low, high = colour_limits(np.array(values, dtype=np.float32))
    assert -np.inf < low < high < np.inf


def test_boundary_names_stay_text():
    names = ["$\\notmath$", "_hidden", "<a>&"]
    history = {"time": np.ones(1)} | {f"force_x_{name}": np.ones(1) for name in names}
    picture = render(lambda: forces_figure(history, 1), "svg")
    assert ElementTree.fromstring(picture).tag.endswith("svg")
    assert [text.get_text() for text in forces_figure(history, 1).legends[0].get_texts()] == names


@pytest.mark.parametrize(
    ("options", "present", "absent"),
    [
        (("-bc_rest_velocity", "0,0"), "speed", None),  # all fields are zero
        (("-bc_rest_traction", "0,0", "-source", "x,0,0,y"), "stress", "speed"),
        (("-bc_rest_velocity", "0,0", "-output_every", "0"), "mesh", "pressure"),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
def test_runs_with_little_to_show(tmp_path, monkeypatch, options, present, absent):
    monkeypatch.setattr(sections, "PIXELS", 10_000)
    if absent:  # only fields that are zero can trouble the drawing itself
        monkeypatch.setattr(pictures, "render", lambda draw, _: draw() and b"")
    app.run(app.build_case("-mesh", "quad:4", *ONE_STEP, *options, output=tmp_path))
    names = [path.stem for path in plot_folder(tmp_path, "svg")]
    assert names[0] == "overview" and present in names and absent not in names


def test_a_torn_last_row_is_left_out(tmp_path):
    (tmp_path / "history.csv").write_text("step,time,iterations,residual\n1,0.1,7,\n2,0.2,1")
    history = plot_data.read_history(tmp_path)
    assert history["iterations"].tolist() == [7] and np.isnan(history["residual"]).all()


@pytest.mark.parametrize(
    "name",
    ["partition.npz", "fields.pvd", "fields/step_000002.pvtu", "fields/step_000002_0001.vtu"],
)
def test_a_damaged_file_is_named(channel, tmp_path, capfd, name):
    path = shutil.copytree(channel, tmp_path / "run") / name
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert main(["plot", str(tmp_path / "run")]) == 2
    (message,) = capfd.readouterr().err.splitlines()
    assert path.name[:11] in message and "damaged" in message


def test_a_wrong_folder_or_frame_is_refused(channel, tmp_path, capsys):
    assert main(["plot", str(tmp_path)]) == 2
    assert "has no mesh.vtu" in capsys.readouterr().err
    assert main(["plot", str(channel), "-frame", "9"]) == 2
    assert "give 0 to" in capsys.readouterr().err
