"""What a 3D run writes and draws, against an exact flow on a cell that no point sees whole."""

import numpy as np
import pytest
from matplotlib.image import imread
from runs import read_grid, series, summary_of, surface_of, table

import app
from app.output.figures import data, sections, surface
from app.output.figures.pictures import plot_folder

OPTIONS = {
    "exact_velocity": "t*(x**2 + y), t*(z - 2*x*y), t*x*y",
    "exact_pressure": "t*(x + 2*y - z)",
    "bc_right_traction": "exact",
    "bc_rest_velocity": "exact",
    "degree": 2,
    "dt": 0.5,
    "final_time": 1,
    "solver": "direct",
    "probes": "0.5,1.5,0.25",
    "line_a": "0,0,0,3,2,1,5",
    "plot": False,
}


def exact_fields(points, t=1):
    x, y, z = points.T
    one, pressure = np.ones_like(x), x + 2 * y - z
    gradient = np.array([[2 * x, one, 0 * x], [-2 * y, -2 * x, one], [y, x, 0 * x]])
    stress = gradient - np.eye(3)[..., None] * pressure
    fields = {
        "velocity": [x**2 + y, z - 2 * x * y, x * y],
        "pressure": pressure,
        "stress": stress.reshape(9, -1),
        "cauchy_stress": (stress + gradient.swapaxes(0, 1)).reshape(9, -1),
        "vorticity": [x - 1, -y, -2 * y - 1],
    }
    return {name: t * np.transpose(value) for name, value in fields.items()}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The box 3 x 2 x 1, as a U of five cubes and the cube in its gap."""
    gap = np.zeros((3, 2, 1), dtype=bool)
    gap[1, 1] = True
    cells = [surface_of(~gap), surface_of(gap)]
    points, triangles = np.unique(np.concatenate(cells).reshape(-1, 3), axis=0, return_inverse=True)
    mesh = app.Mesh(points, np.cumsum([0, *map(len, cells)]), triangles.reshape(-1, 3))
    path = tmp_path_factory.mktemp("space")
    app.run(app.build_case(mesh=mesh, output=path, **OPTIONS))
    return path


def test_frames_have_the_exact_fields_on_positive_tetrahedra(folder):
    assert len(series(folder)) == 3
    for t, path in series(folder):
        points, _, volumes, arrays = read_grid(path)
        assert volumes.min() > 0
        np.testing.assert_allclose(np.bincount(arrays["cell"], volumes), [5, 1], 1e-10)
        for name, expected in exact_fields(points, t).items():
            np.testing.assert_allclose(arrays[name], expected, 0, 1e-5, err_msg=name)


def test_the_walls_have_the_exact_traction(folder):
    points, triangles, areas, arrays = read_grid(series(folder, "walls.pvd")[-1][1])
    assert areas.sum() == pytest.approx(22)
    corners = points[triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= 2 * areas[:, None]
    stress = exact_fields(corners[:, 0])["cauchy_stress"].reshape(-1, 3, 3)
    traction = -np.einsum("nij,nj->ni", stress, normals)
    shear = np.cross(normals, np.cross(traction, normals))
    expected = {"traction": traction, "wall_shear": shear, "time_mean_wall_shear": 0.75 * shear}
    for name, values in expected.items():
        np.testing.assert_allclose(arrays[name][triangles[:, 0]], values, 0, 1e-5, err_msg=name)


def test_the_tables_have_three_of_everything(folder):
    summary, history = summary_of(folder), table(folder / "history.csv")
    assert (summary["dimension"], "area" in summary) == (3, False)
    assert [summary["volume"], summary["boundary_area"]] == pytest.approx([6, 22])
    expected = {
        **{"force_x_right": -15, "force_y_right": 2, "force_z_right": -2},
        **{"moment_x_right": -11 / 3, "flow_rate_right": 20},
        **{"probe1_w": 0.75, "probe1_stress_31": 1.5, "probe1_vorticity_z": -4},
    }
    assert {name: history[name][-1] for name in expected} == pytest.approx(expected)
    line = table(folder / "line_a.csv")
    np.testing.assert_allclose(line["s"], np.sqrt(14) * line["z"])
    np.testing.assert_allclose(line["w"], 6 * line["z"] ** 2, 0, 1e-8)
    assert np.load(folder / "partition.npz")["boundary_faces"].shape == (44, 3)
    assert not list(folder.glob("wall_*.csv"))


@pytest.mark.parametrize("plane", [sections.Plane((0, 1), 0.3), sections.Plane((2, 1), 1.0)])
def test_a_slice_holds_the_exact_pressure_even_along_faces(folder, monkeypatch, plane):
    monkeypatch.setattr(sections, "PIXELS", 4_000)
    section = sections.sample(data.read_grid(series(folder)[-1][1]), plane)
    found = section.fields["pressure"][..., 0]
    shares = (np.indices(found.shape)[::-1].reshape(2, -1).T + 0.5) / found.shape[::-1]
    points = np.full((found.size, 3), plane.level)
    points[:, plane.axes] = section.low + shares * (section.high - section.low)
    np.testing.assert_allclose(found.ravel(), exact_fields(points)["pressure"], 0, 1e-3)


def test_a_slice_across_an_obstacle_comes_before_one_along_it():
    along, across = np.ones((2, 10, 10, 1))
    along[:, 5] = across[5, 5] = np.nan
    box = sections.Plane(), np.zeros(2), np.ones(2)
    cuts = [sections.Section(*box, {"pressure": values}) for values in (along, across)]
    assert sections.fullest_first(cuts)[0] is cuts[1]


def test_every_picture_is_drawn_uncut(folder, monkeypatch):
    monkeypatch.setattr(sections, "PIXELS", 4_000)
    monkeypatch.setattr(surface, "PIXELS", 10_000)
    monkeypatch.setattr("app.output.figures.style.DOTS_AN_INCH", 30)
    paths = plot_folder(folder)
    assert {"overview", "speed", "wall_shear", "mesh", "probes"} <= {path.stem for path in paths}
    for path in paths:
        pixels = imread(path)[..., :3]
        assert (np.ptp(pixels, axis=2) > 0.1).any(), path
        assert (pixels[[0, -1]] > 0.9).all() and (pixels[:, [0, -1]] > 0.9).all(), path
