"""Steps that -time_tolerance chooses, and runs of whole periods."""

import json

import numpy as np
import pytest
from cases import outcome, outcomes, probed, simulation
from runs import assert_same_history, restart, table

import app
from app.output import layout
from app.runtime.errors import InputError, SolverError

# A plug between slip walls, whose speed is the integral of the pressure on the left.
PLUG = {"mesh": "quad:2", "degree": 1, "bc_right_pressure": 0, "bc_rest_slip": True}
PLUG |= {"probes": "0.4,0.4", "viscosity": 0.01}
CHANNEL = {"mesh": "quad:4", "degree": 2, "bc_rest_velocity": 0}
BEAT = CHANNEL | {"bc_left_inflow": "1 + sin(2*pi*t)", "bc_right_windkessel": "1,0.05,10"}
CAVITY = {"mesh": "voronoi:9", "degree": 2, "density": 300, "convection": True}
CAVITY |= {"bc_top_velocity": "16*(x*(1 - x))^2*(1 + sin(t)), 0", "bc_rest_velocity": 0}
CAVITY |= {"probes": "0.5,0.7"}


def speeds(**options):
    """The times that the steps reach, and the speeds at the probe."""
    with simulation(**options) as run:
        rows = []
        while not run.finished:
            run.step()
            rows.append([run.time, run.measure()["probes"][0]["velocity"][0]])
    return np.transpose(rows)


@pytest.mark.parametrize(
    ("scheme", "tolerances"), [(None, (1e-2, 5e-4)), ("cn", (1e-2, 5e-4)), ("euler", (0.1, 0.02))]
)
def test_the_error_follows_the_tolerance(scheme, tolerances):
    for tolerance in tolerances:
        t, u = speeds(
            **PLUG, bc_left_pressure="3*cos(3*t)", final_time=2, time_tolerance=tolerance,
            time_scheme=scheme,
        )  # fmt: skip
        assert tolerance / 20 < np.abs(u - np.sin(3 * t)).max() < 2 * tolerance


@pytest.mark.parametrize("seed", range(2))
def test_the_steps_do_not_depend_on_the_units(seed):
    second, speed = 10 ** np.random.default_rng(seed).uniform(-6, 6, 2)
    plain = speeds(**PLUG, bc_left_pressure="t^2*exp(-t)", final_time=20)
    scaled = speeds(
        **PLUG | {"viscosity": 0.01 / second}, final_time=20 * second,
        bc_left_pressure=f"{speed / second}*(t/{second})^2*exp(-t/{second})",
    )  # fmt: skip
    assert scaled / [[second], [speed]] == pytest.approx(plain, rel=1e-4, abs=1e-7)
    assert plain[1, -1] == pytest.approx(2, rel=1e-2)


@pytest.mark.parametrize("scheme", ["bdf2", "cn"])
@pytest.mark.parametrize(
    "pressure",
    ["(t >= 0.3137)*(t < 0.3139) + (t > 0.5)",
     lambda x, y, t: 0 * x + (0.3137 <= t < 0.3139) + (t > 0.5)],
)  # fmt: skip
def test_steps_land_on_jumps(scheme, pressure):
    is_text = isinstance(pressure, str)
    t, u = speeds(**PLUG, bc_left_pressure=pressure, final_time=1, time_scheme=scheme)
    assert np.abs(t - 0.5).min() < 1e-9 and t[-1] == 1
    assert u[-1] == pytest.approx(0.5002, abs=1e-7 if is_text else 3e-4)


def test_a_brief_pulse_after_a_long_rest_is_not_skipped():
    _, u = speeds(**PLUG, bc_left_pressure="exp(-((t - 7.13)/0.01)^2)", final_time=10)
    assert u[-1] == pytest.approx(0.01 * np.sqrt(np.pi), rel=2e-2)


def test_fluid_at_rest_under_its_weight_takes_long_steps():
    found = outcome(**CHANNEL, gravity="0,-9.8", density=1e3, final_time=5)
    assert len(found["iterations"]) < 40


def test_a_given_step_is_the_first_unless_it_is_too_long():
    options = PLUG | {"bc_left_pressure": "30*cos(30*t)", "final_time": 0.7, "time_tolerance": 0.01}
    assert speeds(**options, dt=3e-4)[0, 0] == 3e-4
    t, u = speeds(**options, dt=5)
    assert np.abs(u - np.sin(30 * t)).max() < 0.05


def test_steps_far_past_the_explicit_limit_reach_the_steady_flow():
    options = CAVITY | {"bc_top_velocity": "16*(x*(1 - x))^2, 0"}
    found = outcome(**options, final_time=2000, steady_tol=1e-5)
    assert found["time"] < 2000 and len(found["iterations"]) < 120
    steady = outcome(**options, steady=True)
    assert probed(found, "velocity") == pytest.approx(probed(steady, "velocity"), abs=1e-5)


@pytest.mark.parametrize("steady_flow", [False, True])
def test_a_scalar_has_its_own_say(steady_flow):
    found = outcome(
        **CHANNEL, scalar_c_diffusivity=1, scalar_c_source="20*cos(20*t)", final_time=1,
        steady_flow=steady_flow,
    )  # fmt: skip
    assert found["scalars"]["c"]["integral"] == pytest.approx(np.sin(20), abs=0.02)


def test_loose_solves_lose_no_fluid():
    options = BEAT | {"mesh": "voronoi:12", "mesh_box": "0,6,0,1", "density": 50, "final_time": 0.3}
    with simulation(**options, convection=True, solver="multigrid") as run:
        while not run.finished:
            run.step()
            assert sum(run.measure()["flow_rates"].values()) == pytest.approx(0, abs=1e-9)


def test_a_law_takes_chosen_steps_too():
    options = CAVITY | {"viscosity": "1 + (1 + shear_rate^2)^-0.3", "final_time": 0.6}
    options |= {"mesh": "quad:4", "bc_top_velocity": "50*(t*x*(1 - x))^2, 0", "time_scheme": "bdf2"}
    chosen, fixed = (probed(outcome(**options, dt=dt), "velocity") for dt in (None, 0.01))
    assert chosen == pytest.approx(fixed, abs=0.01 * np.abs(fixed).max())


def test_frames_history_and_time_means(tmp_path):
    options = BEAT | {"bc_left_inflow": "t^2", "density": 1e-6, "final_time": 2}
    found = app.run(app.build_case(**options, average_from=0.55, output=tmp_path))
    history = table(tmp_path / "history.csv")
    assert np.cumsum(history["dt"]) == pytest.approx(history["time"])
    assert np.ptp(history["dt"]) > 0.01
    times = [line.split('"')[1] for line in (tmp_path / layout.SERIES).open() if "timestep" in line]
    assert np.array(times, float) == pytest.approx(np.linspace(0, 2, 21))
    assert found["time_mean_interval"] == [0.55, 2]
    shear = table(tmp_path / "wall_rest.csv")["time_mean_wall_shear_size"]
    assert np.nanmedian(shear) == pytest.approx(2 * (8 - 0.55**3) / 1.45, rel=2e-3)


@pytest.mark.parametrize("options", [CAVITY | {"final_time": 3}, BEAT | {"period": 1}])
def test_a_restart_takes_the_same_steps(tmp_path, options):
    app.run(app.build_case(**options, output=tmp_path / "whole", output_every=0))
    case = app.build_case(**options, output=tmp_path / "cut", output_every=0, max_wall_time=1e-9)
    with app.Simulation(case) as run:
        while run.time < 1.3:
            run.step()
        assert run.run()["status"] == "stopped"
    restart(tmp_path / "cut", max_wall_time=None)
    assert_same_history(tmp_path / "cut", tmp_path / "whole", 2e-2)


def test_a_restart_may_change_between_fixed_and_chosen_steps(tmp_path):
    options = PLUG | {"bc_left_pressure": "cos(t)", "time_scheme": "bdf2", "output_every": 0}
    app.run(app.build_case(**options, dt=0.02, final_time=0.5, output=tmp_path))
    restart(tmp_path, final_time=1, time_tolerance=1e-3)
    restart(tmp_path, final_time=1.5, time_tolerance=0)
    history = table(tmp_path / "history.csv")
    assert history["probe1_u"] == pytest.approx(np.sin(history["time"]), abs=2e-3)
    assert history["time"][-1] == pytest.approx(1.5) and history["dt"][-1] == pytest.approx(0.02)


def test_update_and_restore():
    with simulation(**PLUG, bc_left_pressure=1, final_time=1) as run:
        while run.time < 0.5:
            run.step()
        saved, now = run.snapshot(), run.time
        for pressure in (-1, 3):
            run.restore(saved)
            run.update(bc_left_pressure=pressure)
            while not run.finished:
                run.step()
            speed = run.measure()["probes"][0]["velocity"][0]
            assert speed == pytest.approx(now + pressure * (1 - now), abs=5e-3)


@pytest.mark.parametrize("dt", [None, 0.03])
def test_periods_run_until_one_repeats(tmp_path, dt):
    case = app.build_case(**BEAT, period=1, dt=dt, time_scheme="bdf2", output=tmp_path)
    found = app.run(case.replace(output_every=0))
    # The capacitor is 10 + 10 (sin - π cos)/(1 + π²), and what its start adds fades as exp(-2t).
    assert found["steady"] and found["periods"] == 5
    assert found["time_mean_interval"] == pytest.approx([4, 5])
    exact = 10 - 10 * np.pi / (1 + np.pi**2)
    assert found["capacitor_pressures"]["right"] == pytest.approx(exact, rel=1e-2)
    wall = table(tmp_path / "wall_right.csv")["time_mean_pressure"]
    assert np.nanmean(wall) == pytest.approx(11, rel=5e-3)
    assert any("-dt was shortened" in line for line in found["warnings"]) == bool(dt)
    assert json.loads((tmp_path / "summary.json").read_text())["periods"] == 5


@pytest.mark.parametrize("inflow", ["1 + sin(pi*t)^3", "1 + (t > 3.5)"])
def test_data_with_another_period_never_count_as_repeated(inflow):
    options = CHANNEL | {"bc_left_inflow": inflow, "bc_right_pressure": 0, "density": 1e-3}
    found = app.run(app.build_case(**options, period=1, dt=0.25, final_time=3.9))
    assert not found["steady"] and found["time"] == 4
    assert any("no period has repeated" in line for line in found["warnings"])


def test_what_cannot_be_done_is_refused(monkeypatch):
    with pytest.raises(InputError, match=r"-time_tolerance needs the mixed.*give a fixed -dt"):
        app.build_case(**CHANNEL, final_time=1, time_tolerance=0.01, solver="cg")
    found = app.run(app.build_case(**PLUG, bc_left_pressure=1, final_time=1, time_tolerance=1e-9))
    assert any("lower -ksp_rtol" in line for line in found["warnings"])
    monkeypatch.setattr("app.time.stepper._SHORTEST", 0.01)
    with pytest.raises(SolverError, match=r"no step down to .* meets -time_tolerance"):
        outcome(**PLUG, bc_left_pressure="1 + (t > 0.5)*300*cos(300*t)", final_time=1)


def test_several_ranks_take_the_steps_of_one():
    solid = BEAT | {
        "mesh": "hex:1",
        "degree": 1,
        "mesh_box": "0,1,0,1,0,1",
        "convection": True,
        "density": 50,
    }
    cases = [CAVITY | {"final_time": 0.5}, solid | {"period": 0.1, "final_time": 0.1}]
    for case, found in zip(cases, outcomes(2, cases), strict=True):
        alone = outcome(**case)
        assert found["kinetic_energy"] == pytest.approx(alone["kinetic_energy"], rel=2e-3)
        assert len(found["iterations"]) == pytest.approx(len(alone["iterations"]), rel=0.15)
