"""Fluids, boundary conditions and data, as a case understands them."""

import numpy as np
import pytest

from app.case.build import build_case
from app.case.describe import describe_conditions
from app.runtime.errors import InputError


def case_of(text="", **options):
    return build_case(*f"-mesh quad:4 -dt 0.1 -final_time 4 {text}".split(), **options)


def test_gravity_is_a_part_of_the_force():
    assert case_of("-gravity 0,-10 -density 3").force(0, 0).tolist() == [0, -30]
    assert case_of("-gravity 0,-10 -density 3 -force x,1").force(2, 0).tolist() == [2, -29]


def test_conditions_and_their_descriptions(tmp_path):
    case = case_of(
        "-mesh hex:8 -bc_a_pressure 2*t+x -bc_b_load nx,max(ny,z),1/2 -bc_c_slip -bc_d_inflow 3*t"
        " -bc_e_periodic F -bc_f_periodic e -bc_f_where nz>0.5 -bc_g_velocity 0"
    )
    pressure, load, slip, inflow, periodic, _ = case.conditions
    assert (pressure.kind, pressure.option) == ("pressure", "-bc_a_pressure")
    normals = np.array([[0.6, 0], [0, 1], [0.8, 0]])
    np.testing.assert_allclose(
        pressure.value([1, 2], 0, 0, t=2, normals=normals), -normals * [5, 6]
    )
    ((g, f),) = case.replace(bc_a_pressure="t").conditions[-1].value.separate()[0]
    np.testing.assert_allclose(g(2) * f(0, 0, 0, normals=normals), -2 * normals)
    assert load.kind == "load" and slip.value.is_zero and inflow.value(t=2).tolist() == [6]
    assert periodic.partner == "f" and not case.warnings
    assert case.where["f"](0, 0, 0, normals=normals).tolist() == [[1, 0]]
    assert describe_conditions(case) == {
        "a": "pressure 2*t+x",
        "b": "load (nx, max(ny,z), 0.5)",
        "c": "slip",
        "d": "inflow 3*t",
        "e": "periodic with f",
        "g": "velocity (0, 0, 0)",
    }
    (tmp_path / "a").write_text(case.to_options_text())
    assert build_case(options_file=tmp_path / "a") == case
    assert describe_conditions(case_of("-bc_a_velocity 0,5")) == {"a": "velocity (0, 5)"}


def test_python_functions_name_what_else_they_take():
    case = case_of(
        viscosity=lambda x, y, shear_rate: x + shear_rate**3,
        bc_a_inflow=lambda t: 2 * t,
        bc_b_velocity=lambda x, y, t, nx, ny: (t * nx, y * ny),
    )
    assert case.viscosity(1, 0, shear_rate=2).item() == 9 and case.conditions[0].value(t=3) == 6
    assert case.viscosity.slope()(1, 0, shear_rate=[0, 2])[0] == pytest.approx([0, 12])
    assert case.conditions[1].value(0, 5, t=3, normals=(1, 2)).tolist() == [3, 10]
    assert describe_conditions(case)["a"] == "inflow from a Python function"
    with pytest.raises(InputError, match="t alone"):
        case_of(bc_a_inflow=lambda x, y, t: t)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("-force shear_rate,0", "only a viscosity"),
        ("-force carreau(1,0,1,0.5),0", "only a viscosity"),
        ("-viscosity 1+nx", "only on a boundary"),
        ("-bc_a_load nz,0", "2D, so there is no nz"),
        ("-bc_a_inflow y", "may depend on t, but not on y"),
        ("-bc_a_slip -bc_a_velocity 0", "two conditions, -bc_a_slip and -bc_a_velocity"),
        ("-bc_a_periodic a", "to itself"),
        ("-bc_a_periodic b -bc_b_pressure 1", "b has two conditions"),
        ("-bc_b_slip -bc_a_periodic b", "b has two conditions"),
        ("-bc_a_periodic c -bc_b_periodic c", "c has two conditions"),
        ("-bc_a_periodic", "needs a value"),
        ("-bc_a_inflow 1 -source x,0,0,0", "stated as a flow"),
        ("-gravity 0,1 -exact_velocity y,0 -exact_pressure 0", "cannot go with -gravity"),
        ("-mesh_scale 0", "positive"),
        ("-viscosity carreau(1,2)", r"carreau\(mu0, mu_inf, time, n\), there must be 4"),
        ("-viscosity power_law(1,0.5,9,1)", "mu_min must not exceed"),
        ("-viscosity herschel_bulkley(1,1,1,0)", "rate_min must be positive"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        case_of(text)


@pytest.mark.parametrize(
    ("text", "law", "at_rest"),
    [
        ("carreau(3,1,2,0.5)", lambda g: 1 + 2 * (1 + 4 * g**2) ** -0.25, 3),
        ("carreau_yasuda(3,1,2,0.2,0.64)", lambda g: 1 + 2 * (1 + (2 * g) ** 0.64) ** -1.25, 3),
        ("cross(3,1,2,0.7)", lambda g: 1 + 2 / (1 + (2 * g) ** 0.7), 3),
        ("power_law(2,0.4,0.1,9)", lambda g: np.clip(2 * g**-0.6, 0.1, 9), 9),
        ("power_law(2,1.5,0.1,9)", lambda g: np.clip(2 * g**0.5, 0.1, 9), 0.1),
        ("herschel_bulkley(3,2,1,0.1)", lambda g: 2 + 3 / np.sqrt(g**2 + 0.01), 32),
    ],
)
def test_the_named_laws_and_their_slopes(text, law, at_rest):
    viscosity, rates = case_of(viscosity=text).viscosity, np.logspace(-3, 3, 13)
    assert viscosity(shear_rate=rates)[0] == pytest.approx(law(rates))
    slopes = (law(rates * 1.0001) - law(rates * 0.9999)) / (2e-4 * rates)
    assert viscosity.slope()(shear_rate=rates)[0] == pytest.approx(slopes, rel=1e-5)
    assert (
        viscosity(shear_rate=0) == pytest.approx(at_rest) and viscosity.slope()(shear_rate=0) == 0
    )


@pytest.mark.parametrize("steady", [False, True])
def test_a_manufactured_flow_balances_by_differences(steady):
    def velocity(p, t):
        return np.sin(t) * np.array([np.sin(p[1] * p[2]), p[0] * p[2], p[0] ** 2 * p[1]])

    def gradient(f, p):
        return np.stack([(f(p + h) - f(p - h)) / 2e-4 for h in 1e-4 * np.eye(3)], axis=-1)

    def cauchy(p):
        g = gradient(lambda q: velocity(q, 1), p)
        rate = np.sqrt(np.sum((g + g.T) ** 2) / 2)
        return (p[0] + 2 / (1 + rate**0.7)) * (g + g.T) - p[0] * p[2] * np.eye(3)

    case = case_of(
        "-mesh hex:8 -convection -density 3 -viscosity x+cross(2,0,1,0.7) -exact_pressure x*z"
        " -exact_velocity sin(t)*sin(y*z),sin(t)*x*z,sin(t)*x^2*y"
        " -bc_a_load exact -bc_b_velocity exact",
        steady=steady,
    )
    p = np.array([0.3, 0.7, 0.5])
    inertia = gradient(lambda q: velocity(q, 1), p) @ velocity(p, 1)
    inertia += 0 if steady else velocity(p, 1) / np.tan(1)
    force = 3 * inertia - np.einsum("ijj->i", gradient(cauchy, p))
    assert case.force(*p, t=1) == pytest.approx(force, rel=1e-6)
    assert case.conditions[0].value(*p, t=1) == pytest.approx(cauchy(p).ravel(), rel=1e-6)
    assert np.isfinite(case.force(*p, t=0)).all()
    assert describe_conditions(case)["a"] == "load of the exact solution"


@pytest.mark.parametrize(
    ("value", "steps"),
    [
        ("y*(1+(t>2.05))", [20]),
        ("y*(t>1)", [9, 10]),
        ("101325+0.01*(t>=0.55)", [5]),
        ("1.23<t<1.2301", [12]),
        ("x<0.5 and t>0.15", [1]),
        ("y*mod(t,1.55)", [15, 30, 31]),
        ("sign(sin(t))", [0, 31]),
        ("y*where(t<1.05,t,1.05)+abs(t-2)+sqrt(max(t-3,0))", []),
        ("where(t<1,sin(pi*t),0)", []),
        ("sin(40*t*x)+(x<t)", []),
        ("q(t)", [12]),
        (lambda x, y, t: np.sin(9 * t * x) + 0.1 * y * (t > 2.03), [20]),
        (lambda x, y, t: np.abs(t - 1.234) * y, []),
        (lambda x, y, t: max(t - 1, 0), []),
        (lambda x, y, t: {0: t}[x.max()], []),
        (lambda x, y, t: 101325 + 0.1 * (t > 1), [9, 10]),
    ],
)
def test_jumps_are_found_in_their_steps(value, steps):
    case = case_of(bc_a_velocity=(value, 0), table_q="0,0;1.25,1;1.25,2;2,0;4,1")
    assert [n for n in range(40) if case.jumps_between(n * 0.1, (n + 1) * 0.1)] == steps


@pytest.mark.parametrize(
    ("value", "settles"),
    [
        ("y", 0),
        ("y*(1+(t>2))", 2.1),
        ("where(t<1,t*y,y)", 1),
        ("1e5+(3.001<t<3.0011)", 3.1),
        ("y*q(t)", 1.5),
        ("y*sin(20*pi*t)", 4),
        ("exp(x*t)", 4),
        (lambda x, y, t: y, 4),
    ],
)
def test_when_the_data_settle(value, settles):
    case = case_of(force=(value, 0), table_q="0,0;1.5,1;4,1")
    assert not case.data_changes_after(settles)
    assert settles == 0 or case.data_changes_after(settles - 0.1)
