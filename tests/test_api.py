"""The Python API, as scripts and notebooks use it."""

import json
import os
import signal
import threading

import numpy as np
import pytest
from runs import assert_same_history, flow, flow_arguments, series, summary_of, table
from support import ROOT, finish, start

import app

HALVES = """
import sys
import petsc4py
petsc4py.init(sys.argv)
from petsc4py import PETSc
from mpi4py import MPI
from app import build_case, run

world = MPI.COMM_WORLD
colour = int(world.rank > 0)
case = build_case(
    mesh="quad:9", dt=1, final_time=1 + colour, solver="robust", plot=False,
    bc_rest_velocity=lambda x, y, t: (t * y * (1 - y), 0 * x),
    force=lambda x, y, t: (y * (1 - y) + 2 * t, 0 * x),
    probes=[(0.4, 0.5)], output=f"part{colour}",
)
half = world.Split(colour)
summary = run(case, half)
assert summary["ranks"] == 1 + colour
"""


def test_importing_the_package_loads_nothing_heavy():
    script = "import sys, app, json; print(json.dumps(list(sys.modules)))"
    assert not {"numpy", "mpi4py", "petsc4py"} & set(
        json.loads(finish(start(["-c", script])).stdout)
    )


def test_a_flow_that_is_not_steady_yet_says_how_far_it_got():
    with app.Simulation(flow(steady_tol=1e-9)) as simulation:
        (warning,) = simulation.run()["warnings"]
        assert f"1e-09 yet (it reached {simulation.change:.2g})" in warning


def test_a_restart_of_a_steady_flow_says_how_to_go_on(tmp_path, capsys):
    constant = {"bc_left_velocity": "4*y*(1-y),0", "force": "y,x"}
    assert app.run(flow(output=tmp_path, steady_tol=10, **constant))["steps"] == 1
    assert app.run(app.build_case(restart=tmp_path), verbose=True)["steps"] == 1
    assert "already steady; -steady_tol 0" in capsys.readouterr().out
    assert app.run(app.build_case(restart=tmp_path, steady_tol=0))["steps"] == 8


def test_transposed_points_and_a_closed_simulation_are_refused():
    with app.Simulation(app.build_case(flow_arguments())) as simulation:
        assert simulation.evaluate((0.5, 0.5))["pressure"].shape == (1,)
        with pytest.raises(app.InputError, match=r"not \(2, 3\)"):
            simulation.evaluate(np.full((2, 3), 0.5))
    for method in (simulation.step, simulation.run, lambda: simulation.evaluate([(0, 0)])):
        with pytest.raises(app.InputError, match="closed"):
            method()


def test_a_run_is_quiet_and_writes_nothing_unless_asked(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    summary = app.run(flow(ksp_rtoll=1))
    assert summary["steps"] == 8
    assert "-ksp_rtoll was not used" in summary["warnings"][0]
    assert tuple(capfd.readouterr()) == ("", "")
    assert not list(tmp_path.iterdir())


def test_run_after_manual_steps_writes_every_row(tmp_path):
    expected = app.run(flow(output=tmp_path / "whole"))
    with app.Simulation(flow(output=tmp_path / "run")) as simulation:
        for _ in range(3):
            simulation.step()
        assert not (tmp_path / "run").exists()
        summary = simulation.run()
        velocity = simulation.evaluate([(0.3, 0.4), (2, 2)])["velocity"]
    assert summary == summary_of(tmp_path / "run")
    np.testing.assert_allclose(velocity, [expected["probes"][0]["velocity"], [np.nan] * 2])
    assert_same_history(tmp_path / "run", tmp_path / "whole")
    assert [round(100 * t) for t, _ in series(tmp_path / "run")] == [3, 4, 5, 6, 7, 8]


def test_run_goes_on_after_a_stop(tmp_path):
    with app.Simulation(flow(output=tmp_path, max_wall_time=1e-6, final_time=0.04)) as simulation:
        assert simulation.run()["status"] == "stopped"
        simulation.step()
        assert [simulation.run()["steps"] for _ in range(3)] == [3, 4, 4]
    assert table(tmp_path / "history.csv")["step"].tolist() == [1, 2, 3, 4]


def test_the_ksp_solves_with_the_matrix():
    with app.Simulation(flow(solver="robust", ksp_rtol=1e-12)) as simulation:
        exact, right = simulation.matrix.createVecs()
        exact.array[:] = np.random.default_rng(0).normal(size=simulation.unknowns)
        simulation.matrix.mult(exact, right)
        found = right.duplicate()
        found.zeroEntries()
        simulation.ksp.solve(right, found)
        np.testing.assert_allclose(found.array, exact.array, 0, 1e-6)


def test_signal_handlers_last_only_as_long_as_the_run(tmp_path):
    def force(x, y, t):
        if t == 0.04:
            os.kill(os.getpid(), signal.SIGUSR1)
        return 0 * x, 0 * y

    case, heard = flow(output=tmp_path, force=force), []
    before = signal.signal(signal.SIGUSR1, lambda *_: heard.append(True))
    try:
        summary = app.run(case)
        assert (summary["steps"], summary["stopped_by"], heard) == (4, "SIGUSR1", [])
        signal.raise_signal(signal.SIGUSR1)
        assert heard
    finally:
        signal.signal(signal.SIGUSR1, before)


def test_a_run_in_another_thread(tmp_path):
    run, summaries = app.run, []
    thread = threading.Thread(target=lambda: summaries.append(run(flow(output=tmp_path))))
    thread.start()
    thread.join()
    assert summaries[0]["status"] == "finished"


def test_two_communicators_with_petsc_imported_first(tmp_path):
    script = f"from app.runtime.startup import find_petsc4py; find_petsc4py()\n{HALVES}"
    done = finish(start(["-c", script], ranks=3, cwd=tmp_path))
    assert done.returncode == 0, done.stderr
    for steps in (1, 2):
        (probe,) = summary_of(tmp_path / f"part{steps - 1}")["probes"]
        assert probe["velocity"] == pytest.approx([steps / 4, 0], abs=1e-6)


def test_failures_are_the_package_s_own_errors():
    with pytest.raises(app.SolverError, match="did not converge"):
        app.run(flow(solver="cg", ksp_max_it=2))
    with pytest.raises(AttributeError):
        app.simulate  # noqa: B018


def test_the_manual_s_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = (ROOT / "docs" / "python-api.md").read_text().split("```python\n")[1:]
    names = {}
    for block in blocks:
        exec(block.split("```")[0], names)
    assert names["centre"][0, 0] == pytest.approx(1, abs=1e-3)
    assert [names[part] for part in "uvw"] == pytest.approx([0.25, 0, 0], abs=1e-6)
    assert names["in_time"].steps == 10


def test_petsc_objects_are_safe_after_close():
    script = """
import pytest
from app import InputError, Simulation, build_case
for solver in ("robust", "direct", "auto"):
    case = build_case(mesh="quad:4", dt=1, final_time=1, bc_rest_velocity="y,0", solver=solver)
    with Simulation(case) as simulation:
        simulation.step()
        matrix, ksp, pc = simulation.matrix, simulation.ksp, simulation.ksp.getPC()
        norm, (x, y) = matrix.norm(), matrix.createVecs()
    simulation.close()
    x.set(1)
    matrix.mult(x, y)
    assert matrix.norm() == norm and y.norm() > 0 and ksp.getType() and ksp.getTolerances()
    for use in (lambda: simulation.matrix, lambda: simulation.ksp, simulation.measure,
                lambda: ksp.solve(x.copy(), y.copy()), lambda: pc.apply(x.copy(), y.copy())):
        with pytest.raises(Exception) as caught:
            use()
        assert "is closed" in f"{caught.value} {caught.value.__cause__}", caught.value
"""
    done = finish(start(["-c", script]))
    assert done.returncode == 0, done.stderr


def test_options_that_petsc_finds_by_itself_are_stored(tmp_path):
    from app.runtime.petsc import global_options, options_in_force

    found = {"ksp_rtol": "1e-3", "ksp_max_it": "7", "my_ksp_type": "cg", "speed": "2"}
    with options_in_force(found, global_options()):
        first = app.run(flow(output=tmp_path / "a", solver="robust", ksp_max_it=99))
    again = app.build_case(options_file=tmp_path / "a" / "case.opts", output=None)
    assert again.petsc_options == {"ksp_rtol": "1e-3", "ksp_max_it": "99"}
    assert app.run(again)["iterations"] == first["iterations"] and first["residual"] > 1e-6
