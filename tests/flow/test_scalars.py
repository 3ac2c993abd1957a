"""Scalars that a flow carries, against exact solutions and their own balance."""

import numpy as np
import pytest
from cases import outcome, outcomes, probed, simulation

from app.mesh.mesh import Mesh
from app.runtime.errors import InputError, SolverError

CHANNEL = {"bc_left_velocity": "4*y*(1-y),0", "bc_right_traction": "0", "bc_rest_velocity": "0"}
PLUG = {"bc_left_velocity": "1,0", "bc_right_traction": "0", "bc_rest_slip": True}
DUCT = {"bc_left_inflow": 1, "bc_right_pressure": 0, "bc_rest_velocity": 0}
REST = {"mesh": "voronoi:12", "bc_rest_velocity": 0}
PORES = np.hypot(*(np.mgrid[:24, :24] % 12 - 5.5)) > 3.2
MESHES = {
    "polygons": {"mesh": "voronoi:30", "degree": "1 + floor(3*x*y + y)"},
    "agglomerates": {"mesh": "tri:300", "mesh_agglomerate": 20},
    "image": {"mesh": PORES, "mesh_scale": 1 / 24, "degree": 2},
    "polyhedra": {"mesh": "voronoi:12", "mesh_box": "0,1,0,1,0,1", "degree": 2},
}
DYES = {
    "scalar_one_diffusivity": "1e-3*(1 + x)",
    "bc_left_scalar_one": 300,
    "scalar_c_diffusivity": 0.01,
    "scalar_c_capacity": 3,
    "scalar_c_source": "2",
    "bc_left_scalar_c": "y",
    "bc_top_flux_c": "5*(1 - c)",
    "age": True,
}


def error(exact, **options):
    points = np.random.default_rng(0).random((300, 2))
    with simulation(**options) as run:
        while not run.finished:
            run.step()
        return np.sqrt(np.mean((run.evaluate(points)["c"] - exact(*points.T)) ** 2))


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("kappa", [0, 1])
def test_a_steady_scalar_converges_at_its_order(degree, kappa):
    """In the flow (y², x²), with the diffusivity κ(1 + x)."""
    c, cx, cy = "sin(2*x)*exp(y)", "2*cos(2*x)*exp(y)", "sin(2*x)*exp(y)"
    options = {
        "steady": True,
        "degree": degree,
        "bc_rest_velocity": "1 + y^2, 1 + x^2",
        "scalar_c_diffusivity": f"{kappa}*(1 + x)",
        "scalar_c_capacity": "2 + y",
        "scalar_c_source": f"(2+y)*((1+y^2)*{cx} + (1+x^2)*{cy}) - {kappa}*({cx} - 3*(1+x)*{c})",
        "bc_top_flux_c": f"{kappa}*(1 + x)*{cy}",
        "bc_rest_scalar_c": c,
    }
    coarse, fine = (
        error(lambda x, y: np.sin(2 * x) * np.exp(y), mesh=f"voronoi:{n}", **options)
        for n in (25, 225)
    )
    assert np.log(coarse / fine) / np.log(3) > degree + 0.7


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("bdf2", 2), ("cn", 2)])
def test_a_scalar_converges_in_time_in_a_flow_that_changes(scheme, order):
    options = PLUG | {
        "mesh": "voronoi:6",
        "bc_left_velocity": "1 + t, 0",
        "initial_velocity": "1,0",
        "final_time": 1,
        "time_scheme": scheme,
        "scalar_c_diffusivity": 0.1,
        "scalar_c_source": "-c",
        "scalar_c_initial": "x",
        "bc_left_scalar_c": "-(t + t^2/2)*exp(-t)",
        "bc_right_flux_c": "0.1*exp(-t)",
    }
    coarse, fine = (error(lambda x, y: (x - 1.5) / np.e, dt=dt, **options) for dt in (0.05, 0.025))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("seed", range(4))
def test_any_polynomial_of_the_degree_is_exact_in_any_uniform_flow(seed):
    random = np.random.default_rng(seed)
    (u, v, a, b), kappa, p = random.normal(size=4), 10 ** random.uniform(-6, 3), seed + 2
    s, bend = f"({a}*x + {b}*y + 1)", kappa * p * (p - 1) * (a * a + b * b)
    source = f"{p * (a * u + b * v)}*{s}^{p - 1} - {bend}*{s}^{p - 2}"
    options = {"mesh": "voronoi:9", "mesh_seed": seed, "degree": f"{p} + (x > y)", "steady": True}
    options |= {"bc_rest_velocity": f"{u}, {v}", "bc_rest_scalar_c": f"{s}^{p}", "ksp_rtol": 1e-12}
    options |= {"scalar_c_diffusivity": kappa, "scalar_c_source": source}
    size = (1 + abs(a) + abs(b)) ** p
    assert error(lambda x, y: (a * x + b * y + 1) ** p, **options) < 1e-8 * size


def assert_balanced(result, volume):
    one, dye, age = (result["scalars"][name] for name in ("one", "c", "age"))
    assert [one["least"], one["greatest"]] == pytest.approx([300, 300], rel=1e-8)
    assert sum(dye["fluxes"].values()) == pytest.approx(2 * volume, rel=1e-7)
    assert dye["fluxes"]["top"] == pytest.approx(5 * (dye["mixed_means"]["top"] - 1))
    assert dye["fluxes"]["rest"] == 0
    assert age["mixed_means"]["right"] == pytest.approx(volume, rel=1e-7)


@pytest.mark.parametrize("mesh", MESHES)
def test_scalars_balance_and_keep_a_constant(mesh):
    with simulation(steady=True, **MESHES[mesh], **DUCT, **DYES) as run:
        run.step()
        assert_balanced(run.measure(), run.model.domain.facts.measure)


def test_nothing_leaks_through_the_facets_of_a_turning_wall():
    angles = np.arange(9) * 2 * np.pi / 9
    disc = Mesh(np.column_stack([np.cos(angles), np.sin(angles)]), [0, 9], np.arange(9))
    options = {"mesh": disc, "bc_rest_velocity": "-y, x", "dt": 0.5, "final_time": 2, "age": True}
    found = outcome(scalar_c_diffusivity=0, scalar_c_initial="x^3 + y^2", **options)["scalars"]
    assert found["age"]["least"] == pytest.approx(2) and abs(found["c"]["fluxes"]["rest"]) < 1e-12


def test_any_number_of_ranks_gives_the_same_scalars():
    cases = [
        {"steady": True, "probes": "0.3,0.6", **MESHES["polygons"], **DUCT, **DYES},
        {"steady": True, "probes": "0.3,0.6", "mesh": "voronoi:1", **DUCT, **DYES},
        {"steady": True, "probes": "0.3,0.6,0.4", **MESHES["polyhedra"], **DUCT, **DYES},
    ]
    for case, result in zip(cases, outcomes(2, cases), strict=True):
        assert_balanced(result, 1.0)
        np.testing.assert_allclose(probed(result, "c"), probed(outcome(**case), "c"), rtol=1e-6)


def test_a_scalar_in_a_steady_flow_costs_one_flow_solve():
    options = {"mesh": "voronoi:8", "steady": True, "dt": 0.1, "final_time": 0.5, "age": True}
    with simulation(**options, **PLUG, scalar_c_diffusivity=0, scalar_c_initial="x",
                    bc_left_scalar_c="-t") as run:  # fmt: skip
        while not run.finished:
            run.step()
        assert run.iterations[0] > 0 and run.iterations[1:] == [0] * 4
        assert run.scalars.work["flow_solves"] == 1
        assert run.evaluate([[0.8, 0.3]])["c"] == pytest.approx(0.3, abs=1e-7)


def test_fast_reactions_reach_their_equilibrium_and_conserve_their_sum():
    """A + B ⇌ C, with a·b = c/2 at equilibrium."""
    rate, options = "1e4*(2*a*b - c)", {"bc_left_scalar_a": 1, "bc_left_scalar_b": 1}
    options |= {"bc_left_scalar_c": 0.0, "probes": "0.9,0.5", "mesh": "quad:16"}
    for name, sign in zip("abc", "--+", strict=True):
        options |= {f"scalar_{name}_diffusivity": 0, f"scalar_{name}_source": sign + rate}
    result = outcome(steady=True, **PLUG, **options)
    assert [probed(result, name)[0] for name in "abc"] == pytest.approx([0.5] * 3, abs=5e-3)
    assert probed(result, "a") + probed(result, "c") == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize(("first", "stable"), [(0.1, 1), (-0.02, -1), (7, 1)])
def test_a_reaction_settles_at_the_stable_state_near_its_first_guess(first, stable):
    options = {"scalar_c_diffusivity": 1, "scalar_c_source": "c - c^3", "scalar_c_initial": first}
    assert outcome(steady=True, **REST, **options)["scalars"]["c"]["integral"] == pytest.approx(
        stable
    )


def test_reactions_in_a_closed_vessel_keep_their_sum():
    options = {"scalar_a_diffusivity": 1, "scalar_a_source": "b - 3*a", "scalar_a_initial": "8*x"}
    options |= {"scalar_b_diffusivity": 2, "scalar_b_source": "3*a - b"}
    found = outcome(steady=True, **REST, **options)["scalars"]
    assert [found[name]["integral"] for name in "ab"] == pytest.approx([1, 3], rel=1e-5)


@pytest.mark.parametrize(("stable", "runaway"), [("6.7*exp(c)", "7*exp(c)"), ("19*c+1", "21*c+1")])
def test_a_reaction_that_runs_away_has_no_steady_state(stable, runaway):
    """In the unit square, Frank-Kamenetskii's limit is 6.808, and the linear one is 2π²."""
    options = REST | {"steady": True, "scalar_c_diffusivity": 1, "bc_rest_scalar_c": 0}
    assert outcome(scalar_c_source=stable, **options)["scalars"]["c"]["greatest"] > 1
    with pytest.raises(SolverError, match="did not settle"):
        outcome(scalar_c_source=runaway, coupling_max_it=60, **options)


def test_a_steady_scalar_that_nothing_holds_keeps_its_integral():
    options = {"scalar_c_diffusivity": 2, "scalar_c_initial": "6*x", "probes": "0.25,0.5"}
    result = outcome(steady=True, bc_left_flux_c=-2, bc_right_flux_c=2, **REST, **options)
    assert probed(result, "c") == pytest.approx(2.75)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (CHANNEL, "fluid enters through left, where c has no value; give -bc_left_scalar_c"),
        (REST | {"scalar_c_source": 1}, "net source of 1 .* no steady state"),
        (REST | {"scalar_c_diffusivity": 0}, "nothing moves c"),
        (REST | {"scalar_c_diffusivity": "x - 0.5"}, "must not be negative"),
        (REST | {"bc_top_entering_c": 1}, "-bc_top_entering_c has no effect"),
        (REST | {"scalar_c_capacity": 0}, "must be positive"),
        (REST | {"bc_left_scalar_d": 0}, "there is no scalar d"),
        (REST | {"scalar_d_source": 0}, "there is no scalar d"),
        (REST | {"bc_lft_scalar_c": 0}, "no boundary named lft"),
        (REST | {"bc_left_scalar_c": 0, "bc_left_flux_c": 1}, "two conditions"),
        (REST | {"bc_left_scalar_c": "c"}, "only a viscosity, the force"),
        (REST | {"bc_left_periodic": "right", "bc_right_scalar_c": 0}, "is periodic"),
        (REST | {"scalar_pressure_diffusivity": 1}, "cannot be called pressure"),
        (REST | {"scalar_x_diffusivity": 1}, "cannot be called x"),
        (REST | {"formulation": "stress"}, "needs the mixed formulation"),
    ],
)
def test_bad_scalars_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        outcome(**{"mesh": "quad:4", "steady": True, "scalar_c_diffusivity": 1} | options)


def test_a_boundary_may_have_the_word_flux_in_its_name():
    options = {"bc_a_flux_wall_where": "y > 0.99", "bc_a_flux_wall_velocity": "x*(1-x),0"}
    assert "a_flux_wall" in outcome(steady=True, **REST, **options)["forces"]
