"""A viscosity that varies or follows the shear rate, and convection."""

import json

import numpy as np
import pytest
from cases import outcome, outcomes, probed, simulation

from app.api import run
from app.case.build import build_case
from app.dg import tensors
from app.runtime.errors import InputError, SolverError

LID = {"bc_top_velocity": "16*x^2*(1-x)^2, 0", "bc_rest_velocity": "0,0", "probes": "0.5,0.7"}
SMALL = {"mesh": "voronoi:12", "degree": 2, **LID}
THINNING = "carreau(1, 0.05, 2, 0.4)"
SWIRL = {
    "exact_velocity": "sin(2*x)*cos(2*y) + y, -cos(2*x)*sin(2*y)",
    "exact_pressure": "cos(3*x*y)",
    "bc_right_traction": "exact",
    "bc_top_load": "exact",
    "bc_rest_velocity": "exact",
    "steady": True,
}
HEIGHTS = np.array([0.5, 0.35, 0.2, 0.1])
CHANNEL = {
    "mesh": "voronoi:40",
    "steady": True,
    "bc_left_pressure": 2,
    "bc_right_pressure": 0,
    "bc_rest_velocity": "0,0",
    "probes": "; ".join(f"{x},{y}" for x in (0.5, 1) for y in HEIGHTS),
}


def test_a_rigid_rotation_feels_no_jump_in_the_viscosity():
    found = outcome(
        mesh="voronoi:16",
        viscosity="where(x < 0.5, 1, 100)",
        bc_rest_velocity="0.5 - y, x - 0.5",
        steady=True,
        probes="0.5,0.5; 0.2,0.7",
    )
    assert probed(found, "velocity") == pytest.approx(np.array([[0, 0], [-0.2, -0.3]]), abs=1e-6)
    assert found["forces"]["rest"] == pytest.approx([0, 0], abs=1e-4)


def test_two_layers_that_meet_inside_cells():
    found = outcome(
        mesh="voronoi:60",
        viscosity="where(y > 0.5, 1000, 1)",
        bc_rest_velocity="(min(y, 0.5) + max(y - 0.5, 0)/1000)/0.5005, 0",
        steady=True,
        probes="0.5,0.25; 0.5,0.75",
    )
    assert probed(found, "velocity")[:, 0] == pytest.approx([0.4995, 0.9995], rel=5e-3)
    assert found["iterations"][0] < 100


def test_a_stiff_square_turns_in_a_shear():
    found = outcome(
        mesh="quad:64",
        mesh_box="-1,1,-1,1",
        viscosity="where(abs(x) < 0.25 and abs(y) < 0.25, 1000, 1)",
        bc_rest_velocity="y,0",
        steady=True,
        probes="0,0.1",
    )
    assert probed(found, "velocity")[0] == pytest.approx([0.05015, 0], abs=5e-5)


@pytest.mark.parametrize(
    "fluid",
    [
        {"viscosity": "1000^(x*y)"},
        {"viscosity": "carreau(1,0.1,0.5,0.5)", "convection": True, "density": 5},
    ],
)
def test_order_in_space(fluid):
    coarse, fine = (outcome(mesh=f"quad:{n}", degree=2, **SWIRL | fluid) for n in (36, 144))
    assert np.log2(coarse["stress_l2"] / fine["stress_l2"]) > 2.7


@pytest.mark.parametrize("scheme, order", [("euler", 1), ("bdf2", 2), ("cn", 2)])
def test_order_in_time_with_convection(scheme, order):
    """The convection of this flow is no gradient, and the space holds the flow exactly."""
    options = {
        "mesh": "quad:4",
        "solver": "direct",
        "convection": True,
        "final_time": 0.5,
        "time_scheme": scheme,
    }
    options |= {"exact_velocity": "y^2*cos(3*t), x^2*exp(t)", "exact_pressure": "x*t"}
    coarse, fine = (
        outcome(**options, dt=dt, bc_right_traction="exact", bc_rest_velocity="exact")
        for dt in (0.00625, 0.003125)
    )
    for name in ("velocity_l2", "stress_l2"):
        assert np.log2(coarse[name] / fine[name]) == pytest.approx(order, abs=0.2)


def test_a_carreau_flow_with_convection_in_space():
    """In simple shear at a slant the viscosity is uniform, so the linear velocity is exact."""
    found = outcome(
        mesh="hex:8",
        degree=1,
        viscosity=THINNING,
        convection=True,
        steady=True,
        bc_rest_velocity="3*y + 4*z, 0, 0",
        probes="0.3,0.4,0.6",
    )["probes"][0]
    assert found["velocity"] == pytest.approx([3.6, 0, 0], abs=1e-6)
    assert found["shear_rate"] == pytest.approx(5)
    assert found["viscosity"] == pytest.approx(0.05 + 0.95 * 101**-0.3)
    assert found["cauchy_stress"][1:3] == pytest.approx(found["viscosity"] * np.array([3, 4]))


@pytest.mark.parametrize("n", [0.4, 1.5])
def test_power_law_in_a_channel(n):
    exact = n / (n + 1) * 2 ** (1 / n) * (0.5 ** (1 + 1 / n) - (0.5 - HEIGHTS) ** (1 + 1 / n))
    found = outcome(**CHANNEL, viscosity=f"power_law(1, {n}, 1e-4, 1e4)")
    assert probed(found, "velocity")[:, 0] == pytest.approx(np.tile(exact, 2), abs=5e-3 * exact[0])


def test_bingham_fluid_in_a_channel():
    rates = np.append(0, np.logspace(-6, 1, 5000))
    distances = (0.4 / np.hypot(rates, 0.01) + 1) * rates / 2
    lags = np.append(0, np.cumsum(np.diff(distances) * (rates[1:] + rates[:-1]) / 2))
    exact = np.interp(0.5, distances, lags) - np.interp(0.5 - HEIGHTS, distances, lags)
    found = outcome(**CHANNEL, viscosity="herschel_bulkley(0.4, 1, 1, 0.01)")
    assert probed(found, "velocity")[:, 0] == pytest.approx(np.tile(exact, 2), abs=5e-3 * exact[0])


def test_cavity_at_a_reynolds_number_of_100():
    found = outcome(
        **LID | {"bc_top_velocity": "1,0", "probes": "0.5,0.4581"},
        mesh="quad:100",
        density=100,
        convection=True,
        steady=True,
    )
    assert probed(found, "velocity")[0, 0] == pytest.approx(-0.21404, rel=5e-3)


@pytest.mark.parametrize("mesh", ["voronoi:6", "tet:6"])
def test_the_jacobian_is_the_derivative_of_the_residual(mesh):
    from app.formulations.equations import Equations
    from app.solvers.mixed.newton import Iterate

    options = {"viscosity": THINNING, "convection": True, "density": 3, "steady": True}
    sides = {"bc_right_traction": "0", "bc_top_load": "0", "bc_rest_velocity": "0"}
    with simulation(mesh=mesh, degree=2, **options, **sides) as flow:
        flow.step()
        steps, system, random = flow.formulation, flow.formulation.system, np.random.default_rng(1)
        state, change = (
            [random.normal(size=shape) / 9 for shape in flow.solver._shapes] for _ in range(2)
        )
        tensors.deviator(state[0]), tensors.deviator(change[0])
        for iterate in (state, change):
            iterate[3] *= flow.model.dg.recovery.high[:, None, : iterate[3].shape[2]]
        step = steps.step(steps.operator, flow.fields.state, flow._scheme.loading(0.0))
        equations = Equations(steps, steps._rheology, flow.fields.state, step)
        equations = equations.weighted_at(Iterate(*state))
        ahead, behind = (
            equations.mismatch(Iterate(*(a + h * b for a, b in zip(state, change, strict=True))))
            for h in (1e-6, -1e-6)
        )
        steps._rheology.forget()
        system.use(equations.linearised(Iterate(*state)))
        unknown = system.operator.viscous.mean[:, None, None] * change[0]
        tensors.diagonal(unknown)[:] -= change[1]
        found = [np.empty_like(a) for a in ahead]
        system.apply_to_fields(unknown, change[2] / system.speed, change[3] * system.reach, *found)
        for a, b, product, unit in zip(
            ahead, behind, found, (system.viscosity, system.length, system.reach), strict=True
        ):
            assert product / unit == pytest.approx(
                (a - b) / 2e-6, abs=1e-6 * np.abs(product / unit).max()
            )


NONLINEAR = SMALL | {"viscosity": THINNING, "convection": True, "density": 20, "steady": True}


@pytest.fixture(scope="module")
def nonlinear():
    return probed(outcome(**NONLINEAR), "velocity")


@pytest.mark.parametrize(
    "change",
    [
        {"initial_velocity": "sin(pi*x)^2*sin(2*pi*y), -sin(2*pi*x)*sin(pi*y)^2"},
        {"viscosity": lambda x, y, shear_rate: 0.05 + 0.95 * (1 + 4 * shear_rate**2) ** -0.3},
        {"solver": "direct"},
        {"solver": "multigrid", "snes_linesearch_type": "bt"},
        {"gravity": "0,-1e7"},
    ],
)
def test_the_answer_does_not_depend_on_the_way_to_it(nonlinear, change):
    assert probed(outcome(**NONLINEAR | change), "velocity") == pytest.approx(nonlinear, abs=1e-6)


def test_slow_linear_solves_give_way_to_the_factors_of_the_jacobian(nonlinear, monkeypatch):
    monkeypatch.setattr("app.solvers.mixed.jacobian._SLOW", 2)
    with simulation(**NONLINEAR) as flow:
        flow.step()
        assert flow.solver._factors is not None
        assert probed(flow.measure(), "velocity") == pytest.approx(nonlinear, abs=1e-6)


def test_the_answer_does_not_depend_on_the_units(nonlinear):
    length, speed, mu = 2**-13, 1e-2, 1e3
    found = outcome(
        **NONLINEAR
        | {
            "mesh_scale": length,
            "viscosity": f"{mu}*carreau(1, 0.05, {2 * length / speed}, 0.4)",
            "density": 20 * mu / (length * speed),
            "bc_top_velocity": f"{speed}*16*(x/{length})^2*(1 - x/{length})^2, 0",
            "probes": f"{0.5 * length},{0.7 * length}",
        }
    )
    assert probed(found, "velocity") / speed == pytest.approx(nonlinear, abs=1e-6)


def test_on_two_ranks():
    moving = NONLINEAR | {"steady": False, "dt": 0.02, "final_time": 0.04, "time_scheme": "bdf2"}
    cases = [
        NONLINEAR | {"degree": "1 + 2*x"},
        moving | {"degree": "1 + 2*x", "solver": "direct"},
        NONLINEAR | {"mesh": "quad:1"},
    ]
    for case, found in zip(cases, outcomes(2, cases), strict=True):
        alone = outcome(**case)
        assert probed(found, "velocity") == pytest.approx(probed(alone, "velocity"), abs=1e-6)
        assert found["reynolds"] == pytest.approx(alone["reynolds"], rel=1e-6)


@pytest.mark.parametrize("scheme, viscosity", [("bdf2", THINNING), ("cn", 0.1), ("euler", 0.1)])
def test_a_restart_equals_an_unbroken_run(tmp_path, scheme, viscosity):
    options = SMALL | {"viscosity": viscosity, "convection": True, "density": 20, "dt": 0.02}
    options |= {"time_scheme": scheme, "output_every": 0}
    whole = run(build_case(**options, final_time=0.12))
    run(build_case(**options, final_time=0.08, output=tmp_path))
    run(build_case(restart=tmp_path, final_time=0.12))
    resumed = json.loads((tmp_path / "summary.json").read_text())
    assert probed(resumed) == pytest.approx(probed(whole), abs=1e-6)
    assert resumed["reynolds"] == pytest.approx(whole["reynolds"], rel=1e-6)
    assert [n > 0 for n in resumed["nonlinear_iterations"]] == 6 * [viscosity == THINNING]


def test_a_step_too_long_for_explicit_convection_stays_stable_through_a_restart(tmp_path):
    options = SMALL | {
        "convection": True,
        "density": 1000,
        "time_scheme": "bdf2",
        "output_every": 0,
    }
    options |= {"initial_velocity": "sin(pi*x)^2*sin(2*pi*y), -sin(2*pi*x)*sin(pi*y)^2"}
    run(build_case(**options, dt=0.1, final_time=1, output=tmp_path))
    resumed = run(build_case(restart=tmp_path, final_time=1.5))
    assert 0.5 < resumed["kinetic_energy"] / (1000 * 3 / 16) < 1


def test_a_long_step_is_no_fault_in_a_slow_flow():
    stepped = outcome(**SMALL, convection=True, density=5, dt=10, final_time=100)
    steady = outcome(**SMALL, convection=True, density=5, steady=True)
    assert probed(stepped, "velocity") == pytest.approx(probed(steady, "velocity"), abs=1e-6)


def test_a_stokes_run_says_where_inertia_would_matter():
    def warned(**options):
        summary = run(build_case(**options))
        return summary["reynolds"], any("-convection" in line for line in summary["warnings"])

    slow, fast = (warned(**SMALL, steady=True, density=density) for density in (1, 200))
    assert (slow[1], fast[1]) == (False, True) and fast[0] == pytest.approx(200 * slow[0])
    assert not warned(**SMALL, steady=True, density=200, convection=True)[1]
    straight = warned(**CHANNEL | {"mesh": "voronoi:12"}, density=3000, viscosity=0.5)
    assert straight == (pytest.approx(3000 * 0.5 * (8 / 15) ** 0.5 / 0.5), False)


@pytest.mark.parametrize(
    "options, kind, words",
    [
        ({"viscosity": "1 - shear_rate"}, InputError, r"is -\S+ at \(.*for a shear rate of"),
        ({"viscosity": "shear_rate^-0.5"}, InputError, "not finite.*shear_rate = 0"),
        ({"snes_max_it": 2}, SolverError, "in step 1.*after 2 iterations.*raise -snes_max_it"),
        ({"snes_type": "nonsense"}, InputError, "-snes_type nonsense"),
    ],
)
def test_failures_are_explained(options, kind, words):
    with pytest.raises(kind, match=words):
        run(build_case(**NONLINEAR | options))


def test_a_law_that_fails_later_leaves_the_last_good_step(tmp_path):
    options = SMALL | {"bc_top_velocity": "16*x^2*(1-x)^2*t, 0", "dt": 0.5, "output_every": 0}
    law = "where(shear_rate < 8, 1, -1)"
    with pytest.raises(InputError, match="must be positive"):
        run(build_case(**options, viscosity=law, final_time=5, output=tmp_path))
    (saved,) = (tmp_path / "checkpoints").iterdir()
    assert 0 < int(saved.name.removeprefix("step_")) < 10


def test_petsc_options_reach_the_snes(capfd):
    summary = run(
        build_case(**NONLINEAR, snes_monitor=True, snes_converged_reason=True, snes_rtol=1e-3)
    )
    printed = capfd.readouterr().out
    assert "SNES Function norm" in printed and "CONVERGED_FNORM_RELATIVE" in printed
    assert "unused_options" not in summary and 1e-8 < summary["residual"] <= 1e-3


def test_a_restart_notices_another_python_law(tmp_path):
    def case(power, **options):
        return build_case(viscosity=lambda x, y, shear_rate: (1 + shear_rate) ** power, **options)

    run(case(-0.1, **SMALL, dt=1, final_time=1, output=tmp_path, output_every=0))
    with pytest.raises(InputError, match="changes a Python function"):
        run(case(-0.5, restart=tmp_path))


def test_the_shipped_cases_in_si_units():
    turek = outcome(case="turek", degree=2, snes_rtol=1e-4)
    assert 500 * turek["forces"]["cylinder"][0] == pytest.approx(5.57954, rel=2e-3)
    assert -np.diff(probed(turek, "pressure")) == pytest.approx(0.117520, rel=2e-3)
    blood = outcome(case="blood", degree=1, snes_rtol=1e-4)
    assert 0.1 < probed(blood, "velocity")[0, 0] < 0.15  # between a plug and a parabola
    block = outcome(case="block", mesh="quad:64", probes="256e3,384e3; 300e3,340e3")
    centre, corner = probed(block, "velocity")
    assert centre[1] < 0 and corner == pytest.approx([0, centre[1]], abs=-0.01 * centre[1])
    assert probed(block, "pressure")[0] == pytest.approx(-3200 * 9.81 * 128e3, rel=0.01)
