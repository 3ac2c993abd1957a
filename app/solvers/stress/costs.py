"""Rough time and memory of each solver: enough to choose one, and to refuse what cannot fit.

The constants were fitted on Voronoi meshes at degree 3, on the machine of docs/performance.md.
Only their ratios matter to the choice.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from app.solvers.budget import base_numbers, factor_work, fill


@dataclass(frozen=True)
class Workload:
    """``stiffness`` is the largest Δt λ(A) μ/ρ of a cell; it is proportional to Δt/h².

    ``spread`` is what the mass matrix adds to the condition number when no blocks undo it.
    ``sides`` is the root mean square of the cells' interior and traction faces.
    ``fast_factors`` says whether PETSc has a supernodal Cholesky for one rank.
    """

    cells: int
    modes: int
    dimension: int = 2
    ranks: int = 1
    steps: int = 1
    stiffness: float = 0.0
    spread: float = 1.0
    sides: float = 6.0
    fast_factors: bool = True


ON_FACES = "robust -rows_form faces"
_FACTORED = {"deflated": (0,), "deflated-jacobi": (0,), "robust": (0, 1), "direct": (2,)}
"""The tensor rank of each matrix that a solver factors across all ranks."""
_BLOCKS = ("block-jacobi", "collective-jacobi", "deflated-jacobi", "deflated-multigrid")
_MULTIGRID = ("deflated-multigrid", "schwarz")


def _factors(name: str, work: Workload) -> list[tuple[float, float]]:
    """The cells and the block size of each factorisation, or of one rank's if they are local."""
    if name == ON_FACES:
        on_a_face = math.sqrt(2 * work.modes) - 0.5
        return [(work.cells, work.modes), (work.cells, 0.46 * work.sides * on_a_face)]
    if name == "schwarz":
        return [(work.cells / work.ranks, work.dimension * work.modes)]
    return [(work.cells, work.dimension**rank * work.modes) for rank in _FACTORED.get(name, ())]


def memory(name: str, work: Workload) -> float:
    """Bytes on all ranks together."""
    square, d = work.modes**2, work.dimension
    numbers = base_numbers(work.modes, d) + d * d * work.modes * min(work.steps, 40)
    numbers += 2.5 * d**4 * square * (name in _BLOCKS)
    numbers += 16 * (d - 1) * square * (name in (*_MULTIGRID, ON_FACES))
    numbers += sum((fill(cells, d) + 10) * size**2 for cells, size in _factors(name, work))
    return 8.0 * numbers * work.cells


def iterations(name: str, work: Workload) -> float:
    """Outer iterations from a zero first guess."""
    if name == ON_FACES:
        return 1.3 * iterations("robust", work)
    if name in ("robust", "schwarz"):
        count = min(22.0, 4 + 2.8 * math.log10(1 + 10 * work.stiffness))
        cuts = math.sqrt(work.ranks - 1) if name == "schwarz" else 0.0
        return count * (1 + cuts * min(work.stiffness, 1e8) ** 0.17 / 10)
    if name == "deflated":
        return 8.5 * math.sqrt(work.spread * (1 + work.stiffness)) - 4
    return 4 + 4.5 * math.sqrt(work.stiffness)


def seconds(name: str, work: Workload) -> float:
    """Set-up and all solves. Factorisations across ranks gain only the square root of ranks."""
    share, square = work.cells / work.ranks, (work.dimension - 1) ** 2 * work.modes**2
    setup, each = 0.0, 1.3e-8 * square * share
    if name in _BLOCKS:
        setup, each = setup + 1e-7 * work.modes**3 * share, each + 1.2e-8 * square * share
    if name in _MULTIGRID:
        setup, each = setup + 6e-7 * square * share, each + 1.2e-7 * square * share
    if name == ON_FACES:
        setup, each = setup + 5e-7 * square * share, each + 1.2e-8 * square * share
    for cells, size in _factors(name, work):
        speedup = 1.0 if name == "schwarz" else math.sqrt(work.ranks)
        flops = (
            5e-10 * factor_work(cells, work.dimension) * size**3 * (1 if work.fast_factors else 12)
        )
        setup += (flops + 2e-8 * fill(cells, work.dimension) * cells * size**2) / speedup
        each += 1.5e-9 * fill(cells, work.dimension) * cells * size**2 / speedup
    solves = min(work.steps, 8 + work.steps / 10)  # the first guess does the rest
    return setup + solves * iterations(name, work) * each
