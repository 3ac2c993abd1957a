"""On several ranks, each kind of failure gives one message, no traceback and its exit status."""

import pytest
from runs import assert_same_history, flow, flow_arguments, restart, table
from support import run_app

import app

CORNER = "where(x > 0.8 and y > 0.8 and t > {}, sqrt(-x), 0), 0"  # within one cell, so on one rank


def fail(folder, status, words, ranks=2, **changes):
    done = run_app(*flow_arguments(**{"output": folder} | changes), ranks=ranks, timeout=90)
    text = done.stdout + done.stderr
    assert done.returncode == status, text
    (message,) = [line for line in text.splitlines() if line.startswith("error:")]
    assert words in message
    assert text.count(message) == 1
    assert not any(noise in text for noise in ("Traceback", "PETSC ERROR", "MPI_ABORT", "Warning"))
    assert not (folder / "summary.json").exists()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"viscosty": 2}, "did you mean -viscosity"),
        ({"force": "sin(x,0"}, "-force"),
        ({"mesh": "absent.msh"}, "absent.msh"),
        ({"bc_rest_velocity": "none"}, "no condition"),
        ({"force": CORNER.format(-1), "ranks": 3}, "finite"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, changes, words):
    fail(tmp_path / "out", 2, words, **changes)
    assert not (tmp_path / "out").exists()


def test_data_that_goes_bad_later_leaves_the_steps_before(tmp_path):
    euler = {"time_scheme": "euler"}  # BDF2 would start anew where the restart changes the force
    fail(
        tmp_path / "run", 2, "finite", 3, force=CORNER.format(0.035), checkpoint_every=100, **euler
    )
    assert table(tmp_path / "run" / "history.csv")["step"].tolist() == [1, 2, 3]
    assert (tmp_path / "run" / "checkpoints" / "step_000003").is_dir()
    restart(tmp_path / "run", force="0,0")
    app.run(flow(output=tmp_path / "whole", force="0,0", **euler))
    assert_same_history(tmp_path / "run", tmp_path / "whole")


def test_an_unwritable_output(tmp_path):
    (tmp_path / "file").touch()
    fail(tmp_path / "file" / "out", 2, "cannot write")


def test_a_write_that_fails_during_the_run(tmp_path):
    app.run(flow(output=tmp_path / "run", final_time=0.01, output_every=0))
    (tmp_path / "run" / "checkpoints" / "step_000008").write_text("in the way")
    fail(tmp_path / "run", 2, "cannot write", output_every=0)


def test_a_solver_that_does_not_converge(tmp_path):
    fail(tmp_path, 3, "did not converge", solver="cg", ksp_max_it=3)
    assert app.run(flow(output=tmp_path))["status"] == "finished"
