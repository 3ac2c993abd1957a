"""What the launcher (mpirun, mpiexec or srun) says of this process, read without starting MPI."""

import os
from typing import NamedTuple

# An MPI launcher inside an allocation inherits SLURM's variables, so its own come first.
# SLURM_STEP_NUM_TASKS exists only under srun, where SLURM_NTASKS is in the whole batch script.
_VARIABLES = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("a PMI launcher (MPICH's or Intel's mpiexec, or srun)", "PMI_SIZE", "PMI_RANK"),
    ("MVAPICH's launcher", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_FIRST_SPECIAL_STEP = 0xFFFFFFF0  # SLURM's batch, extern and interactive steps


class Launch(NamedTuple):
    """A launcher's name, the number of tasks it started, and which of them this is."""

    name: str
    size: int
    rank: int


def _in_slurm_shell() -> bool:
    step = os.environ.get("SLURM_STEP_ID", "0")
    special = not step.isdecimal() or int(step) >= _FIRST_SPECIAL_STEP
    return special or "SLURM_PTY_PORT" in os.environ


def launcher() -> Launch | None:
    """The launcher that started this process, or None for a plain ``python``."""
    for name, size_variable, rank_variable in _VARIABLES:
        size, rank = os.environ.get(size_variable, ""), os.environ.get(rank_variable, "0")
        if size.isdecimal() and rank.isdecimal() and not (name == "srun" and _in_slurm_shell()):
            return Launch(name, int(size), int(rank))
    return None


def is_first_task() -> bool:
    """Whether this process is the one that prints and does serial work."""
    launch = launcher()
    if launch is not None:
        return launch.rank == 0
    return os.environ.get("PMIX_RANK", os.environ.get("PMI_RANK", "0")) == "0"


def is_alone() -> bool:
    """Whether nothing at all suggests a launcher, known or not."""
    hints = ("PMIX_RANK", "PMI_RANK", "PMI_FD", "PMI_PORT", "ALPS_APP_PE", "FLUX_TASK_RANK")
    return launcher() is None and not any(hint in os.environ for hint in hints)
