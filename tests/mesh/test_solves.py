"""Solving on meshes from files: whatever is read must also give the right answer."""

import itertools

import numpy as np
import pytest
from cases import outcome, outcomes, polynomial_stress, probed
from support import outside, solve

from app import build_case, run
from app.expressions.fields import parse_field
from app.mesh.load import load_mesh
from app.mesh.mesh import Mesh
from app.mesh.write import write_mesh
from tests.mesh.formats import solids
from tests.mesh.formats.test_outside import FILES
from tests.mesh.formats.test_solids import tag_file
from tests.mesh.repair.test_solid import apart, brick

SMALL = [name for name, (cells, *_) in FILES.items() if cells < 5000]
SMALL.append("public/disk_order2_nogroups_v41.msh")


def norm(mesh, field, time):
    """The L2 norm, by a Gauss rule on the triangles from each edge to its cell's centroid."""
    centres = mesh.centroids[mesh.corner_cells]
    a, b = mesh.points[mesh.vertices] - centres, mesh.points[mesh.next_vertices] - centres
    twice = a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
    nodes, weights = np.polynomial.legendre.leggauss(4)
    rule, total = list(zip((nodes + 1) / 2, weights / 2, strict=True)), 0
    for (r, u), (s, v) in itertools.product(rule, rule):
        x, y = (centres + r * (a + s * (b - a))).T
        total += r * u * v * twice @ (field(x, y, t=time) ** 2).sum(axis=0)
    return np.sqrt(total)


def polynomial_case(path, **options):
    """A quadratic stress scaled to the mesh's box, and its L2 norm at the end."""
    mesh = load_mesh(path)
    low, width = mesh.points.min(axis=0), np.ptp(mesh.points, axis=0)
    x, y = (f"(({name}-({low[k]:.17g}))/{width[k]:.17g})" for k, name in enumerate("xy"))
    case = {
        "mesh": str(path),
        "degree": 2,
        "exact_stress": polynomial_stress(2).replace("x", x).replace("y", y),
        "bc_pulled_where": f"{x} + {y} < 0.9",
        "bc_pulled_traction": "exact",
        "bc_rest_div_stress": "exact",
        "dt": 0.1,
        "final_time": 0.1,
    }
    return case | options, norm(mesh, parse_field("stress", case["exact_stress"], 4), 0.1)


def relative_errors(cases):
    results = outcomes(2, [case for case, _ in cases])
    return [result["stress_l2"] / size for result, (_, size) in zip(results, cases, strict=True)]


def test_a_polynomial_is_reproduced_on_files_from_other_tools():
    cases = [polynomial_case(outside(f"meshes/{name}")) for name in SMALL]
    brain = outside("meshes/public/brain_slice_holes.vtu")
    cases.append(polynomial_case(brain, mesh_agglomerate=300))
    errors = dict(zip([*SMALL, "agglomerated"], relative_errors(cases), strict=True))
    assert {name: error for name, error in errors.items() if not error < 1e-6} == {}


def test_tags_and_region_viscosities_reach_the_solve(tmp_path):
    """Two layers under a sliding lid share one shear stress: 1 / (0.5 / 1 + 0.5 / 4) = 1.6."""
    mesh = load_mesh("tri:32")
    edges = mesh.faces.points[mesh.boundary_faces]
    height = mesh.points[edges, 1].mean(axis=1)
    mesh.boundaries = {"Lid": edges[height == 1], "7": edges[height == 0]}
    mesh.regions = {"Heavy Oil": np.flatnonzero(mesh.centroids[:, 1] > 0.5)}
    for name in ("a.msh", "a.vtu.gz", "a.xdmf"):
        write_mesh(mesh, tmp_path / name)
        result = outcome(
            mesh=str(tmp_path / name),
            region_heavy_oil_viscosity=4,
            bc_lid_velocity="1,0",
            bc_7_velocity="0,0",
            bc_rest_traction="0,0",
            dt=100,
            final_time=400,
            probes="0.3,0.25; 0.6,0.75",
        )
        assert probed(result, "velocity")[:, 0] == pytest.approx([0.4, 0.9], rel=1e-5)
        assert result["forces"]["7"][0] == pytest.approx(1.6, rel=1e-5)


def test_a_polynomial_flow_is_reproduced_on_solids_of_every_kind(tmp_path):
    solids.read(tmp_path, solids.SAMPLES["openfoam binary"])
    write_mesh(apart(brick(), brick((1, 0.2, 0), 0.5), brick((1, 0.7, 0), 0.6)), tmp_path / "a.vtu")
    case = {
        "steady": True,
        "degree": 2,
        "exact_velocity": "y^2 + x + y*z, z^2 - y, x^2 + x*y",
        "exact_pressure": "x - 2*y + z",
        "bc_bottom_traction": "exact",
        "bc_rest_velocity": "exact",
    }
    for result in outcomes(2, [case | {"mesh": str(tmp_path / name)} for name in ("", "a.vtu")]):
        assert max(result["stress_l2"], result["velocity_l2"]) < 1e-6


def test_a_scale_and_a_file_of_tags_last_through_a_restart_and_the_loss_of_the_files(tmp_path):
    """A uniform flow of 1 m/s enters by a triangle of half a square millimetre."""
    solids.read(tmp_path, {name: solids.TEXT["tetgen"][name] for name in ("a.node", "a.ele")})
    tags = tag_file(tmp_path / "t.xdmf", solids.PAIR, [[0, 2, 3]], [7])
    mesh = {"mesh": tmp_path / "a.ele", "mesh_tags": tags, "mesh_scale": 1e-3, "degree": 1}
    flow = {"bc_7_velocity": "1,0,0", "bc_rest_traction": "0,0,0", "dt": 1, "plot": False}
    results = [run(build_case(**mesh, **flow, final_time=1, output=tmp_path / "out"))]
    results.append(run(build_case(restart=tmp_path / "out", final_time=2)))
    tags.unlink()
    results.append(run(build_case(restart=tmp_path / "out", final_time=3)))
    for result in results:
        assert (result["volume"], result["flow_rates"]["7"]) == pytest.approx((5e-10, -5e-7))


def cylinder_triangles(round_it=256, outwards=24):
    """Rays from the unit circle to the channel's outline, cut into triangles."""
    corners = np.array([[10, -2], [10, 2], [2, 2], [-2, 2], [-10, 2], [-10, -2], [-2, -2], [2, -2]])
    steps = np.arange(round_it + 1) * 8 / round_it
    outer = np.column_stack([np.interp(steps[:-1], np.arange(8), c, period=8) for c in corners.T])
    turns = np.interp(steps[:-1], np.arange(9), [-1, 1, 3, 9, 11, 13, 15, 21, 23]) * np.pi / 12
    inner = np.column_stack([np.cos(turns), np.sin(turns)])
    share = np.linspace(0, 1, outwards + 1)[:, None, None] ** 2
    points = (inner + share * (outer - inner)).reshape(-1, 2)
    index = np.arange(len(points)).reshape(outwards + 1, round_it)
    turned = np.roll(index, -1, axis=1)
    a, b, c, d = index[:-1], index[1:], turned[1:], turned[:-1]
    vertices = np.stack([a, b, c, a, c, d], axis=-1).ravel()
    rim = np.column_stack([index[-1], turned[-1]])
    x = points[rim, 0].mean(axis=1)
    boundaries = {
        "cylinder": np.column_stack([index[0], turned[0]]),
        "inlet": rim[x < -9.999],
        "outlet": rim[x > 9.999],
        "walls": rim[abs(x) < 9.999],
    }
    return Mesh(points, np.arange(0, len(vertices) + 1, 3), vertices, boundaries)


def test_the_cylinder_agglomerated_from_triangles_has_its_drag(tmp_path):
    write_mesh(cylinder_triangles(), tmp_path / "fine.msh")
    summary = solve(
        tmp_path / "out",
        *("-case", "cylinder", "-mesh", tmp_path / "fine.msh", "-mesh_agglomerate", 300),
        *("-dt", 5, "-plot", "false", "-output_every", 0),
    )
    assert summary["cells"] == 300
    assert summary["forces"]["cylinder"][0] == pytest.approx(132.357, rel=0.005)
