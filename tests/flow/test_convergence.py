"""Exactness and orders in space: the paper's method in 3D, and the steady flow."""

import functools

import numpy as np
import pytest
from cases import FLOW_WALLS, STRESS_WALLS, outcome, outcomes, simulation

CUBE = {"mesh_box": "0,1,0,1,0,1"}
WAVES = (
    *("sin(2*x)*cos(y+z)", "cos(x+2*y)", "exp(x*z)", "sin(y-z)", "-cos(2*x)*sin(2*y)"),
    *("cos(z+x)", "x*sin(2*z)", "exp(y-x)", "sin(x+y+z)"),
)
FLOWS = {
    2: {
        "exact_velocity": "3*sin(2*x)*cos(3*y), -2*cos(2*x)*sin(3*y)",
        "exact_pressure": "cos(x+2*y)",
    },
    3: CUBE
    | {
        "exact_velocity": "sin(2*y+z) + sin(x)*cos(y), cos(x-2*z) - cos(x)*sin(y), sin(x+2*y)",
        "exact_pressure": "cos(x+2*y-z)",
    },
}


def polynomial(p):
    return ", ".join(
        f"({1 + i % 3} + {i % 4 - 1.5}*t)*({i % 5 - 2}/3 + {1 - i % 2 * 1.5}*x - {i}/9*y + z/2)^{p}"
        for i in range(9)
    )


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_polynomial_stress_is_reproduced_in_the_cube(ranks):
    shared = CUBE | STRESS_WALLS | {"dt": 0.1, "final_time": 0.2, "solver": "direct"}
    degrees = [(1, 1), (2, 2), (3, 3), ("where(x < y, 2, 3)", 2)]
    cases = [
        shared | {"mesh": mesh, "degree": degree, "exact_stress": polynomial(p)}
        for mesh in ("voronoi:6", "hex:8", "tet:6")
        for degree, p in degrees
    ]
    found = outcomes(ranks, cases) if ranks > 1 else [outcome(**case) for case in cases]
    assert max(result["stress_l2"] for result in found) < 1e-9


def test_the_highest_degree_reproduces_a_flow_in_the_cube():
    flow = {"exact_velocity": "y^9, z^9, x^9", "exact_pressure": "x^4*y^4"}
    found = outcome(**CUBE, **FLOW_WALLS, **flow, mesh="voronoi:4", degree=8, steady=True)
    assert found["stress_l2"] < 1e-6


@pytest.mark.parametrize(
    "coarse, fine, degree",
    [("voronoi:27", "voronoi:216", 1), ("tet:6", "tet:48", 2), ("hex:8", "hex:27", 3)],
)
def test_the_energy_error_has_order_p_in_the_cube(coarse, fine, degree):
    case = CUBE | STRESS_WALLS | {"dt": 0.01, "final_time": 0.01, "solver": "deflated-jacobi"}
    case |= {"degree": degree, "exact_stress": ", ".join(f"(1+t)*({wave})" for wave in WAVES)}
    errors = [outcome(**case, mesh=mesh)["energy"] for mesh in (coarse, fine)]
    cells = [int(mesh.partition(":")[2]) for mesh in (coarse, fine)]
    assert 3 * np.log(errors[0] / errors[1]) / np.log(cells[1] / cells[0]) > degree - 0.15


def steady_error(dimension, cells, degree):
    """The stress's error, and that over the error of its L² projection."""
    case = FLOWS[dimension] | FLOW_WALLS | {"mesh": f"voronoi:{cells}", "degree": degree}
    with simulation(**case, steady=True) as run:
        run.step()
        error, exact = run.errors()["stress_l2"], functools.partial(run.case.exact.stress, t=0.0)
        best = run.model.dg.space.project(exact, dimension**2, degree)
        return error, error / np.sqrt(error**2 - np.sum((best - run.fields.stress) ** 2))


@pytest.mark.parametrize("dimension, degree", [(2, 1), (2, 2), (2, 3), (2, 4), (3, 1), (3, 2)])
def test_the_steady_stress_is_nearly_the_best_possible(dimension, degree):
    cells = 25 if dimension == 2 else 10
    coarse, fine = (steady_error(dimension, n, degree) for n in (cells, cells * 2**dimension))
    assert np.log2(coarse[0] / fine[0]) > degree + 0.7
    # In 3D at degree 1, this flow's pressure has a smooth error of 2.5 times the best.
    assert max(coarse[1], fine[1]) < (3 if (dimension, degree) == (3, 1) else 2)
