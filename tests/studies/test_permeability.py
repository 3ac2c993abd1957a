"""``polystokes permeability``, against exact flows and published values."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT, run_app

import app
from app.loops.evolution import Evolution
from benchmarks.scans import rock_error
from tests.mesh.generate.test_image import rock
from tests.mesh.generate.test_smooth_walls import distances

DISCS = ROOT.parent / "shared" / "scans" / "discs.json"


def slit(d, width=6):
    """Fluid between two walls that are normal to y, in a box of 8 voxels."""
    image = np.zeros((8,) * d, bool)
    image[..., 1 : 1 + width, :] = True
    return image


def spheres(n, solid, offset=0.0):
    """A simple cubic array, and its permeability from Zick and Homsy's drag."""
    radius, drag = n * (3 * solid / 4 / np.pi) ** (1 / 3), {0.125: 4.292, 0.343: 15.4}[solid]
    return distances(n, 3, offset) > radius, n**3 / (6 * np.pi * radius * drag)


@pytest.mark.parametrize("sides", ["sealed", "periodic"])
@pytest.mark.parametrize("d", [2, 3])
def test_a_slit_has_its_exact_values(d, sides):
    scale = [3e-6, 2e-6, 5e-6][:d]
    found = app.permeability(slit(d), mesh_scale=scale, sides=sides, tolerance=0.01)
    exact, along = 0.75 * 12e-6**2 / 12, "xz"[: d - 1]
    expected = {"y": 0} | dict.fromkeys(along, pytest.approx(exact, rel=2e-3, abs=0))
    assert found["permeability"] == expected and found["tolerance_reached"]
    assert abs(found["permeability"]["x"] - exact) <= found["error"]["x"] <= 0.01 * exact
    assert found["millidarcy"]["x"] == pytest.approx(exact / 9.869233e-16, rel=2e-3)
    assert found["porosity"] == 0.75
    assert found["connected_porosity"] == {"y": 0} | dict.fromkeys(along, 0.75)
    assert found["wall_sensitivity"]["x"] == pytest.approx(3 * 0.2 / 6, rel=0.01)
    assert found["warnings"] == [
        "the sample does not percolate along y, so its permeability there is 0"
    ]
    if sides == "periodic":
        assert found["tensor"] / np.float64(exact) == pytest.approx(
            np.diag([1, 0, 1][:d]), abs=2e-3
        )


def test_a_slanted_slit_has_a_full_tensor():
    y, x = np.indices((32, 32))
    found = app.permeability((y - x) % 32 < 16, sides="periodic")
    assert found["tensor"] == pytest.approx(np.full((2, 2), 0.5 * 128 / 12 / 2), rel=0.01)


def test_an_array_of_spheres_is_within_its_bar():
    image, exact = spheres(32, 0.343, np.array([0.3, 0.1, 0.42]))
    found = app.permeability(image, sides="periodic", directions="y", tolerance=0.03)
    assert abs(found["permeability"]["y"] - exact) < found["error"]["y"] + 0.01 * exact
    assert found["tolerance_reached"] and found["rounds"]["y"][0]["computed"] > 1.04 * exact


def test_a_segmented_rock_is_near_the_surface_that_it_samples():
    error, sensitivity = rock_error(1, 96)
    assert abs(error) < 0.04 and sensitivity > 0.1  # the voxels' steps are over 10% too low


def test_a_mesh_of_cylinders():
    mesh = app.build_case(case="permeability").mesh
    for sides, within in (("sealed", 0.015), ("periodic", 1e-3)):  # open ends hold less
        found = app.permeability(mesh, sides=sides, directions="x")
        assert found["permeability"]["x"] == pytest.approx(1 / 51.53, rel=within)
        assert found["porosity"] == pytest.approx(0.8, rel=1e-3)
        assert found["wall_sensitivity"] == {"x": None}


@pytest.mark.parametrize("d", [2, 3])
def test_porous_labels_in_series(d):
    labels = np.broadcast_to(np.repeat([1, 2], 4), (4,) * (d - 1) + (8,))
    options = {"region_label_1_permeability": 1e-3, "region_label_2_permeability": 3e-3}
    found = app.permeability(labels, image_fluid="1,2", directions="x", **options)
    assert found["permeability"]["x"] == pytest.approx(1.5e-3, rel=2e-3)


@pytest.mark.parametrize("layer", [3, 0.6, 0.1])
@pytest.mark.parametrize("d", [2, 3])
def test_a_porous_slit_is_within_its_bar_of_brinkmans_flow(d, layer):
    found = app.permeability(slit(d), permeability=layer**2, directions="x", tolerance=0.02)
    exact = 0.75 * layer**2 * (1 - layer / 3 * np.tanh(3 / layer))
    assert abs(found["permeability"]["x"] - exact) <= found["error"]["x"] < 0.1 * exact


def test_a_scan_that_nothing_holds_is_refused():
    with pytest.raises(app.InputError, match="nothing (holds|resists) the flow"):
        app.permeability(np.ones((4, 4, 4), bool), permeability="inf", sides="periodic")


@pytest.mark.skipif(not DISCS.exists(), reason="needs the folder shared")
@pytest.mark.parametrize("shift", [0, 0.3, 0.5])
def test_discs_of_96_pixels_are_within_a_percent(shift):
    discs, (y, x) = json.loads(DISCS.read_text()), (np.indices((96, 96)) + 0.5) / 96
    gaps = [np.hypot(x - a - shift / 96, y - b) for a, b in discs["centres"]]
    case = app.build_case(
        mesh=np.min(gaps, axis=0) > discs["radius"], mesh_scale=1 / 96, steady=True,
        bc_left_pressure=1, bc_right_pressure=0, bc_rest_velocity=0,
    )  # fmt: skip
    assert app.run(case)["flow_rates"]["right"] == pytest.approx(0.0013668, rel=0.01)


@pytest.mark.parametrize("d", [2, 3])
def test_walls_without_faces_change_neither_the_flow_nor_its_indicator(d):
    case = app.build_case(
        mesh=distances(12, d) > 4, mesh_agglomerate=20, steady=True, bc_left_pressure=1,
        bc_right_pressure=0, bc_rest_velocity=0,
    ).for_dimension(d)  # fmt: skip
    found = []
    for is_bare in (False, True):
        with Evolution(replace(case, has_bare_walls=is_bare)) as flow:
            flow.step()
            faces = flow.model.domain.facts.boundary_faces["rest"]
            found.append((flow.measure()["flow_rates"]["right"], flow.estimated_error()[0], faces))
    assert found[1][0] == pytest.approx(found[0][0], rel=1e-6)
    assert found[1][1] == pytest.approx(found[0][1], rel=0.25)
    assert found[1][2] == 0 < found[0][2]


def test_a_stopped_run_goes_on_with_other_ranks(tmp_path):
    np.save(tmp_path / "a.npy", image := spheres(16, 0.343)[0])
    whole, folder = app.permeability(image, directions="x,z"), tmp_path / "out"
    first = [tmp_path / "a.npy", "-directions", "x,z", "-output", folder]
    stopped = run_app("permeability", *first, "-max_wall_time", 0, ranks=2)
    assert stopped.returncode == 75, stopped.stderr
    with pytest.raises(app.InputError, match="unfinished run; go on with -restart"):
        app.permeability(image, output=folder)
    with pytest.raises(app.InputError, match="another sample"):
        app.permeability(restart=folder, mesh_scale=2)
    before = json.loads((folder / "permeability.json").read_text())["rounds"]
    done = run_app("permeability", "-restart", folder)
    assert done.returncode == 0 and "millidarcy" in done.stdout, done.stderr
    found = json.loads((folder / "permeability.json").read_text())
    assert before == {"x": found["rounds"]["x"][:1], "z": []}
    assert found["permeability"] == pytest.approx(whole["permeability"], rel=5e-3)
    assert (folder / "permeability.png").read_bytes().startswith(b"\x89PNG")


def test_a_tolerance_that_is_not_reached_says_why():
    found = app.permeability(
        spheres(16, 0.343)[0], directions="x", tolerance=1e-4, max_unknowns=9000
    )
    assert not found["tolerance_reached"] and "-max_unknowns allows" in found["warnings"][-1]
    assert found["rounds"]["x"][-1]["unknowns"] < 11000


def test_the_first_round_keeps_to_the_limit_of_unknowns_too():
    found = app.permeability(rock((20, 20, 20), 1), directions="x", max_unknowns=3000)
    assert max(record["unknowns"] for record in found["rounds"]["x"]) < 3300


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"viscosity": 2}, "-viscosity: permeability chooses"),
        ({"directions": "z"}, "it has no z"),
        ({"direction": "x"}, "did you mean -directions"),
        ({"sides": "open"}, "-sides"),
        ({"tolerance": 0}, "-tolerance"),
        ({"image_crop": "0,8,2,4"}, "no solid"),
        ({"restart": "nowhere"}, "has no permeability.json"),
    ],
)
def test_bad_requests_are_refused(options, words):
    with pytest.raises(app.InputError, match=words):
        app.permeability(slit(2), **options)
