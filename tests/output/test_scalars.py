"""What a run writes and says of its scalars, and how it goes on with them."""

import numpy as np
import pytest
from runs import assert_same_history, flow, read_grid, restart, series, table
from support import solve

import app
from app.output.figures import pictures

HEAT = {
    "solver": "auto",
    "ksp_rtol": 1e-11,
    "force": "0, 30*T",
    "viscosity": "exp(-T)",
    "scalar_T_diffusivity": 0.1,
    "scalar_T_initial": "y",
    "bc_left_scalar_T": "y*cos(5*t)",
    "bc_top_flux_T": "1 - T",
    "age": True,
}
PLUG = {"bc_left_velocity": "1,0", "bc_right_pressure": 0, "bc_rest_slip": True, "mesh": "quad:16"}


def test_a_restart_goes_on_as_the_unbroken_run(tmp_path):
    app.run(flow(output=tmp_path / "whole", **HEAT))
    app.run(flow(output=tmp_path / "parts", final_time=0.04, **HEAT))
    restart(tmp_path / "parts", final_time=0.08)
    assert "mixed_mean_age_right" in table(tmp_path / "whole/history.csv")
    assert_same_history(tmp_path / "parts", tmp_path / "whole", 1e-7)
    with pytest.raises(app.InputError, match="new -scalar_t_initial would have no effect"):
        restart(tmp_path / "parts", final_time=0.1, scalar_T_initial=1)


def test_refinement_and_a_restart_for_a_scalar_on_other_ranks(tmp_path):
    """The mean of a dye that decays on its way is exp(-1) times that at the inlet."""
    words = """-mesh voronoi:1 -degree 1 -steady -bc_left_velocity 1,0 -bc_right_pressure 0
        -bc_rest_slip -scalar_c_diffusivity 0 -scalar_c_source -c -bc_left_scalar_c y^2
        -goal mixed_mean_c_right -tolerance 0.05 -solver direct -output_every 0"""
    solve(tmp_path, *words.split(), ranks=2)
    value, bar = restart(tmp_path, tolerance=1e-4)["accuracy"]["mixed_mean_c_right"].values()
    assert abs(value - np.exp(-1) / 3) <= bar <= 1e-4 * value


def test_a_restart_may_add_a_scalar_to_a_steady_flow(tmp_path):
    app.run(app.build_case(steady=True, output=tmp_path, **PLUG))
    assert restart(tmp_path, age=True)["scalars"]["age"]["integral"] == pytest.approx(0.5, rel=1e-4)
    dye = {"scalar_c_diffusivity": 0, "scalar_c_initial": "x", "bc_left_scalar_c": "-t"}
    restart(tmp_path, steady_flow=True, dt=0.1, final_time=0.2, **dye)
    summary = restart(tmp_path, final_time=0.4)
    assert summary["scalars"]["c"]["integral"] == pytest.approx(0.1) and not summary["warnings"]


def test_a_restart_sees_that_a_python_function_has_changed(tmp_path):
    dye = {"scalar_c_diffusivity": 0, "bc_left_scalar_c": 1, "output": tmp_path}
    app.run(app.build_case(steady=True, scalar_c_source=lambda x, y, c: -c, **PLUG, **dye))
    assert restart(tmp_path, scalar_c_source=lambda x, y, c: -c)["steps"] == 1
    found = restart(tmp_path, scalar_c_source=lambda x, y, c: -2 * c)["scalars"]["c"]
    assert found["mixed_means"]["right"] == pytest.approx(np.exp(-2), rel=1e-5)


def test_replace_keeps_a_steady_flow_with_scalars_in_time():
    case = app.build_case(steady=True, dt=0.1, final_time=1, age=True, **PLUG)
    assert case.steady_flow and case.replace(dt=0.2).steady_flow
    assert case.replace(steady=True).steady


def test_every_result_has_the_scalar(tmp_path):
    dye = {"scalar_Dye_diffusivity": 0, "scalar_dye_initial": "x", "bc_left_scalar_dye": "-t"}
    more = {"probes": "0.6,0.3", "line_a": "0,0.4,1,0.4,5", "dt": 0.25, "final_time": 0.5}
    summary = app.run(app.build_case(steady=True, output=tmp_path, **PLUG, **dye, **more))
    found, history = summary["scalars"]["dye"], table(tmp_path / "history.csv")
    assert [found["least"], found["greatest"]] == pytest.approx([-0.5, 0.5])
    assert found["fluxes"] == pytest.approx({"left": 0.5, "right": 0.5, "rest": 0}, abs=1e-7)
    assert history["mixed_mean_dye_right"] == pytest.approx([0.75, 0.5])
    assert history["probe1_dye"] == pytest.approx([0.35, 0.1])
    line = table(tmp_path / "line_a.csv")
    assert line["dye"] == pytest.approx(line["x"] - 0.5, abs=1e-7)
    points, _, _, arrays = read_grid(series(tmp_path)[-1][1])
    np.testing.assert_allclose(arrays["dye"], points[:, 0] - 0.5, atol=1e-6)
    figures = pictures._figures(tmp_path, None, None)
    assert figures["scalar_dye"]().axes[0].images[0].get_array().max() == pytest.approx(0.5, 0.01)
    assert figures["scalars"]().axes[2].get_ylabel() == "mixed mean of dye"


@pytest.mark.parametrize(
    ("inlet", "source", "warns"),
    [("y > 0.4", 0, True), ("y > 0.4", "-c", True), ("y", 0, False), ("y", 5, False)],
)
def test_a_scalar_that_leaves_its_bounds_is_reported(inlet, source, warns):
    dye = {"scalar_c_diffusivity": 0, "bc_left_scalar_c": inlet, "scalar_c_source": source}
    summary = app.run(app.build_case(steady=True, **PLUG, **dye))
    assert any("of its data" in line for line in summary["warnings"]) == warns
    assert any("does not resolve c" in line for line in summary["warnings"]) == warns


def test_the_estimated_error_is_near_the_true_one():
    dye = {"scalar_c_diffusivity": 0, "bc_left_scalar_c": "sin(9*y)"}
    points = np.random.default_rng(0).random((2000, 2))
    with app.Simulation(app.build_case(steady=True, **PLUG | {"mesh": "voronoi:30"}, **dye)) as run:
        estimate = run.run()["scalars"]["c"]["estimated_error"]
        exact = np.sin(9 * points[:, 1])
        error = np.sqrt(np.mean((run.evaluate(points)["c"] - exact) ** 2)) / exact.std()
    assert error / 3 < estimate < 3 * error


def test_steady_tol_and_chosen_steps_follow_a_scalar_in_fluid_at_rest():
    """Heat spreads from 300 K at the rate π²."""
    heat = {"scalar_T_diffusivity": 1, "scalar_T_initial": "300 + cos(pi*x)", "degree": 5}
    case = app.build_case(mesh="quad:4", bc_rest_velocity=0, time_scheme="bdf2", final_time=0.2,
                          time_tolerance=1e-3, **heat)  # fmt: skip
    found = app.run(case)["scalars"]["T"]["deviation"]
    assert found == pytest.approx(np.exp(-0.2 * np.pi**2) / np.sqrt(2), abs=2e-3)
    summary = app.run(case.replace(time_tolerance=None, dt=0.05, final_time=9, steady_tol=1e-3))
    assert summary["steady"] and summary["time"] < 3 and summary["scalars"]["T"]["deviation"] < 1e-4
