"""Resistances and Windkessels, against the circuits that they stand for."""

import numpy as np
import pytest
from cases import outcome, outcomes, simulation
from runs import assert_same_history, restart, table

import app
from app.mesh.mesh import Mesh
from app.runtime.errors import InputError

OWN = 48.0  # the resistance of the channel, 12 μL/H³
CHANNEL = {"mesh": "quad:16", "mesh_box": "0,4,0,1", "degree": 2, "bc_rest_velocity": 0}
FORK = {
    "mesh": "voronoi:60",
    "mesh_box": "0,4,0,1",
    "degree": 2,
    "bc_left_inflow": 1,
    "bc_side_where": "y > 0.99 and x > 2 and x < 3",
    "bc_rest_velocity": 0,
}
BEATING = CHANNEL | {
    "bc_left_inflow": "1 + sin(3*t)",
    "bc_right_windkessel": "20,0.01,100,7",
    "bc_right_initial_pressure": 50,
    "time_scheme": "bdf2",
    "dt": 0.05,
    "final_time": 1,
}


def two_channels():
    """Two separate channels side by side, of the lengths 4 and 2."""
    points = [[x, y] for low, end in ((0, 4), (2, 2)) for y in (low, low + 1) for x in (0, end)]
    return Mesh(np.array(points, float), np.array([0, 4, 8]), np.array([0, 1, 3, 2, 4, 5, 7, 6]))


@pytest.mark.parametrize("solver", ["factored", "multigrid", "direct"])
@pytest.mark.parametrize("ratio", [0, 1e-3, 1, 1e6])
def test_a_resistance_is_in_series_with_the_channel(solver, ratio):
    drop = 3 * OWN * (1 + ratio)
    found = outcome(
        **CHANNEL, steady=True, solver=solver, bc_left_pressure=drop + 5,
        bc_right_resistance=(ratio * OWN, 5),
    )  # fmt: skip
    assert found["flow_rates"]["right"] == pytest.approx(3, rel=1e-6)
    assert found["mean_wall_shear"]["rest"] == pytest.approx(18, rel=1e-6)
    assert found["mean_pressures"]["right"] == pytest.approx(5 + 3 * ratio * OWN, rel=1e-6)


def test_one_outlet_may_drain_separate_pieces():
    found = outcome(
        mesh=two_channels(), degree=2, steady=True, bc_in_where="nx < -0.5", bc_in_pressure=116,
        bc_out_where="nx > 0.5", bc_out_resistance=100, bc_rest_velocity=0,
    )  # fmt: skip
    assert found["flow_rates"]["out"] == pytest.approx(1, rel=1e-6)  # 48 beside 24 is 16


@pytest.mark.parametrize(
    "options",
    [
        {"steady": True, "solver": "multigrid"},
        {"dt": 1e-4, "final_time": 1e-4},
        {"steady": True, "convection": True, "density": 20},
        {"steady": True, "viscosity": "1 + (1 + shear_rate^2)^-0.3"},
    ],
)
def test_two_resistances_split_the_flow_as_given_pressures_do_and_at_their_cost(options):
    for ratio in (1e-3, 10, 1e6):
        first, second = ratio * OWN, 3 * ratio * OWN
        found = outcome(**FORK, **options, bc_right_resistance=first, bc_side_resistance=second)
        rates = found["flow_rates"]
        if ratio == 1e6:
            assert rates["right"] == pytest.approx(0.75, rel=1e-3)
            continue
        difference = first * rates["right"] - second * rates["side"]
        plain = outcome(**FORK, **options, bc_right_pressure=difference, bc_side_pressure=0)
        assert rates == pytest.approx(plain["flow_rates"], abs=1e-5)
        assert found["iterations"][0] < 1.3 * plain["iterations"][0]
    assert found["iterations"][0] < 1.3 * plain["iterations"][0]


def test_a_tolerance_holds_for_the_split():
    case = app.build_case(
        **FORK, steady=True, bc_right_resistance=(20, 1e4), bc_side_windkessel=(10, 1, 30, 1e4),
        goal="flow_rate_side",
    )  # fmt: skip
    rough, fine = (
        app.run(case.replace(tolerance=x))["accuracy"]["flow_rate_side"] for x in (1e-2, 1e-3)
    )
    assert abs(rough["value"] - fine["value"]) < rough["error"] < 1e-2 * fine["value"]


def test_a_duct_in_three_dimensions():
    found = outcome(
        mesh="hex:16", mesh_box="0,4,0,1,0,1", steady=True, bc_left_pressure=2 * OWN,
        bc_right_windkessel=(8, 1, 40), bc_top_velocity=0, bc_bottom_velocity=0, bc_rest_slip=True,
    )  # fmt: skip
    assert found["flow_rates"]["right"] == pytest.approx(1, rel=1e-6)
    assert found["capacitor_pressures"] == pytest.approx({"right": 40}, rel=1e-6)


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("bdf2", 2), ("cn", 2)])
def test_the_capacitor_follows_its_equation(scheme, order):
    exact = 107 + 10 * (np.sin(3) - 3 * np.cos(3)) + (50 - 107 + 30) * np.exp(-1)
    errors = []
    for dt in (0.04, 0.02):
        found = outcome(**BEATING | {"time_scheme": scheme, "dt": dt})
        pressure = found["capacitor_pressures"]["right"]
        errors.append(abs(pressure - exact))
        beyond = found["mean_pressures"]["right"] - pressure
        assert beyond == pytest.approx(20 * (1 + np.sin(3)), rel=1e-3)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize("seed", range(6))
def test_any_values_and_any_step_are_stable(seed):
    proximal, capacitance, distal, dt = 10 ** np.random.default_rng(seed).uniform(-5, 7, 4)
    with simulation(
        **CHANNEL, bc_left_pressure=1, bc_right_windkessel=(proximal, capacitance, distal),
        dt=dt, final_time=8 * dt, density=1e-9,
    ) as run:  # fmt: skip
        pressure = 0.0
        while not run.finished:
            run.step()
            conductance = 1 / (OWN + proximal)
            pressure = (capacitance / dt * pressure + conductance) / (
                capacitance / dt + conductance + 1 / distal
            )
            assert run.measure()["capacitor_pressures"]["right"] == pytest.approx(pressure, 1e-4)


def test_a_restart_keeps_the_capacitor(tmp_path):
    app.run(app.build_case(**BEATING, output=tmp_path / "whole", output_every=0))
    app.run(
        app.build_case(**BEATING | {"final_time": 0.4}, output=tmp_path / "cut", output_every=0)
    )
    with pytest.raises(InputError, match="-bc_right_initial_pressure would have no effect"):
        restart(tmp_path / "cut", final_time=1, bc_right_initial_pressure=0)
    restart(tmp_path / "cut", final_time=1)
    assert_same_history(tmp_path / "cut", tmp_path / "whole", 1e-4)
    assert table(tmp_path / "cut/history.csv")["capacitor_pressure_right"][0] > 50


def test_update_and_restore():
    with simulation(**CHANNEL, steady=True, bc_left_pressure=96, bc_right_resistance=OWN) as run:
        run.step()
        run.update(bc_right_resistance=3 * OWN)
        run.step()
        assert run.measure()["flow_rates"]["right"] == pytest.approx(0.5, rel=1e-6)
    with simulation(**BEATING) as run:
        run.step()
        saved, found = run.snapshot(), []
        for _ in range(2):
            run.restore(saved)
            run.step()
            found.append(run.measure()["capacitor_pressures"]["right"])
        assert found[0] == pytest.approx(found[1], rel=1e-7)


def test_a_flow_is_not_steady_while_its_capacitor_fills():
    options = {
        "bc_left_inflow": 1,
        "dt": 0.5,
        "final_time": 50,
        "steady_tol": 1e-3,
        "density": 1e-3,
    }
    found = outcome(**BEATING | options)
    assert found["time"] < 50
    assert found["capacitor_pressures"]["right"] == pytest.approx(107, rel=2e-3)


@pytest.mark.parametrize("text", ["1,2", "1,-2,3", "1,2,3,4,5"])
def test_bad_values_are_refused(text):
    with pytest.raises(InputError, match=r"-bc_right_windkessel: .*RP,C,RD"):
        app.build_case(**BEATING | {"bc_right_windkessel": text})


def test_several_ranks_agree_with_one():
    outlets = {"bc_right_windkessel": "30,0.01,500", "bc_side_resistance": 200}
    cases = [
        FORK | outlets | {"dt": 0.1, "final_time": 0.3, "solver": s} for s in ("auto", "direct")
    ]
    cases.append(BEATING | {"mesh": "quad:2", "final_time": 0.1})
    for case, found in zip(cases, outcomes(3, cases), strict=True):
        alone = outcome(**case)
        for key in ("flow_rates", "capacitor_pressures"):
            assert found[key] == pytest.approx(alone[key], rel=1e-6, abs=1e-9)
