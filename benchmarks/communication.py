"""What one iteration of ``multigrid`` sends in 3D, on 2 to 16 ranks with 500 cells each.

No times are taken.
"""

from __future__ import annotations

from benchmarks.counts import solves
from benchmarks.runs import cube

COLUMNS = ("iterations", "reductions", "messages", "kilobytes", "neighbours", "ghosts")


def measure() -> dict[str, str]:
    figures = {
        "largest rank; PETSc's counts for each iteration": " ".join(f"{c:>10}" for c in COLUMNS)
    }
    for ranks in (2, 4, 8, 16):
        (result,) = solves([cube(f"voronoi:{500 * ranks}", solver="multigrid")], ranks)
        figures[f"{ranks} ranks"] = " ".join(f"{result[c]:10.0f}" for c in COLUMNS)
    return figures
