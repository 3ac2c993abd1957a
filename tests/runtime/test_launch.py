"""Start-up: the launcher, threads, signals, PETSc's own options, and memory limits."""

import os
import platform

import numpy as np
import pytest
from support import finish, start

from app.runtime import memory
from app.runtime.errors import InputError
from app.runtime.startup import (
    _transport,
    check_launcher,
    check_one_mpi,
    check_scalars,
    limit_threads,
)

SCRIPT = """
import os, signal, numpy, threadpoolctl
{}
from app.runtime.startup import start
signal.signal(signal.SIGUSR1, lambda *_: print("caught"))
start({{"log_view": None, "ksp_type": "cg"}})
start()
from petsc4py import PETSc
assert not PETSc.Options().hasName("ksp_type") and "OMPI_MCA_btl" not in os.environ
assert all(pool["num_threads"] == 1 for pool in threadpoolctl.threadpool_info())
os.kill(os.getpid(), signal.SIGUSR1)
os.kill(os.getpid(), signal.SIGPIPE)
"""
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
PETSC_FIRST = "import app.runtime.startup as s; s.find_petsc4py(); from petsc4py import PETSc"


@pytest.fixture
def environment(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    return os.environ


@pytest.mark.parametrize("before", ["", PETSC_FIRST], ids=["plain", "petsc first"])
def test_start(before):
    done = finish(start(["-c", SCRIPT.format(before)], **dict.fromkeys(THREADS)))
    assert done.returncode == 0 and "caught" in done.stdout, done.stderr
    assert ("Performance Summary" in done.stdout) == (not before)


def test_a_users_thread_count_is_kept(environment):
    environment["OMP_NUM_THREADS"] = "4"
    limit_threads()
    assert [environment.get(name) for name in THREADS] == ["4", None, None]


@pytest.mark.parametrize(
    ("variables", "size"),
    [
        ({"OMPI_COMM_WORLD_SIZE": "4"}, 4),
        ({"PMI_SIZE": "4", "PMI_RANK": "1"}, 4),
        ({"SLURM_NTASKS": "8", "SLURM_STEP_NUM_TASKS": "4", "SLURM_STEP_ID": "0"}, 4),
        ({"SLURM_STEP_NUM_TASKS": "1", "OMPI_COMM_WORLD_SIZE": "4"}, 4),
        ({"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}, None),
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_STEP_ID": "4294967290"}, None),
    ],
)
def test_the_launcher_must_match(environment, variables, size):
    environment.update(variables)
    check_launcher(size or 1)
    if size:
        with pytest.raises(InputError, match="started 4 tasks, but MPI sees 1"):
            check_launcher(1)


def test_start_checks_the_launcher():
    script = "from app.runtime.startup import start; start()"
    done = finish(start(["-c", script], SLURM_STEP_NUM_TASKS="2", SLURM_STEP_ID="0"))
    assert done.returncode != 0 and "srun started 2 tasks" in done.stderr


def test_two_mpi_libraries_are_refused():
    check_one_mpi(["/a/libmpi.so.12"])
    with pytest.raises(InputError, match="/a/libmpi.so.12, /b/libmpi.so.40"):
        check_one_mpi(["/a/libmpi.so.12", "/b/libmpi.so.40"])


@pytest.mark.parametrize(("kind", "name"), [(np.complex128, "complex"), (np.float32, "single")])
def test_other_scalars_are_refused(kind, name):
    with pytest.raises(InputError, match=name):
        check_scalars(kind)


@pytest.mark.parametrize(
    ("group", "folder", "files"),
    [
        ("0::/job/step", "job", ("memory.max", "memory.current", "inactive_file")),
        (
            "4:memory:/job/step",
            "memory/job",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_memory_respects_a_cgroup_above_ours(tmp_path, group, folder, files):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/meminfo").write_text("MemTotal: 900 kB\nMemAvailable:  100 kB\n")
    assert memory.available_bytes(root=tmp_path) == 102_400
    (tmp_path / "proc/self/cgroup").write_text(group)
    job = tmp_path / "sys/fs/cgroup" / folder
    (job / "step").mkdir(parents=True)
    (job / "step" / files[0]).write_text("max\n")
    (job / files[0]).write_text("9000\n")
    (job / files[1]).write_text("5000\n")
    (job / "memory.stat").write_text(f"{files[2]} 2000\n")
    assert memory.available_bytes(2, root=tmp_path) == 3000


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other C libraries keep less")
def test_memory_that_was_freed_is_given_back_before_it_is_counted():
    script = """
from app.runtime.petsc import mpi_communicator
from app.solvers import budget
budget._LARGE = 200
def resident():
    return int(open("/proc/self/statm").read().split()[1]) * 4096 / 2**20
blocks = [b"x" * (100_000 + n) for n in range(2000)][::50]
before = resident()
budget.total_memory(mpi_communicator(None))
print(before - resident())
"""
    assert float(finish(start(["-c", script])).stdout) > 150


def test_memory_respects_ulimit_and_measures_the_peak():
    script = """
import resource
from app.runtime.memory import available_bytes, peak_mb
resource.setrlimit(resource.RLIMIT_AS, (2**28, 2**28))
before = peak_mb()
b"x" * (60 * 2**20 + int(before))
print(available_bytes() / 2**20, peak_mb() - before)
"""
    room, growth = map(float, finish(start(["-c", script])).stdout.split())
    assert 100 < room < 256 and 50 < growth < 70


def test_under_a_ulimit_blas_needs_no_more_room_after_the_start():
    script = """
import resource, numpy, scipy.linalg
from app.runtime import memory, startup
resource.setrlimit(resource.RLIMIT_CPU, (10, 10))
resource.setrlimit(resource.RLIMIT_AS, (2**33, 2**33))
startup.start()
from petsc4py import PETSc
limit = 2**33 - (memory.room_under_ulimit() - 24) * 2**20
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
square = numpy.eye(300)
dense = PETSc.Mat().createDense(300, array=square.copy())
dense.assemble()
print(dense.matMult(dense)[7, 7], (square @ square)[7, 7], scipy.linalg.inv(square)[7, 7])
memory.require_room(100)
"""
    done = finish(start(["-c", script]))
    assert done.stdout == "1.0 1.0 1.0\n" and "out of memory: ulimit" in done.stderr


@pytest.mark.parametrize(
    "variables",
    [
        {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_LOCAL_SIZE": "2"},
        {"OMPI_MCA_pml": "cm"},
        {"OMPI_MCA_mtl": "psm2"},
    ],
)
def test_a_site_s_transport_is_left_alone(environment, variables):
    environment.update(variables)
    assert not any(name.endswith(("pml", "mtl", "btl")) for name in _transport())
