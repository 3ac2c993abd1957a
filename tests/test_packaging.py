"""The wheel, and run.sh with stand-ins for the environment's Python and for mpirun."""

import os
import signal
import subprocess
import sys
import zipfile

import pytest
from support import ROOT


def run(*command, cwd, **variables):
    kept = {k: v for k, v in os.environ.items() if k not in ("PETSC_FROM", "NP", "MPIRUN")}
    kept = {k: v for k, v in kept.items() if not k.startswith(("OMPI_", "SLURM_"))}
    return subprocess.run(
        command, cwd=cwd, env=kept | variables, capture_output=True, text=True, timeout=120
    )


def test_the_wheel_carries_its_data(tmp_path):
    built = run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    assert built.returncode == 0, built.stderr
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("polystokes-*.whl"))) as wheel:
        wheel.extractall(site)
        names = set(wheel.namelist())
    shipped = [*ROOT.glob("options/**/*.opts"), *ROOT.glob("meshes/*.*")]
    assert shipped and {f"app/data/{path.relative_to(ROOT)}" for path in shipped} <= names
    script = """
from app.settings.presets import data, read_preset
print(data.MESHES, read_preset("cg")["ksp_type"])
"""
    assert run(sys.executable, "-c", script, cwd=site).stdout == f"{site}/app/data/meshes cg\n"

    (tmp_path / "app.py").write_text("SPEED = 2")
    script = """
import app as mine
import polystokes, polystokes.settings.presets
from polystokes.runtime.errors import InputError
import app.runtime.errors
assert InputError is polystokes.InputError is app.InputError is app.runtime.errors.InputError
print(mine.SPEED, polystokes.settings.presets.data.MESHES, polystokes.build_case().mesh != "")
"""
    done = run(sys.executable, "-c", script, cwd=tmp_path, PYTHONPATH=str(site))
    assert done.stdout == f"2 {site}/app/data/meshes True\n", done.stderr
    (tmp_path / "app.py").write_text("raise SystemExit('the script of the user ran')")
    done = run(sys.executable, "-m", "polystokes", "-version", cwd=tmp_path, PYTHONPATH=str(site))
    assert done.stdout.startswith("polystokes "), done.stderr
    (entries,) = site.glob("*.dist-info/entry_points.txt")
    assert "polystokes = polystokes.__main__:main" in entries.read_text()


@pytest.fixture
def ready(tmp_path):
    """An environment that run.sh takes for set up, whose programs print how they were called."""
    venv = tmp_path / "my env"
    (venv / "bin").mkdir(parents=True)
    for name, body in {
        "python": 'printf "%s|" "$PWD" "$@"; exit 75',
        "mpirun": '[ "$1" = --version ] && echo "Open MPI" || printf "%s|" "$@"',
    }.items():
        (venv / "bin" / name).write_text(f"#!/bin/sh\n{body}\n")
        (venv / "bin" / name).chmod(0o755)
    script = 'root=$0 venv=$1; source "$root/scripts/setup.sh"; fingerprint'
    mark = run("bash", "-c", script, ROOT, venv, cwd=tmp_path).stdout
    (venv / "polystokes-setup").write_text(f"mpirun={venv}/bin/mpirun\nfingerprint={mark}")
    return lambda *words, **more: run(ROOT / "run.sh", *words, cwd=tmp_path, VENV="my env", **more)


def test_run_sh_passes_on_arguments_folder_and_status(ready, tmp_path):
    done = ready("-force", "x * y, 0", NP="1")
    assert (done.returncode, done.stdout) == (75, f"{tmp_path}|-m|polystokes|-force|x * y, 0|")
    assert ready("mesh", "a.msh").stdout == f"{tmp_path}|-m|polystokes|mesh|a.msh|"


def test_run_sh_has_a_short_word_for_the_quick_tests(ready, tmp_path):
    (tmp_path / "my env/bin/python").write_text('#!/bin/sh\nprintf "%s|" "$@"\n')
    assert ready("test", "--quick", "-x").stdout.endswith("|-m|not slow and not mpi|-x|")
    assert ready("test", "-x").stdout.endswith("|loadfile|-x|")


def test_run_sh_oversubscribes_only_when_it_must(ready, tmp_path):
    assert (
        ready(SLURM_NTASKS="2").stdout
        == f"--quiet|-n|2|{tmp_path}/my env/bin/python|-m|polystokes|"
    )
    assert ready(NP="99999").stdout.startswith("--oversubscribe|--quiet|-n|99999|")


def test_run_sh_turns_ctrl_c_into_a_request_to_stop(ready, tmp_path):
    launcher = """#!/bin/bash
[ "$1" = --version ] && exec echo "Open MPI"
trap 'echo asked; exit 75' USR1
sleep 0.2; kill -INT $PPID
for _ in {1..200}; do sleep 0.05; done
"""
    (tmp_path / "my env" / "bin" / "mpirun").write_text(launcher)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a child inherits SIG_IGN
    done = ready()
    signal.signal(signal.SIGINT, before)
    assert (done.returncode, done.stdout) == (75, "asked\n") and "Ctrl-C again" in done.stderr


def test_the_set_up_shows_an_installer_s_output_only_if_it_fails(tmp_path):
    (tmp_path / "python").write_text('#!/bin/sh\nseq 100; [ "$5" = good ]\n')
    (tmp_path / "python").chmod(0o755)
    script = 'root=$0 venv=$PWD python=./python; source "$root/scripts/setup.sh"; pip_install $1'
    good, bad = (run("bash", "-c", script, ROOT, name, cwd=tmp_path) for name in ("good", "bad"))
    assert (good.returncode, good.stdout, good.stderr) == (0, "", "")
    assert bad.returncode == 1 and "    100\n" in bad.stderr and "setup.log" in bad.stderr
    assert (tmp_path / "setup.log").read_text().count("\n50\n") == 2


@pytest.mark.parametrize("variables", [{"NP": "two"}, {"PETSC_FROM": "conda"}])
def test_run_sh_refuses_bad_settings(ready, variables):
    done = ready(**variables)
    assert done.returncode == 2 and f"{next(iter(variables))} must be" in done.stderr


def test_run_sh_leaves_a_folder_that_is_not_an_environment(tmp_path):
    (tmp_path / "notes.txt").touch()
    done = run(ROOT / "run.sh", "setup", cwd=tmp_path, VENV=str(tmp_path))
    assert done.returncode == 2 and os.listdir(tmp_path) == ["notes.txt"]
