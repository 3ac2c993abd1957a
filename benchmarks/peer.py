"""Time to a given stress error, against NGSolve. It needs the extra ``peer``.

Each program runs a range of orders and meshes. At each level, the peer's fastest run that is near
it is compared with our fastest run whose error is no larger. The plot goes to docs/images.
"""

from __future__ import annotations

import importlib.util
from collections.abc import Callable
from typing import NamedTuple

from app.case.build import build_case
from app.loops.evolution import Evolution
from benchmarks.runs import ROOT

VELOCITY = {
    2: ("sin(4*pi*x)*cos(4*pi*y)", "-cos(4*pi*x)*sin(4*pi*y)"),
    3: (
        "2*sin(2*pi*x)*cos(2*pi*y)*cos(2*pi*z)",
        "-cos(2*pi*x)*sin(2*pi*y)*cos(2*pi*z)",
        "-cos(2*pi*x)*cos(2*pi*y)*sin(2*pi*z)",
    ),
}
NEAR = 1.5


class Race(NamedTuple):
    """A run is an order and a size: the peer's divisions of a side, or our cells."""

    dimension: int
    steps: int
    levels: dict[float, int]
    theirs: list[tuple[int, int]]
    ours: list[tuple[int, int]]


RACES = {
    "2D, steady": Race(
        2, 0, {1e-6: 1},
        [(6, 12), (6, 18), (6, 26), (7, 10), (7, 14), (7, 16), (8, 8), (8, 10), (8, 11), (8, 12)],
        [(6, 144), (6, 484), (7, 100), (7, 196), (8, 36), (8, 64), (8, 81), (8, 100)],
    ),
    "2D, 200 steps": Race(
        2, 200, {1e-5: 1},
        [(6, 12), (6, 18), (7, 10), (7, 12), (8, 7), (8, 8), (8, 9)],
        [(6, 100), (6, 256), (7, 64), (7, 100), (8, 36), (8, 42), (8, 49), (8, 56)],
    ),
    "3D, steady": Race(
        3, 0, {5e-4: 2, 4e-5: 4},
        [(5, 3), (5, 4), (5, 5), (6, 3), (6, 4), (7, 2), (7, 3)],
        [(6, 64), (6, 125), (6, 216), (7, 64), (7, 125), (8, 27), (8, 36), (8, 64), (8, 80)],
    ),
}  # fmt: skip


def solve(dimension: int, degree: int, cells: int, steps: int) -> tuple[float, float]:
    """The L² error of the stress, and the seconds for assembly, set-up and solve."""
    size = "sin(5*t)^2" if steps else "1"
    timing = {"dt": 1e-3, "final_time": steps * 1e-3, "time_scheme": "bdf2"}
    case = build_case(
        mesh=f"{'quad' if dimension == 2 else 'hex'}:{cells}",
        degree=degree,
        exact_velocity=",".join(f"{size}*({part})" for part in VELOCITY[dimension]),
        exact_pressure=f"{size}*y*cos(pi*x)",
        bc_right_traction="exact",
        bc_rest_velocity="exact",
        **(timing if steps else {"steady": True}),
    )
    with Evolution(case) as run:
        while not run.finished:
            run.step()
        seconds = sum(run.seconds[phase] for phase in ("assembly", "setup", "solve"))
        return run.errors()["stress_l2"], seconds


def _best(solver: Callable[..., tuple[float, float]], *arguments: int) -> tuple[float, float]:
    """Short runs are taken three times, which also loads the compiled code."""
    runs = [solver(*arguments)]
    while len(runs) < (3 if runs[-1][1] < 3 else 2 if solver is solve else 1):
        runs.append(solver(*arguments))
    return min(runs, key=lambda run: run[1])


def _plot(results: dict[str, dict[str, dict[tuple[int, int], tuple[float, float]]]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.6), layout="constrained")
    for axes, (name, programs) in zip(
        figure.subplots(1, len(results)), results.items(), strict=True
    ):
        for colour, (program, runs) in zip(("C1", "C0"), programs.items(), strict=True):
            for marker, order in zip("o^s", sorted({order for order, _ in runs}), strict=True):
                errors, times = zip(
                    *(run for (o, _), run in runs.items() if o == order), strict=True
                )
                axes.loglog(times, errors, f"{colour}{marker}-", label=f"{program}, order {order}")
        axes.set(title=name, xlabel="seconds", ylabel="L² error of the stress")
        axes.tick_params(which="minor", labelbottom=False)
        low, high = axes.get_ylim()
        axes.set_ylim(low, high * (high / low) ** 0.25)  # room for the legend
        axes.legend(fontsize=7, ncols=2, loc="upper center")
    figure.savefig(ROOT / "docs" / "images" / "peer.png", dpi=90)


def measure() -> dict[str, float | str]:
    if importlib.util.find_spec("ngsolve") is None:
        return {"skipped": "it needs NGSolve: pip install '.[peer]'"}
    from benchmarks import taylor_hood

    figures: dict[str, float | str] = {}
    results = {}
    for name, (dimension, steps, levels, theirs, ours) in RACES.items():
        results[name] = {
            program: {run: _best(solver, dimension, *run, steps) for run in runs}
            for program, solver, runs in (
                ("NGSolve", taylor_hood.solve, theirs), ("polystokes", solve, ours),
            )
        }  # fmt: skip
        for level, target in levels.items():
            bound, times = NEAR * level, []
            for program, runs in results[name].items():
                good = [(seconds, e, run) for run, (e, seconds) in runs.items() if e <= bound]
                if not good:
                    raise RuntimeError(f"{name}: no run of {program} reaches {bound:.2g}: {runs}")
                seconds, bound, (order, size) = min(good)
                times.append(seconds)
                figures[f"{name}, near {level:g}: {program}"] = (
                    f"{seconds:.3g} s for {bound:.2g}, order {order}, size {size}"
                )
            label = f"{name}, near {level:g}: ratio (target: at least {target})"
            figures[label] = times[0] / times[1]
    _plot(results)
    return figures
