"""The ``auto`` solver for the paper's matrix.

The limits are where the solvers' times cross on Voronoi meshes at degree 3. A cell's stiffness is
Δt λ(A) μ/ρ, which is proportional to Δt/h².
"""

from __future__ import annotations

import numpy as np

from app.case.case import Case
from app.runtime.petsc import global_options
from app.solvers.budget import Choice, base_numbers, fill, refuse_if_too_large
from app.solvers.options import EXACT, factor_package
from app.solvers.stress.system import System

_REASONS = {
    "robust": "its iterations depend on neither h nor dt",
    "deflated": "the time step is so small that deflation alone is cheapest",
    "deflated-jacobi": "the time step is small, and cell blocks even out the mass matrix",
    "deflated-multigrid": "it factors nothing",
    "schwarz": "it factors only each rank's own subdomain",
}
_FACTORED = {"deflated": (0,), "deflated-jacobi": (0,), "robust": (0, 1), "direct": (2,)}
"""The tensor rank of each matrix that a solver factors across all ranks."""
_BLOCKS = ("block-jacobi", "collective-jacobi", "deflated-jacobi", "deflated-multigrid")
_MOST_RANKS, _MOST_CELLS = 8, {2: 50_000, 3: 3_000}
"""Up to so many ranks, and cells for each of the first ten steps, factors beat multigrid."""


def _memory(name: str, case: Case, system: System, cells: int) -> float:
    """Bytes on all ranks together."""
    modes, d = round(system.pressure_layout[1] / cells), system.space.dimension
    numbers = base_numbers(modes, d) + d * d * modes * min(case.steps, 40)
    numbers += 2.5 * d**4 * modes**2 * (name in _BLOCKS)
    numbers += 16 * (d - 1) * modes**2 * (name in ("deflated-multigrid", "schwarz"))
    for rank in (1,) if name == "schwarz" else _FACTORED.get(name, ()):
        factored = cells / system.comm.size if name == "schwarz" else cells
        numbers += (fill(factored, d) + 10) * (d**rank * modes) ** 2
    return 8.0 * numbers * cells


def _preferred(case: Case, system: System, cells: int) -> tuple[list[str], float]:
    """The solver that suits the case, then leaner ones; and the largest stiffness."""
    comm, mass, d = system.comm, system.cell_mass, system.space.dimension
    mine = system.dt * system.cell_stiffness / mass, mass, 1 / mass
    stiffness, heavy, light = np.max(comm.allgather([a.max(initial=0) for a in mine]), axis=0)
    is_stiff = stiffness > (200 if d == 2 else 3 * cells)
    names = ["schwarz", "deflated-multigrid"] if is_stiff else ["deflated-multigrid"]
    if comm.size > 1 and (comm.size > _MOST_RANKS or factor_package(comm.size) is None):
        return names, stiffness
    if is_stiff:
        names.insert(0, "robust")
    elif cells <= _MOST_CELLS[d] * min(case.steps, 10):
        is_even = case.basis != "box" and heavy * light * (1 + stiffness) < 20
        names.insert(0, "deflated" if is_even else "deflated-jacobi")
    return [*names, "deflated"], stiffness


def choose(case: Case, system: System, cells: int, memory: int) -> Choice:
    """The solver to run. Collective."""
    kind = (global_options() | case.petsc_options).get("pc_type", "deflation")
    if case.solver != "auto":
        if "pc_type" not in case.petsc_options:
            needed = _memory(case.solver, case, system, cells)
            refuse_if_too_large(f"-solver {case.solver}", needed, memory, "-solver auto")
        return Choice(case.solver)
    if kind != "deflation":
        return Choice("direct" if kind in EXACT else "cg", f"-pc_type {kind} was given")

    names, stiffness = _preferred(case, system, cells)
    needs = {name: _memory(name, case, system, cells) for name in names}
    name = next((n for n in names if needs[n] <= 0.8 * memory), min(names, key=needs.__getitem__))
    refuse_if_too_large("the leanest solver", needs[name], memory, "-mesh_agglomerate")
    notes = f"{cells:,} cells, {system.comm.size} rank(s), stiffness {stiffness:.2g}"
    if name != names[0]:
        return Choice(name, f"there is too little memory for {names[0]} ({notes})")
    return Choice(name, f"{_REASONS[name]} ({notes})")
