"""Convection that makes no energy, fluid that comes in through openings, and the guard."""

import re

import numpy as np
import pytest
from cases import outcome, outcomes, probed, simulation
from support import outside

from app.api import run
from app.case.build import build_case
from app.runtime.errors import SolverError

DRAWN_OUT = {
    "mesh_box": "0,0.012,0,0.006",
    "viscosity": 3.5e-3,
    "density": 1060,
    "convection": True,
    "time_scheme": "bdf2",
    "dt": 1.25e-4,
    "final_time": 0.07,
    "ksp_rtol": 1e-5,
    "bc_left_inflow": "-1.8e-3*min(1,t/0.02)",
    "bc_right_pressure": 0,
    "bc_rest_velocity": 0,
    "probes": "; ".join(f"{x},{y}" for x in (0.001, 0.006, 0.0119) for y in (0.001, 0.003)),
}
CHANNEL = {
    "mesh_box": "0,2,0,1",
    "convection": True,
    "bc_left_pressure": 16,
    "bc_right_pressure": 0,
    "bc_rest_velocity": 0,
    "probes": "1,0.5; 0.01,0.25",
}
VORTICES = {
    "mesh": "quad:36",
    "mesh_box": "0,2*pi,0,2*pi",
    "viscosity": 0.001,
    "convection": True,
    "bc_left_periodic": "right",
    "bc_bottom_periodic": "top",
    "initial_velocity": "1+sin(x)*cos(y), -cos(x)*sin(y)",
}


def scheme_energy(flow, state):
    """½ρ(‖u‖² + λᵀγ⁻¹λ), with λ = Wu - û."""
    model = flow.model
    memory = model.dg.calculus.mean(state["velocity"]) - state["face_velocity"]
    weights = model.dg.calculus.coupled / np.maximum(model.dg.gamma, 1e-300)
    return (np.sum(state["velocity"] ** 2) + np.einsum("fik,fik,f", memory, memory, weights)) / 2


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_an_unforced_flow_between_walls_gains_no_energy(dimension, degree):
    """It starts rough, and the first steps project it."""
    random = np.random.default_rng(10 * dimension + degree)
    for viscosity in 10.0 ** random.uniform([-9, -4], [-4, -1]):
        waves = [
            "sin({:.3f}*x + {:.3f}*y + {:.3f}*{})".format(
                *random.normal(0, 6, 3), "1z"[dimension - 2]
            )
            for _ in range(dimension)
        ]
        with simulation(
            mesh=f"voronoi:{random.integers(4, 9) * (4 - dimension)}",
            mesh_box=",".join(["0,1"] * dimension),
            mesh_seed=random.integers(1000),
            degree=degree,
            viscosity=viscosity,
            convection=True,
            initial_velocity=", ".join(waves),
            bc_rest_velocity=0,
            dt=0.02 / degree**2,
            final_time=0.8 / degree**2,
            ksp_rtol=1e-9,
        ) as flow:
            energies, seen = [], []
            while not flow.finished:
                flow.step()
                energies.append(scheme_energy(flow, flow.fields.state))
                seen.append(flow.measure()["kinetic_energy"])
        assert np.diff(energies[2:]).max() < 1e-6 * energies[0]
        assert seen[-1] < seen[0]


@pytest.mark.parametrize("mesh, degree", [("voronoi:9", "1 + 3*x"), ("tet:12", 2), ("hex:8", 3)])
def test_the_force_does_no_work_on_any_field_but_by_its_jumps(mesh, degree):
    from app.dg.convection import Convection

    options = {"mesh": mesh, "degree": degree, "steady": True, "bc_rest_velocity": 0}
    with simulation(**options) as flow:
        calculus, space, random = (
            flow.model.dg.calculus,
            flow.model.dg.space,
            np.random.default_rng(2),
        )
        shape = space.part.owned, space.dimension, space.modes
        carrier, field = random.normal(size=(2, *shape)) * space.active[:, None]
        on_faces = random.normal(size=calculus.on_faces().shape) * calculus.interior[:, None, None]
        work = np.vdot(Convection(calculus).transport(carrier, on_faces)(field), field)
        sides = calculus.on_sides(field, np.arange(len(on_faces)))
    speeds = np.einsum("fik,fi->fk", on_faces, space.part.face_normals)
    sizes = np.sqrt((speeds**2).sum(axis=1) / space.part.face_measures)
    assert work == pytest.approx(sizes @ ((sides[:, 0] - sides[:, 1]) ** 2).sum(axis=(1, 2)) / 2)


@pytest.mark.parametrize("mesh, degree", [("voronoi:9", "1 + 3*x"), ("tet:12", 2)])
def test_the_forces_matrix_and_its_derivative_agree_with_the_force(mesh, degree):
    from app.physics.convective import ConvectiveForce, Motion

    sides = {"bc_left_pressure": 0, "bc_right_slip": True, "bc_rest_velocity": 0}
    with simulation(mesh=mesh, degree=degree, steady=True, **sides) as flow:
        dg, random = flow.model.dg, np.random.default_rng(3)
        space, force = dg.space, ConvectiveForce(dg, 2.0)
        shape = 2, space.part.owned, space.dimension, space.modes
        velocity, change = random.normal(size=shape) * space.active[:, None]
        on_faces, faster = random.normal(size=(2, *dg.calculus.on_faces().shape))
        on_faces *= np.arange(space.face_modes) < space.counts(space.face_degrees)[3][:, None, None]
        faster *= dg.calculus.coupled[:, None, None] * (on_faces != 0)
        motion, low = (
            Motion(velocity, on_faces, np.full(len(velocity), 1e-3)),
            force.split(change)[0],
        )
        couplings, matrix = force.on_low_modes(motion, 0.5)
        whole = np.pad(low, ((0, 0), (0, 0), (0, space.modes - space.lower)))
        wanted = force.split(-0.5 * force.transport(motion)(whole))[0]
        assert couplings.times(matrix, low) == pytest.approx(wanted, abs=1e-9 * abs(wanted).max())
        ahead, behind = (
            force(Motion(velocity + step * change, on_faces + step * faster, motion.viscosity))
            for step in (1e-6, -1e-6)
        )
        found = force.derivative(motion)(change, faster)
    assert found == pytest.approx((ahead - behind) / 2e-6, abs=1e-6 * abs(found).max())


def test_a_smooth_flow_stays_smooth_at_a_reynolds_number_of_a_thousand():
    found = outcome(
        mesh="voronoi:20",
        viscosity=1e-3,
        convection=True,
        exact_velocity="sin(2*x)*cos(2*y) + y, -cos(2*x)*sin(2*y)",
        exact_pressure="cos(3*x*y)",
        bc_rest_velocity="exact",
        time_scheme="bdf2",
        dt=4e-3,
        final_time=3,
        ksp_rtol=1e-6,
    )
    assert found["velocity_l2"] < 5e-4


@pytest.mark.parametrize("mesh", ["voronoi:20", "quad:18"])
@pytest.mark.parametrize("viscosity", [3.5e-3, 3.5e-5])
def test_fluid_that_is_drawn_in_through_an_opening_keeps_its_speed(mesh, viscosity):
    found = outcome(**DRAWN_OUT | {"mesh": mesh, "viscosity": viscosity})
    u, v = probed(found, "velocity").T
    assert u.min() > -0.46 and u.max() < -0.2 and np.abs(v[1::2]).max() < 0.01


@pytest.mark.parametrize("mesh, density", [("quad:8", 300), ("quad:8", 500), ("voronoi:12", 200)])
def test_a_steady_channel_flows_forwards(mesh, density):
    found = outcome(**CHANNEL, mesh=mesh, density=density, steady=True)
    assert probed(found, "velocity") == pytest.approx(np.array([[1, 0], [0.75, 0]]), abs=1e-5)


@pytest.mark.parametrize("mesh, box", [("voronoi:10", "0,2,0,1"), ("voronoi:8", "0,2,0,1,0,1")])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_developed_flow_passes_through_openings_undisturbed(mesh, box, sign):
    is_solid = box.count(",") == 5
    options = CHANNEL | {
        "mesh": mesh,
        "mesh_box": box,
        "degree": 2,
        "density": 1000,
        "probes": None,
    }
    options |= {"bc_left_pressure": 16 * sign, "dt": 0.005, "final_time": 0.25}
    options |= {"bc_back_slip": True, "bc_front_slip": True} if is_solid else {}
    found = outcome(**options, initial_velocity=f"{4 * sign}*y*(1 - y), 0" + ", 0" * is_solid)
    assert found["kinetic_energy"] == pytest.approx(1000 * 8 / 15, rel=1e-6)
    assert found["flow_rates"]["right"] == pytest.approx(sign * 2 / 3, rel=1e-6)


def test_backflow_on_two_ranks():
    case = DRAWN_OUT | {"mesh": "voronoi:10", "final_time": 0.02, "ksp_rtol": 1e-9}
    cases = [case, case | {"mesh": "quad:1"}]
    for options, found in zip(cases, outcomes(2, cases), strict=True):
        alone = outcome(**options)
        assert probed(found, "velocity") == pytest.approx(probed(alone, "velocity"), abs=1e-6)
        assert found["forces"]["rest"] == pytest.approx(alone["forces"]["rest"], abs=1e-6)


@pytest.mark.parametrize("scheme", ["euler", "bdf2", "cn"])
@pytest.mark.parametrize("steps", [1, 2])
def test_a_long_first_step_stays_bounded_and_says_that_it_is_far_off(scheme, steps):
    found = run(build_case(**VORTICES, dt=1, final_time=steps, time_scheme=scheme))
    assert found["kinetic_energy"] < 3.3 * np.pi**2
    assert re.search(r"-dt 1 is too long.* near \(.*-time_tolerance", " ".join(found["warnings"]))


def test_a_step_just_past_the_limit_is_solved_twice_and_stays_accurate():
    options = VORTICES | {"mesh": "voronoi:16", "time_scheme": "bdf2", "ksp_rtol": 1e-6}
    with simulation(**options, dt=0.06, final_time=6) as flow:
        while not flow.finished:
            flow.step()
        assert flow._scheme.guard.past.corrects
        assert flow.measure()["kinetic_energy"] == pytest.approx(29.37, rel=0.01)


@pytest.mark.parametrize("solver", ["auto", "multigrid", "direct"])
def test_a_step_past_the_explicit_limit_turns_implicit_and_stays_accurate(solver):
    options = VORTICES | {"mesh": "voronoi:16", "time_scheme": "bdf2", "solver": solver}
    with simulation(**options, dt=0.125, final_time=3) as flow:
        while not flow.finished:
            flow.step()
        assert flow.formulation.is_implicit and not flow.doubts()
        assert flow.measure()["kinetic_energy"] == pytest.approx(29.49, rel=0.01)


@pytest.mark.parametrize("viscosity", [0.05, "0.05 + 0.05/(1 + shear_rate^2)^0.2"])
def test_implicit_convection_tends_to_the_explicit_one_at_second_order(viscosity):
    options = CHANNEL | {"mesh": "voronoi:8", "degree": 2, "viscosity": viscosity}
    options |= {"bc_left_pressure": None, "bc_left_velocity": "sin(2*t)^2*y*(1 - y), t^2*y*(1 - y)"}
    gaps = []
    for dt in (0.04, 0.02):
        found = []
        for is_implicit in (False, True):
            with simulation(**options, dt=dt, final_time=0.4, time_scheme="bdf2") as flow:
                flow._scheme.guard.is_implicit = lambda case, answer=is_implicit: answer
                while not flow.finished:
                    flow.step()
                found.append(flow.fields.velocity)
        gaps.append(np.linalg.norm(found[0] - found[1]))
    assert np.log2(gaps[0] / gaps[1]) == pytest.approx(2, abs=0.25)


def test_one_long_step_from_rest_says_that_it_missed_the_convection():
    options = {
        "mesh": "quad:9",
        "bc_top_velocity": "1,0",
        "bc_rest_velocity": 0,
        "convection": True,
    }
    fast, slow = (run(build_case(**options, density=d, dt=100, final_time=100)) for d in (1000, 1))
    assert any("last step may be far off" in line for line in fast["warnings"])
    assert not any("last step" in line for line in slow["warnings"])


@pytest.mark.parametrize("dt", [0.005, None])
def test_a_flow_that_drives_itself_is_not_blamed_on_the_step(dt):
    """In a diffuser between two equal pressures, Bernoulli's suction speeds the flow up."""
    from app.mesh.load import load_mesh

    mesh = load_mesh("quad:12", box=(0, 3, -0.5, 0.5))
    mesh.points[:, 1] *= 1 + mesh.points[:, 0] / 4
    case = {"mesh": type(mesh)(mesh.points, mesh.offsets, mesh.vertices), "degree": 2}
    case |= {"bc_left_pressure": 0, "bc_right_pressure": 0, "bc_rest_slip": True, "viscosity": 1e-3}
    case |= {"initial_velocity": "4*(x + 4)/((x + 4)^2 + y^2), 4*y/((x + 4)^2 + y^2)"}
    with pytest.raises(
        SolverError, match=r"drives itself.*through left, at \(0, .*-bc_left_inflow"
    ):
        outcome(**case, convection=True, time_scheme="bdf2", dt=dt, final_time=30, ksp_rtol=1e-5)


def test_the_start_of_a_heartbeat_in_a_bifurcation():
    options = {"options_file": outside("vessels/bif2.opts"), "mesh_agglomerate": 60, "degree": 2}
    with simulation(**options, dt=4e-4, final_time=0.16, ksp_rtol=1e-4) as flow:
        while not flow.finished:
            flow.step()
        speeds = np.linalg.norm(flow.fields.velocity[:, :, 0], axis=1)
        assert 0.3 < (speeds / np.sqrt(flow.model.domain.part.measures)).max() < 0.55
