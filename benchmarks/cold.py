"""One step from cold: ``auto`` against ``direct``."""

from __future__ import annotations

from benchmarks.runs import channel, run, warm_up


def measure() -> dict[str, float]:
    warm_up()
    figures = {}
    for cells in (3_200, 12_800):
        for dt, target in ((1e-3, 2.5), (1e-7, 10)):
            direct, auto = (run(channel(cells, dt, solver=name)) for name in ("direct", "auto"))
            label = f"{cells} cells, dt {dt:g}:"
            figures[f"{label} direct, s"] = direct["cold"]
            figures[f"{label} auto ({auto['solver']}), s"] = auto["cold"]
            figures[f"{label} direct / auto (target: at least {target})"] = (
                direct["cold"] / auto["cold"]
            )
    mumps = run(channel(3_200, 1e-3, solver="direct", pc_factor_mat_solver_type="mumps"))
    return figures | {"3200 cells, dt 0.001: direct with MUMPS, s": mumps["cold"]}
