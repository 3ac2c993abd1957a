"""A restart that changes the case gives the flow that the new case implies, or is refused."""

import json
import random
import shutil

import numpy as np
import pytest
from runs import contents, restart, series, table
from support import ROOT, finish, start

import app
from app.output.figures.data import read_history

CHANNEL = {
    "mesh": "quad:4",
    "bc_left_velocity": "4*y*(1-y),0",
    "bc_right_traction": "0,0",
    "bc_rest_velocity": "0,0",
    "probes": "0.5,0.5",
    "output_every": 0,
}
"""Poiseuille flow: u = 1 at the centre, and the force on the inlet is -8μ."""
FASTER = {"bc_left_velocity": "8*y*(1-y),0"}


def channel(folder, **options):
    return app.run(app.build_case(**CHANNEL | options, output=folder))


def speed(summary):
    return summary["probes"][0]["velocity"][0]


@pytest.mark.parametrize("formulation", ["mixed", "stress"])
def test_a_condition_changes_its_kind(tmp_path, formulation):
    driven = {"bc_left_velocity": None, "bc_left_traction": "8,0", "formulation": formulation}
    assert speed(channel(tmp_path, dt=1, final_time=8, **driven)) == pytest.approx(1)
    closed = restart(tmp_path, bc_left_traction=None, bc_left_velocity="0,0", final_time=14)
    assert speed(closed) == pytest.approx(0, abs=1e-6)
    assert speed(restart(tmp_path, final_time=22, **driven)) == pytest.approx(1)


def test_a_flow_that_had_settled_follows_new_data(tmp_path):
    assert channel(tmp_path, dt=1, final_time=100, steady_tol=1e-6)["steady"]
    assert speed(restart(tmp_path, **FASTER)) == pytest.approx(2)
    thicker = restart(tmp_path, viscosity=2, density=3)
    assert (speed(thicker), thicker["forces"]["left"][0]) == pytest.approx((2, -32))
    assert thicker["steady"] and restart(tmp_path)["steps"] == thicker["steps"]


def test_a_later_final_time_reaches_a_later_change(tmp_path):
    late = {"bc_left_velocity": "4*y*(1-y)*(1 + (t > 12)),0"}
    assert channel(tmp_path, dt=1, final_time=10, steady_tol=1e-4, **late)["time"] < 10
    assert speed(restart(tmp_path, final_time=30)) == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (FASTER, "changes -bc_left_velocity, but .* later -final_time"),
        ({"viscosity": 2}, "changes -viscosity, but .* later -final_time"),
        ({"initial_velocity": "1,0", "final_time": 3}, "new -initial_velocity would have no eff"),
        ({"dt": 0.1, "final_time": 1.5}, "at t = 2, after -final_time 1.5"),
        ({"bc_right_traction": None, "bc_right_velocity": "0,0", "final_time": 3}, "net flux"),
    ],
)
def test_a_change_that_no_step_can_honour_is_refused(tmp_path, change, words):
    channel(tmp_path, dt=1, final_time=2)
    before = contents(tmp_path)
    with pytest.raises(app.InputError, match=words):
        restart(tmp_path, **change)
    assert contents(tmp_path) == before


def test_a_change_is_remembered_until_a_step_is_taken(tmp_path):
    channel(tmp_path / "a", dt=1, final_time=100, steady_tol=1e-6)
    with app.Simulation(app.build_case(restart=tmp_path / "a", **FASTER)) as changed:
        snapshot = changed.snapshot()
        changed.restore(snapshot)
        assert not changed.finished


def test_another_python_function_is_a_change(tmp_path):
    def inflow(peak):
        return {"bc_left_velocity": lambda x, y: (4 * peak * y * (1 - y), 0 * x)}

    steps = channel(tmp_path, dt=1, final_time=100, steady_tol=1e-6, **inflow(1))["steps"]
    assert restart(tmp_path, **inflow(1))["steps"] == steps
    assert speed(restart(tmp_path, **inflow(2))) == pytest.approx(2)
    assert speed(restart(tmp_path, viscosity=lambda x, y: 2, **inflow(2))) == pytest.approx(2)
    thickest = restart(tmp_path, viscosity=lambda x, y: 3, **inflow(2))
    assert thickest["forces"]["left"][0] == pytest.approx(-48)


def test_from_steady_to_steps_and_back(tmp_path):
    first = channel(tmp_path, steady=True, output_every=1)
    assert (first["steps"], first["time"], restart(tmp_path)["steps"]) == (1, 0, 1)
    assert speed(restart(tmp_path, **FASTER)) == pytest.approx(2)
    held = restart(tmp_path, dt=0.001, final_time=0.002, time_scheme="cn")
    assert (held["steps"], held["time"]) == (4, 0.002)
    assert held["forces"]["left"][0] == pytest.approx(-16, rel=1e-5)
    again = restart(tmp_path, steady=True, viscosity=2)
    assert again["steady"] and again["forces"]["left"][0] == pytest.approx(-32)
    history = table(tmp_path / "history.csv")
    assert history["time"].tolist() == [0, 0, 0.001, 0.002, 0.002]
    assert history["probe1_u"] == pytest.approx([1, 2, 2, 2, 2])
    assert [(t, int(path.stem[5:])) for t, path in series(tmp_path)] == [
        (0, 2), (0.001, 3), (0.002, 5),
    ]  # fmt: skip


def test_a_steady_flow_takes_its_data_at_a_new_time(tmp_path):
    channel(tmp_path, steady=True, final_time=1, bc_left_velocity="4*y*(1-y)*t,0")
    assert speed(restart(tmp_path, steady=True, final_time=3)) == pytest.approx(3)
    assert restart(tmp_path, dt=0.5, final_time=4)["steps"] == 4


def test_the_step_the_scheme_and_the_formulation_may_change(tmp_path):
    """Each scheme is exact for a flow that is linear in time, if it takes up the right state."""
    flow = {"exact_velocity": "(1+t)*y^2, (2-t)*x^2", "exact_pressure": "t*x*y"}
    case = app.build_case(
        mesh="voronoi:6", bc_right_traction="exact", bc_rest_velocity="exact", **flow,
        dt=0.1, final_time=0.3, time_scheme="bdf2", output=tmp_path, output_every=1,
    )  # fmt: skip
    app.run(case)
    for change in (
        {"dt": 0.25, "final_time": 0.8},
        {"time_scheme": "cn", "formulation": "stress", "final_time": 1.3},
        {"theta": 0.7, "dt": 0.01, "final_time": 1.32, "formulation": "mixed"},
        {"final_time": 1.33},
    ):
        summary = restart(tmp_path, **change)
        assert summary["errors"]["stress_l2"] < 1e-5 and not summary["warnings"]
    times = [0.1, 0.2, 0.3, 0.55, 0.8, 1.05, 1.3, 1.31, 1.32, 1.33]
    assert table(tmp_path / "history.csv")["time"] == pytest.approx(times)
    assert [t for t, _ in series(tmp_path)] == pytest.approx([0, *times])
    assert summary["time_mean_interval"] == pytest.approx([0, 1.33])
    (warning,) = restart(tmp_path, dt=0.5, final_time=2)["warnings"]
    assert "ends at t = 2.33" in warning


def test_new_data_need_not_hold_before_the_restart(tmp_path):
    channel(tmp_path, dt=1, final_time=2)
    later = {"table_q": "2,1; 3,2; 9,2", "bc_left_velocity": "4*y*(1-y)*q(t),0"}
    assert speed(restart(tmp_path, final_time=9, **later)) == pytest.approx(2)


def test_a_checkpoint_of_format_one_keeps_its_velocity_under_a_new_viscosity(tmp_path):
    def velocity(**options):
        folder = ROOT / "tests/data/flow-format-1"
        case = app.build_case(restart=folder, final_time=0.04, output=None, **options)
        with app.Simulation(case) as resumed:
            return resumed.evaluate([(0.3, 0.4), (0.8, 0.1)])["velocity"]

    assert velocity(viscosity=50, density=7) == pytest.approx(velocity())


@pytest.mark.parametrize("is_moved", [False, True])
def test_a_folder_of_format_one_is_rerun_where_it_now_lies(tmp_path, is_moved):
    first = shutil.copytree(ROOT / "tests/data/flow-format-1", tmp_path / "first")
    lines = (first / "case.opts").read_text().splitlines()
    lines = [f"-output {first}" if line.startswith("-output ") else line for line in lines]
    (first / "case.opts").write_text("\n".join(lines))
    second = (shutil.move if is_moved else shutil.copytree)(first, tmp_path / "second")
    before = contents(first)
    app.run(app.build_case(options_file=second / "case.opts", viscosity=2, overwrite=True))
    assert contents(first) == before and first.exists() != is_moved
    assert (second / "summary.json").exists()


def _switching(seed):
    """A random case's options before and after a random step, and as one case that switches."""
    draw = random.Random(seed)
    d, dt, stop = draw.choice([2, 2, 3]), draw.choice([0.002, 0.05, 1.0]), draw.randint(1, 6)
    schemes = [{"time_scheme": name} for name in ("cn", "bdf2", "euler")] + [{"theta": 0.6}]
    before = schemes[seed % 4] | {
        "mesh": draw.choice(["voronoi:7", "tri:8"]) if d == 2 else "hex:8",
        "degree": draw.choice(["2", "where(x < 0.5, 1, 2)"]),
        "formulation": ["mixed", "stress"][seed // 4 % 2],
        "solver": "direct",
        "dt": dt,
        "final_time": stop * dt,
        "probes": ",".join(["0.3", "0.6", "0.4"][:d]),
        "output_every": 0,
    }
    after = {"final_time": (stop + draw.randint(1, 6)) * dt}
    whole, names = before | after, ["force", "bc_right_traction", "bc_rest_velocity"]
    changing = draw.sample(names, draw.randint(1, 3)) if seed < 8 else []
    for name in names:
        old, new = (
            [f"{draw.uniform(1, 2):.3f}*cos({draw.random():.3f}*t + {x})" for x in "yxz"[:d]]
            for _ in range(2)
        )
        before[name] = whole[name] = ",".join(old)
        if name in changing:
            after[name] = ",".join(new)
            parts = zip(old, new, strict=True)
            whole[name] = ",".join(f"where(t > {stop * dt!r}, {b}, {a})" for a, b in parts)
    return before, after, whole


RESUME = """
import json, sys
import app
for options in json.loads(sys.argv[1]):
    app.run(app.build_case(**options))
"""


def test_a_changed_restart_on_other_ranks_is_one_run_whose_data_switch(tmp_path):
    cases = {tmp_path / str(seed): _switching(seed) for seed in range(9)}
    for folder, (before, _, whole) in cases.items():
        app.run(app.build_case(**before, output=folder / "broken"))
        app.run(app.build_case(**whole, output=folder / "whole"))
    jobs = [after | {"restart": str(folder / "broken")} for folder, (_, after, _) in cases.items()]
    done = finish(start(["-c", RESUME, json.dumps(jobs)], ranks=2))
    assert done.returncode == 0, done.stderr
    for folder in cases:
        found, expected = (table(folder / name / "history.csv") for name in ("broken", "whole"))
        for name in expected.keys() - {"iterations", "residual"}:
            np.testing.assert_allclose(
                found[name], expected[name], 1e-6, 1e-6, err_msg=f"{folder} {name}"
            )


def test_a_function_of_t_is_read_at_every_step_and_another_once():
    drive = [8.0]
    for function, expected in ((lambda x, y, t: drive[0], 2), (lambda x, y: drive[0], 1)):
        drive[0] = 8.0
        options = {"bc_left_velocity": None, "bc_left_pressure": function}
        case = app.build_case(**CHANNEL | options, dt=10, final_time=50)
        with app.Simulation(case) as simulation:
            simulation.step()
            drive[0] = 16.0
            assert speed(simulation.run()) == pytest.approx(expected, rel=1e-4)


def test_dropping_periodic_sides_names_the_cause_and_a_cure_that_works(tmp_path):
    ends = {"bc_left_velocity": None, "bc_right_traction": None, "bc_left_periodic": "right"}
    channel(tmp_path, mesh="voronoi:16", mesh_scale=2, force="2,0", dt=50, final_time=50, **ends)
    change = {"bc_left_periodic": None, "bc_left_pressure": 0, "bc_right_pressure": 0}
    change |= {"final_time": 250, "probes": "1,1"}
    with pytest.raises(app.InputError, match="changes -bc_left_periodic, and a mesh is") as caught:
        restart(tmp_path, **change)
    cure = str(caught.value).partition("by adding ")[2].partition(", or start")[0].split()
    assert speed(app.run(app.build_case(cure, restart=tmp_path, **change))) == pytest.approx(1)


def test_steps_are_counted_from_the_checkpoint(tmp_path):
    late = {"bc_left_velocity": "4*y*(1-y)*(1 + max(t - 1.7e9, 0)),0"}
    channel(tmp_path, steady=True, final_time=1.7e9, **late)
    for dt, words in ((0.01, "from t = 1.7e.09 would take more"), (1e-9, "too few digits")):
        with pytest.raises(app.InputError, match=words):
            restart(tmp_path, dt=dt, final_time=1.8e9)
    for end, steps in ((1700000000.13, 13), (1700000001, 100)):
        summary = restart(tmp_path, dt=0.01, final_time=end)
        assert (summary["steps"], summary["warnings"]) == (1 + steps, [])
    assert summary["flow_rates"]["right"] == pytest.approx(4 / 3)


def test_a_restart_from_t_0_keeps_the_limit_on_steps(tmp_path):
    channel(tmp_path, steady=True, final_time=1.7e9)
    with pytest.raises(app.InputError, match="from t = 0 would take more"):
        restart(tmp_path, dt=0.01, final_time=1700000001)


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs in UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "capitals": lambda text: text.upper().encode(),
    "title and total": lambda text: f"Run 7\n\n{text}\nsum,3\n".encode(),
    "sorted": lambda text: "\r\n".join(sorted(text.splitlines(), reverse=True)).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "workbook": lambda text: b"PK\x03\x04\0" + text.encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_history_that_a_spreadsheet_saved_is_not_lost(tmp_path, form):
    channel(tmp_path, dt=0.5, final_time=1.5)
    path = tmp_path / "history.csv"
    before, saved = table(path), SAVED[form](path.read_text())
    path.write_bytes(saved)
    if form not in ("workbook", "no last line end"):  # a picture takes that row for a torn one
        np.testing.assert_equal(read_history(tmp_path), before)
    (tmp_path / "history.saved1.csv").write_text("mine")
    assert "history.saved2.csv" in restart(tmp_path, final_time=2)["warnings"][0]
    assert [p.read_bytes() for p in sorted(tmp_path.glob("history.saved*"))] == [b"mine", saved]
    if form != "workbook":
        np.testing.assert_equal({name: row[:-1] for name, row in table(path).items()}, before)
        assert not restart(tmp_path, final_time=2.5)["warnings"]
