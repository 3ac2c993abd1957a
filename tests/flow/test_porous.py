"""Brinkman's drag, from free fluid to Darcy's limit."""

import numpy as np
import pytest
from cases import FLOW_WALLS, outcome, outcomes, probed, simulation
from runs import assert_same_history, flow, restart

import app
from app.runtime.errors import InputError
from benchmarks.porous import exact_rates, over_a_bed

PERIODIC = {"mesh": "quad:16", "bc_left_periodic": "right", "bc_bottom_periodic": "top"}
SWIRL = {"exact_velocity": "sin(3*x)*cos(3*y), -cos(3*x)*sin(3*y)", "exact_pressure": "cos(2*x+y)"}
DUCT = {"bc_left_inflow": 1, "bc_right_pressure": 0, "bc_rest_velocity": 0, "steady": True}


def slab(permeability):
    return {"mesh": "quad:100", "permeability": f"where(abs(x-0.5) < 0.1, {permeability}, inf)"}


@pytest.mark.parametrize(
    ("mesh", "permeability", "bound"),
    [
        *[("quad:100", k, 2e-3) for k in (1e-2, 1e-3, 1e-6, 1e-8, 1e-14)],
        *[("quad:100", k, 5e-3) for k in (1e-4, 1e-5)],
        ("hex:216", 1e-4, 1e-2),
        ("hex:216", 1e-10, 1e-6),
    ],
)
def test_a_channel_over_a_bed(mesh, permeability, bound):
    found = outcome(**over_a_bed(mesh, permeability), solver="multigrid")
    channel, bed = exact_rates(permeability)
    assert found["flow_rates"]["channel"] == pytest.approx(channel, rel=bound)
    assert found["flow_rates"]["bed"] == pytest.approx(bed, rel=0.02, abs=0)
    assert found["dissipation"] == pytest.approx(channel + bed, rel=3 * bound)
    assert found["iterations"][0] <= 40
    total = np.sum([*found["forces"].values(), found["drag"]], axis=0)
    np.testing.assert_allclose(total, 0, atol=1e-7)


def test_the_fluid_slips_on_a_layer_that_the_cells_do_not_resolve():
    channel = outcome(**over_a_bed("quad:16", 1e-8))["flow_rates"]["channel"]
    assert channel - 1 / 96 == pytest.approx(exact_rates(1e-8)[0] - 1 / 96, rel=0.03)


@pytest.mark.parametrize("permeability", [1e3, 1e-2, 1e-14])
def test_a_periodic_cell_follows_darcys_law(permeability):
    found = outcome(**PERIODIC, permeability=permeability, force="1,2", viscosity=4, steady=True)
    rates = [found["flow_rates"][side] for side in ("right", "top")]
    np.testing.assert_allclose(rates, np.array([1, 2]) * permeability / 4, 1e-10)
    np.testing.assert_allclose(found["drag"], [1, 2], 1e-10)
    assert not found["warnings"]


def test_a_power_law_takes_the_shear_rate_of_the_pores():
    law = {"viscosity": "power_law(2, 0.5, 1e-6, 1e6)", "permeability": 1e-6, "force": "3e3,4e3"}
    found = outcome(**PERIODIC, **law, steady=True, probes="0.3,0.4")
    speed = 1e-3 * (1e-3 * 5e3 / 2) ** 2
    np.testing.assert_allclose(probed(found, "velocity")[0], [0.6 * speed, 0.8 * speed], 1e-6)


def test_the_drag_follows_a_viscosity_that_a_scalar_sets():
    dye = {"viscosity": "1 + c", "scalar_c_diffusivity": 1, "bc_left_scalar_c": 1, "steady": True}
    ends = {"bc_left_pressure": 1e8, "bc_right_pressure": 0, "bc_rest_slip": True, "output": None}
    found = app.run(app.build_case(mesh="quad:4", permeability=1e-8, **dye, **ends))
    assert found["flow_rates"]["right"] == pytest.approx(0.5, rel=1e-6)
    assert found["estimated_error"] < 1e-6


@pytest.mark.parametrize("scheme", ["cn", "bdf2"])
def test_a_start_up_keeps_the_order_of_its_scheme(scheme):
    case = PERIODIC | {"permeability": 1e-4, "density": 5e3, "force": "1e4,0", "final_time": 1}
    rates = [
        outcome(**case, time_scheme=scheme, dt=dt)["flow_rates"]["right"] for dt in (0.1, 0.05)
    ]
    coarse, fine = np.abs(np.array(rates) - (1 - np.exp(-2)))
    assert fine < coarse / 3 < 1e-3


def test_steps_lead_to_the_steady_flow():
    case = over_a_bed("quad:16", 1e-6) | {"ksp_rtol": 1e-12}
    steady = outcome(**case)["flow_rates"]
    stepped = outcome(**case | {"steady": False}, dt=0.02, final_time=1)["flow_rates"]
    assert stepped == pytest.approx(steady, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    "fluid",
    [
        {"permeability": "1e-3*exp(2*x*y)"},
        {"permeability": 1e-2, "viscosity": "carreau(1, 0.2, 0.3, 0.6)", "convection": True},
    ],
)
def test_a_smooth_flow_keeps_its_order(fluid):
    case = SWIRL | FLOW_WALLS | fluid | {"steady": True}
    coarse, fine = (outcome(**case, mesh=f"voronoi:{n}") for n in (30, 120))
    assert fine["stress_l2"] < coarse["stress_l2"] / 11
    assert fine["velocity_l2"] < coarse["velocity_l2"] / 16


def test_darcys_plug_reaches_a_wall():
    found = outcome(
        mesh="voronoi:30", permeability=1e-12, bc_left_pressure=1e12, bc_right_pressure=0,
        bc_rest_velocity=0, steady=True, probes="0.5,0.001;0.2,0.95",
    )  # fmt: skip
    np.testing.assert_allclose(probed(found, "velocity"), [[1, 0], [1, 0]], atol=1e-5)


@pytest.mark.parametrize("more", [{}, {"convection": True, "density": 5}])
def test_the_flow_behind_a_fine_filter_is_not_lost_in_its_pressure(more):
    case = DUCT | more | {"probes": "0.21,0.51;0.79,0.33"}
    coarse, fine = (outcome(**case, **slab(k)) for k in (1e-8, 1e-11))
    assert fine["flow_rates"]["right"] == pytest.approx(1, abs=1e-6)
    assert fine["mean_pressures"]["left"] == pytest.approx(0.2e11, rel=1e-6)
    np.testing.assert_allclose(probed(fine, "velocity"), probed(coarse, "velocity"), atol=3e-4)


def test_pockets_of_free_fluid_raise_the_permeability_as_obnosov_found():
    """Squares of no resistance that fill a quarter of the plane give the factor √3."""
    pockets = "where(abs(x % 0.5 - 0.25) < 0.125 and abs(y % 0.5 - 0.25) < 0.125, inf, {})"
    case = {"mesh": "quad:256", "bc_left_pressure": 1, "bc_right_pressure": 0, "bc_rest_slip": True}
    factors = []
    for k in (1e-8, 1e-12):
        found = outcome(**case, permeability=pockets.format(k), steady=True, solver="multigrid")
        factors.append(found["flow_rates"]["right"] / k)
        assert found["iterations"][0] < 120
    assert factors == pytest.approx([3**0.5] * 2, rel=5e-3)


def test_fluid_rests_under_a_force_that_a_pressure_balances():
    found = outcome(**slab(1e-9), force="2e6*x,0", bc_rest_velocity=0, steady=True)
    assert found["kinetic_energy"] < 1e-15


@pytest.mark.parametrize("seed", range(3))
def test_units_and_a_constant_pressure_change_nothing(seed):
    size, viscosity, drop = 10 ** np.random.default_rng(seed).uniform(-5, 4, 3)
    case = {"mesh": "quad:25", "bc_rest_velocity": 0, "steady": True}
    block = "where(abs(x/{0}-0.5) < 0.3 and y/{0} < 0.6, 1e-5*{0}^2*exp(x/{0}), inf)"
    plain = outcome(**case, permeability=block.format(1), bc_left_pressure=1, bc_right_pressure=0)
    scaled = outcome(
        **case, permeability=block.format(size), mesh_scale=size, viscosity=viscosity,
        bc_left_pressure=1001 * drop, bc_right_pressure=1000 * drop,
    )  # fmt: skip
    rate = scaled["flow_rates"]["right"] * viscosity / (drop * size**2)
    assert rate == pytest.approx(plain["flow_rates"]["right"], rel=1e-6)


def test_the_labels_of_an_image_are_layers_in_series():
    labels = np.repeat([1, 2, 3], [4, 3, 5])[None].repeat(6, axis=0)
    layers = {"region_label_2_permeability": 1e-6, "region_label_3_permeability": 2e-6}
    found = outcome(
        mesh=labels, image_fluid="1,2,3", **layers, bc_left_pressure=1, bc_right_pressure=0,
        bc_rest_slip=True, steady=True,
    )  # fmt: skip
    assert found["flow_rates"]["right"] == pytest.approx(6 / 5.5e6, rel=1e-6)
    assert found["region_drags"]["label_2"][0] == pytest.approx(6 * 3 / 5.5, rel=1e-6)


@pytest.mark.parametrize(("permeability", "goal"), [(1e-4, "dissipation"), (1e-5, "drag_x")])
def test_a_tolerance_is_met_within_its_error_bar(permeability, goal):
    case = over_a_bed("quad:16", permeability) | {"tolerance": 3e-4, "goal": goal, "output": None}
    found = app.run(app.build_case(**case))["accuracy"][goal]
    channel, bed = exact_rates(permeability)
    exact = channel + bed if goal == "dissipation" else bed / permeability
    assert abs(found["value"] - exact) <= found["error"] <= 3e-4 * exact


def test_the_estimate_sees_an_interface_that_cuts_cells():
    case = over_a_bed("quad:81", 1e-10) | {"bc_bed_where": "nx > 0.5 and y < 0.45"}
    with simulation(**case | {"bc_channel_where": "nx > 0.5 and y > 0.45"}) as run:
        run.step()
        error = 1 - run.measure()["dissipation"] / sum(exact_rates(1e-10))
        assert error > 0.1 and error / 3 < run.estimated_error()[0] < 10 * error


def test_a_restart_goes_on_exactly(tmp_path):
    porous = {"permeability": "where(x > 0.5, 1e-5, inf)", "solver": "auto", "ksp_rtol": 1e-12}
    app.run(flow(**porous, output=tmp_path / "whole"))
    app.run(flow(**porous, output=tmp_path / "parts", final_time=0.04))
    restart(tmp_path / "parts", final_time=0.08)
    assert_same_history(tmp_path / "parts", tmp_path / "whole", 1e-5)


def test_ranks_agree():
    cases = [
        DUCT | slab(1e-9),
        DUCT | {"mesh": "quad:2", "permeability": "1e-3*(1+x)", "viscosity": "carreau(1,.1,1,.5)"},
    ]
    for case, found in zip(cases, outcomes(3, cases), strict=True):
        alone = outcome(**case)
        assert found["dissipation"] == pytest.approx(alone["dissipation"], rel=1e-6)
        assert found["drag"][0] == pytest.approx(alone["drag"][0], rel=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"permeability": 0}, "must be positive"),
        ({"permeability": "x - 0.5"}, "must be positive"),
        ({"permeability": "-inf"}, "not finite"),
        ({"permeability": "1 + t"}, "not on t"),
        ({"region_gel_permeability": 1}, "no region named gel"),
        ({"permeability": 1, "solver": "robust", "steady": False}, "-permeability needs the mixed"),
        ({"viscosity": "inf"}, "not finite"),
    ],
)  # fmt: skip
def test_bad_input_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        outcome(**DUCT | {"mesh": "quad:4"} | options)


def test_an_infinite_permeability_is_free_fluid():
    free, given = (outcome(**DUCT, mesh="quad:4", **k) for k in ({}, {"permeability": np.inf}))
    assert given == free
