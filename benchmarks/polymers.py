"""Oldroyd-B in the usual test flows. ``python -m benchmarks.polymers PART ...`` runs some parts."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks import polymer_cases as known
from benchmarks.polymer_cases import fluid

Rows = Iterator[tuple[str, str]]


def _solved(*arguments: str, after: Any = None, **options: Any) -> tuple[Any, str]:
    """A steady run from rest, or ``after`` another on the same cells, and its cost in words."""
    from app.case.build import build_case
    from app.formulations.polymer.elastic import Elastic
    from app.loops.evolution import Evolution

    begun, run = time.process_time(), Evolution(build_case(*arguments, **options))
    if after is not None:
        snapshot = after.snapshot()
        run.restore(snapshot._replace(numbers=snapshot.numbers | {"stale": True}))
        after.close()
    run.step()
    assert isinstance(run.formulation, Elastic)
    solver = run.formulation.stretching.solver
    return run, (
        f"{run.model.domain.facts.cells} cells, {len(solver.iterations)} Newton steps, "
        f"{sum(solver.iterations)} + {solver.inner_iterations} iterations, "
        f"{time.process_time() - begun:.1f} s"
    )


def _along(run: Any, start: float, end: float, y: float = 1e-9) -> dict[str, Any]:
    x = np.linspace(start, end, 2001)
    return {"x": x, **run.evaluate(np.column_stack([x, y + 0 * x]))}


def drag() -> Rows:
    run = None
    for number, reference in known.DRAGS.items():
        run, cost = _solved("-case", "polymer", after=run, polymer_time=number)
        force = run.measure()["forces"]["cylinder"][0]
        yield f"cylinder, Wi = {number}", f"{force:.3f} ({force / reference - 1:+.3%}); {cost}"


def _half(fineness: float, **options: Any) -> tuple[Any, str]:
    from scripts.make_meshes import wake

    return _solved("-case", "polymer", mesh=wake(fineness, True), bc_axis_slip=True, **options)


def wake() -> Rows:
    for fineness, degree in ((1, 2), (1, 3), (1, 4), (1.5, 4)):
        run, cost = _half(fineness, degree=degree)
        with run:
            peak = _along(run, 1.01, 4)["polymer_stress"][:, 0].max()
            force = 2 * run.measure()["forces"]["cylinder"][0]
        yield f"half cylinder, degree {degree}", f"drag {force:.3f}, peak {peak:.3f}; {cost}"


def iterations() -> Rows:
    for fineness in (1, 2):
        run, cost = _half(fineness, degree=2, solver="multigrid")
        run.close()
        yield "half cylinder, degree 2, multigrid", cost


def contraction() -> Rows:
    from app.mesh.generate.domain import Domain
    from app.mesh.generate.voronoi.graded import domain_mesh

    outline = [(-12, 0), (15, 0), (15, 1), (0, 1), (0, 4), (-12, 4)]
    domain = Domain(outline, side_names=["axis", "outlet", "walls", "walls", "walls", "inlet"])
    sides = {"bc_inlet_velocity": "0.375*(1 - y^2/16), 0", "bc_outlet_pressure": 0}
    options = sides | {"bc_axis_slip": True, "bc_walls_velocity": 0, "steady": True, "degree": 2}

    def size(x: Any, y: Any) -> Any:
        corners = np.minimum(
            0.05 + 0.25 * np.hypot(x, y - 1), 0.25 * np.hypot(x + 0.7, y - 4) + 0.2
        )
        return np.minimum(corners, np.where(x > 0, 0.4, 1.2))

    for cells in (300, 700):
        run, cost = _solved(mesh=domain_mesh(domain, cells, size), **options, **fluid(1 / 9, 3))
        with run:
            wall, axis = _along(run, -3, -0.4, 3.97), _along(run, -2, 6)
            length = -wall["x"][np.argmax(wall["velocity"][:, 0] < 0)]
            drop = run.measure()["mean_pressures"]["inlet"]
        speed, stress = (axis[name][:, 0].max() for name in ("velocity", "polymer_stress"))
        found = f"drop {drop:.2f}, vortex {length:.3f}, speed {speed:.4f}, stress {stress:.4f}"
        yield "contraction, De = 3", f"{found}; {cost}"


def sphere() -> Rows:
    from scripts.make_meshes import wedge

    for cells in (150, 300):
        options = fluid(0.5, 0.5) | {"mesh": wedge(cells), "bc_rest_slip": True}
        run, cost = _solved("-case", "sphere", **options)
        with run:
            force = 18 * run.measure()["forces"]["sphere"][0]
        yield "sphere in a wedge, Wi = 1", f"drag {force:.3f}; {cost}"


def tube() -> Rows:
    run, cost = _solved("-case", "sphere", **fluid(0.5, 0.5))
    with run:
        yield "whole sphere, Wi = 1", f"drag {run.measure()['forces']['sphere'][0]:.3f}; {cost}"


def exact() -> Rows:
    from app.case.build import build_case
    from app.loops.evolution import Evolution

    for dt in (0.04, 0.02, 0.01):
        with Evolution(build_case(**known.start_up(dt))) as run:
            misses = []
            for speed in known.START_UP:
                for _ in range(round(1 / dt)):
                    run.step()
                misses.append(abs(run.evaluate([[0.2, 0]])["velocity"][0, 0] / speed - 1))
        yield f"Waters and King, dt = {dt}", f"{max(misses):.1e}"
    points = np.random.default_rng(0).uniform(-2, 2, (4000, 2))
    for degree in (1, 2, 3):
        errors = []
        for count in (14, 28):
            with _solved(**known.vortex(), mesh=f"quad:{count**2}", degree=degree)[0] as run:
                gap = run.evaluate(points)["polymer_stress"] - known.vortex_stress(points)
            errors.append(np.sqrt(np.mean(gap**2)))
        yield (
            f"vortex, degree {degree}",
            f"{errors[1]:.1e}, order {np.log2(np.divide(*errors)):.2f}",
        )


PARTS = {part.__name__: part for part in (exact, drag, wake, iterations, contraction, sphere, tube)}


def measure() -> dict[str, str]:
    rows = (row for part in PARTS.values() for row in part())
    return {f"{number}. {name}": text for number, (name, text) in enumerate(rows, 1)}


if __name__ == "__main__":
    for chosen in sys.argv[1:] or PARTS:
        for row in PARTS[chosen]():
            print(*row, sep=": ", flush=True)
