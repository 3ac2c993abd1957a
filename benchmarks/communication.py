"""What one outer iteration sends, on 2 to 16 ranks with 400 cells each. No times are taken."""

from __future__ import annotations

from benchmarks.counts import solves
from benchmarks.runs import channel

COLUMNS = ("iterations", "reductions", "messages", "neighbours", "ghosts")


def measure() -> dict[str, str]:
    figures = {
        "largest rank; PETSc's counts for each iteration": " ".join(f"{c:>10}" for c in COLUMNS)
    }
    for ranks in (2, 4, 8, 16):
        cells = 400 * ranks
        steps = {"deflated-multigrid": 0.0128 / cells, "schwarz": 1e-3, "robust": 1e-3}
        found = solves([channel(cells, dt, solver=name) for name, dt in steps.items()], ranks)
        for name, result in zip(steps, found, strict=True):
            figures[f"{name}, {ranks} ranks"] = " ".join(f"{result[c]:10.0f}" for c in COLUMNS)
    return figures
