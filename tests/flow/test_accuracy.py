"""The estimated error and the bars of -tolerance, against values known from elsewhere."""

import math

import numpy as np
import pytest
from runs import read_grid, series, summary_of, table
from support import run_app, solve

import app
from app.mesh.generate_domain import Domain
from app.mesh.read import read_mesh
from app.mesh.voronoi_domain import domain_mesh
from app.mesh.write import write_mesh
from app.output.accuracy import with_bar

STEP = np.array([[0, 0], [1, 0], [1, 0.5], [2, 0.5], [2, 0], [3, 0], [3, 1], [0, 1]])
STEP_RATE = 0.00622977
DRIVEN = {"bc_left_pressure": 1, "bc_right_pressure": 0, "bc_rest_velocity": 0, "steady": True}
DUCT = DRIVEN | {"mesh": "voronoi:6", "mesh_box": "0,1,0,1,0,1", "probes": "0.5,0.5,0.5"}
DUCT_RATE = 0.0351442537
LID = {"mesh": "voronoi:16", "bc_top_velocity": "1,0", "bc_rest_velocity": 0, "steady": True}
LAYER = {
    "mesh": "voronoi:30",
    "dt": 0.05,
    "final_time": 2.25,
    "time_scheme": "bdf2",
    "bc_left_periodic": "right",
    "bc_rest_velocity": 0,
    "force": "1e-9*2*pi*cos(2*pi*t),0",
}


def stepped(cells=30, scale=1):
    return DRIVEN | {"mesh": domain_mesh(Domain(scale * STEP), cells)}


def run(options, **more):
    return app.run(app.build_case(**options | more))


def words(options):
    return [word for name, value in options.items() for word in (f"-{name}", str(value))]


@pytest.fixture
def step_file(tmp_path):
    write_mesh(stepped()["mesh"], tmp_path / "step.vtu")
    return DRIVEN | {"mesh": tmp_path / "step.vtu", "plot": False}


@pytest.mark.parametrize("cells, degree", [(30, 2), (30, 4), (120, 1), (120, 3)])
def test_the_estimate_is_near_the_true_error(cells, degree):
    summary = run(stepped(cells), degree=degree)
    error = abs(summary["flow_rates"]["right"] / STEP_RATE - 1)
    assert error / 2 < summary["estimated_error"] < 4 * error
    assert any("-tolerance" in line for line in summary["warnings"]) == (
        summary["estimated_error"] > 0.05
    )


def test_the_estimate_is_free_of_units_and_of_a_constant_pressure():
    plain = run(stepped())["estimated_error"]
    other = run(stepped(scale=1e-4), viscosity=1e3, bc_left_pressure=107, bc_right_pressure=100)
    assert other["estimated_error"] == pytest.approx(plain, rel=1e-4)


@pytest.mark.parametrize("more", [{}, {"bc_left_pressure": 0, "gravity": "0,0"}])
def test_an_exact_flow_has_no_error(more):
    assert run(DRIVEN, mesh="voronoi:9", **more)["estimated_error"] < 1e-10


@pytest.mark.parametrize("viscosity, warns", [(1e-6, True), (1e-4, True), (0.1, False)])
def test_a_layer_in_time_warns_if_it_is_too_thin(viscosity, warns):
    found = " ".join(run(LAYER, viscosity=viscosity)["warnings"])
    assert ("lies along rest" in found and "-tolerance" in found) == warns


def test_the_estimate_in_time_goes_through_a_restart(tmp_path):
    whole = run(LAYER, viscosity=1e-3)["estimated_error"]
    run(LAYER, viscosity=1e-3, final_time=1.15, output=tmp_path, output_every=0)
    for _ in range(2):  # the second takes no step
        again = run({"restart": tmp_path}, final_time=2.25)
        assert again["estimated_error"] == pytest.approx(whole, rel=1e-5)


def test_a_stiff_block_is_no_false_alarm():
    block = {"case": "block", "plot": False, "output": None}
    coarse, fine = run(block, mesh="quad:64"), run(block, mesh="quad:64", tolerance=1e-2)
    error = abs(coarse["dissipation"] / fine["dissipation"] - 1)
    assert error / 2 < coarse["estimated_error"] < 4 * error


KNOWN = {
    "corners": (stepped(), "dissipation", STEP_RATE, 1e-4),
    "a flow rate": (stepped() | {"degree": 1}, "flow_rate_right", STEP_RATE, 1e-2),
    "a hole": (
        {"case": "cylinder", "mesh_agglomerate": 20, "output": None},
        "force_x_cylinder", 132.357, 1e-2,
    ),
    "a probe": (LID | {"probes": "0.5,0.536", "degree": 2}, "probe1_u", -0.20776, 1e-2),
    "inertia": (
        LID | {"probes": "0.5,0.4581", "convection": True, "density": 100},
        "probe1_u", -0.2140424, 1e-2,
    ),
    "a law": (
        DRIVEN | {"mesh": "voronoi:6", "degree": 2, "viscosity": "power_law(1,0.5,1e-8,1e8)"},
        "flow_rate_right", 1 / 32, 1e-4,
    ),
    "periodic": (
        {"mesh": "voronoi:5", "steady": True, "bc_left_periodic": "right", "bc_top_velocity": "1,0"}
        | {"bc_bottom_velocity": 0, "viscosity": "1 + 99*y^2"},
        "force_x_bottom", 99**0.5 / math.atan(99**0.5), 1e-3,
    ),
    "3D": (DUCT, "flow_rate_right", DUCT_RATE, 1e-3),
    "a probe in 3D": (DUCT, "probe1_u", 0.0736713533, 1e-2),
}  # fmt: skip


@pytest.mark.parametrize("name", KNOWN)
def test_the_bar_holds_the_known_value(name):
    options, goal, value, tolerance = KNOWN[name]
    summary = run(options, goal=goal, tolerance=tolerance)
    found = summary["accuracy"][goal]
    assert abs(found["value"] - value) <= found["error"] <= tolerance * abs(found["value"])
    assert summary["tolerance_reached"] and not summary["warnings"]
    last = summary["rounds"][-1]
    assert (last["cells"], last["unknowns"]) == (summary["cells"], summary["unknowns"])


@pytest.mark.parametrize("seed", range(4))
def test_bars_hold_for_random_smooth_flows(seed):
    random = np.random.default_rng(seed)
    (a, b), (x, y) = random.uniform(2, 6, 2), random.uniform(0.1, 0.9, 2)
    flow = {
        "exact_velocity": f"{b}*sin({a}*x)*cos({b}*y) + 8, -{a}*cos({a}*x)*sin({b}*y)",
        "exact_pressure": "x*y",
        "bc_rest_velocity": "exact",
    }
    options = {"mesh": f"voronoi:{5 + 3 * seed}", "steady": True, "probes": f"{x},{y}"}
    found = run(flow | options, tolerance=1e-3, goal="probe1_u")["accuracy"]["probe1_u"]
    assert abs(found["value"] - b * math.sin(a * x) * math.cos(b * y) - 8) <= found["error"]


def test_a_goal_with_no_finite_value_ends_with_status_4(tmp_path):
    done = run_app(*words(LID), "-tolerance", 0.01, "-goal", "force_x_top", "-output", tmp_path)
    assert done.returncode == 4 and "force_x_top seems to have no finite value" in done.stderr
    summary = summary_of(tmp_path)
    assert done.stdout.count("\nround ") >= len(summary["rounds"]) > 2
    assert "not the geometry" in done.stdout and not summary["tolerance_reached"]


def test_a_goal_that_is_zero_by_symmetry_ends():
    summary = run(LID, tolerance=1e-2, goal="probe1_v", probes="0.5,0.5")
    assert summary["tolerance_reached"] and "symmetry" in summary["warnings"][0]
    assert abs(summary["accuracy"]["probe1_v"]["value"]) < 1e-5


def test_the_most_unknowns_are_kept_to():
    summary = run(stepped(), tolerance=1e-6, max_unknowns=5000)
    found = summary["accuracy"]["dissipation"]
    assert 3000 < summary["unknowns"] <= 5000 and abs(found["value"] - STEP_RATE) < found["error"]
    assert not summary["tolerance_reached"] and "-max_unknowns" in summary["warnings"][0]


def test_cells_that_fall_into_many_pieces_keep_to_the_most_unknowns():
    sample = {"case": "permeability", "mesh_agglomerate": 4, "degree": 1, "output": None}
    for most in (150, 260, 400):
        assert most / 2 < run(sample, tolerance=1e-4, max_unknowns=most)["unknowns"] <= most


@pytest.mark.parametrize(
    "options, cure",
    [
        (LID | {"goal": "force_x_tpo"}, "did you mean force_x_top"),
        (LAYER, "-mesh DIR/mesh.vtu"),
    ],
)
def test_refusals(options, cure):
    with pytest.raises(app.InputError, match=cure):
        run(options, tolerance=1e-2)


def test_what_the_rounds_write(tmp_path, step_file):
    summary = run(step_file, tolerance=1e-3, output=tmp_path / "out", plot=True)
    history = table(tmp_path / "out/history.csv")
    assert history["dissipation"] == pytest.approx([r["dissipation"] for r in summary["rounds"]])
    ((_, frame),) = series(tmp_path / "out")
    arrays = read_grid(frame)[3]
    each = arrays["error_indicator"][np.unique(arrays["cell"], return_index=True)[1]]
    assert each.sum() == pytest.approx(summary["estimated_error"], rel=1e-5)
    assert {"accuracy.png", "error_indicator.png"} <= {
        path.name for path in (tmp_path / "out/plots").iterdir()
    }
    mesh = tmp_path / "out/mesh.vtu"
    assert np.ptp(read_mesh(mesh).degrees) > 0
    again = run(step_file, mesh=mesh)
    in_time = run(step_file, mesh=mesh, steady=False, dt=5, final_time=20, time_scheme="euler")
    for other in (again, in_time):
        assert other["unknowns"] == summary["unknowns"]
        assert other["dissipation"] == pytest.approx(summary["dissipation"], rel=1e-6)


def test_a_stopped_run_goes_on_from_its_last_round(tmp_path, step_file, monkeypatch):
    whole, out = run(step_file, tolerance=1e-4), tmp_path / "out"
    with monkeypatch.context() as patch:
        answers = iter([None, None, "SIGUSR1"])
        patch.setattr("app.runtime.stop.Stop.reason", lambda *_: next(answers))
        assert run(step_file, tolerance=1e-4, output=out)["status"] == "stopped"
    with pytest.raises(app.InputError, match="cannot change -degree"):
        run({"restart": out}, degree=2)
    rounds = run({"restart": out})["rounds"]
    assert [r["unknowns"] for r in rounds] == [r["unknowns"] for r in whole["rounds"]]
    assert rounds[-1]["dissipation"] == pytest.approx(whole["dissipation"], rel=1e-7)

    max((out / "checkpoints").iterdir()).joinpath("mesh.vtu").write_text("torn")
    mended = run({"restart": out})
    assert "damaged" in mended["warnings"][0] and mended["unknowns"] == whole["unknowns"]


def test_rounds_from_python():
    with app.Simulation(app.build_case(**stepped(), tolerance=1e-2)) as flow:
        flow.step()
        first = flow.snapshot()
        flow.run()
        with pytest.raises(app.InputError, match="refined since"):
            flow.restore(first)
        flow.update(bc_left_pressure=2)
        found = flow.run()["accuracy"]["dissipation"]
    assert abs(found["value"] - 4 * STEP_RATE) < found["error"] < 0.04 * STEP_RATE


@pytest.mark.mpi
def test_rounds_on_ranks_that_begin_with_no_cells(tmp_path):
    duct = words(DUCT | {"mesh": "hex:1", "goal": "flow_rate_right,probe1_u", "output_every": 0})
    solve(tmp_path, *duct, "-tolerance", 0.1, ranks=3)
    summary = solve(
        tmp_path, "-restart", tmp_path, "-tolerance", 1e-3, "-goal", "dissipation", ranks=2
    )
    found = summary["accuracy"]["dissipation"]
    assert abs(found["value"] - DUCT_RATE) <= found["error"] <= 1e-3 * DUCT_RATE
    assert np.ptp(np.bincount(np.load(tmp_path / "partition.npz")["ranks"])) < summary["cells"] / 2


@pytest.mark.parametrize(
    "value, error, text",
    [
        (132.35216, 0.012, "132.352 ± 0.012"),
        (1.23456e-12, 3e-14, "1.235e-12 ± 3e-14"),
        (0, 0, "0 ± 0"),
    ],
)
def test_a_value_is_shown_to_its_bar(value, error, text):
    assert with_bar(value, error) == text
