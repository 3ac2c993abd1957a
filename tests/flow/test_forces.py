"""Forces that balance, flows that nothing holds, and tolerances that hide nothing."""

import numpy as np
import pytest
from cases import outcome, outcomes, probed, simulation
from support import outside

from app.runtime.errors import InputError

BOX = {2: "0,1,0,1", 3: "0,1,0,1,0,1"}
LID = {"bc_top_velocity": "x*(1 - x), 0", "bc_rest_velocity": 0}
SIDES = {
    "walls": LID,
    "openings": {"bc_left_inflow": 1, "bc_top_pressure": "y + x", "bc_right_traction": 0},
    "a free surface": {"bc_top_load": 0, "bc_left_slip": True},
    "periodic sides": {"bc_left_periodic": "right", "bc_top_slip": True},
}
MANTLE = {
    "mesh": "voronoi:16",
    "mesh_box": "0,1e6,0,1e6",
    "viscosity": 1e21,
    "density": 3300,
    "bc_rest_slip": True,
    "bc_left_periodic": "right",
    "force": "0, 100*sin(2*pi*x/1e6)*sin(pi*y/1e6)",
    "probes": "0.25e6,0.5e6",
}
RISING = 100 * 4 / (25 * np.pi**2) * 1e12 / 1e21


def net(found):
    return np.sum(list(found["forces"].values()), axis=0)


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize(
    "dimension, fluid",
    [
        (2, {}),
        (2, {"viscosity": "1 + 30*x*y", "degree": "1 + 2*y"}),
        (2, {"viscosity": "carreau(1, 0.1, 1, 0.5)"}),
        (3, {}),
    ],
)
def test_the_forces_balance_the_body_force(sides, dimension, fluid):
    options = {"bc_rest_velocity": 0} | SIDES[sides] | {"force": "3*y^2, 2*x"}
    for name in {"force", "bc_top_velocity"} & options.keys():
        options[name] += ", 0" * (dimension - 2)
    found = outcome(mesh="voronoi:7", mesh_box=BOX[dimension], steady=True, **options, **fluid)
    assert net(found) == pytest.approx([1, 1, 0][:dimension], abs=2e-6)


@pytest.mark.parametrize(
    "options",
    [{"convection": True, "density": 30}, {"convection": True, "steady": True, "density": 30}, {}],
)
def test_the_forces_balance_the_inertia(options):
    """The walls let nothing through, so the momentum is that of the cells' mean velocities."""
    case = {"mesh": "voronoi:9", "bc_left_periodic": "right", "force": "9*y^2, 10*sin(2*pi*x)*y"}
    time = {} if "steady" in options else {"dt": 0.02, "final_time": 0.1}
    with simulation(**case, **LID, **options, **time, ksp_rtol=1e-10) as flow:
        momenta = []
        while not flow.finished:
            flow.step()
            momenta.append(
                flow.fields.velocity[:, :, 0].T @ np.sqrt(flow.model.domain.part.measures)
            )
        inertia = flow.case.density * (momenta[-1] - momenta[-2]) / 0.02 if time else 0
        assert net(flow.measure()) + inertia == pytest.approx([3, 0], abs=1e-6)


def test_the_forces_balance_in_the_stress_formulation():
    case = {"mesh": "voronoi:9", "force": "3*y^2, 2*x", "bc_right_pressure": 1, **LID}
    with simulation(**case, dt=0.01, final_time=0.01, solver="direct") as flow:
        flow.step()
        momentum = flow.fields.velocity[:, :, 0].T @ np.sqrt(flow.model.domain.part.measures)
        assert net(flow.measure()) + momentum / 0.01 == pytest.approx([1, 1], abs=1e-8)


@pytest.mark.parametrize("is_ours", [True, False])
def test_the_grains_of_an_image_bear_the_force_on_the_fluid(tmp_path, is_ours):
    image = np.add.outer(np.arange(12), np.arange(12)) % 12 > 2
    np.save(path := tmp_path / "stripe.npy", image)
    path = path if is_ours else outside("faults/images/diag0.npy")
    sides = {"bc_left_periodic": "right", "bc_bottom_periodic": "top", "bc_solid_velocity": 0}
    found = outcome(mesh=path, steady=True, force="1,0", **sides)
    assert found["forces"]["solid"] == pytest.approx([108 if is_ours else 192, 0], abs=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"dt": 3e13, "final_time": 9e13},
        {"dt": 3e13, "final_time": 9e13, "solver": "multigrid", "time_scheme": "bdf2"},
        {"steady": True},
        {"steady": True, "solver": "direct"},
        {"steady": True, "convection": True, "viscosity": "carreau(1e21, 1e20, 1, 0.5)"},
    ],
)
def test_a_flow_that_is_free_to_slide_does_not_drift(options):
    found = outcome(**MANTLE | options)
    assert probed(found, "velocity")[0] == pytest.approx([0, RISING], abs=3e-3 * RISING)
    assert any("no mean motion" in line for line in found["warnings"]) == ("steady" in options)


def test_a_free_flow_on_two_ranks():
    solid = {"mesh": "hex:8", "mesh_box": "0,1e6,0,1e6,0,1e6", "probes": "0.25e6,0.5e6,0.4e6"}
    solid |= {"force": MANTLE["force"] + ", 0"}
    cases = [MANTLE | {"steady": True} | more for more in ({}, {"mesh": "quad:1"}, solid)]
    for case, found in zip(cases, outcomes(2, cases), strict=True):
        expected = probed(outcome(**case), "velocity")
        assert probed(found, "velocity") == pytest.approx(expected, abs=1e-5 * RISING)


@pytest.mark.parametrize("density", [1e-12, 1e-3, 1e3])
def test_a_net_force_speeds_a_free_flow_up(density):
    sides = {"bc_left_periodic": "right", "bc_rest_slip": True, "probes": "0.3,0.5"}
    found = outcome(mesh="quad:4", density=density, force="2, 0", dt=1, final_time=3, **sides)
    assert probed(found, "velocity")[0] * density == pytest.approx([6, 0], abs=1e-6)


def test_a_free_drop_is_stretched_and_a_torque_turns_it():
    case = {"mesh": "voronoi:8", "mesh_box": "-1,1,-1,1", "probes": "0.5,0.25"}
    stretched = outcome(**case, steady=True, bc_rest_load="2*nx, -2*ny")
    assert probed(stretched, "velocity")[0] == pytest.approx([0.5, -0.25], abs=1e-6)
    case |= {"bc_rest_load": 0, "force": "-y, x", "density": 1e-8}
    turned = outcome(**case, dt=1e-2, final_time=2e-2)
    assert probed(turned, "velocity")[0] == pytest.approx([-0.5e6, 1e6], rel=1e-6)
    with pytest.raises(InputError, match="any rotation.*no steady state"):
        outcome(**case, steady=True)


@pytest.mark.parametrize(
    "options", [{"steady": True}, {"dt": 1e-7, "final_time": 1e-7, "solver": "robust"}]
)
def test_an_absolute_tolerance_hides_no_small_flow(options):
    case = {"mesh": "voronoi:20", "mesh_scale": 1e-6, "viscosity": 1e-3, "density": 1e3}
    case |= {"bc_left_inflow": 1e-12, "bc_right_pressure": 0, "bc_rest_velocity": 0}
    loose, tight = (
        probed(outcome(**case, **options, probes="0.5e-6,0.5e-6", **more), "velocity")
        for more in ({"ksp_atol": 1e-2}, {})
    )
    assert loose == pytest.approx(tight, abs=1e-10) and tight[0, 0] > 1.3e-6


@pytest.mark.parametrize("mesh", ["quad:36", "voronoi:25"])
def test_a_yield_stress_fluid_flows_between_two_pressures(mesh):
    """The plug reaches the openings. The rate is that of the law with no ``rate_min``."""
    found = outcome(
        mesh=mesh,
        mesh_box="0,0.002,-0.001,0.001",
        steady=True,
        viscosity="herschel_bulkley(100, 10, 0.5, 1e-3)",
        bc_left_pressure=250,
        bc_right_pressure=0,
        bc_rest_velocity=0,
        solver="direct",
    )
    assert found["flow_rates"]["right"] == pytest.approx(7.917e-7, rel=0.03)
