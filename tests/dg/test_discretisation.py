"""The discretisation against exact solutions, convergence orders and lymph."""

import json

import numpy as np
import pytest
from cases import (
    FLOW_WALLS,
    STRESS_WALLS,
    chevrons,
    outcome,
    outcomes,
    polynomial_stress,
    probed,
    simulation,
)
from support import outside

from app.mesh.mesh import Mesh

SHORT = {"dt": 0.1, "final_time": 0.3, "solver": "direct"}
WAVE = "sin(pi*x)*sin(pi*y), cos(x+2*y), exp(x*y), -cos(pi*x)*sin(2*y)"
SWIRL = {
    "exact_velocity": "{0}*sin(2*x)*cos(3*y)*3, -{0}*cos(2*x)*sin(3*y)*2",
    "exact_pressure": "{0}*cos(x+2*y)",
}


def swirl(in_time):
    return {name: text.format(in_time) for name, text in SWIRL.items()}


@pytest.mark.parametrize("ranks", [1, 3])
def test_agrees_with_lymph(ranks):
    reference = json.loads(outside("lymph-reference.json").read_text())
    shared = STRESS_WALLS | {
        "mesh": str(outside(reference["mesh"])),
        "penalty": "lymph",
        "time_scheme": "cn",
    }
    shared["probes"] = ";".join(f"{x},{y}" for x, y in reference["points"])
    keys = ("exact_stress", "degree", "dt", "final_time")
    cases = [shared | {key: run[key] for key in keys} for run in reference["runs"]]
    for run, found in zip(reference["runs"], outcomes(ranks, cases), strict=True):
        assert np.abs(probed(found) - run["stress_at_points"]).max() < 1e-6
        assert found["stress_l2"] == pytest.approx(run["stress_l2"], rel=1e-3)


@pytest.mark.parametrize("degree", [1, 2, 3, 5, 8])
def test_polynomials_are_reproduced_on_non_convex_cells(degree):
    found = outcome(
        mesh=chevrons(3),
        degree=degree,
        exact_stress=polynomial_stress(degree),
        **STRESS_WALLS,
        **SHORT,
    )
    assert found["stress_l2"] < 1e-9 * 2**degree
    assert found["energy"] < 1e-7 * 2**degree


@pytest.mark.parametrize(
    "options",
    [
        {"penalty": "diameter", "basis": "box"},
        {"penalty": "lymph", "time_scheme": "cn"},
        {"time_scheme": "bdf2", "density": 3},
        {"time_scheme": "theta", "theta": 0.7, "viscosity": "1/(1+x+y^2)"},
        {"viscosity": "1/(2-x*y)", "basis": "box", "solver": "robust", "ksp_rtol": 1e-12},
    ],
)
def test_polynomials_are_reproduced_on_mixed_degrees(options):
    base = {
        "mesh": "voronoi:20",
        "degree": "where(x < y, 2, 3) + (x > 0.7)",
        "exact_stress": polynomial_stress(2),
    }
    assert outcome(**base | STRESS_WALLS | SHORT | options)["stress_l2"] < 1e-9


def test_a_higher_degree_is_not_reproduced():
    found = outcome(
        mesh="voronoi:20", degree=2, exact_stress=polynomial_stress(3), **STRESS_WALLS, **SHORT
    )
    assert found["stress_l2"] > 1e-3


def test_data_derived_by_hand_gives_the_same_stress():
    """σ = (1 + t) (x², xy, 0, y), so div σ = (1 + t) (3x, 1); ρ/μ = 3/2."""
    found = outcome(
        mesh="voronoi:12",
        degree=2,
        viscosity=2,
        density=3,
        probes="0.3,0.8",
        **SHORT,
        source="0.75*(x^2-y) - 3*(1+t), 1.5*x*y, 0, 0.75*(y-x^2)",
        initial_stress="x^2, x*y, 0, y",
        bc_right_traction="(1+t)*x^2, 0",
        bc_bottom_traction="-(1+t)*x*y, -(1+t)*y",
        bc_rest_div_stress="3*x*(1+t), 1+t",
    )
    assert probed(found)[0] == pytest.approx(1.3 * np.array([0.09, 0.24, 0, 0.8]), abs=1e-10)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_energy_error_has_order_p(degree):
    exact = ", ".join(f"(1+t)*({part})" for part in WAVE.split(", "))
    errors = [
        outcome(
            mesh=f"voronoi:{cells}", degree=degree, exact_stress=exact, **STRESS_WALLS, **SHORT
        )["energy"]
        for cells in (50, 200)
    ]
    assert degree - 0.15 < np.log2(errors[0] / errors[1]) < degree + 0.5


@pytest.mark.parametrize("scheme, order", [("euler", 1), ("cn", 2), ("bdf2", 2)])
def test_order_in_time(scheme, order):
    case = {
        "mesh": "voronoi:10",
        "degree": 2,
        "time_scheme": scheme,
        "final_time": 1,
        "solver": "direct",
    }
    case["exact_stress"] = "sin(2*t)*x^2, cos(3*t)*x*y, sin(2*t)*y, -exp(t)*y^2"
    errors = [outcome(dt=dt, **case, **STRESS_WALLS)["stress_l2"] for dt in (1 / 40, 1 / 80)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("scheme, order", [("euler", 1), ("cn", 2), ("bdf2", 2)])
def test_velocity_order_in_time(scheme, order):
    case = {
        "mesh": "voronoi:10",
        "time_scheme": scheme,
        "final_time": 1,
        "solver": "direct",
        "density": 2,
    }
    case |= {
        "exact_velocity": "cos(3*t)*x^2*y + sin(2*t), -cos(3*t)*x*y^2",
        "exact_pressure": "exp(t)*x*y",
    }
    errors = [outcome(dt=dt, **case, **FLOW_WALLS)["velocity_l2"] for dt in (1 / 80, 1 / 160)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("walls", [FLOW_WALLS, {"bc_rest_velocity": "exact"}])
def test_velocity_order_in_space(walls):
    case = (
        swirl("(1+t)")
        | walls
        | {"viscosity": "1+x*y/2", "dt": 0.01, "final_time": 0.05, "solver": "direct"}
        | {"formulation": "stress"}
    )
    coarse, fine = (outcome(mesh=f"voronoi:{cells}", **case) for cells in (50, 200))
    assert np.log2(coarse["velocity_l2"] / fine["velocity_l2"]) >= 4
    assert np.log2(coarse["pressure_l2"] / fine["pressure_l2"]) >= 3


@pytest.mark.parametrize("scheme", ["euler", "cn", "bdf2"])
def test_polynomial_flow_on_mixed_degrees(scheme):
    found = outcome(
        mesh=chevrons(4),
        degree="2 + (x > y)",
        viscosity=0.3,
        density=2,
        time_scheme=scheme,
        probes="0.6,0.3",
        exact_velocity="(1+t)*(x^2*y + 1), t - (1+t)*x*y^2",
        exact_pressure="(2-t)*(x^2-y)",
        **FLOW_WALLS,
        **SHORT,
    )
    assert max(found["velocity_l2"], found["stress_l2"]) < 1e-9
    p, mu = 1.7 * 0.06, 0.3 * 1.3
    shear, normal = mu * (0.36 - 0.09), mu * 4 * 0.18
    assert probed(found, "vorticity")[0] == pytest.approx(-1.3 * 0.45)
    assert probed(found, "cauchy_stress")[0] == pytest.approx(
        [normal - p, shear, shear, -normal - p]
    )


@pytest.mark.parametrize(
    "rule, expected", [("diameter", 10 * 4 / 5**0.5), ("lymph", 10 * 4 * 2), ("trace", None)]
)
def test_penalty_between_two_rectangles(rule, expected):
    """Cells 1 x 2 that share a long side. For ``trace``, x/√(1/12) has 12·(2·2/4 + 2/12)/2 = 7."""
    points = [(0, 0), (1, 0), (2, 0), (2, 2), (1, 2), (0, 2)]
    mesh = Mesh(np.array(points), [0, 4, 8], [0, 1, 4, 5, 1, 2, 3, 4])
    with simulation(mesh=mesh, degree=2, penalty=rule, bc_rest_velocity="0,0", **SHORT) as run:
        assert run.formulation.operator.penalty.max() == pytest.approx(expected or 3 * (7 + 7) / 4)


def test_trace_penalty_is_stable_on_thin_cells():
    mesh = chevrons(3)
    thin = Mesh(mesh.points * [100, 1], mesh.offsets, mesh.vertices)
    with simulation(
        mesh=thin,
        formulation="stress",
        penalty_alpha=1.01,
        bc_top_traction="0,0",
        bc_rest_velocity="0,0",
        dt=1,
        final_time=1,
    ) as run:
        system = run.formulation.system
        columns = np.eye(system.operator.size)
        for column in columns:
            system.apply(column.copy(), column, mass=0.0)
    values = np.linalg.eigvalsh(columns)
    assert values[0] > -1e-12 * values[-1]
