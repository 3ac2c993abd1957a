"""Viscoelastic fluids, against exact solutions."""

import numpy as np
import pytest
from cases import outcome, outcomes, probed, simulation
from scipy.integrate import quad
from scipy.spatial.transform import Rotation

from app import build_case, run
from app.runtime.errors import InputError, SolverError
from benchmarks import polymer_cases as known
from benchmarks.polymer_cases import PARAMETERS, fluid, in_shear

HALF = {"bc_bottom_slip": True, "bc_top_velocity": 0, "bc_right_pressure": 0, "mesh": "quad:9"}
FED = HALF | {"bc_left_velocity": "1.5*(1 - y^2), 0"}
BENT = {"bc_left_inflow": 0.2, "bc_top_pressure": 0, "bc_rest_velocity": 0, "mesh": "voronoi:12"}


@pytest.mark.parametrize("model", PARAMETERS)
@pytest.mark.parametrize("d", [2, 3])
def test_simple_shear_in_any_direction_has_each_model_s_stress(model, d):
    """The fluid enters askew through most walls, and brings its stress."""
    turn = (
        Rotation.random(random_state=3).as_matrix() if d == 3 else np.array([[4, -3], [3, 4]]) / 5
    )
    across = " + ".join(f"({float(a)!r})*{x}" for a, x in zip(turn[:, 1], "xyz", strict=False))
    velocity = ", ".join(f"({float(a)!r})*2*(3 + {across})" for a in turn[:, 0])
    options = {"mesh": "voronoi:3", "mesh_box": ",".join(["0,1"] * d), "degree": 1, "steady": True}
    result = outcome(
        **options, **fluid(0.4, 1.5, model), bc_rest_velocity=velocity, probes=[[0.4] * d]
    )
    xx, xy, yy = in_shear(model, 3.0)
    axes = turn[:, :2]
    polymer = 0.6 / 1.5 * axes @ [[xx, xy], [xy, yy]] @ axes.T
    solvent = 0.4 * axes @ [[0, 2], [0, 0]] @ axes.T
    np.testing.assert_allclose(probed(result, "polymer_stress")[0], polymer.ravel(), atol=2e-5)
    np.testing.assert_allclose(probed(result, "stress")[0], solvent.ravel(), atol=2e-5)
    whole = (polymer + solvent + solvent.T).ravel()
    np.testing.assert_allclose(probed(result, "cauchy_stress")[0], whole, atol=2e-5)
    assert probed(result, "viscosity") == pytest.approx(0.4)
    assert result["weissenberg"] == pytest.approx(3, rel=1e-4)
    assert result["dissipation"] == pytest.approx(2 * (0.8 + 0.4 * xy), rel=1e-4)
    trace = xx + yy
    if model == "fene_p":
        trace = (3 + xx * 17 / 20) / (1 + xx * 17 / 400) - 3
    assert probed(result, "polymer_stretch") == pytest.approx((1 + trace / 3) ** 0.5, rel=1e-4)


@pytest.mark.parametrize("model", PARAMETERS)
@pytest.mark.parametrize(
    "drive",
    [
        {"bc_left_pressure": 2},
        {"bc_left_periodic": "right", "bc_right_pressure": None, "force": "2,0"},
    ],
)
def test_a_channel_stays_developed_up_to_its_ends(model, drive):
    places = "0,0.8; 0.5,0.8; 1,0.8"
    result = outcome(**HALF | drive, **fluid(0.3, 1, model), steady=True, degree=4, probes=places)
    speed = quad(lambda y: known.channel_shear(model, 0.3, 2 * y), 0.8, 1)[0]
    xx, xy, yy = in_shear(model, -known.channel_shear(model, 0.3, 1.6))
    np.testing.assert_allclose(probed(result, "velocity"), [[speed, 0]] * 3, atol=1e-5)
    stress = 0.7 * np.array([[xx, xy, xy, yy]] * 3)
    np.testing.assert_allclose(probed(result, "polymer_stress"), stress, atol=3e-4)
    assert result["forces"]["top"][0] == pytest.approx(2, rel=1e-4)
    assert result["mean_wall_shear"]["top"] == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"convection": True, "density": 5},
        {"bc_right_pressure": None, "bc_right_resistance": 50},
        {"solver": "direct"},
        {"solver": "multigrid", "age": True},
        {"viscosity": "0.3 + 1e-9*shear_rate"},
    ],
)
def test_an_inlet_brings_the_developed_stress(more):
    result = outcome(**FED | fluid(0.3, 1) | more, steady=True, probes="0,0.8; 1,0.8")
    np.testing.assert_allclose(
        probed(result, "polymer_stress"), [[8.064, -1.68, -1.68, 0]] * 2, atol=5e-3
    )
    assert -np.diff(probed(result, "pressure")) == pytest.approx(3, rel=1e-3)


def test_a_vortex_converges_at_its_order():
    points, errors = np.random.default_rng(0).uniform(-2, 2, (2000, 2)), []
    for cells in (12**2, 24**2):
        with simulation(**known.vortex(), mesh=f"quad:{cells}", degree=2) as flow:
            flow.step()
            gap = flow.evaluate(points)["polymer_stress"] - known.vortex_stress(points)
            errors.append(np.sqrt(np.mean(gap**2)))
    assert np.log2(errors[0] / errors[1]) > 2.4


def test_a_channel_starts_as_waters_and_king_found():
    with simulation(**known.start_up(0.04)) as flow:
        for speed in known.START_UP:
            for _ in range(25):
                flow.step()
            assert flow.evaluate([[0.2, 0]])["velocity"][0, 0] == pytest.approx(speed, rel=1e-3)


@pytest.mark.parametrize("scheme", ["bdf2", "cn"])
def test_the_stress_grows_at_second_order_in_time_at_an_inlet_too(scheme):
    options = fluid(0.01, 1) | {"mesh": "quad:1", "degree": 1, "bc_rest_velocity": "1 + 2*y, 0"}
    options |= {"steady_flow": True, "final_time": 1, "time_scheme": scheme, "probes": "0.1,0.5"}
    shear, normal = 2 * (1 - np.exp(-1)), 8 * (1 - 2 * np.exp(-1))
    exact = 0.99 * np.array([normal, shear, shear, 0])
    coarse, fine = (
        np.abs(probed(outcome(**options, dt=dt), "polymer_stress") - exact).max()
        for dt in (0.1, 0.05)
    )
    assert fine < 0.01 * exact.max() and coarse / fine > 3.3


def test_a_thin_solvent_settles_in_time():
    options = FED | fluid(0.01, 0.3) | {"mesh": "voronoi:9", "convection": True}
    result = outcome(**options, dt=0.05, final_time=3, time_scheme="bdf2", probes="0.9,0.8")
    assert probed(result, "polymer_stress")[0, 0] == pytest.approx(
        2 * 0.3 * 0.99 * 2.4**2, rel=5e-3
    )


def test_a_short_relaxation_time_gives_the_newtonian_flow():
    plain = outcome(**BENT, steady=True)
    elastic = outcome(**BENT, **fluid(0.6, 1e-7), steady=True)
    assert elastic["forces"]["rest"] == pytest.approx(plain["forces"]["rest"], rel=1e-5)


def test_the_units_and_the_pressure_s_level_change_nothing():
    options = BENT | fluid(0.3, 0.4, "giesekus") | {"steady": True, "degree": 2}
    plain = outcome(**options, probes="0.5,0.5")
    options |= {"mesh_scale": 1e-3, "bc_left_inflow": 2e-5, "polymer_time": 4e-3}
    options |= {"viscosity": 3e-4, "polymer_viscosity": 7e-4, "bc_top_pressure": 1e5}
    scaled = outcome(**options, probes="5e-4,5e-4")
    expected = 0.1 * probed(plain, "polymer_stress")
    np.testing.assert_allclose(
        probed(scaled, "polymer_stress"), expected, atol=1e-4 * abs(expected).max()
    )


def test_fluid_at_rest_stays_relaxed():
    options = {"mesh": "voronoi:5", "bc_rest_velocity": 0, "force": "0,-9.8", "probes": "0.5,0.5"}
    for times in ({"steady": True}, {"dt": 0.1, "final_time": 0.2}):
        assert probed(
            outcome(**options, **fluid(0.5, 1), **times), "polymer_stretch"
        ) == pytest.approx(1)


def test_any_number_of_ranks_gives_the_same_flow():
    common = BENT | fluid(0.3, 0.3, "fene_p") | {"probes": "0.3,0.6", "degree": "1 + floor(2*y)"}
    solid = {"mesh": "voronoi:4", "mesh_box": "0,1,0,1,0,1", "probes": "0.3,0.6,0.5", "degree": 1}
    cases = [
        common | {"steady": True},
        common | {"mesh": "voronoi:2", "dt": 0.1, "final_time": 0.2},
        common | solid | {"steady": True},
    ]
    for case, result in zip(cases, outcomes(3, cases), strict=True):
        alone = probed(outcome(**case), "polymer_stress")
        np.testing.assert_allclose(probed(result, "polymer_stress"), alone, atol=1e-4)


def test_a_restart_goes_on_as_if_nothing_had_happened(tmp_path):
    options = BENT | fluid(0.3, 0.5, "ptt") | {"degree": 2, "dt": 0.1, "time_scheme": "bdf2"}
    options |= {"probes": "0.05,0.7"}
    run(build_case(**options, final_time=0.3, output=tmp_path))
    resumed = run(build_case(restart=tmp_path, final_time=0.6))
    whole = probed(outcome(**options, final_time=0.6), "polymer_stress")
    np.testing.assert_allclose(probed(resumed, "polymer_stress"), whole, atol=1e-5)


def test_a_steady_flow_restarts_with_a_new_polymer(tmp_path):
    run(build_case(**FED, steady=True, output=tmp_path / "a", probes="0.5,0.8"))
    run(build_case(restart=tmp_path / "a", output=tmp_path / "b", **fluid(0.3, 0.5)))
    last = run(build_case(restart=tmp_path / "b", polymer_time=0.6))
    assert probed(last, "polymer_stress")[0, 0] == pytest.approx(2 * 0.6 * 0.7 * 2.4**2, rel=1e-3)


def test_the_forces_of_a_flow_that_is_not_resolved_balance_and_it_warns():
    options = BENT | fluid(0.5, 3) | {"bc_top_pressure": None, "bc_top_load": 0}
    summary = run(build_case(**options, degree=1, steady=True))
    np.testing.assert_allclose(np.sum(list(summary["forces"].values()), axis=0), 0, atol=1e-5)
    np.testing.assert_allclose(summary["forces"]["top"], 0, atol=1e-5)
    assert any("the polymer's stress jumps" in line for line in summary["warnings"])


def test_tolerance_meets_the_exact_flow_rate():
    options = (
        HALF | fluid(0.4, 1, "ptt") | {"mesh": "voronoi:6", "bc_left_pressure": 2, "degree": 2}
    )
    summary = run(
        build_case(
            **options, steady=True, tolerance=1e-3, max_unknowns=5000, goal="flow_rate_right"
        )
    )
    exact = quad(lambda y: y * known.channel_shear("ptt", 0.4, 2 * y), 0, 1)[0]
    found = summary["accuracy"]["flow_rate_right"]
    assert abs(found["value"] - exact) <= found["error"] <= 1e-3 * exact


def test_a_steady_flow_that_is_not_found_ends_the_run_clearly(capsys):
    options = {"mesh": "quad:9", "degree": 1, "bc_top_velocity": "1,0", "bc_rest_velocity": 0}
    message = r"no steady flow was found: .* Weissenberg number of \d.* near \(.*step in time"
    with pytest.raises(SolverError, match=message):
        run(build_case(**options, **fluid(0.5, 100), steady=True), verbose=True)
    assert "of -polymer_time, a Weissenberg number of" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"polymer_time": None}, "needs -polymer_time too"),
        ({"polymer": "maxwell"}, "not one of oldroyd_b"),
        ({"polymer": "ptt"}, "needs -polymer_parameter"),
        ({"polymer": "fene_p", "polymer_parameter": 3}, "above 3"),
        ({"polymer": "giesekus", "polymer_parameter": 2}, "from 0 to 1"),
        ({"polymer_time": 0}, "must be positive"),
        ({"polymer_viscosity": "x - 0.5"}, "must not be negative"),
        ({"permeability": 1}, "cannot go with a permeability"),
        ({"formulation": "stress", "steady": False, "dt": 1, "final_time": 1}, "needs the mixed"),
    ],
)
def test_a_bad_polymer_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        outcome(**FED | fluid(0.5, 1) | {"steady": True} | options)


def test_a_polymer_s_numbers_need_a_model():
    with pytest.raises(InputError, match="needs a model too"):
        build_case(**FED, steady=True, polymer_time=1)
