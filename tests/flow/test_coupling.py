"""Scalars that act on the flow, published numbers, and refinement for a scalar's goals."""

import numpy as np
import pytest
from cases import outcome, outcomes, probed, simulation

import app
from app.runtime.errors import SolverError
from benchmarks.scalar_cases import KNOWN

CELL = KNOWN["Blankenbach 1a"].options | {"mesh": "quad:9", "degree": 3, "probes": "0.1,0.5"}
PLUG = {"bc_left_velocity": "1,0", "bc_right_pressure": 0, "bc_rest_slip": True, "steady": True}


@pytest.mark.parametrize(
    "name",
    [
        "Graetz, plates, fixed temperature",
        "Graetz, plates, fixed flux",
        "Taylor",
        "Blankenbach 1a",
        "de Vahl Davis 1e3",
    ],
)
def test_published_numbers(name):
    summary = app.run(app.build_case(**KNOWN[name].options))
    for published, ours in KNOWN[name].figures.values():
        assert ours(summary) == pytest.approx(published, rel=5e-3)


@pytest.mark.parametrize(
    ("first", "sign"), [("1 - y - 1e-3*cos(pi*x)", -1), ("x < 0.3", 1), ("1 - y", 0), ("0", 0)]
)
def test_convection_leaves_the_unstable_state_of_rest(first, sign):
    """The fluid rises where the first guess is warm; with no such hint, either way will do."""
    result = outcome(**CELL | {"scalar_T_initial": first})
    found, usual = (r["scalars"]["T"]["fluxes"]["top"] for r in (result, outcome(**CELL)))
    assert found == pytest.approx(usual, rel=1e-5) and found > 4
    assert sign * probed(result, "velocity")[0, 1] >= 0


def test_below_the_critical_rayleigh_number_the_fluid_comes_to_rest():
    """That number is 8π⁴ = 779.27."""
    below, above = (outcome(**CELL | {"force": f"0, {ra}*T"}) for ra in (770, 790))
    assert abs(probed(below, "velocity")).max() < 1e-3 < 0.5 < abs(probed(above, "velocity")).max()


def test_units_and_the_zero_of_the_temperature_do_not_matter():
    length, kappa, mu, drop = 1e6, 1e-6, 1e21, 1000
    mantle = {
        "mesh_scale": length,
        "viscosity": mu,
        "density": 3000,
        "gravity": f"0, -10*(1 - {1e4 * mu * kappa / (3e4 * drop * length**3)}*(T - 273))",
        "force": None,
        "scalar_T_diffusivity": kappa * 4e6,
        "scalar_T_capacity": 4e6,
        "bc_bottom_scalar_T": 273 + drop,
        "bc_top_scalar_T": 273,
        "scalar_T_initial": "1000 - x/1e4",
        "probes": "1e5,5e5",
    }
    plain, scaled = outcome(**CELL), outcome(**CELL | mantle)
    assert (probed(scaled, "T") - 273) / drop == pytest.approx(probed(plain, "T"), rel=1e-5)
    speeds = probed(scaled, "velocity") * length / kappa
    np.testing.assert_allclose(speeds, probed(plain, "velocity"), rtol=1e-4, atol=1e-4)


def test_a_disturbance_grows_at_the_linear_rate_to_second_order():
    """With no inertia, the rate is Ra/(4π²) - 2π²."""
    rate, errors = 2000 / (4 * np.pi**2) - 2 * np.pi**2, []
    options = CELL | {"force": "0, 2000*T", "degree": 5, "mesh": "quad:4", "time_scheme": "bdf2"}
    options |= {"scalar_T_initial": "1 - y + 1e-4*cos(pi*x)*sin(pi*y)", "final_time": 0.05}
    for dt in (0.0025, 0.00125):
        found = probed(outcome(dt=dt, **options), "T")[0] - 0.5
        errors.append(found / (1e-4 * np.cos(0.1 * np.pi) * np.exp(0.05 * rate)) - 1)
    assert abs(errors[1]) < 5e-3 and errors[0] / errors[1] == pytest.approx(4, abs=0.8)


def test_a_step_that_is_too_long_for_the_growth_does_not_damp_it():
    summary = app.run(app.build_case(**CELL | {"dt": 0.05, "final_time": 0.3}))
    assert summary["scalars"]["T"]["fluxes"]["top"] > 4
    assert sum("grew many times within one step" in line for line in summary["warnings"]) == 1


@pytest.mark.parametrize("viscosity", ["exp(-2*T)", lambda x, y, T: np.exp(-2 * T)])
def test_couette_flow_with_a_viscosity_that_follows_the_temperature(viscosity):
    options = {"bc_top_velocity": "1,0", "bc_bottom_velocity": 0, "bc_left_periodic": "right"}
    options |= {"scalar_T_diffusivity": 1, "bc_top_scalar_T": 1, "bc_bottom_scalar_T": 0}
    result = outcome(
        mesh="voronoi:12", degree=4, steady=True, viscosity=viscosity, probes="0.3,0.4", **options
    )
    assert probed(result, "velocity")[0, 0] == pytest.approx(np.expm1(0.8) / np.expm1(2), rel=1e-4)
    assert probed(result, "viscosity") == pytest.approx(np.exp(-0.8), rel=1e-4)
    assert result["forces"]["bottom"][0] == pytest.approx(2 / np.expm1(2), rel=1e-4)
    mixed = (np.e**2 / 4 - 0.25) / (np.expm1(2) / 2 - 1)
    assert result["scalars"]["T"]["mixed_means"]["left"] == pytest.approx(mixed, rel=1e-4)


def test_the_drag_of_pores_feels_the_scalar():
    options = {"permeability": 1e-9, "viscosity": "1 + c", "scalar_c_diffusivity": 0}
    options |= {"bc_left_scalar_c": 0, "scalar_c_source": 1}
    result = outcome(mesh="quad:9", **PLUG, **options)
    assert result["mean_pressures"]["left"] == pytest.approx(1.5e9, rel=1e-4)


def test_coupled_scalars_are_the_same_on_any_number_of_ranks():
    box = {"mesh": "hex:4", "mesh_box": "0,1,0,1,0,0.5", "probes": "0.1,0.4,0.2", "degree": 2}
    weak = CELL | {"scalar_T_initial": "1 - x", "solver": "direct"}
    cases = [
        weak | box | {"force": "0, 1e3*T, 0"},
        weak | {"mesh": "quad:1", "viscosity": "exp(-T)", "dt": 1e-3, "final_time": 1e-3},
    ]
    for case, result in zip(cases, outcomes(2, cases), strict=True):
        np.testing.assert_allclose(probed(result, "T"), probed(outcome(**case), "T"), rtol=1e-5)


def test_turns_that_run_out_are_an_error():
    with pytest.raises(SolverError, match="did not settle in 3 turns.*raise -coupling_max_it"):
        outcome(**CELL, coupling_max_it=3)


def test_update_changes_a_scalar_s_data():
    with simulation(mesh="quad:4", scalar_c_diffusivity=0, bc_left_scalar_c=1, **PLUG) as run:
        run.step()
        run.update(bc_left_scalar_c=2, scalar_c_source=3)
        run.step()
        assert run.measure()["scalars"]["c"]["mixed_means"]["right"] == pytest.approx(5)
        with pytest.raises(app.InputError, match="which conditions a scalar has"):
            run.update(bc_top_scalar_c=0)


def _striped_deviation(kappa):
    waves = np.pi * np.arange(1, 999, 2)
    decays = (np.sqrt(1 + (2 * kappa * waves) ** 2) - 1) / (2 * kappa)
    return np.sqrt((2 / waves**2 * np.exp(-2 * decays)).sum())


@pytest.mark.parametrize(
    ("options", "goal", "exact"),
    [
        (
            PLUG | {"scalar_c_diffusivity": 1e-3, "bc_left_entering_c": "y > 0.5"},
            "mixed_deviation_c_right",
            _striped_deviation(1e-3),
        ),
        (
            PLUG
            | {"scalar_c_diffusivity": 0, "bc_left_scalar_c": "2 + sin(9*y)"}
            | {"scalar_c_source": "-c^2", "probes": "0.7,0.3"},
            "probe1_c",
            1 / (1 / (2 + np.sin(2.7)) + 0.7),
        ),
        (CELL, "flux_T_top", 4.884409),
        (CELL, "kinetic_energy", 42.864947**2 / 2e12),
    ],
)
def test_a_goal_of_a_scalar_is_within_its_bar(options, goal, exact):
    options = options | {"mesh": "voronoi:12", "degree": 2, "tolerance": 2e-3, "goal": goal}
    summary = app.run(app.build_case(**options))
    value, bar = summary["accuracy"][goal].values()
    assert abs(value - exact) <= bar <= 2e-3 * value and len(summary["rounds"]) > 1
