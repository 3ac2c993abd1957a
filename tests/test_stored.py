"""What the releases stored still opens, and gives what they got. data/release.py wrote it."""

import io
import json
import re
import shutil

import numpy as np
import pytest
from runs import table
from support import ROOT

import app
from app.commands import convergence, tables
from app.mesh.read import read_mesh
from app.output.figures.data import read_partition

DATA = ROOT / "tests/data"
RUNS = sorted(str(path.parent.relative_to(DATA)) for path in DATA.glob("*/*/then.json"))
OF_THE_PROCESS = {
    *("version", "ranks", "solver", "unknowns", "iterations", "nonlinear_iterations", "residual"),
    *("warnings", "seconds", "peak_memory_mb"),
}
FROM_THE_TRACTION = {"forces", "moments", "mean_wall_shear", "mean_pressures"}
"""There is more than one way to take these from a discrete flow."""


def leaves(content, path=()):
    if not isinstance(content, dict | list):
        return {path: content}
    items = content.items() if isinstance(content, dict) else enumerate(content)
    return {k: v for key, item in items for k, v in leaves(item, (*path, key)).items()}


def assert_as_then(found, then, run):
    """Every key of a release's summary is there, with its value to a share of the largest."""
    assert then.keys() <= found.keys()
    # That release's forces left out the momentum that its upwinding took from an inlet.
    mended = {"forces", "moments", "mean_wall_shear"} if run.endswith("convection") else set()
    if mended:
        left, top = 2 - 2 * np.cos(0.5), 2 * np.sin(0.5) * np.expm1(0.5)
        exact = np.cos(9 * then["time"]) * (left + top) / 3
        ours, theirs = (abs(s["mean_wall_shear"]["rest"] - exact) for s in (found, then))
        assert ours < theirs
    for key in then.keys() - OF_THE_PROCESS - mended:
        now, wanted = leaves(found[key]), leaves(then[key])
        share = 1e-2 if key in FROM_THE_TRACTION or run.endswith("convection") else 1e-7
        size = max((abs(v) for v in wanted.values() if isinstance(v, float)), default=0)
        tolerance = share * max(size, key == "errors") + 1e-9
        assert {k: now[k] for k in wanted} == pytest.approx(wanted, abs=tolerance), key


def test_the_runs_are_found():
    assert len(RUNS) >= 9


@pytest.mark.parametrize("run", RUNS)
def test_a_restart_goes_on_as_the_release_did(run, tmp_path):
    then = json.loads((DATA / run / "then.json").read_text())
    case = app.build_case(*then["options"].split(), restart=DATA / run / "run", output=tmp_path)
    found = app.run(case)
    assert_as_then(found, then["summary"], run)
    before = json.loads((DATA / run / "run/summary.json").read_text())
    assert found["iterations"][: before["steps"]] == before["iterations"]

    history = table(tmp_path / "history.csv")
    for name, column in table(DATA / run / "run/history.csv").items():
        np.testing.assert_array_equal(history[name][: len(column)], column, name)
    for name, text in then["walls"].items():
        now, wanted = (
            table(tmp_path / name),
            np.genfromtxt(io.StringIO(text), delimiter=",", names=True),
        )
        for column in wanted.dtype.names:
            if run.endswith("convection") and re.search("traction|shear", column):
                continue  # assert_as_then holds these to the exact flow
            tolerance = 1e-2 * abs(wanted[column]).max() + 1e-3
            np.testing.assert_allclose(now[column], wanted[column], 0, tolerance, err_msg=column)


@pytest.mark.parametrize("run", RUNS)
def test_a_checkpoint_holds_the_fields_of_its_summary(run):
    (probe, *_) = json.loads((DATA / run / "run/summary.json").read_text())["probes"]
    with app.Simulation(app.build_case(restart=DATA / run / "run", output=None)) as simulation:
        fields = simulation.evaluate([probe.pop("point")])
    for name, value in probe.items():
        assert fields[name][0] == pytest.approx(value, abs=1e-8), name


@pytest.mark.parametrize("run", RUNS)
def test_stored_options_give_the_stored_summary(run, tmp_path):
    folder = DATA / run / "run"
    found = app.run(app.build_case(options_file=folder / "case.opts", output=tmp_path))
    assert_as_then(found, json.loads((folder / "summary.json").read_text()), run)


@pytest.mark.parametrize("run", ["7fc3da8/curved-plane", "7fc3da8/curved-space"])
def test_a_run_on_curved_cells_keeps_its_walls_through_further_restarts(run, tmp_path):
    folder = shutil.copytree(DATA / run / "run", tmp_path / "run")
    then = read_mesh(folder / "mesh.vtu").identity()
    assert read_mesh(folder / "curved.vtk").identity() != then
    for end in (0.08, 0.1):
        assert app.run(app.build_case(restart=folder, final_time=end))["steps"] == round(end / 0.02)
    assert read_mesh(folder / "mesh.vtu").identity() == then
    with pytest.raises(app.InputError, match="changes -mesh_chords"):
        app.Simulation(app.build_case(restart=folder, mesh_chords=False, final_time=1))


@pytest.mark.parametrize("run", ["8a0d0d7/stress", "7fc3da8/means", "7fc3da8/degrees"])
def test_other_degrees_are_refused(run):
    with pytest.raises(app.InputError, match="another -degree"):
        case = app.build_case(restart=DATA / run / "run", degree="2 + (y > 0.5)", output=None)
        app.Simulation(case)


@pytest.mark.parametrize("run", RUNS)
def test_a_stored_partition_fits_its_mesh(run):
    folder = DATA / run / "run"
    summary, mesh = (
        json.loads((folder / "summary.json").read_text()),
        read_mesh(folder / "mesh.vtu"),
    )
    ranks, boundaries = read_partition(folder, mesh)
    assert (1 if ranks is None else len(set(ranks))) == summary["ranks"]
    assert boundaries.keys() == {"right", "rest"}
    assert (mesh.points[boundaries["right"], 0] == 1).all()
    found = mesh.find_faces(np.concatenate(list(boundaries.values())))
    assert sorted(found) == list(mesh.boundary_faces)


@pytest.mark.parametrize(
    "name, cells", [("8a0d0d7/plane", 5), ("7fc3da8/plane", 5), ("7fc3da8/space", 3)]
)
def test_a_stored_mesh_opens_with_its_tags(name, cells):
    mesh = read_mesh(DATA / f"{name}.vtu")
    assert (mesh.cell_count, mesh.aliases, mesh.notes) == (cells, {"7": "inlet"}, [])
    assert mesh.measures.sum() == pytest.approx(1)
    assert mesh.regions["oil"].tolist() == [0, cells - 1]
    left = np.flatnonzero((mesh.points[mesh.faces.points, 0] == 0).all(axis=1))
    assert sorted(mesh.find_faces(mesh.boundaries["inlet"])) == list(left)


def test_stored_entries_of_the_tables_are_used_and_computed_alike(tmp_path):
    arguments = "-cells 4 -degree 1 -dts 1e-3 -solvers deflated,robust -samples 2"
    then = json.loads((DATA / "7fc3da8/tables.json").read_text())
    shutil.copytree(DATA / "7fc3da8/entries", tmp_path / "old/entries")
    tables.main([*arguments.split(), "-merge_only", "-output", str(tmp_path / "old")])
    assert json.loads((tmp_path / "old/tables.json").read_text()) == then
    tables.main([*arguments.split(), "-output", str(tmp_path)])
    found = json.loads((tmp_path / "tables.json").read_text())
    assert found["iterations"] == then["iterations"]
    assert leaves(found["condition"]) == pytest.approx(leaves(then["condition"]), rel=1e-6)


@pytest.mark.parametrize("commit", ["8a0d0d7", "7fc3da8"])
def test_a_stored_convergence_study_is_repeated_from_its_options(commit, tmp_path):
    then = json.loads((DATA / commit / "convergence.json").read_text())
    (tmp_path / "study.opts").write_text(then["options"])
    convergence.main(f"-options_file {tmp_path}/study.opts -degrees 1,2 -output {tmp_path}".split())
    found = leaves(json.loads((tmp_path / "convergence.json").read_text())["studies"])
    wanted = {key: value for key, value in leaves(then["studies"]).items() if "solver" not in key}
    assert {key: found[key] for key in wanted} == pytest.approx(wanted, rel=1e-5)
