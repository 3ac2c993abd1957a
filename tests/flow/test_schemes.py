"""The time schemes under both formulations: their orders, and data that jump, kink or settle."""

import numpy as np
import pytest
from cases import FLOW_WALLS, outcome, probed, simulation

from app.time.schemes import Scheme

SCHEMES = {
    "euler": {"time_scheme": "euler"},
    "bdf2": {"time_scheme": "bdf2"},
    "cn": {"time_scheme": "cn"},
    "theta": {"theta": 0.6},
}
both = pytest.mark.parametrize("formulation", ["mixed", "stress"])


def channel(inflow, **options):
    """Poiseuille flow times a function of t; at 1, the force on the inlet is -8."""
    inlet = f"4*y*(1-y)*{inflow},0" if isinstance(inflow, str) else inflow
    walls = {"bc_left_velocity": inlet, "bc_right_traction": "0,0", "bc_rest_velocity": "0,0"}
    return walls | {"mesh": "quad:4", "dt": 0.1, "probes": "0.5,0.5", "solver": "direct"} | options


def inlet_forces(**options):
    with simulation(**options) as run:
        return np.array([run.step() or run.measure()["forces"]["left"][0] for _ in range(20)])


def orders(**options):
    """Of u and σ. The walls accelerate from the start, which must not stay in the pressure."""
    flow = {
        "exact_velocity": "cos(3*t+1)*(1+y^2+x), exp(t)*x^2 - y*cos(3*t+1)",
        "exact_pressure": "sin(2*t)*x*y",
    }
    case = {"mesh": "voronoi:5", "degree": 2, "solver": "direct"} | flow | FLOW_WALLS | options
    coarse, fine = (outcome(**case, dt=dt, final_time=1) for dt in (0.05, 0.025))
    return [np.log2(coarse[name] / fine[name]) for name in ("velocity_l2", "stress_l2")]


@both
@pytest.mark.parametrize("scheme, order", [("euler", 1), ("bdf2", 2), ("cn", 2), ("theta", 1)])
def test_the_velocity_and_the_stress_have_the_scheme_s_order(formulation, scheme, order):
    assert orders(formulation=formulation, **SCHEMES[scheme]) == pytest.approx(
        [order] * 2, abs=0.25
    )


@both
@pytest.mark.parametrize("inflow", ["(t>1)", "(t>1.03)", "min(t,1)", "tanh(200*(t-1))", "q(t)"])
def test_crank_nicolson_does_not_ring(formulation, inflow):
    case = channel(inflow, final_time=2, time_scheme="cn", formulation=formulation)
    forces = inlet_forces(**case, table_q="0,0; 0.5,3; 0.72,-1; 0.97,1; 2,1")
    assert forces[13:] == pytest.approx(-8, abs=0.005)
    assert forces[-1] == pytest.approx(-8, abs=1e-4)


@pytest.mark.parametrize("scheme", ["bdf2", "theta"])
def test_a_jump_in_the_last_step_needs_no_data_beyond_it(scheme):
    case = channel("q(t)", table_q="0,0; 0.2,0; 0.2,1; 0.3,1", final_time=0.3, **SCHEMES[scheme])
    assert outcome(**case)["flow_rates"]["right"] == pytest.approx(2 / 3, rel=1e-3)


def test_the_damped_step_is_second_order_accurate_too(monkeypatch):
    monkeypatch.setattr(Scheme, "_rings", lambda *_: True)
    assert orders(time_scheme="cn", viscosity=0.01) == pytest.approx([2, 2], abs=0.25)


def test_smooth_data_take_one_solve_a_step():
    found = outcome(**channel("sin(2*t)", final_time=4, time_scheme="cn"))
    assert found["iterations"][15:] == [1] * 25


@both
@pytest.mark.parametrize("scheme", ["cn", "theta", "bdf2"])
@pytest.mark.parametrize("dt", [1e-4, 1e-2])
def test_a_free_flow_only_loses_energy(formulation, scheme, dt):
    swirl = "sin(pi*x)^2*sin(2*pi*y), -sin(2*pi*x)*sin(pi*y)^2"
    case = {"mesh": "voronoi:12", "degree": 2, "bc_rest_velocity": "0,0", "solver": "direct"}
    case |= {"initial_velocity": swirl, "formulation": formulation} | SCHEMES[scheme]
    with simulation(**case, dt=dt, final_time=1) as run:
        energy = [run.step() or run.measure()["kinetic_energy"] for _ in range(40)]
    assert energy[-1] < 1.5 * energy[0] * np.exp(-2 * 52.34 * min(39 * dt, 0.08))
    assert max(energy) == energy[0]


@pytest.mark.parametrize(
    "inflow", ["(1+(t>2))", lambda x, y, t: (4 * y * (1 - y) * (1 + (t > 2)), 0 * x)]
)
def test_a_flow_is_not_steady_before_its_data_are(inflow):
    found = outcome(**channel(inflow, final_time=4, steady_tol=1e-4))
    assert probed(found, "velocity")[0, 0] == pytest.approx(2, rel=1e-4)
    assert 2 < found["time"] < 3
