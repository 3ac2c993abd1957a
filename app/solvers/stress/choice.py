"""The ``auto`` solver, and the refusal of a case that cannot fit the memory."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from app.case.case import Case
from app.dg.space import mode_count
from app.runtime.errors import InputError
from app.runtime.memory import available_bytes
from app.runtime.petsc import Options, global_options
from app.solvers.options import EXACT, factor_package
from app.solvers.stress import costs
from app.solvers.stress.system import System

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_CANDIDATES = {
    "robust": "its iterations depend on neither h nor dt",
    costs.ON_FACES: "its iterations depend on neither h nor dt, and -rows_form faces factors less",
    "deflated": "the time step is so small that deflation alone is cheapest",
    "deflated-jacobi": "the time step is small, and cell blocks even out the mass matrix",
    "deflated-multigrid": "it factors nothing",
    "schwarz": "it factors only each rank's own subdomain",
}
_LOCAL = ("deflated-multigrid", "schwarz")
_BOX_SPREAD = 200.0


class Choice(NamedTuple):
    """A preset, why ``auto`` chose it, and options that ``auto`` adds to it."""

    name: str
    reason: str = ""
    options: Options = {}


def total_memory(comm: Intracomm) -> int:
    """The free bytes of all ranks, counting each as the poorest, since the load is even."""
    from mpi4py import MPI

    nodes = comm.allgather(MPI.Get_processor_name())
    return int(comm.size * min(comm.allgather(available_bytes(nodes.count(nodes[comm.rank])))))


def _refuse(what: str, needed: float, memory: int, cure: str) -> None:
    if needed > memory:
        raise InputError(
            f"{what} would need about {needed / 2**30:,.1f} GiB of memory, and the limit here is "
            f"{memory / 2**30:,.1f} GiB; use {cure}, more nodes, fewer cells or a lower degree"
        )


def check_memory(cells: int, degree: int, memory: int) -> None:
    """Refuse a case that would not fit with any solver."""
    needed = costs.memory("cg", costs.Workload(cells, mode_count(degree)))
    _refuse(f"{cells:,} cells of degree {degree}", needed, memory, "-mesh_agglomerate")


def _workload(case: Case, system: System, cells: int) -> costs.Workload:
    comm, mass = system.comm, system.cell_mass
    mine = system.dt * system.cell_stiffness / mass, mass, 1 / mass
    stiffness, heavy, light = np.max(comm.allgather([a.max(initial=0) for a in mine]), axis=0)
    sides = np.diff(system.operator.coupled_sides()[1])
    return costs.Workload(
        cells=cells,
        modes=round(system.layout[1] / (4 * cells)),
        ranks=comm.size,
        steps=case.steps,
        stiffness=float(stiffness),
        spread=float(heavy * light) * (_BOX_SPREAD if case.basis == "box" else 1.0),
        sides=float(np.sqrt(comm.allreduce(int(sides @ sides)) / cells)),
        fast_factors=factor_package(1) is not None,
    )


def choose(case: Case, system: System, cells: int, memory: int) -> Choice:
    """The solver to run. Collective."""
    work = _workload(case, system, cells)
    kind = (global_options() | case.petsc_options).get("pc_type", "deflation")
    if case.solver != "auto":
        if "pc_type" not in case.petsc_options:
            _refuse(
                f"-solver {case.solver}", costs.memory(case.solver, work), memory, "-solver auto"
            )
        return Choice(case.solver)
    if kind != "deflation":
        return Choice("direct" if kind in EXACT else "cg", f"-pc_type {kind} was given")

    notes = [
        f"{cells:,} cells",
        f"{work.ranks} rank(s)",
        f"{work.steps:,} step(s)",
        f"stiffness {work.stiffness:.2g}",
    ]
    names = list(_CANDIDATES)
    # The face form needs faces, a penalty well above the least, and digits to spare.
    if (
        cells < 100
        or work.stiffness > 1e9
        or (case.penalty == "trace" and case.penalty_alpha < 2.5)
    ):
        names.remove(costs.ON_FACES)
    if work.ranks > 1 and factor_package(work.ranks) is None:
        names = list(_LOCAL)
        notes.append("no parallel Cholesky in this PETSc")
    names.sort(key=lambda name: costs.seconds(name, work))
    fitting = [name for name in names if costs.memory(name, work) <= 0.8 * memory]
    name = fitting[0] if fitting else min(names, key=lambda name: costs.memory(name, work))
    _refuse("the leanest solver", costs.memory(name, work), memory, "-mesh_agglomerate")
    if name != names[0]:
        notes.append(f"too little memory for {names[0]}")
    reason = f"{_CANDIDATES[name]} ({', '.join(notes)})"
    if name == costs.ON_FACES:
        return Choice("robust", reason, {"rows_form": "faces"})
    return Choice(name, reason)
