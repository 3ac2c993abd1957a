"""The ``auto`` solver, and the memory that each solver needs."""

from __future__ import annotations

from typing import TYPE_CHECKING

from app.case.case import Case
from app.solvers.system import System

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def total_memory(comm: Intracomm) -> int:
    return 1 << 40


def check_memory(cells: int, degree: int, memory: int) -> None:
    pass


def choose(case: Case, system: System, memory: int) -> tuple[str, str]:
    return ("robust", "") if case.solver == "auto" else (case.solver, "")
