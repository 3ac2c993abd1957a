"""The ``auto`` solver for the paper's matrix."""

from __future__ import annotations

import numpy as np

from app.case.case import Case
from app.dg.assembly.rows import sides_by_cell
from app.runtime.petsc import global_options
from app.solvers.budget import Choice, refuse_if_too_large
from app.solvers.options import EXACT, factor_package
from app.solvers.stress import costs
from app.solvers.stress.system import System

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


def _workload(case: Case, system: System, cells: int) -> costs.Workload:
    comm, mass = system.comm, system.cell_mass
    mine = system.dt * system.cell_stiffness / mass, mass, 1 / mass
    stiffness, heavy, light = np.max(comm.allgather([a.max(initial=0) for a in mine]), axis=0)
    sides = np.diff(sides_by_cell(system.calculus, system.calculus.coupled)[1])
    return costs.Workload(
        cells=cells,
        modes=round(system.pressure_layout[1] / cells),
        dimension=system.space.dimension,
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
            refuse_if_too_large(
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
    # The face form needs edges, a penalty well above the least, and digits to spare.
    if (
        cells < 100
        or work.dimension == 3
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
    refuse_if_too_large("the leanest solver", costs.memory(name, work), memory, "-mesh_agglomerate")
    if name != names[0]:
        notes.append(f"too little memory for {names[0]}")
    reason = f"{_CANDIDATES[name]} ({', '.join(notes)})"
    if name == costs.ON_FACES:
        return Choice("robust", reason, {"rows_form": "faces"})
    return Choice(name, reason)
