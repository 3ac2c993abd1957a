"""A long solve shows that it lives, gives way to a request to stop, and fails soon if hopeless."""

import re
import signal

import numpy as np
import pytest
from runs import assert_same_history, flow, restart

import app
from app.output import heartbeat
from app.runtime import stop
from app.runtime.petsc import PETSc, mpi_communicator
from app.runtime.watch import Trend, overseen_by, watch

SLOW = {"solver": "cg", "mesh": "quad:4", "degree": 2, "final_time": 0.03, "ksp_rtol": 1e-12}


def first_fault(residuals, limit=200_000):
    trend = Trend(residuals[0], limit)
    return next((i for i, r in enumerate(residuals) if i and trend.fault(i, r)), None)


def test_a_hopeless_residual_is_told_from_a_slow_one():
    count, random = 150_000, np.random.default_rng(0)
    swings = 10 ** random.uniform(1, 2, count)
    plateau = np.r_[1, swings[:50_000], swings[50_000:] * np.geomspace(1, 1e-10, 100_000)]
    assert first_fault(plateau) is None
    assert first_fault(np.geomspace(1, 0.5, count)) is None
    assert first_fault(np.r_[1, swings]) == 200_000 // 3
    assert first_fault(np.r_[1, 1e-6, np.linspace(3e-5, 4e-5, 9000)]) == 2002
    assert first_fault(np.ones(9000), limit=500_000) == 5000
    assert first_fault(3.0 ** np.arange(40)) == 21


def cyclic_shift(size, kind):
    """GMRES makes no progress on this matrix before its last iteration."""
    matrix = PETSc.Mat().createAIJ(size, nnz=1)
    for row in range(size):
        matrix[row, (row + 1) % size] = 1
    matrix.assemble()
    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix)
    ksp.setType(kind)
    ksp.getPC().setType("none")
    solution, right = matrix.createVecs()
    right[0] = 1
    return ksp, right, solution


def test_a_stalled_solve_fails_and_leaves_its_ksp_usable():
    ksp, right, solution = cyclic_shift(40, "gmres")
    ksp.setTolerances(max_it=100_000)
    before, looks = ksp.getTolerances(), []
    watching = watch(ksp, mpi_communicator(None))
    with (
        pytest.raises(app.SolverError, match="after 1,000 iterations, and its residual has not"),
        overseen_by(lambda *seen: looks.append(seen)),
        watching,
    ):
        ksp.solve(right, solution)
    assert ksp.getTolerances() == before and 5 <= len(looks) < 100
    ksp.setGMRESRestart(50)
    right.array_w[0] = 2
    with watching:
        ksp.solve(right, solution)
    assert solution[1] == pytest.approx(2)


@pytest.mark.parametrize("cause", ["SIGHUP", "-max_wall_time"])
def test_a_request_abandons_a_long_step(tmp_path, monkeypatch, capsys, cause):
    monkeypatch.setattr(stop, "GRACE_SECONDS", 0)
    monkeypatch.setattr(heartbeat, "FIRST_SIGN_SECONDS", 0)
    monkeypatch.setattr("app.runtime.watch._LONGEST_STRIDE", 2)
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    now, late = stop.time.monotonic, []
    monkeypatch.setattr(stop.time, "monotonic", lambda: now() + 1e4 * len(late))

    def request(ksp, iteration, residual):
        if simulation.steps_done == 1 and iteration == 3:
            signal.raise_signal(signal.SIGHUP) if cause == "SIGHUP" else late.append(True)

    with app.Simulation(flow(output=tmp_path / "run", max_wall_time=1e3, **SLOW)) as simulation:
        simulation.ksp.setMonitor(request)
        summary = simulation.run(verbose=True)
        assert simulation.ksp.getIterationNumber() < 7
    signal.signal(signal.SIGHUP, before)
    assert (summary["steps"], summary["stopped_by"]) == (1, cause)
    assert re.search(r"step 1/3 .* iteration \d+, residual", capsys.readouterr().out)
    restart(tmp_path / "run")
    whole = app.run(flow(output=tmp_path / "whole", **SLOW))
    assert whole["iterations"][1] > 20
    assert_same_history(tmp_path / "run", tmp_path / "whole", 1e-7)


def test_a_failed_solve_names_its_step():
    force = "where(t > 0.025, y, 0), 0"
    case = flow(solver="cg", ksp_max_it=1, bc_left_velocity="0,0", force=force)
    with pytest.raises(app.SolverError, match=r"^in step 3, to t = 0\.03: "):
        app.run(case)
