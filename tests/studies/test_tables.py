"""The paper's tables: eigenvalues against a dense computation, counts against the paper's."""

import json
import shutil
from contextlib import closing

import numpy as np
import pytest
import scipy.linalg
import support
from hypothesis import given, settings
from hypothesis import strategies as st

from app.__main__ import main
from app.runtime.startup import start_mpi
from app.studies.store import Store
from app.studies.tables import paper
from app.studies.tables import report as tables_report
from app.studies.tables.lanczos import largest_eigenvalue
from app.studies.tables.measure import paper_problem

USUAL = paper.Setting({}, {}, 1)
SMALL = ("-cells", "4", "-degree", "1", "-condition", "false", "-solvers", "deflated")


@pytest.fixture
def tables(tmp_path, monkeypatch):
    """Runs the command in this process, with no picture, and returns tables.json."""
    monkeypatch.setattr("app.output.figures.style.render", lambda draw, file_format: b"")

    def run(*arguments):
        assert main(["tables", *arguments, "-output", str(tmp_path)]) == 0
        return json.loads((tmp_path / "tables.json").read_text())

    return run


def saved(folder):
    return {path.name: path.stat().st_ino for path in (folder / "entries").iterdir()}


def test_the_shipped_figures_are_the_papers():
    theirs = json.loads(support.outside("paper-tables.json").read_text())
    for table in ("h", "condition", "iterations"):
        assert paper.published()[table] == theirs[table]


@settings(derandomize=True, database=None, deadline=None)
@given(st.floats(min_value=1e-300, max_value=1e300))
def test_a_time_steps_key_loses_nothing(dt):
    assert float(paper.dt_key(dt)) == dt


def test_the_default_grid_is_the_papers():
    for solver, table in (("cg", "iterations"), (None, "condition")):
        ours = {(str(e.cells), paper.dt_key(e.dt)) for e in paper.grid(None, None, [solver])}
        assert ours == {(n, dt) for n, row in paper.published()[table]["cg"].items() for dt in row}


def test_lanczos_resolves_a_clustered_end_of_the_spectrum():
    spectrum = 2 - 2 * np.cos(np.pi * np.arange(1, 2001) / 2001)
    found = largest_eigenvalue(lambda v: spectrum * v, np.ones(2000), 1e-6, start_mpi())
    assert found == pytest.approx(spectrum[-1], rel=1e-6)


@pytest.mark.parametrize("dt", ["1e-2", "1e-8"])
def test_condition_numbers_match_dense_eigenvalues(tables, dt):
    found = tables("-cells", "8", "-dts", dt, "-solvers", "direct", "-samples", "1")["condition"]
    with closing(paper_problem(USUAL.case(paper.Entry(8, float(dt))), start_mpi())) as problem:
        matrix = problem.system.assembled[:, :]
    for name, size in (("cg", 0), ("block-jacobi", 10), ("collective-jacobi", 40)):
        blocks = matrix * np.kron(np.eye(320 // size), np.ones((size, size))) if size else None
        values = scipy.linalg.eigh(matrix, blocks, eigvals_only=True)
        assert found[name]["8"][dt] == pytest.approx(values[-1] / values[0], rel=1e-6)


def test_a_corner_of_the_papers_tables(tables):
    ours, theirs = tables("-cells", "100", "-dts", "1e-4", "-samples", "1"), paper.published()
    for name in paper.SOLVERS:
        ratio = ours["iterations"][name]["100"]["1e-4"] / theirs["iterations"][name]["100"]["1e-4"]
        assert 1 / 1.6 < ratio < 1.6, name
    assert ours["iterations"]["robust"]["100"]["1e-4"] <= 30
    assert ours["h"]["100"] == pytest.approx(theirs["h"]["100"], rel=0.05)


def test_deflation_takes_the_papers_count_at_a_tiny_time_step(tables):
    options = ("-cells", "100", "-dts", "1e-8", "-solvers", "deflated", "-condition", "false")
    count = tables(*options, "-samples", "2")["iterations"]["deflated"]["100"]["1e-8"]
    assert 60 / 1.6 < count < 60 * 1.6


def test_only_collective_blocks_stop_the_growth_as_dt_falls(tables):
    found = tables("-cells", "50", "-dts", "1e-8,1e-10", "-solvers", "direct", "-samples", "1")
    for name, growth in (("cg", 100), ("block-jacobi", 100), ("collective-jacobi", 1)):
        row = found["condition"][name]["50"]
        assert row["1e-10"] / row["1e-8"] == pytest.approx(growth, rel=0.05)
    assert found["condition"]["cg"]["50"]["1e-8"] == pytest.approx(1.6e8, rel=0.4)


def test_three_ranks_give_the_same_tables(tables, tmp_path):
    # At a loose tolerance the residual identifies the sample. Two cells leave a rank empty.
    options = ("-cells", "2,9", "-dts", "1e-3", "-solvers", "collective-jacobi", "-samples", "2")
    options += ("-ksp_rtol", "0.1")
    done = support.run_app("tables", *options, "-output", tmp_path / "three", ranks=3)
    assert done.returncode == 0, done.stderr
    three, one = json.loads((tmp_path / "three" / "tables.json").read_text()), tables(*options)
    assert three["iterations"] == one["iterations"]
    for table, tolerance in (("residual", 1e-6), ("condition", 1e-6)):
        for name, rows in one[table].items():
            for cells, row in rows.items():
                assert three[table][name][cells] == pytest.approx(row, rel=tolerance)
    assert (tmp_path / "three" / "tables.png").read_bytes().startswith(b"\x89PNG")


def test_jobs_share_a_folder_and_a_last_call_merges_them(tables, tmp_path):
    parts = [tables(*SMALL, "-dts", dt)["iterations"]["deflated"]["4"] for dt in ("1e-2", "2.5e-3")]
    before = saved(tmp_path)
    merged = tables(*SMALL, "-dts", "1e-2,2.5e-3")
    assert merged["iterations"]["deflated"]["4"] == parts[0] | parts[1]
    assert list(parts[1]) == ["2.5e-3"] and saved(tmp_path) == before


def test_an_interrupted_entry_goes_on_from_its_last_sample(tables, tmp_path, monkeypatch, capsys):
    from app.studies.tables import measure

    count, taken = measure.count_iterations, []

    def interrupted_once(problem, solver, sample):
        taken.append(sample)
        if len(taken) == 3:
            raise KeyboardInterrupt
        return count(problem, solver, sample)

    monkeypatch.setattr(measure, "count_iterations", interrupted_once)
    options = (*SMALL, "-dts", "1", "-samples", "4")
    assert main(["tables", *options, "-output", str(tmp_path)]) == 130
    assert tables(*options, "-merge_only")["samples"]["deflated"]["4"] == {"1e0": 2}
    assert "[2] |" in (tmp_path / "tables.md").read_text()
    assert "2 tasks are still to do" in capsys.readouterr().out
    assert tables(*options)["samples"]["deflated"]["4"] == {"1e0": 4}
    assert taken == [0, 1, 2, 2, 3]


def test_entries_with_other_settings_are_kept_and_not_used(tables, tmp_path, capsys):
    tight = tables(*SMALL, "-dts", "1e-2")["iterations"]["deflated"]["4"]["1e-2"]
    loose = tables(*SMALL, "-dts", "1e-2", "-ksp_rtol", "0.1")["iterations"]["deflated"]["4"][
        "1e-2"
    ]
    assert loose < tight and len(saved(tmp_path)) == 2
    assert "other settings" in capsys.readouterr().out


@pytest.mark.parametrize(
    "damage", [lambda t: t[:40], lambda t: t.replace("17", "71"), lambda t: "[]"]
)
def test_a_damaged_entry_is_not_used(tmp_path, damage):
    store = Store(tmp_path)
    store.save("cg", {"a": 1}, {"iterations": [17]})
    assert store.load("cg", {"a": 1}) == {"iterations": [17]}
    (path,) = tmp_path.iterdir()
    path.write_text(damage(path.read_text()))
    assert store.load("cg", {"a": 1}) is None


def test_the_report_puts_our_mean_beside_the_papers_count():
    result = {"h": 0.2, "iterations": [2552, 2554, 9999], "residuals": [0, 0, 0]}
    merged = tables_report.merge({paper.Entry(100, 1e-2, "cg"): result}, 2, USUAL)
    text = tables_report.as_markdown(merged, 2)
    assert "| 1e-2 | 2553 (1702) |" in text and "median deviation of 50%" in text


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (("-solvers", "deflatd"), 2, "did you mean deflated"),
        (("-dts", "0"), 2, "must be positive"),
        (("-dt", "0.1"), 2, "use -dts"),
        (("-degree", "1+(x>0.5)"), 2, "-degree"),
        (("-viscosity", "2"), 2, "tables takes"),
        (("-merge_only",), 2, "no entry of this study"),
        (("-output", __file__), 2, "cannot write"),
        ((*SMALL, "-ksp_max_it", "1"), 3, "deflated, 4 cells, dt 1e-2"),
    ],
)
def test_failures_name_their_cause(tmp_path, capsys, arguments, status, words):
    assert main(["tables", "-output", str(tmp_path), *arguments]) == status
    assert words in capsys.readouterr().err


def test_a_study_of_format_one_still_opens(tables, tmp_path):
    stored = support.ROOT / "tests" / "data" / "tables-format-1"
    shutil.copytree(stored / "entries", tmp_path / "entries")
    arguments = "-cells 4 -degree 1 -dts 1e-3 -solvers deflated,robust -samples 2 -merge_only"
    before = json.loads((stored / "tables.json").read_text())
    assert tables(*arguments.split()) == before | {"dimension": 2}
    assert "| 1e-3 |" in tables_report.as_markdown(before, 2)


def test_condition_numbers_in_the_cube_match_dense_eigenvalues(tables):
    arguments = "-dimension 3 -cells 4 -degree 1 -dts 1e-4 -solvers direct -samples 1"
    found = tables(*arguments.split())["condition"]
    case = paper.Setting({"degree": "1"}, {}, 1).case(paper.Entry(4, 1e-4, dimension=3))
    with closing(paper_problem(case, start_mpi())) as problem:
        matrix = problem.system.assembled[:, :]
    for name, size in (("cg", 0), ("block-jacobi", 4), ("collective-jacobi", 36)):
        blocks = matrix * np.kron(np.eye(144 // size), np.ones((size, size))) if size else None
        values = scipy.linalg.eigh(matrix, blocks, eigvals_only=True)
        assert found[name]["4"]["1e-4"] == pytest.approx(values[-1] / values[0], rel=1e-6)


def test_in_the_cube_the_counts_do_not_grow_as_the_time_step_falls(tables):
    arguments = "-dimension 3 -cells 8 -degree 2 -dts 1e-2,1e-5,1e-8 -samples 1 -condition false"
    found = tables(*arguments.split())
    assert found["dimension"] == 3 and set(found["iterations"]) == set(paper.SOLVERS_3D)
    for solver, rows in found["iterations"].items():
        long, short, shortest = rows["8"].values()
        assert 0 < shortest <= 1.1 * short and shortest <= long, solver
    assert 0.5 * 3**0.5 <= found["h"]["8"] < 1.1
    assert not tables_report.agreement(found | {"iterations": {"cg": {"100": {"1e-2": 9}}}})
