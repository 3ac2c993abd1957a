"""A run that is stopped, killed or out of disk goes on to the answer of an unbroken one."""

import errno
import json
import os
import random
import shutil
import signal
import time
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from runs import (
    assert_same_history,
    contents,
    flow,
    flow_arguments,
    restart,
    series,
    summary_of,
    table,
    wait_for,
)
from support import finish, run_app, start

import app
from app.output import layout
from app.output.checkpoints import table as checkpoint

FORMAT_1 = Path(__file__).parents[1] / "data" / "checkpoint-format-1"

# The command line, with a signal to the last rank alone once it has taken some steps.
SIGNALLED = """
import os, sys
from app.__main__ import main
from app.loops.evolution import Evolution
from mpi4py import MPI

name, steps, number = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
original = getattr(Evolution, name)

def signalling(self):
    if self.steps_done == steps and MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        os.kill(os.getpid(), number)
    return original(self)

setattr(Evolution, name, signalling)
sys.exit(main(sys.argv[4:]))
"""


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    app.run(flow(output=folder, checkpoint_every=3))
    return folder


@pytest.fixture
def copy(unbroken, tmp_path):
    return Path(shutil.copytree(unbroken, tmp_path / "copy"))


def assert_continued(folder, reference, tolerance=1e-9):
    assert_same_history(folder, reference, tolerance)
    assert [t for t, _ in series(folder)] == [t for t, _ in series(reference)]
    assert all(path.exists() for _, path in series(folder))
    assert summary_of(folder)["status"] == "finished"


def test_stopped_on_two_ranks_and_resumed_on_three(tmp_path, unbroken):
    words = ["step", 2, int(signal.SIGUSR1), *flow_arguments(output=tmp_path)]
    stopped = finish(start(["-c", SIGNALLED, *words], ranks=2))
    assert stopped.returncode == 75, stopped.stderr
    assert f"-restart {tmp_path}" in stopped.stdout
    assert {"steps": 3, "stopped_by": "SIGUSR1"}.items() <= summary_of(tmp_path).items()
    resumed = run_app("-restart", tmp_path, "-solver", "robust", "-ksp_rtol", 1e-12, ranks=3)
    assert resumed.returncode == 0, resumed.stderr
    assert summary_of(tmp_path)["iterations"][:3] == [2, 1, 1]
    assert_continued(tmp_path, unbroken, 1e-8)


def test_a_signal_during_set_up_leaves_a_checkpoint(tmp_path, unbroken):
    words = ["_prepare", 0, int(signal.SIGTERM), *flow_arguments(output=tmp_path)]
    assert finish(start(["-c", SIGNALLED, *words])).returncode == 75
    assert layout.checkpoint_steps(tmp_path) == [0]
    restart(tmp_path)
    assert_continued(tmp_path, unbroken)


def test_ranks_with_no_cells_stop_and_resume(tmp_path):
    words = flow_arguments(mesh="tri:2", output=tmp_path / "run", final_time=0.02)
    app.run(flow(mesh="tri:2", output=tmp_path / "whole"))
    app.run(app.build_case(*words))
    arguments = ["-restart", tmp_path / "run", "-final_time", 0.08, "-max_wall_time", 1e-6]
    assert run_app(*arguments, ranks=3).returncode == 75
    restart(tmp_path / "run")
    assert_continued(tmp_path / "run", tmp_path / "whole")


@pytest.mark.parametrize("scheme", ["euler", "cn", "bdf2"])
def test_a_run_of_one_step_a_turn_keeps_its_errors(tmp_path, monkeypatch, scheme):
    monkeypatch.setattr(checkpoint, "BLOCK_BYTES", 3000)
    case = app.build_case(
        mesh="quad:9",
        dt=0.1,
        final_time=0.3,
        solver="direct",
        exact_velocity="sin(y + t), cos(x - 2*t)",
        exact_pressure="x*y*t",
        bc_rest_velocity="exact",
        time_scheme=scheme,
    )
    turns = [app.run(case.replace(output=tmp_path, max_wall_time=1e-6))]
    turns += [restart(tmp_path, max_wall_time=1e-6) for _ in range(2)]
    assert [turn["status"] for turn in turns] == ["stopped", "stopped", "finished"]
    assert turns[-1]["errors"] == pytest.approx(app.run(case)["errors"], rel=1e-9)


def test_a_finished_run_goes_on_into_another_folder(tmp_path, unbroken):
    app.run(flow(output=tmp_path / "a", final_time=0.03))
    before = contents(tmp_path / "a")
    restart(tmp_path / "a", final_time=0.08, output=tmp_path / "b")
    assert contents(tmp_path / "a") == before
    shutil.rmtree(tmp_path / "a")
    assert_continued(tmp_path / "b", unbroken)


def test_changed_probes_leave_empty_cells(copy):
    restart(copy, final_time=0.1, probes="0.3,0.4", bc_top_velocity="0,0")
    history = table(copy / "history.csv")
    assert np.isnan(history["probe2_u"]).tolist() == [False] * 8 + [True] * 2
    assert np.isnan(history["force_x_top"]).tolist() == [True] * 8 + [False] * 2


def test_a_tighter_steady_tolerance_goes_on(tmp_path):
    steady = {"bc_left_velocity": "y*(1-y),0", "force": None, "final_time": 9, "steady_tol": 1e-2}
    first = app.run(flow(output=tmp_path, **steady))
    assert first["steady"]
    assert restart(tmp_path)["steps"] == first["steps"]
    assert first["steps"] < restart(tmp_path, steady_tol=1e-6)["steps"] < 900


def test_the_folder_s_own_mesh_serves_when_the_first_is_gone(tmp_path):
    from app.mesh.load import load_mesh

    mesh = load_mesh("voronoi:15")
    app.run(flow(mesh=mesh, output=tmp_path / "whole"))
    app.run(flow(mesh=mesh, output=tmp_path / "run", max_wall_time=1e-6))
    restart(tmp_path / "run")
    assert_continued(tmp_path / "run", tmp_path / "whole")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"mesh_box": "0,1,0,1.001"}, "another mesh"),
        ({"degree": "where(x < 0.5, 3, 2)"}, "another -degree"),
        ({"final_time": 0.05}, "later -final_time"),
    ],
)
def test_another_discretisation_is_refused(copy, change, words):
    before = contents(copy)
    with pytest.raises(app.InputError, match=words):
        restart(copy, **change)
    assert contents(copy) == before


@settings(derandomize=True, database=None, deadline=None, max_examples=15)
@given(
    st.sampled_from(["checkpoint.json", "cells.bin", "rows_0000.bin"]),
    st.floats(0, 0.99),
    st.booleans(),
)
def test_damage_falls_back_on_the_previous_checkpoint(unbroken, tmp_path_factory, name, place, cut):
    folder = Path(shutil.copytree(unbroken, tmp_path_factory.mktemp("damage") / "run"))
    path = layout.checkpoint_path(folder, 8) / name
    data = bytearray(path.read_bytes())
    at = int(place * len(data))
    data[at] ^= 4
    path.write_bytes(data[:at] if cut else data)
    (warning,) = restart(folder)["warnings"]
    assert name in warning
    assert "going back to step 6" in warning
    assert_continued(folder, unbroken)


def test_with_no_good_checkpoint_a_restart_is_refused(copy):
    for path in copy.glob("checkpoints/*/rows_0000.bin"):
        path.unlink()
    before = contents(copy)
    with pytest.raises(app.InputError, match="every checkpoint is damaged"):
        restart(copy)
    assert contents(copy) == before
    shutil.rmtree(copy / "checkpoints")
    with pytest.raises(app.InputError, match="are gone"):
        restart(copy)


def test_a_later_format_is_refused(copy):
    path = layout.checkpoint_path(copy, 8) / "checkpoint.json"
    header = json.loads(path.read_text()) | {"format": 4}
    del header["crc32"]
    header["crc32"] = zlib.crc32(json.dumps(header, sort_keys=True).encode())
    path.write_text(json.dumps(header))
    with pytest.raises(app.InputError, match="format 4"):
        restart(copy)


def test_a_checkpoint_of_format_one_still_opens(tmp_path):
    """It was written on two ranks, at step 2, on four cells. The scheme has changed since.

    So it must go on as that version would have, to within that version's error on this mesh.
    """
    then = np.array([-3.0892303, 1.1980149, -0.0986236, -3.9029897, 0.5468203, -0.1710125])
    resolved = np.array([-2.8991, 1.0062, 0.1306, -4.0942, 0.4183, -0.1888])
    probe = restart(FORMAT_1, final_time=0.04, output=tmp_path)["probes"][0]
    assert table(tmp_path / "history.csv")["step"].tolist() == [1, 2, 3, 4]
    for name, part in (("stress", slice(4)), ("velocity", slice(4, 6))):
        assert np.linalg.norm(probe[name] - then[part]) < np.linalg.norm((resolved - then)[part])


@pytest.mark.parametrize("formulation", ["mixed", "stress"])
def test_a_polynomial_flow_of_format_one_goes_on_exactly(formulation, tmp_path):
    folder = FORMAT_1.with_name("flow-format-1")
    resumed = restart(folder, final_time=0.04, output=tmp_path, formulation=formulation)
    assert (resumed["formulation"], resumed["steps"]) == (formulation, 4)
    assert max(resumed["errors"]["stress_l2"], resumed["errors"]["velocity_l2"]) < 1e-8


def test_a_stress_problem_of_format_one_goes_on_as_that_version_would(tmp_path):
    probe = restart(FORMAT_1.with_name("stress-format-1"), final_time=0.04, output=tmp_path)
    then = [0.612858259295984, 0.01599032331985071, 1.1275613772045372, 0.997340802062303]
    np.testing.assert_allclose(probe["probes"][0]["stress"], then, 0, 1e-8)


def test_a_disk_that_fills_at_any_write_leaves_a_folder_that_resumes(tmp_path, monkeypatch):
    """The disk fills at the first file, then at the second, and so on until a run has room."""
    options = {"mesh": "quad:1", "final_time": 0.03, "checkpoint_every": 1, "output_every": 2}
    app.run(flow(output=tmp_path / "whole", **options))
    rename = Path.replace

    for room in range(100):
        folder, files = tmp_path / str(room), iter(range(room))

        def fill(path, target, files=files):
            if next(files, None) is None:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return rename(path, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", fill)
            try:
                app.run(flow(output=folder, **options))
                break
            except app.InputError as error:
                message = str(error)
        assert "No space left" in message
        assert not list(folder.rglob("*.partial"))
        if (folder / "case.opts").exists():
            assert not restart(folder)["warnings"]
        else:
            app.run(flow(output=folder, **options))
        assert_continued(folder, tmp_path / "whole")
    assert 20 < room < 99


def test_a_killed_run_resumes(tmp_path):
    options = {"final_time": 0.6, "checkpoint_every": 2, "output_every": 3}
    app.run(flow(output=tmp_path / "whole", **options))
    folder, delays = tmp_path / "run", random.Random(7)
    arguments = flow_arguments(output=folder, **options)
    for sign in ("case.opts", "fields/step_000009.pvtu", "fields/step_000021.pvtu"):
        process = start(["-m", "app", *arguments])
        wait_for((folder / sign).exists, process)
        time.sleep(delays.uniform(0, 0.01))
        process.kill()
        assert finish(process).returncode == -signal.SIGKILL
        arguments = ["-restart", folder]
    restart(folder)
    assert_continued(folder, tmp_path / "whole")
