"""Curved walls: second-order cells, smooth walls through linear ones, and what flat ones cost."""

import itertools

import meshio
import numpy as np
import pytest
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation
from support import ROOT, outside

import app
from app.mesh.agglomerate.solids import are_stars
from app.mesh.cells import mesh_from_cells
from app.mesh.curves.wall import Wall, wall_normals
from app.mesh.formats.shapes import SHAPES
from app.mesh.load import load_mesh
from app.mesh.measures import face_measures
from app.mesh.mesh import Mesh
from app.mesh.periodic import conform, match_faces
from app.mesh.read import read_mesh
from app.mesh.repair import repair
from app.mesh.write import write_mesh


def ring_cells(radii, sides, shake=0.0, seed=0):
    """Quadrilaterals between circles, with uneven angles."""
    steps = np.arange(sides) + shake * np.random.default_rng(seed).uniform(-1, 1, sides)
    z = np.outer(radii, np.exp(2j * np.pi * steps / sides)).ravel()
    grid = np.arange(len(z)).reshape(-1, sides)
    turned = np.roll(grid, -1, axis=1)
    cells = np.stack([grid[:-1], grid[1:], turned[1:], turned[:-1]], axis=2).reshape(-1, 4)
    return np.column_stack([z.real, z.imag]), cells


def ring(radii=(0.5, 0.75, 1), sides=16, shake=0.0, seed=0, layers=0):
    """In 2D, or extruded to a length of 1."""
    points, cells = ring_cells(radii, sides, shake, seed)
    if layers:
        count = len(points)
        cells = np.vstack([np.hstack([cells, cells + count]) + k * count for k in range(layers)])
        points = np.vstack([np.insert(points, 2, k / layers, axis=1) for k in range(layers + 1)])
    return mesh_from_cells(points, cells)


def mapped(spec, box, rounded):
    """A box whose first axes are blown up into a disc or a ball."""
    mesh = load_mesh(spec, box=box)
    points, part = mesh.points.copy(), mesh.points[:, :rounded]
    size = abs(part).max(axis=1, keepdims=True)
    part = np.tan(part * np.pi / 4 / np.maximum(size, 1e-9))
    points[:, :rounded] = part * size / np.maximum(np.linalg.norm(part, axis=1)[:, None], 1e-9)
    return Mesh(points, mesh.offsets, mesh.vertices)


def pipe():
    """Prisms, between z = -1 and 1."""
    disc = np.vstack([[0, 0], ring_cells([0.55], 8)[0], ring_cells([1], 16, 0.1)[0]])
    triangles = Delaunay(disc).simplices
    points = np.vstack([np.insert(disc, 2, z, axis=1) for z in np.linspace(-1, 1, 5)])
    layer = np.hstack([triangles, triangles + len(disc)])
    mesh = mesh_from_cells(points, np.vstack([layer + k * len(disc) for k in range(4)]))
    faces = mesh.faces.points[mesh.boundary_faces]
    inlet, outlet = ((mesh.points[faces, 2] == z).all(axis=1) for z in (-1, 1))
    mesh.boundaries = {"in": faces[inlet], "out": faces[outlet], "wall": faces[~inlet & ~outlet]}
    return mesh


def smooth(mesh, **options):
    return load_mesh(mesh, walls="smooth", **options)


def size(mesh, name):
    return face_measures(mesh)[mesh.find_faces(mesh.boundaries[name])].sum()


def warned(mesh):
    return [note for note in mesh.notes if note.startswith("warning")]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("layers", [0, 1, 3])
def test_smooth_walls_give_an_uneven_ring_its_volume_wherever_it_lies(layers, seed):
    flat = ring((0.5, 0.75, 1), 16, 0.25, seed, layers)
    d = flat.dimension
    turn = Rotation.random(random_state=seed) if layers else Rotation.from_euler("z", seed)
    moved = Mesh(1e-3 * (flat.points @ turn.as_matrix()[:d, :d] + 7), flat.offsets, flat.vertices)
    assert flat.measures.sum() < 0.98 * 0.75 * np.pi
    mesh = smooth(moved)
    assert mesh.measures.sum() * 1e3**d == pytest.approx(0.75 * np.pi, rel=1e-3)
    assert np.array_equal(mesh.points[: len(moved.points)], moved.points)
    assert repair(mesh).identity() == mesh.identity()


@pytest.mark.parametrize("cells", [None, 6])
def test_a_smooth_pipe_keeps_flat_ends_that_match_and_is_read_back(cells, tmp_path):
    mesh = smooth(pipe(), agglomerate=cells)
    assert mesh.measures.sum() == pytest.approx(2 * np.pi, rel=3e-4)
    assert not any("could not be cut" in note for note in mesh.notes)
    for name, z in (("in", -1), ("out", 1)):
        assert mesh.points[mesh.boundaries[name], 2] == pytest.approx(z, abs=1e-14)
        assert size(mesh, name) == pytest.approx(np.pi, rel=3e-4)
    radii = np.linalg.norm(mesh.points[mesh.boundaries["wall"], :2], axis=2)
    assert radii == pytest.approx(1, abs=7e-3 if cells else 2e-3)
    if not cells:
        assert are_stars(mesh, mesh.centroids).all()
    joined = conform(mesh, *(mesh.find_faces(mesh.boundaries[name]) for name in ("in", "out")))
    ends = (joined.find_faces(joined.boundaries[name]) for name in ("in", "out"))
    assert match_faces(joined, *ends)[1] == pytest.approx([0, 0, 2])
    write_mesh(mesh, tmp_path / "mesh.vtu")
    back = load_mesh(tmp_path / "mesh.vtu")
    assert (back.identity(), back.notes) == (mesh.identity(), [])


def test_slivers_on_the_wall_can_still_be_seen_whole():
    flat = mapped("tet:384", (-1, 1) * 3, 2)
    mesh = smooth(flat)
    assert are_stars(mesh, mesh.centroids).all()
    assert 0 < 2 * np.pi - mesh.measures.sum() < (2 * np.pi - flat.measures.sum()) / 5


def test_warped_faces_follow_a_ball():
    """Their middle points are no nodes, and lie inside the wall."""
    mesh = load_mesh("hex:216", box=(-1, 1) * 3)
    index = np.rint(3 * mesh.points + 3).astype(int)
    number = np.empty((7, 7, 7), int)
    number[tuple(index.T)] = np.arange(len(index))
    corners = [
        (0, 0, 0),
        (1, 0, 0),
        (1, 1, 0),
        (0, 1, 0),
        (0, 0, 1),
        (1, 0, 1),
        (1, 1, 1),
        (0, 1, 1),
    ]
    cells = np.column_stack(
        [number[i : i + 6, j : j + 6, k : k + 6].ravel() for i, j, k in corners]
    )
    flat = mesh_from_cells(mapped("hex:216", (-1, 1) * 3, 3).points, cells)
    assert any("warped" in note for note in flat.notes)
    assert flat.measures.sum() < 0.98 * 4 / 3 * np.pi
    assert smooth(flat).measures.sum() == pytest.approx(4 / 3 * np.pi, rel=1e-3)


@pytest.mark.parametrize("layers", [0, 2])
def test_planes_and_slight_kinks_between_them_stay(layers):
    spec, box = ("tet:1296", (0, 3, 0, 1, 0, 1)) if layers else ("quad:48", (0, 3, 0, 1))
    mesh = load_mesh(spec, box=box)
    points = mesh.points.copy()
    xs = np.unique(points[:, 0])
    points[:, 1] *= np.interp(points[:, 0], xs[[len(xs) // 3, 2 * len(xs) // 3]], [1, 0.75])
    taper = load_mesh(Mesh(points, mesh.offsets, mesh.vertices))
    assert not warned(taper)
    assert smooth(taper).identity() == taper.identity()


def test_a_straight_side_of_one_edge_stays_straight_beside_an_arc():
    arc = 4 + np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 9))
    outline = np.append(arc, -arc)
    mesh = smooth(mesh_from_cells(np.column_stack([outline.real, outline.imag]), [range(18)]))
    assert mesh.measures.sum() == pytest.approx(16 + np.pi, rel=2e-5)


@pytest.mark.parametrize("layers", [0, 2])
def test_a_thin_wall_is_curved_for_both_its_sides(layers):
    flat = ring(layers=layers)
    radii = np.linalg.norm(flat.points[flat.faces.points, :2], axis=2)
    flat.boundaries = {"baffle": flat.faces.points[np.isclose(radii, 0.75).all(axis=1)]}
    flat.regions = {"inner": np.flatnonzero(np.linalg.norm(flat.centroids[:, :2], axis=1) < 0.73)}
    mesh = smooth(flat)
    assert (mesh.faces.cells[mesh.find_faces(mesh.boundaries["baffle"])] >= 0).all()
    inner = mesh.measures[mesh.regions["inner"]].sum()
    assert inner == pytest.approx(np.pi * (0.75**2 - 0.25), rel=5e-4)


@pytest.mark.parametrize("layers", [0, 2])
def test_cells_too_thin_for_the_smooth_wall_stay_valid_and_are_reported(layers):
    flat = ring((0.5, 0.501, 0.75, 1), layers=layers)
    mesh = smooth(flat)
    assert (mesh.measures > 0.25 * flat.measures).all()
    assert repair(mesh).identity() == mesh.identity()
    assert "flatter than the smooth wall" in warned(mesh)[0]


def test_the_warning_estimates_the_error_of_a_flow_rate():
    """That goes as the square of a pipe's section."""
    mesh = load_mesh(pipe())
    assert Wall(mesh).cost() == pytest.approx(1 - (size(mesh, "in") / np.pi) ** 2, rel=0.1)
    assert "-mesh_walls smooth" in warned(mesh)[0]
    assert not warned(load_mesh(ring(sides=64, layers=2)))


def test_a_small_rough_body_in_a_wide_fluid_is_warned_of():
    points, cells = ring_cells((0.01, 1), 12, 0)
    turn = np.exp(1j * np.pi / 12) * (points[:, 0] + 1j * points[:, 1])
    points = np.column_stack([turn.real, turn.imag])
    points[12:] /= abs(points[12:]).max(axis=1, keepdims=True)
    mesh = load_mesh(mesh_from_cells(points, cells))
    assert Wall(mesh).cost() == pytest.approx(1 - 3 / np.pi, rel=0.1)


@pytest.mark.parametrize("name", ["cylinder", "pores", "sphere", "stenosis", "step", "turek"])
def test_no_shipped_mesh_is_warned_of(name):
    assert not load_mesh(ROOT / f"meshes/{name}.vtu").notes


def test_a_box_keeps_its_walls_and_says_so():
    assert smooth("quad:4").identity() == load_mesh("quad:4").identity()
    assert "-mesh_walls smooth was not used" in warned(smooth("quad:4"))[-1]


@pytest.mark.parametrize("layers", [0, 3])
@pytest.mark.parametrize("walls", ["flat", "smooth"])
def test_the_smooth_wall_s_normals_are_radial_and_those_of_planes_their_own(walls, layers):
    mesh = load_mesh(ring(shake=0.2, layers=layers), walls=walls)
    faces, normals = wall_normals(mesh)
    wanted = mesh.points[mesh.faces.points[faces]]
    is_end = np.ptp(wanted[..., -1], axis=1) < 1e-12 * bool(layers)
    wanted[is_end] = (wanted[is_end] - 0.5) * (np.arange(mesh.dimension) == 2)
    wanted[~is_end, :, 2:] = 0
    lengths = np.linalg.norm(wanted, axis=2, keepdims=True)
    wanted *= np.where((lengths < 0.7) & ~is_end[:, None, None], -1, 1) / lengths
    assert normals == pytest.approx(wanted, abs=0.02)


def second_order(kind, seed=0):
    """Cells that fill the unit square or cube under a quadratic map, and their exact measure."""
    d, random = 2 if kind in ("triangle6", "quad8") else 3, np.random.default_rng(seed)
    square = [[0, 0], [1, 0], [1, 1], [0, 1]]
    cube = [[*corner, z] for z in (0, 1) for corner in square]
    corners = np.array(square if d == 2 else cube, float)
    tets = [[0, a, b, 6] for a, b in itertools.pairwise([1, 2, 3, 7, 4, 5, 1])]
    cells = {"triangle6": [[0, 1, 2], [0, 2, 3]], "quad8": [range(4)], "tetra10": tets}
    cells = np.array(cells.get(kind, [range(8)]))
    count = cells.shape[1]
    edges = SHAPES[count].edges if d == 3 else [[k, (k + 1) % count] for k in range(count)]
    nodes = np.hstack([corners[cells], corners[cells[:, edges]].mean(axis=2)])
    points, numbers = np.unique(nodes.reshape(-1, d), axis=0, return_inverse=True)
    form = random.uniform(-0.06, 0.06, (d, d, d))
    gauss = np.array(list(itertools.product(0.5 + np.array([-1, 1]) / 12**0.5, repeat=d)))
    slopes = np.eye(d) + np.einsum("ijk,qk->qij", form + form.swapaxes(1, 2), gauss)
    points = points + np.einsum("ijk,pj,pk->pi", form, points, points)
    source = meshio.Mesh(
        np.pad(points, ((0, 0), (0, 3 - d))), [(kind, numbers.reshape(len(cells), -1))]
    )
    return source, np.linalg.det(slopes).mean()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["triangle6", "quad8", "tetra10", "hexahedron20"])
def test_second_order_cells_keep_their_volume_even_if_each_has_its_own_points(kind, seed, tmp_path):
    source, exact = second_order(kind, seed)
    source.write(tmp_path / "a.vtu")
    nodes = source.cells[0].data
    apart = [(kind, np.arange(nodes.size).reshape(nodes.shape))]
    meshio.Mesh(source.points[nodes.ravel()], apart).write(tmp_path / "b.vtu")
    joined, apart = (read_mesh(tmp_path / name) for name in ("a.vtu", "b.vtu"))
    assert joined.measures.sum() == pytest.approx(exact, rel=3e-4)
    assert apart.measures.sum() == pytest.approx(exact, rel=3e-4)
    assert apart.boundary_measure == pytest.approx(joined.boundary_measure, rel=1e-3)
    assert smooth(tmp_path / "a.vtu").identity() == joined.identity()


@pytest.mark.parametrize("kind", ["triangle6", "tetra10"])
def test_middle_nodes_are_found_where_their_order_is_unknown(kind, tmp_path):
    source, exact = second_order(kind)
    source.write(tmp_path / "a.mdpa")
    assert read_mesh(tmp_path / "a.mdpa").measures.sum() == pytest.approx(exact, rel=3e-4)
    assert not load_mesh(tmp_path / "a.mdpa", chords=True).is_curved


def poiseuille_errors(mesh, radius, length, **options):
    """Of the flow rate, and the worst of the wall shear in the middle half, for a pipe along z."""
    case = app.build_case(mesh=mesh, steady=True, bc_rest_velocity=0, **options)
    with app.Simulation(case) as simulation:
        rate = max(simulation.run()["flow_rates"].values())
        shear = simulation.walls.values(simulation.fields)["wall_shear_size"]
        points = simulation.walls.points.reshape(-1, 3)
    along = points[:, np.ptp(points, axis=0).argmax() if length > 2 * radius else 2]
    middle = abs(along - along.min() - length / 2) < length / 4
    return abs(rate * 8 / np.pi / radius**4 - 1), abs(shear.ravel()[middle] * 2 / radius - 1).max()


def test_a_smooth_pipe_carries_poiseuille_s_flow():
    options = {"bc_in_pressure": 2, "bc_out_pressure": 0, "mesh_walls": "smooth"}
    rate, shear = poiseuille_errors(pipe(), 1, 2, **options)
    assert rate < 2e-3 and shear < 1e-2


@pytest.mark.parametrize(("name", "walls"), [("flat", "smooth"), ("curved", None)])
def test_gmsh_s_pipes_carry_poiseuille_s_flow(name, walls):
    options = {"bc_inlet_pressure": 8, "bc_outlet_pressure": 0, "mesh_agglomerate": 40}
    path = outside(f"vessels/pipe_{name}.msh")
    rate, shear = poiseuille_errors(path, 2, 8, mesh_walls=walls or "flat", **options)
    assert rate < 2e-3 and shear < 1e-2


def test_a_run_with_smooth_walls_goes_on_when_its_mesh_file_has_gone(tmp_path):
    write_mesh(ring(), tmp_path / "ring.vtu")
    options = {"bc_rest_velocity": "-y,x", "dt": 0.1, "degree": 1, "output": tmp_path / "run"}
    case = app.build_case(
        mesh=tmp_path / "ring.vtu", mesh_walls="smooth", final_time=0.1, **options
    )
    app.run(case)
    (tmp_path / "ring.vtu").unlink()
    found = app.run(app.build_case(restart=tmp_path / "run", final_time=0.2))
    assert (found["steps"], found["warnings"]) == (2, [])
