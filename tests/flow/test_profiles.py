"""The profiles of inflows, and slip on curved walls, against exact flows."""

import numpy as np
import pytest
from cases import outcome, outcomes, probed, simulation
from scipy.special import jv

from app import build_case
from app.dg.faces import face_sets
from app.mesh.mesh import Mesh
from app.physics.inflows import _Memory
from app.runtime.errors import InputError

HEIGHTS = np.array([0.04, 0.15, 0.3, 0.45])
CHANNEL = {"mesh": "quad:8", "mesh_box": "0,0.25,0,1", "degree": 4, "bc_right_pressure": 0}
CHANNEL |= {"bc_rest_velocity": 0, "probes": [(0.01, y) for y in HEIGHTS]}


def disc(rings=3):
    """The points and the triangles of a unit disc."""
    from scipy.spatial import Delaunay

    turns = [
        np.exp(2j * np.pi * np.arange(6 * n) / (6 * n)) * n / rings for n in range(1, rings + 1)
    ]
    points = np.concatenate([[0], *turns]).view(float).reshape(-1, 2)
    return points, Delaunay(points).simplices


def pipe(path, length):
    import meshio

    points, triangles = disc()
    layers = np.vstack([np.c_[np.full(len(points), x), points] for x in (0, length)])
    meshio.write_points_cells(path, layers, [("wedge", np.c_[triangles, triangles + len(points)])])
    return path


def inlet_speeds(run, time, heights):
    """The speed that a channel's inflow is given at some heights."""
    part, given = run.model.domain.part, run.data(time)[1]
    faces = np.flatnonzero(part.face_normals[:, 0] * (part.face_labels >= 0) < -0.5)
    (some,) = face_sets(run.model.dg.space, faces, 40)
    speeds = some.basis.evaluate(given[faces], some.owners, some.points)[0].ravel()
    order = np.argsort(y := some.points[..., 1].ravel())
    return np.interp(heights, y[order], speeds[order])


def test_a_plug_is_uniform_and_has_the_rate():
    with simulation(**CHANNEL, steady=True, bc_left_inflow=3, bc_left_profile="plug") as run:
        assert inlet_speeds(run, 0, HEIGHTS) == pytest.approx(3)
        run.step()
        assert run.measure()["flow_rates"]["right"] == pytest.approx(3)


@pytest.mark.parametrize("index", [0.3, 0.6, 2.0])
def test_a_power_law_comes_in_developed(index):
    exact = (2 * index + 1) / (index + 1) * (1 - (1 - 2 * HEIGHTS) ** (1 + 1 / index))
    law = f"(1e-6 + shear_rate^2)^{(index - 1) / 2}"
    found = outcome(**CHANNEL, steady=True, bc_left_inflow=5, viscosity=law)
    assert probed(found, "velocity")[:, 0] == pytest.approx(5 * exact, rel=3e-3)


def test_a_law_has_the_profile_of_each_rate_in_time():
    options = CHANNEL | {"viscosity": "0.1 + (1 + shear_rate^2)^-0.35"}
    with simulation(**options, bc_left_inflow="t - 1", dt=1, final_time=20) as run:
        for time in (0.3, 1.0, 1.01, 12.0):
            with simulation(**options, bc_left_inflow=time - 1, steady=True) as steady:
                expected = inlet_speeds(steady, 0, HEIGHTS)
            assert inlet_speeds(run, time, HEIGHTS) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_womersley_in_a_channel_for_any_waveform(seed):
    random = np.random.default_rng(seed)
    frequencies, density = random.uniform(1, 5) * np.arange(1, 4), 10 ** random.uniform(0, 1.5)
    amplitudes = random.normal(size=3) + 1j * random.normal(size=3)
    roots = np.sqrt(1j * frequencies * density)[:, None] / 2
    shapes = (1 - np.cosh(roots * (1 - 2 * HEIGHTS)) / np.cosh(roots)) / (
        1 - np.tanh(roots) / roots
    )
    terms = zip(np.abs(amplitudes), frequencies, np.angle(amplitudes), strict=True)
    rate = "2" + "".join(f" + {a}*cos({w}*t + {phase})" for a, w, phase in terms)
    options = {"bc_left_inflow": rate, "bc_left_profile": "womersley", "density": density}
    with simulation(**CHANNEL | {"degree": 6}, **options, final_time=10) as run:
        for time in (0, 0.4, 7.7):
            exact = (amplitudes * np.exp(1j * frequencies * time) @ shapes).real
            exact += 12 * HEIGHTS * (1 - HEIGHTS)
            assert inlet_speeds(run, time, HEIGHTS) == pytest.approx(exact, abs=5e-3)


def test_a_ramp_comes_in_as_it_flows_far_downstream():
    options = CHANNEL | {"bc_left_inflow": "min(1, t/0.01)^2", "final_time": 0.015}
    options |= {"mesh": "quad:16", "mesh_box": "0,4,0,1", "time_tolerance": 2e-3}
    options |= {"probes": [(x, y) for x in (0.01, 3.5) for y in HEIGHTS[1:]]}
    found = outcome(**options, bc_left_profile="womersley")
    near, far = probed(found, "velocity")[:, 0].reshape(2, -1)
    assert near == pytest.approx(far, abs=5e-3) and near[-1] < 1.4


def test_womersley_in_a_pipe_at_a_number_of_ten(tmp_path):
    options = {"mesh": pipe(tmp_path / "pipe.vtu", 0.3), "mesh_walls": "smooth", "degree": 2}
    options |= {"bc_in_inflow": "pi*sin(100*t)", "bc_in_profile": "womersley", "final_time": 1}
    options |= {"bc_in_where": "nx < -0.9", "bc_out_where": "nx > 0.9", "bc_out_pressure": 0}
    with simulation(**options, bc_rest_velocity=0) as run:
        ((label, section),) = run.model.domain.facts.sections.items()
        memory = _Memory(run.case.conditions[label].value, section.modes[0], 1)
    root, radii = 10 * 1j**1.5, np.linalg.norm(section.points[..., 1:], axis=2)
    shape = (1 - jv(0, root * radii) / jv(0, root)) / (1 - 2 * jv(1, root) / (root * jv(0, root)))
    for time in (0, 0.011):
        rate = np.pi * np.sin(100 * time)
        speeds = rate * section.newtonian - (rate - memory(time)) @ section.modes[1]
        found = section.at(speeds, np.unique(section.faces), int(section.powers.max()) + 1)
        assert found == pytest.approx((shape * np.exp(100j * time)).imag, abs=0.01)


def test_a_profile_with_no_inflow_or_a_wrong_name():
    options = CHANNEL | {"steady": True, "bc_left_pressure": 1}
    assert (
        "-bc_left_profile was not used" in build_case(**options, bc_left_profile="plug").warnings[0]
    )
    with pytest.raises(InputError, match="womersley"):
        build_case(**options, bc_left_profile="wormesley")


def circle(**options):
    points, triangles = disc()
    mesh = Mesh(points, 3 * np.arange(len(triangles) + 1), triangles.ravel())
    return {"mesh": mesh, "mesh_walls": "smooth", "bc_rest_slip": True} | options


@pytest.mark.parametrize("viscosity", [1, "1 + 1/(1 + shear_rate^2)^0.2"])
def test_a_rigid_rotation_in_a_slip_circle_does_not_slow_down(viscosity):
    found = outcome(**circle(initial_velocity="-y,x", dt=0.5, final_time=1, viscosity=viscosity))
    assert found["kinetic_energy"] == pytest.approx(np.pi / 4, rel=5e-4)
    assert not found["warnings"]


def test_a_swirl_in_a_slip_circle_has_no_shear_at_the_wall():
    """The speed is r⁵ - 2r³, and any rotation; its shear r (u/r)' is 4r⁴ - 4r²."""
    force = "(16 - 24*(x^2 + y^2))"
    radii = np.array([0.3, 0.7, 0.98])
    found = outcome(
        **circle(force=f"-y*{force}, x*{force}", steady=True, probes=[(r, 0) for r in radii])
    )
    turning = probed(found, "velocity")[:, 1] / radii - (radii**4 - 2 * radii**2)
    assert np.ptp(turning) < 1e-3


def test_several_ranks_agree_with_one():
    case = CHANNEL | {"bc_left_inflow": "sin(30*t)", "bc_left_profile": "womersley", "degree": 2}
    case |= {"viscosity": "1 + 1/(1 + shear_rate^2)^0.2", "dt": 0.01, "final_time": 0.02}
    (found,) = outcomes(2, [case])
    assert probed(found, "velocity") == pytest.approx(probed(outcome(**case), "velocity"), abs=1e-6)
