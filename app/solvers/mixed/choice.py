"""The ``auto`` solver for the mixed system, and how ``multigrid`` suits itself to a case."""

from __future__ import annotations

import numpy as np

from app.case.case import Case
from app.runtime.arrays import Floats
from app.solvers.budget import Choice, base_numbers, fill, refuse_if_too_large
from app.solvers.mixed.system import MixedSystem
from app.solvers.options import factor_package

_MOST_FILL = 120.0
"""Up to this many entries in a row, a factor is applied about as fast as a multigrid cycle."""
_OBLONG, _THIN, _MANY = 4.0, 15.0, 0.02
"""A mesh is oblong or thin if so large a share of its cells are so many times as long as wide."""
_CONTRAST = 10.0
_SHORT = 0.1
"""Where ρ/(kμC²) is above this, inertia leaves a cell no strong coupling."""


def tuning(system: MixedSystem, may_vary: bool) -> dict[str, str | None]:
    """Changes to the preset ``multigrid``, for a viscosity that ``may_vary`` later. Collective.

    Cell blocks smooth badly along thin cells; an incomplete factorisation follows them. On oblong
    cells, and at jumps of the viscosity, aggregates must follow the strong couplings. That doubles
    the set-up, and in a short step it would stall the coarsening.
    """
    space, operator, comm = system.space, system.operator, system.comm
    d, gradient = space.dimension, system.calculus.gradient[: space.part.owned]
    slopes = gradient.dense(d * (d + 1), 1).reshape(-1, d + 1, d)[:, 1:]
    squares = np.linalg.eigvalsh(slopes @ slopes.swapaxes(1, 2))
    aspects, viscosity = np.sqrt(squares[:, -1] / squares[:, 0]), operator.viscous.mean
    is_short = (
        operator.resistance > _SHORT * viscosity * operator.dg.constants[: len(viscosity)] ** 2
    )
    counts = [np.sum(aspects > _OBLONG), np.sum(aspects > _THIN), is_short.sum(), len(aspects)]
    oblong, thin, short, cells = comm.allreduce(np.array(counts))
    contrast = max(comm.allgather(viscosity.max(initial=0))) / system.viscosity
    changes = {"mg_levels_pc_type": "bjacobi"} if thin > _MANY * cells else {}
    if (may_vary or contrast > _CONTRAST or oblong > _MANY * cells) and short < cells / 2:
        changes["coarsening_pc_gamg_threshold"] = "0.03"
    both = {f"{part}_{key}": changes[key] for part in ("pressure", "velocity") for key in changes}
    if operator.viscous.drag is not None:  # the mobility jumps where the permeability does
        both["pressure_coarsening_pc_gamg_threshold"] = "0.03"
    elif d == 3 and not changes:  # small aggregates, as on cubes, would fill the next level
        for part in ["velocity"] + ["pressure"] * (not operator.inertia):
            both[f"{part}_coarsening_pc_least_aggregate"] = "8"
    if comm.size == 1:  # GAMG's triple products then take half as long
        both["matptap_via"] = "rap"
    return dict(both)


def _mean(system: MixedSystem, values: Floats, cells: int) -> float:
    return float(system.comm.allreduce(values[: system.space.part.owned].sum())) / cells


def memory(name: str, system: MixedSystem, cells: int, steps: int) -> float:
    """Bytes on all ranks together."""
    space, d = system.space, system.space.dimension
    size, neighbours = system.layout[1] / cells, len(system.calculus.coupled) * 2.0
    neighbours = system.comm.allreduce(neighbours) / cells
    own = base_numbers(space.sizes, d, space.modes), space.lower_sizes**2, space.sizes**2
    numbers, velocity, pressure = (_mean(system, values, cells) for values in own)
    if name == "direct":
        return 8 * cells * (numbers + (2 * fill(cells, d) + 20) * size**2)
    blocks = min(neighbours, 20) * ((d + 1) * velocity + pressure)
    numbers += size * (40 + 2 * min(steps - 1, 40)) + blocks
    factors = (4 * velocity + pressure) * fill(cells, d)
    return 8 * cells * (numbers + factors * (name == "factored"))


def is_worth_factoring(cells: int, modes: float, dimension: int, ranks: int) -> bool:
    """For a velocity with so many modes; small blocks are factored no faster than those of 6."""
    is_small = max(modes, 6) * fill(cells, dimension) <= _MOST_FILL
    return ranks == 1 and factor_package(1) is not None and is_small


def wants_dissection(case: Case, cells: int) -> bool:
    """Whether, on one rank, the case's solver may factor a matrix in the order of the cells."""
    if case.formulation == "stress" or case.solver == "factored":
        return True
    return case.solver == "auto" and is_worth_factoring(cells, 1, case.dimension, 1)


def choose(case: Case, system: MixedSystem, cells: int, free: int) -> Choice:
    """The solver to run."""
    choice = Choice(case.solver)
    if case.solver == "auto":
        choice = Choice("multigrid", "it factors nothing, and its cost follows the mesh's size")
        modes = _mean(system, system.space.lower_sizes**2, cells) ** 0.5
        if is_worth_factoring(cells, modes, system.space.dimension, system.comm.size):
            choice = Choice(
                "factored", f"on {cells:,} cells its two Laplacians are cheap to factor"
            )
    cure = "-mesh_agglomerate" if choice.name == "multigrid" else "-solver multigrid"
    needed = memory(choice.name, system, cells, case.steps)
    refuse_if_too_large(f"-solver {choice.name}", needed, free, cure)
    return choice
