"""Small cases and meshes that several tests use, and ways to run them."""

import json

import numpy as np
from support import ROOT, finish, start

from app.case.build import build_case
from app.mesh.mesh import Mesh

STRESS_WALLS = {
    "bc_left_traction": "exact",
    "bc_bottom_traction": "exact",
    "bc_rest_div_stress": "exact",
}
FLOW_WALLS = {"bc_right_traction": "exact", "bc_rest_velocity": "exact"}
INFLOW = {
    "bc_left_velocity": "4*y*(1-y)*(1+0.5*sin(2*pi*t)), 0",
    "bc_right_traction": "0,0",
    "bc_rest_velocity": "0,0",
}
PAPER_SOLVERS = ["cg", "block-jacobi", "collective-jacobi", "deflated", "direct"]
OUR_SOLVERS = ["deflated-jacobi", "deflated-multigrid", "robust", "schwarz"]


def polynomial_stress(p):
    """A stress of degree p in space, linear in time, and nowhere trivially zero."""
    parts = [
        f"(1+t)*(1+x-2*y)^{p}",
        f"(2-t)*(x+y)^{p}+1",
        f"t*(0.5-x)^{p}+y",
        f"(1+3*t)*(y-0.3*x)^{p}-x",
    ]
    return ", ".join(parts)


def simulation(**options):
    from app.loops.evolution import Evolution

    return Evolution(build_case(**options))


def outcome(**options):
    """Run a case in this process, on all its ranks, and return its numbers."""
    with simulation(**options) as run:
        while not run.finished:
            run.step()
        facts = {"iterations": run.iterations, "residual": run.residual, "solver": run.solver.name}
        return run.measure() | run.errors() | facts | {"warnings": run.warnings, "time": run.time}


def outcomes(ranks, cases):
    """``outcome`` of each case, from one launch on so many ranks."""
    done = finish(start([ROOT / "tests/cases.py", json.dumps(cases)], ranks))
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def probed(result, name="stress"):
    return np.array([probe[name] for probe in result["probes"]])


def chevrons(n):
    """The unit square in n x n cells whose horizontal edges are bent, so most are non-convex."""
    x, y = np.meshgrid(np.linspace(0, 1, 2 * n + 1), np.linspace(0, 1, n + 1))
    y[1:-1, 1::2] += 0.8 / n
    index = np.arange(x.size).reshape(x.shape)
    cells = [
        [*index[j, i : i + 3], *index[j + 1, i : i + 3][::-1]]
        for j in range(n)
        for i in range(0, 2 * n, 2)
    ]
    return Mesh(np.column_stack([x.ravel(), y.ravel()]), 6 * np.arange(n * n + 1), np.ravel(cells))


if __name__ == "__main__":
    import sys

    from app.runtime.petsc import PETSc

    results = [outcome(**options) for options in json.loads(sys.argv[1])]
    if PETSc.COMM_WORLD.rank == 0:
        print(json.dumps(results))
