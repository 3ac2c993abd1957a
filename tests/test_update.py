"""Changing the data or the step of a simulation, and taking a step again."""

import json
import re

import numpy as np
import pytest
from runs import table
from support import ROOT, finish, start

import app

CHANNEL = {
    "mesh": "voronoi:10",
    "bc_left_pressure": 8,
    "bc_right_pressure": 0,
    "bc_rest_velocity": 0,
    "probes": "0.5,0.5",
}
EXACT = {
    "mesh": "voronoi:5",
    "degree": 3,
    "exact_velocity": "cos(3*t+1)*(1+y^2+x), exp(t)*x^2 - y*cos(3*t+1)",
    "exact_pressure": "sin(2*t)*x*y",
    "bc_right_traction": "exact",
    "bc_rest_velocity": "exact",
    "ksp_rtol": 1e-10,
}


def speed(simulation):
    return simulation.measure()["probes"][0]["velocity"][0]


@pytest.mark.parametrize("more", [{}, {"convection": True}, {"solver": "direct"}])
def test_a_steady_flow_is_solved_again_for_other_data(more):
    with app.Simulation(app.build_case(**CHANNEL, steady=True, **more)) as flow:
        flow.step()
        ksp, first = flow.ksp, flow.snapshot()
        flow.update(bc_left_pressure=lambda x, y: 16 + 0 * x, force=(-4, 0))
        assert not flow.finished and speed(flow) == pytest.approx(1)
        flow.step()
        assert flow.finished and speed(flow) == pytest.approx(1.5) and flow.ksp.handle == ksp.handle
        flow.restore(first)
        assert speed(flow) == pytest.approx(1)
        assert flow.run()["flow_rates"]["right"] == pytest.approx(1)


@pytest.mark.parametrize(
    "change, words",
    [
        ({"viscosity": 2}, "-viscosity"),
        ({"mesh": "quad:4"}, "-mesh"),
        ({"dt": 0.1, "final_time": 1}, "-steady"),
        ({"bc_left_pressure": None, "bc_left_inflow": 1}, "kind of condition on left"),
        ({"bc_left_pressure": "1/(x - x)"}, "not finite"),
    ],
)
def test_a_refused_update_changes_nothing(change, words):
    with app.Simulation(app.build_case(**CHANNEL, steady=True)) as flow:
        with pytest.raises(app.InputError, match=words):
            flow.update(**change)
        flow.step()
        assert speed(flow) == pytest.approx(1)


@pytest.mark.parametrize("scheme", ["euler", "bdf2", "cn"])
def test_a_step_that_is_taken_again_leaves_no_trace(tmp_path, scheme):
    options = CHANNEL | {"dt": 0.01, "final_time": 0.08, "time_scheme": scheme, "convection": True}
    options |= {"bc_rest_velocity": "y*x*(1 - x), 0", "output_every": 0}
    whole = app.run(app.build_case(**options, output=tmp_path / "whole"))
    with app.Simulation(app.build_case(**options, output=tmp_path / "again")) as flow:
        while not flow.finished:
            state = flow.snapshot()
            for pressure in (50, 8):
                flow.restore(state)
                flow.update(bc_left_pressure=pressure)
                flow.step()
        again = flow.run()
    assert again["steps"] == 8 and again["kinetic_energy"] == pytest.approx(whole["kinetic_energy"])
    for name, column in (("history.csv", "probe1_u"), ("wall_rest.csv", "time_mean_pressure")):
        found, expected = (table(tmp_path / run / name)[column] for run in ("again", "whole"))
        assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"time_scheme": "bdf2"},
        {"time_scheme": "bdf2", "convection": True},
        {"time_scheme": "bdf2", "formulation": "stress", "solver": "direct"},
        {"time_scheme": "cn"},
    ],
)
def test_steps_of_random_lengths_keep_the_second_order(options):
    lengths, errors = np.random.default_rng(3).uniform(0.6, 1.4, 8), []
    for parts in (2, 4):
        steps = np.repeat(lengths / lengths.sum() / parts, parts) / 2
        with app.Simulation(app.build_case(**EXACT, **options, dt=steps[0], final_time=1)) as flow:
            for dt in steps:
                flow.update(dt=dt)
                flow.step()
            assert flow.time == pytest.approx(0.5)
            errors.append(flow.errors()["velocity_l2"])
    assert np.log2(errors[0] / errors[1]) > 1.75


def test_the_preconditioner_is_kept_until_the_step_has_doubled():
    with app.Simulation(app.build_case(**CHANNEL, dt=0.01, final_time=1)) as flow:
        pc, kept = flow.ksp.getPC().getPythonContext(), []
        for dt in (0.012, 0.018, 0.03, 0.02, 0.001):
            before = pc._pressure
            flow.update(dt=dt)
            flow.step()
            kept.append(pc._pressure is before)
        assert kept == [True, True, False, True, False] and max(flow.iterations) < 25


def test_time_means_weigh_each_step_by_its_length(tmp_path):
    """The fluid is at rest under the pressure t, whose mean over the steps' ends is known."""
    options = CHANNEL | {"bc_left_pressure": "t", "bc_right_pressure": "t", "output_every": 0}
    with app.Simulation(app.build_case(**options, dt=0.1, final_time=1, output=tmp_path)) as flow:
        flow.step()
        flow.update(dt=0.9)
        assert flow.run()["time_mean_interval"] == pytest.approx([0, 1])
    assert table(tmp_path / "wall_rest.csv")["time_mean_pressure"] == pytest.approx(0.91)
    app.run(app.build_case(restart=tmp_path, dt=0.5, final_time=2))
    assert table(tmp_path / "wall_rest.csv")["time_mean_pressure"] == pytest.approx(2.66 / 2)


def test_the_resistance_matrix_of_the_manual_on_two_ranks(tmp_path):
    """Lorentz's reciprocal theorem makes it symmetric, and dissipation makes it positive."""
    text = (ROOT / "docs/python-api.md").read_text()
    script = next(b for b in re.findall(r"```python\n(.*?)```", text, re.S) if "resistance" in b)
    script += "\nif simulation.model.domain.mesh: print(resistance.tolist())"
    done = finish(start(["-c", script], 2, tmp_path))
    assert done.returncode == 0, done.stderr
    matrix = np.array(json.loads(done.stdout))
    scales = np.sqrt(np.diag(matrix))
    assert np.abs((matrix - matrix.T) / scales / scales[:, None]).max() < 0.03
    assert np.linalg.eigvalsh(matrix + matrix.T).min() > 0
