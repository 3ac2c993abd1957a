"""The shipped cases and other flows, against series and outside reference values."""

import numpy as np
import pytest
from cases import INFLOW, chevrons, outcome, outcomes, probed, simulation

from app.mesh.load import load_mesh
from app.mesh.mesh import Mesh
from app.runtime.errors import InputError

ODD = np.pi * np.arange(1, 2000, 2)[:, None]
SHORT = {"mesh": "voronoi:20", "dt": 0.1, "final_time": 0.2}


@pytest.fixture(scope="module")
def cylinder():
    return outcome(case="cylinder")


def test_cylinder_drag(cylinder):
    drag, lift = cylinder["forces"]["cylinder"]
    assert drag == pytest.approx(132.357, rel=2e-4)
    assert abs(lift) < 1e-3 * drag
    assert cylinder["flow_rates"]["outlet"] == pytest.approx(4, rel=1e-3)
    assert len(cylinder["iterations"]) == 1


def test_cylinder_on_three_ranks(cylinder):
    (found,) = outcomes(3, [{"case": "cylinder"}])
    assert found["forces"]["cylinder"] == pytest.approx(cylinder["forces"]["cylinder"], abs=1e-4)
    assert probed(found, "velocity") == pytest.approx(probed(cylinder, "velocity"), abs=1e-4)


def test_cavity_centre_velocity():
    assert probed(outcome(case="cavity"), "velocity")[0] == pytest.approx([-0.1654735, 0], abs=1e-6)


def test_the_cubic_cavity_s_centre_velocity():
    found = probed(outcome(case="cavity3d"), "velocity")[0]
    assert found == pytest.approx([-0.108650, 0, 0], abs=1e-5)


def test_cavity_decays_at_the_first_stokes_eigenvalue():
    swirl = "sin(pi*x)^2*sin(2*pi*y), -sin(2*pi*x)*sin(pi*y)^2"
    options = {"viscosity": 0.5, "density": 2, "time_scheme": "bdf2", "dt": 0.002, "final_time": 1}
    with simulation(
        mesh="voronoi:400", initial_velocity=swirl, bc_rest_velocity="0,0", **options
    ) as run:
        energies = []
        for steps in (70, 30):
            for _ in range(steps):
                run.step()
            energies.append(run.measure()["kinetic_energy"])
    assert np.log(energies[0] / energies[1]) / (2 * 0.06) == pytest.approx(52.3447 / 4, rel=1e-3)


@pytest.fixture(scope="module")
def channel():
    return outcome(case="channel")


def test_start_up_flow(channel):
    y = np.array([0.5, 0.2])
    exact = 4 * y * (1 - y) - (32 / ODD**3 * np.sin(ODD * y) * np.exp(-0.25 * ODD**2 * 0.5)).sum(
        axis=0
    )
    assert probed(channel, "velocity") == pytest.approx(
        np.column_stack([exact, 0 * y]), abs=1e-4 * exact[0]
    )
    rate = 2 / 3 - (64 / ODD**4 * np.exp(-0.125 * ODD**2)).sum()
    assert channel["flow_rates"]["right"] == pytest.approx(rate, rel=1e-4)


def test_water_in_a_microchannel_is_the_scaled_unit_problem(channel):
    length, speed, mu, rho = 1e-4, 1e-3, 1e-3, 1000.0
    time, stress = length**2 * rho / mu / 4, 2 * mu * speed / length
    found = outcome(
        case="channel",
        mesh_box=f"0,{2 * length},0,{length}",
        viscosity=mu,
        density=rho,
        force=f"{4 * stress / length}, 0",
        dt=0.005 * time,
        final_time=0.5 * time,
        probes=f"{length},{length / 2}; {length},{length / 5}",
    )
    assert probed(found, "velocity") / speed == pytest.approx(probed(channel, "velocity"), abs=1e-6)
    assert probed(found) / stress == pytest.approx(probed(channel), abs=1e-6)


def test_oscillating_flow():
    y, t, w, k = np.array([0.5, 0.1]), 1.25, 2 * np.pi, 0.1 * ODD**2
    response = (k * np.sin(w * t) - w * np.cos(w * t) + w * np.exp(-k * t)) / (k**2 + w**2)
    exact = (24 / ODD * np.sin(ODD * y) * response).sum(axis=0)
    assert probed(outcome(case="womersley"), "velocity")[:, 0] == pytest.approx(exact, rel=1e-4)


def test_flow_behind_a_step_becomes_a_parabola():
    found = outcome(case="step")
    assert probed(found, "velocity")[:, 0] == pytest.approx(0.75, rel=5e-3)
    assert probed(found, "pressure") == pytest.approx([4.5, 1.5], rel=5e-3)


def test_manufactured_case():
    found = outcome(case="manufactured")
    exact = np.sin(0.5) * np.sin(np.pi * 0.31) * np.sin(np.pi * 0.43)
    assert probed(found)[0] == pytest.approx([exact, 0, 0, -exact], abs=1e-4)


def test_forces_moments_and_energy_of_poiseuille_flow():
    """u = 4y(1 - y) and p = 24(1 - x) for μ = 3."""
    found = outcome(
        **SHORT,
        viscosity=3,
        density=2,
        initial_velocity="4*y*(1-y), 0",
        moment_centre="0,-1",
        bc_left_velocity="4*y*(1-y), 0",
        bc_right_traction="0,0",
        bc_top_velocity="0,0",
        bc_bottom_velocity="0,0",
    )
    assert found["forces"]["top"] == pytest.approx([12, 12], rel=1e-6)
    assert found["forces"]["left"] == pytest.approx([-24, 0], abs=1e-5)
    assert found["moments"]["top"] == pytest.approx(4 - 2 * 12, rel=1e-6)
    assert found["flow_rates"]["left"] == pytest.approx(-2 / 3, rel=1e-6)
    assert found["kinetic_energy"] == pytest.approx(8 / 15, rel=1e-6)


@pytest.mark.parametrize("scheme", ["euler", "cn", "bdf2"])
def test_impulsive_start_leaves_no_ringing(scheme):
    """Walls that jump to speed 1 carry the fluid with them at once, and the pressure is then 0."""
    found = outcome(**SHORT, time_scheme=scheme, bc_rest_velocity="1,0", probes="0.2,0.3")
    assert probed(found, "velocity")[0] == pytest.approx([1, 0], abs=1e-6)
    assert np.abs(probed(found)).max() < 1e-5


def test_two_layers_by_region():
    """Couette flow with viscosities 1 and 3: the shear stress is 1.5 in both layers."""
    mesh = load_mesh("quad:16")
    mesh.regions["oil"] = np.flatnonzero(mesh.centroids[:, 1] > 0.5)
    found = outcome(
        mesh=mesh,
        region_oil_viscosity=3,
        dt=1,
        final_time=12,
        probes="0.4,0.25; 0.4,0.75",
        bc_top_velocity="1,0",
        bc_bottom_velocity="0,0",
        bc_rest_traction="0,0",
    )
    assert probed(found, "velocity")[:, 0] == pytest.approx([0.375, 0.875], abs=1e-6)
    assert probed(found)[:, 1] == pytest.approx(1.5, abs=1e-6)


def two_boxes():
    one = chevrons(2)
    offsets = np.append(one.offsets[:-1], one.offsets + one.offsets[-1])
    vertices = np.append(one.vertices, one.vertices + len(one.points))
    return Mesh(np.vstack([one.points, one.points + [2, 3]]), offsets, vertices)


def test_each_enclosure_has_zero_mean_pressure():
    found = outcome(
        **SHORT | {"mesh": two_boxes()},
        force="0,-10",
        bc_rest_velocity="0,0",
        probes="0.5,0.2; 2.5,3.9",
    )
    assert probed(found, "pressure") == pytest.approx([3, -4])
    assert found["kinetic_energy"] < 1e-14


def test_fluxes_of_two_enclosures_do_not_cancel():
    with pytest.raises(InputError, match="net flux of 1 "):
        outcome(
            **SHORT | {"mesh": two_boxes()},
            bc_left_velocity="1,0",
            bc_right_velocity="1,0",
            bc_rest_velocity="0,0",
        )


def test_an_initial_divergence_is_projected_away():
    found = outcome(**SHORT, initial_velocity="x*(1-x), 0", bc_rest_velocity="0,0")
    assert "divergence" in found["warnings"][0]
    assert found["kinetic_energy"] < 1e-12


def test_small_steps_are_not_mistaken_for_a_steady_state():
    found = outcome(
        **SHORT | {"dt": 1e-5, "final_time": 2e-3},
        force="1,0",
        steady_tol=0.02,
        bc_left_traction="0,0",
        bc_right_traction="0,0",
        bc_rest_velocity="0,0",
    )
    assert len(found["iterations"]) == 200


@pytest.mark.parametrize(
    "options, words",
    [
        (
            {"bc_left_velocity": "4*y*(1-y), 0", "bc_rest_velocity": "0,0"},
            "net flux of 0.666667 into",
        ),
        ({"bc_left_velocity": "t > 0.15, 0", "bc_rest_velocity": "0,0"}, "t = 0.2"),
        ({"source": "1,0,0,0", "bc_rest_div_stress": "0,0"}, "net flux of 1 "),
        ({"bc_left_velocity": "0,0"}, r"no condition.*at \(.*left, right"),
        ({"bc_lft_velocity": "0,0"}, "no boundary named lft"),
        (INFLOW | {"bc_a_where": "x < 0.1", "bc_a_traction": "0,0"}, "two conditions"),
        (INFLOW | {"bc_a_where": "x > 2", "bc_a_traction": "0,0"}, "no boundary face"),
        (INFLOW | {"viscosity": "x - 0.5"}, "must be positive"),
        (INFLOW | {"degree": "20*x"}, "from 1 to 8"),
        (INFLOW | {"force": "log(x - 0.5), 0"}, "not finite"),
        (INFLOW | {"probes": "2,2"}, "outside the mesh"),
        (INFLOW | {"region_oil_viscosity": 2}, "no region named oil"),
    ],
)
def test_bad_data_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        outcome(**SHORT | options)


def test_a_stress_problem_can_become_steady():
    found = outcome(
        **SHORT | {"final_time": 20}, source="0,1,0,0", steady_tol=1e-5, bc_rest_traction="1,0"
    )
    assert found["time"] < 20
