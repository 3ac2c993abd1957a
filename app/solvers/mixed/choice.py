"""The ``auto`` solver for the mixed system."""

from __future__ import annotations

import numpy as np

from app.case.case import Case
from app.solvers.budget import Choice, base_numbers, fill, refuse_if_too_large
from app.solvers.mixed.system import MixedSystem
from app.solvers.options import factor_package

_MOST_FILL = 120.0
"""Up to this many entries in a row, a factor is applied about as fast as a multigrid cycle."""
_LONG, _MANY = 15.0, 0.02
"""A mesh is stretched if so large a share of its cells are so many times as long as thin."""


def is_stretched(system: MixedSystem) -> bool:
    """Collective."""
    space = system.space
    slopes = system.calculus.gradient[: space.part.owned, 1 : space.dimension + 1, :, 0]
    squares = np.linalg.eigvalsh(slopes @ slopes.swapaxes(1, 2))
    counts = np.array([np.sum(squares[:, -1] > _LONG**2 * squares[:, 0]), len(squares)])
    long, cells = system.comm.allreduce(counts)
    return bool(long > _MANY * cells)


def memory(name: str, system: MixedSystem, cells: int, steps: int) -> float:
    """Bytes on all ranks together."""
    space, d = system.space, system.space.dimension
    size, neighbours = system.layout[1] / cells, len(system.calculus.coupled) * 2.0
    neighbours = system.comm.allreduce(neighbours) / cells
    numbers = base_numbers(space.modes, d)
    if name == "direct":
        return 8 * cells * (numbers + (2 * fill(cells, d) + 20) * size**2)
    blocks = min(neighbours, 20) * ((d + 1) * space.lower**2 + space.modes**2)
    numbers += size * (40 + 2 * min(steps - 1, 40)) + blocks
    factors = (4 * space.lower**2 + space.modes**2) * fill(cells, d)
    return 8 * cells * (numbers + factors * (name == "factored"))


def is_worth_factoring(cells: int, modes: int, dimension: int, ranks: int) -> bool:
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
        if is_worth_factoring(cells, system.space.lower, system.space.dimension, system.comm.size):
            choice = Choice(
                "factored", f"on {cells:,} cells its two Laplacians are cheap to factor"
            )
    cure = "-mesh_agglomerate" if choice.name == "multigrid" else "-solver multigrid"
    needed = memory(choice.name, system, cells, case.steps)
    refuse_if_too_large(f"-solver {choice.name}", needed, free, cure)
    return choice
