"""Slip, loads, pressures, inflows, periodic sides and thin walls, against exact flows."""

from dataclasses import replace

import numpy as np
import pytest
from cases import outcome, outcomes, probed
from runs import restart, summary_of
from scipy.spatial.transform import Rotation
from support import solve

import app
from app.mesh.generate.domain import Domain
from app.mesh.generate.voronoi.graded import domain_mesh
from app.mesh.load import load_mesh
from app.mesh.write import write_mesh
from app.runtime.errors import InputError

CUBE = "0,1,0,1,0,1"
DUCT = 0.0351443
OUTLET = {"steady": True, "bc_right_pressure": 0, "bc_rest_velocity": 0}
COS, SIN = np.cos(np.pi / 6), np.sin(np.pi / 6)


def turn(d):
    matrix = Rotation.from_rotvec(np.pi / 6 * np.array([[0, 0, 1], [1 / 3, 2 / 3, 2 / 3]])[d - 2])
    return matrix.as_matrix()[:d, :d]


def text(vector):
    return ",".join(map(str, vector))


def saved(mesh, path):
    write_mesh(mesh, path)
    return str(path)


def named(mesh, name, axis, level):
    faces = mesh.faces.points
    mesh.boundaries[name] = faces[(mesh.points[faces, axis] == level).all(axis=1)]
    return mesh


def slip_box(d, axes, folder):
    mesh = load_mesh("voronoi:30" if d == 2 else "hex:27")
    mesh = replace(mesh, points=mesh.points @ axes.T)
    x, y = (
        "+".join(f"({a})*{name}" for a, name in zip(row, "xyz"[:d], strict=True))
        for row in axes.T[:2]
    )
    point = np.array([0.3, 0.2, 0.6][:d])
    case = {
        "mesh": saved(mesh, folder / f"box{d}{axes[0, 0]:.1f}.vtu"),
        "force": text(f"{a}*sin(pi*({y}))*cos(pi*({x}))" for a in axes[:, 1]),
        "bc_rest_slip": True,
        "probes": text(axes @ point),
    }
    (sx, sy), (cx, cy) = np.sin(np.pi * point[:2]), np.cos(np.pi * point[:2])
    exact = axes[:, :2] @ [-sx * cy, cx * sy] / (4 * np.pi**2)
    return case, {"velocity": exact}, 1e-4 if d == 2 else 2e-3


def film(d, folder):
    """Water 0.1 mm deep on a slope of 30°, under the atmosphere, with gravity straight down."""
    depth, axes = 1e-4, np.eye(d)
    axes[:2, :2] = [[COS, SIN], [-SIN, COS]]
    mesh = load_mesh("voronoi:12", (0, 1) * d, periodic=(0, 2))
    for k, name in enumerate(("up", "down", "bed", "air", "near", "far")[: 2 * d]):
        named(mesh, name, *divmod(k, 2))
    case = {
        "mesh": saved(replace(mesh, points=mesh.points @ axes.T), folder / f"film{d}.vtu"),
        "mesh_scale": depth,
        "viscosity": 1e-3,
        "density": 1000,
        "gravity": text([0, -9.81, 0][:d]),
        "bc_bed_velocity": 0,
        "bc_air_load": text(f"-101325*n{axis}" for axis in "xyz"[:d]),
        "bc_up_periodic": "down",
        "probes": text(axes @ np.full(d, depth / 2)),
        **({"bc_near_periodic": "far"} if d == 3 else {}),
    }
    rate = 9.81e6 * SIN * depth
    exact = {
        "velocity": 3 / 8 * rate * depth * axes[:, 0],
        "pressure": 101325 + 9810 * COS * depth / 2,
        ("flow_rates", "down"): rate * depth**d / 3,
        ("flow_rates", "up"): -rate * depth**d / 3,
        ("mean_wall_shear", "bed"): 1e-3 * rate,
    }
    return case, exact, 1e-6


def plate(d, folder):
    """A plate along the middle of a channel makes two channels."""
    mesh = named(load_mesh("quad:16" if d == 2 else "hex:8"), "plate", 1, 0.5)
    case = OUTLET | {"mesh": saved(mesh, folder / f"plate{d}.vtu"), "bc_plate_velocity": 0}
    case |= {"bc_left_inflow": 1 / 48} | ({"bc_back_periodic": "front"} if d == 3 else {})
    exact = {("mean_pressures", "left"): 1, ("forces", "plate"): np.eye(d)[0] / 2}
    return case, exact, 1e-6


def exact_flows(folder):
    channel = OUTLET | {"mesh": "voronoi:12"}
    duct = OUTLET | {"mesh": "voronoi:20", "mesh_box": CUBE}
    quarter = duct | {"bc_top_slip": True, "bc_front_slip": True}
    drop, rate = ("mean_pressures", "left"), ("flow_rates", "right")
    flows = {
        "channel by rate": (channel | {"bc_left_inflow": 2}, {drop: 24, rate: 2}, 1e-6),
        "channel by drop": (channel | {"bc_left_pressure": 24}, {rate: 2}, 1e-6),
        "half channel": (channel | {"bc_left_inflow": 2, "bc_top_slip": True}, {drop: 6}, 1e-6),
        "duct by rate": (duct | {"bc_left_inflow": DUCT}, {drop: 1, rate: DUCT}, 2e-3),
        "duct by drop": (duct | {"bc_left_pressure": 1}, {rate: DUCT}, 2e-3),
        "quarter duct": (quarter | {"bc_left_inflow": 4 * DUCT}, {drop: 1}, 2e-3),
    }
    for d in (2, 3):
        flows[f"slip box {d}D"] = slip_box(d, np.eye(d), folder)
        flows[f"turned slip box {d}D"] = slip_box(d, turn(d), folder)
        flows[f"film {d}D"] = film(d, folder)
        flows[f"plate {d}D"] = plate(d, folder)
    return flows


@pytest.mark.parametrize("ranks", [1, 3])
def test_each_condition_gives_its_exact_flow(tmp_path, ranks):
    repeats = ("slip box", "half", "channel by drop") if ranks > 1 else ()
    flows = {
        name: flow for name, flow in exact_flows(tmp_path).items() if not name.startswith(repeats)
    }
    cases = [case | {"steady": True, "degree": 3} for case, _, _ in flows.values()]
    results = outcomes(ranks, cases) if ranks > 1 else [outcome(**case) for case in cases]
    for (name, (_, exact, tolerance)), result in zip(flows.items(), results, strict=True):
        assert not result["warnings"], name
        for key, value in exact.items():
            found = probed(result, key)[0] if isinstance(key, str) else result[key[0]][key[1]]
            error = np.abs(np.subtract(found, value)).max() / np.abs(value).max()
            assert error < tolerance, (name, key)


@pytest.mark.parametrize("d", [2, 3])
def test_a_load_is_the_cauchy_traction(d):
    found = outcome(
        mesh="voronoi:10",
        mesh_box=(0, 1) * d,
        steady=True,
        viscosity=3,
        exact_velocity=text(["x^2 + 3*y", "x - 2*x*y", "x*y"][:d]),
        exact_pressure="x - y + 2",
        bc_left_velocity="exact",
        bc_rest_load="exact",
    )
    assert max(found["velocity_l2"], found["stress_l2"]) < 1e-5


def test_a_force_drives_a_periodic_cell_and_the_forces_balance():
    """Sangani and Acrivos give F/(μU) = 51.53 for cylinders that fill 0.2 of a square array."""
    found = outcome(case="permeability", moment_centre="0.2,0.1")
    assert 1 / found["flow_rates"]["right"] == pytest.approx(51.53, rel=3e-4)
    assert np.sum(list(found["forces"].values()), axis=0) == pytest.approx([0.8, 0], abs=1e-4)
    assert sum(found["moments"].values()) == pytest.approx(-0.8 * 0.4, abs=1e-4)


def test_a_periodic_box_with_no_wall_gathers_speed():
    joined = {"bc_left_periodic": "right", "bc_top_periodic": "bottom"}
    found = outcome(mesh="quad:1", gravity="1,-2", dt=1, final_time=3, probes="0.3,0.3", **joined)
    assert probed(found, "velocity")[0] == pytest.approx([3, -6])


def test_an_inflow_follows_time_in_the_stress_formulation_too():
    options = {"steady": False, "dt": 0.5, "final_time": 1, "formulation": "stress"}
    found = outcome(**OUTLET | options, mesh="quad:4", bc_left_inflow=lambda t: 3 * t * t - 5)
    assert found["flow_rates"]["right"] == pytest.approx(-2)


def test_a_restart_on_other_ranks_matches_an_unbroken_run(tmp_path):
    mesh = named(load_mesh("hex:27", (0, 3) * 3), "plate", 1, 1)
    options = {
        "mesh": saved(mesh, tmp_path / "mesh.vtu"),
        "bc_left_inflow": "sin(3*t)",
        "bc_right_pressure": "t*y",
        "bc_top_load": "t,0,t",
        "bc_bottom_slip": "true",
        "bc_plate_velocity": "0,0,t*(x<1.3)",
        "bc_back_periodic": "front",
        "probes": "1.2,0.2,0.3;2.5,2.8,0.1",
        "time_scheme": "bdf2",
        "dt": 0.1,
        "ksp_rtol": 1e-11,
        "output_every": 0,
    }
    app.run(app.build_case(**options, final_time=0.4, output=tmp_path / "whole"))
    arguments = [word for name, value in options.items() for word in (f"-{name}", value)]
    solve(tmp_path / "parts", *arguments, "-final_time", 0.2, ranks=3)
    restart(tmp_path / "parts", final_time=0.4)
    whole, parts = summary_of(tmp_path / "whole"), summary_of(tmp_path / "parts")
    for name in ("velocity", "stress"):
        assert probed(parts, name) == pytest.approx(probed(whole, name), abs=1e-7)
    assert parts["forces"]["plate"] == pytest.approx(whole["forces"]["plate"], abs=1e-7)


def disc():
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    return domain_mesh(Domain(np.column_stack([np.cos(angles), np.sin(angles)])), 8)


def test_slip_on_a_curved_wall_warns():
    found = outcome(mesh=disc(), bc_rest_slip=True, force="y,0", dt=1, final_time=1)
    assert ["-bc_rest_slip is curved at" in warning for warning in found["warnings"]] == [True]


def test_a_named_curve_with_no_condition_warns_that_it_is_no_wall():
    found = outcome(**OUTLET, mesh=named(load_mesh("quad:4"), "plate", 1, 0.5), bc_left_pressure=1)
    assert "-bc_plate_velocity 0 makes it a thin wall" in found["warnings"][0]


SLIP = {"bc_rest_slip": True}


@pytest.mark.parametrize(
    "options, words",
    [
        (SLIP | {"bc_left_periodic": "right", "force": "1,0"}, r"uniform velocity along \(1, 0\)"),
        (SLIP | {"bc_top_pressure": 1, "bc_bottom_load": 0}, r"along \(0, 1\)"),
        (
            SLIP | {"mesh": "hex:1", "bc_back_periodic": "front", "force": "0,0,1"},
            r"along \(0, 0, 1\)",
        ),
        (SLIP | {"mesh": disc, "force": "-y,x"}, "any rotation"),
        ({"bc_left_periodic": "right", "bc_rest_load": "1,0"}, "any uniform velocity"),
        ({"bc_all_where": 1, "bc_all_velocity": 0, "bc_rest_inflow": 1}, "nothing can flow in"),
        (SLIP | {"bc_left_inflow": 2}, "net flux of 2 into"),
        (SLIP | {"bc_left_inflow": 2, "bc_right_inflow": -1}, "net flux of 1 into"),
        (SLIP | {"bc_left_periodic": "right", "bc_right_pressure": 0}, "two conditions"),
        (SLIP | {"bc_left_inflow": 1, "bc_left_pressure": 0}, "two conditions"),
        (SLIP | {"bc_left_periodic": "top"}, r"do not match: the face at \("),
        (SLIP | {"bc_left_periodic": "plate"}, "plate lies inside the mesh"),
    ],
)
def test_contradictory_or_undetermined_flows_are_refused(options, words):
    mesh = options.get("mesh", named(load_mesh("quad:4"), "plate", 0, 0.5))
    with pytest.raises(InputError, match=words):
        outcome(**options | {"steady": True, "mesh": mesh() if callable(mesh) else mesh})
