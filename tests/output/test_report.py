"""What a run says of its case and of its failures is true for that run."""

import pytest
from runs import flow

import app


def test_the_conditions_are_shown_as_they_were_understood(capsys):
    sides = {"bc_left_velocity": "0,5", "bc_right_traction": None, "bc_right_pressure": "2*3"}
    app.run(flow(mesh="quad:4", final_time=0.01, **sides), verbose=True)
    shown = [line for line in capsys.readouterr().out.splitlines() if line.startswith("condition")]
    assert sorted(shown) == [
        "condition left, 2 faces: velocity (0, 5)",
        "condition rest, 4 faces: velocity (0, 0)",
        "condition right, 2 faces: pressure 2*3",
    ]


@pytest.mark.parametrize("solver", ["direct", "deflated"])
def test_a_time_step_that_is_too_small_is_called_so(solver):
    steps = {"dt": 1e-18, "final_time": 1e-18, "time_scheme": "euler", "solver": solver}
    with pytest.raises(app.SolverError, match="-dt is too small"):
        app.run(flow(mesh="quad:4", bc_left_velocity="4*y*(1-y),0", **steps))


@pytest.mark.parametrize("solver", ["robust", "factored", "multigrid"])
def test_a_solver_that_failed_is_not_offered_as_the_cure(solver):
    with pytest.raises(app.SolverError, match=r"^in step 1, .*-ksp_max_it") as failure:
        app.run(flow(solver=solver, ksp_max_it=1))
    _, advice = str(failure.value).split("try -solver")
    assert advice.strip() and solver not in advice
