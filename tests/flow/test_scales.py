"""Flows in SI units, under large pressures, and over long times."""

import numpy as np
import pytest
from cases import INFLOW, outcome, probed, simulation

import app


def lid(side, speed):
    """The cavity whose steady centre has u = -0.16547 times the lid's speed."""
    return {
        "mesh_box": f"0,{side},0,{side}",
        "bc_top_velocity": f"{speed}*16*(x/{side})^2*(1-x/{side})^2,0",
        "bc_rest_velocity": "0,0",
        "probes": f"{side / 2},{side / 2}",
    }


WATER = {"viscosity": 1e-3, "density": 1000}
BOX = {"mesh": "voronoi:256", "bc_rest_velocity": "0,0", "probes": "0.5,0.5"}
BLOCK = BOX | {"force": "0,-(max(abs(x-0.5),abs(y-0.5))<0.125)"}
solvers = pytest.mark.parametrize("solver", ["auto", "robust"])


def centre(**options):
    return probed(outcome(**options), "velocity")[0]


@solvers
def test_an_outlet_at_atmospheric_pressure(solver):
    found = outcome(
        mesh="quad:40", mesh_box="0,0.1,0,0.01", **WATER, solver=solver, dt=10, final_time=200,
        bc_left_velocity="400*y*(0.01-y),0", bc_right_traction="-101325,0", bc_rest_velocity="0,0",
        probes="0.05,0.005",
    )  # fmt: skip
    assert probed(found, "velocity")[0] == pytest.approx([0.01, 0], abs=1e-8)
    assert probed(found, "pressure")[0] == pytest.approx(101325.04, abs=1e-6)
    assert found["forces"]["rest"][0] == pytest.approx(8e-4, rel=1e-5)


@solvers
def test_gravity_does_not_hide_a_slow_lid(solver):
    case = {"mesh": "quad:64", "force": "0,-9810", "dt": 1000, "final_time": 10000}
    found = centre(**case, **lid(0.1, 1e-4), **WATER, solver=solver)
    assert found == pytest.approx([-1.6547e-5, 0], abs=2e-9)


@solvers
def test_honey_in_a_small_box(solver):
    case = {"mesh": "quad:16", "viscosity": 10, "density": 1400, "dt": 1, "final_time": 3}
    assert centre(**case, **lid(1e-4, 1e-3), solver=solver) == pytest.approx(
        [-1.653e-4, 0], abs=2e-7
    )


def test_the_earth_s_mantle():
    case = {
        "mesh": "quad:64", "mesh_box": "0,512e3,0,512e3", "viscosity": 1e21, "density": 3300,
        "force": "0,-981*(max(abs(x-256e3),abs(y-256e3))<64e3)", "bc_rest_velocity": "0,0",
        "dt": 3e13, "final_time": 3e13, "probes": "256e3,256e3",
    }  # fmt: skip
    assert centre(**case) == pytest.approx([0, -1.095e-9], abs=2e-12)
    with pytest.raises(app.InputError, match="could not be trusted; the mixed formulation"):
        centre(**case, solver="robust")


@pytest.mark.parametrize("solver, dt, end", [("auto", 100, 400), ("robust", 0.005, 0.15)])
def test_a_sinking_block(solver, dt, end):
    found = centre(**BLOCK, solver=solver, dt=dt, final_time=end)
    assert found == pytest.approx([0, -0.004257], abs=1e-5)


def test_two_layers_stay_at_rest():
    assert np.abs(centre(**BOX, force="0,where(y<0.5,-2,-1)", dt=100, final_time=400)).max() < 3e-5


def test_degree_one_at_a_long_step_is_right_or_says_that_it_is_not():
    case = app.build_case(mesh="voronoi:200", degree=1, dt=10, final_time=100, **lid(1, 1))
    summary = app.run(case)
    assert summary["probes"][0]["velocity"] == pytest.approx([-0.16547, 0], abs=1e-3)
    assert not summary["warnings"]
    warning, estimate = app.run(case.replace(solver="direct"))["warnings"]
    assert "-formulation mixed" in warning and "estimated error" in estimate
    assert not app.run(case.replace(solver="direct", degree=3, mesh="voronoi:40"))["warnings"]


@pytest.mark.parametrize("formulation", ["mixed", "stress"])
@pytest.mark.parametrize("dimension, degree", [(2, 1), (2, 2), (2, 3), (3, 1), (3, 2), (3, 3)])
def test_a_steady_flow_does_not_drift(formulation, dimension, degree):
    """The box's viscous time is 0.1, so the last 20 steps are 1,000 of them."""
    case = {
        "mesh": "voronoi:8", "mesh_box": ",".join(["0,1"] * dimension), "degree": degree,
        "bc_top_velocity": "16*x^2*(1-x)^2" + ",0" * (dimension - 1), "bc_rest_velocity": 0,
        "formulation": formulation, "solver": "direct", "dt": 5, "final_time": 200,
    }  # fmt: skip
    with simulation(**case) as run:
        *_, settled, last = [run.step() or run.fields.velocity for _ in range(40)][19::20]
    assert np.abs(last - settled).max() < 1e-7 * np.abs(settled).max()


def test_the_cavity_with_a_lid_of_constant_speed():
    case = {"mesh": "quad:144", "bc_top_velocity": "1,0", "bc_rest_velocity": "0,0"}
    with simulation(**case, dt=100, final_time=400) as run:
        while not run.finished:
            run.step()
        u = run.evaluate([(0.5, y) for y in np.linspace(0.5, 0.6, 41)])["velocity"][:, 0]
    assert u.min() == pytest.approx(-0.20776, abs=1e-4)


def test_a_steady_flow_that_nothing_holds_is_refused():
    with pytest.raises(app.InputError, match="any uniform velocity could be added"):
        outcome(mesh="quad:4", steady=True, force="1,0", bc_rest_traction="0,0")


def in_units(seed, length=1.0, time=1.0, mass=1.0, pressure=0.0, weight=0.0):
    """The velocity and the stress of a random flow, which is solved in other units.

    An open box gets the ``pressure`` at its outlet, and a closed one the ``weight``.
    """
    draw = np.random.default_rng(seed)
    d, is_closed, (a, b) = 2 + (seed % 5 == 4), seed % 2, draw.uniform(1, 2, 2)
    speed, stress, dt = length / time, mass / length / time**2, 10 ** draw.uniform(-3, 0) * time
    x, y, rest = f"(x/{length!r})", f"(y/{length!r})", ",0" * (d - 2)
    methods = [{}, {"solver": "robust"}, {"solver": "multigrid"}, {"solver": "direct"}]
    case = [*methods, {"steady": True}, {"formulation": "mixed", "solver": "direct"}][seed // 2 % 6]
    case |= {
        "mesh": "voronoi:9" if d == 2 else "hex:8",
        "mesh_box": (0, length) * d,
        "degree": 2,
        "viscosity": stress * time,
        "density": mass / length**3,
        "dt": dt,
        "final_time": 2 * dt,
        "time_scheme": draw.choice(["euler", "bdf2", "cn"]).item(),
        "force": f"{stress / length!r}*sin({a}*{y}), {stress / length!r}*({x}^2 - "
        f"{weight * is_closed}){rest}",
        "bc_top_velocity": f"{speed * b}*{x}*(1-{x}),0{rest}",
        "bc_rest_velocity": 0,
        "bc_right_traction": None if is_closed else f"{-pressure * stress!r},0{rest}",
        "probes": (length * draw.random((4, d))).tolist(),
    }
    found = outcome(**case)
    level = -weight * (probed(found, "point")[:, 1:2] / length - 0.5) if is_closed else pressure
    return probed(found, "velocity") / speed, probed(found) / stress + level * np.eye(d).ravel()


@pytest.mark.parametrize("seed", range(12))
def test_units_a_constant_pressure_and_a_uniform_force_change_nothing(seed):
    draw = np.random.default_rng(100 + seed)
    units = dict(
        zip(("length", "time", "mass"), (10 ** draw.uniform(-12, 12, 3)).tolist(), strict=True)
    )
    for plain, other in zip(
        in_units(seed), in_units(seed, **units, pressure=1e7, weight=1e7), strict=True
    ):
        assert np.abs(other - plain).max() < 1e-6 * np.abs(plain).max()


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_impulse_of_a_sudden_start_leaves_no_rounding_in_later_pressures(dimension):
    """The first step's pressure is 1/Δt times the later ones, which hardly depend on Δt."""
    case = {"mesh": "voronoi:9", "mesh_box": (0, 1) * dimension, "degree": 2}
    case |= {"bc_left_velocity": "4*y*(1-y)" + ",0" * (dimension - 1), "bc_rest_velocity": 0}
    case |= {"bc_right_traction": 0, "probes": [(0.5,) * dimension]}
    long, short = (probed(outcome(**case, dt=dt, final_time=4 * dt)) for dt in (1e-8, 1e-12))
    assert short == pytest.approx(long, abs=1e-3 * np.abs(long).max())


@pytest.mark.parametrize(("dt", "warns"), [(1e-12, False), (1e-16, True)])
def test_a_step_that_blurs_the_pressure_is_warned_of(dt, warns):
    with simulation(mesh="voronoi:9", **INFLOW, dt=dt, final_time=dt) as run:
        assert any("-dt is too small" in warning for warning in run.warnings) == warns


@pytest.mark.parametrize("solver", ["auto", "multigrid", "robust", "direct"])
def test_a_step_that_is_too_small_fails_soon_and_says_so(solver):
    with pytest.raises(app.SolverError, match="-dt is too small"):
        outcome(mesh="voronoi:30", **INFLOW, solver=solver, dt=1e-30, final_time=5e-30)
