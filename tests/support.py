"""What the tests share: outside data, and runs of the program under MPI."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
OUTSIDE = ROOT.parent / "shared"
may_use_mpi = True
"""False where the tests marked ``mpi`` are left out; one that lacks the mark is then skipped."""


def outside(name):
    """A file of outside reference data; the test is skipped where it is absent."""
    path = OUTSIDE / name
    if not path.exists():
        pytest.skip(f"no outside data: {name}")
    return path


def slow_tests():
    """The names of the tests that get the marker ``slow``."""
    return set((ROOT / "tests/slow.txt").read_text().split())


def environment(**extra):
    """The environment of a child run, free of this process's own MPI start-up."""
    env = {k: v for k, v in os.environ.items() if not k.startswith(("OMPI_", "PMIX_", "PMI_"))}
    env["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), env.get("PYTHONPATH")]))
    env["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), env["PATH"]])
    env["OMPI_MCA_rmaps_base_oversubscribe"] = "1"
    env["PRTE_MCA_rmaps_default_mapping_policy"] = ":oversubscribe"
    env["OMPI_MCA_hwloc_base_binding_policy"] = "none"
    env["OMPI_MCA_mpi_yield_when_idle"] = "1"
    env["OMPI_MCA_pml"] = "ob1"  # no search for a network
    env["OMPI_MCA_odls_base_sigkill_timeout"] = "0"  # or a failed run lingers for two seconds
    if os.geteuid() == 0:
        env["OMPI_ALLOW_RUN_AS_ROOT"] = env["OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"] = "1"
    return {name: value for name, value in (env | extra).items() if value is not None}


def _on_one_core():
    """The words that keep a worker's ranks on one core, while other workers fill the rest.

    A rank that shares its core with another worker waits out a time slice at every message.
    """
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if worker is None or shutil.which("taskset") is None:
        return []
    cores = sorted(os.sched_getaffinity(0))
    return ["taskset", "-c", str(cores[int(worker.removeprefix("gw")) % len(cores)])]


def start(arguments, ranks=1, cwd=None, **env):
    """Start ``python ARGUMENTS`` on ``ranks`` ranks, in a process group of its own."""
    if ranks > 1 and not may_use_mpi:
        pytest.skip("it starts several ranks; mark it mpi")
    env = environment(**env)
    mpirun = shutil.which("mpirun", path=env["PATH"])
    launcher = [*_on_one_core(), mpirun, "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=env,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process, timeout=240):
    """Wait for a started run; one that outlives ``timeout`` is stopped and fails the test."""
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGTERM)
        try:
            process.communicate(timeout=10)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
        pytest.fail(f"no end after {timeout} s: {process.args}")
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def run_app(*arguments, ranks=1, cwd=None, timeout=240, **env):
    """Run ``python -m app ARGUMENTS`` and return the finished process."""
    return finish(start(["-m", "app", *arguments], ranks, cwd, **env), timeout)


def solve(folder, *arguments, ranks=1):
    """Run a case that must succeed, and return its summary."""
    done = run_app(*arguments, "-output", folder, ranks=ranks)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads((folder / "summary.json").read_text())
