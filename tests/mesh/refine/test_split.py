"""Cells cut by planes: valid, well shaped and named as before, however often they are cut."""

import zipfile
from dataclasses import replace

import numpy as np
import pytest
import shapely
from PIL import Image
from support import ROOT, outside

from app.mesh.agglomerate.parts import thin_walls
from app.mesh.agglomerate.solids import are_stars
from app.mesh.distribute.skeleton import join_faces
from app.mesh.load import load_mesh
from app.mesh.measures import box_diagonals
from app.mesh.mesh import Mesh
from app.mesh.periodic import conform, match_faces
from app.mesh.refine import split_cells
from app.mesh.simplices import area_vectors, signed_measures
from tests.mesh.generate.test_space import CUBE, assert_fills

BOXES = {
    "polygons": {"spec": "voronoi:20"},
    "squares": {"spec": "quad:9"},
    "triangles": {"spec": "tri:8"},
    "polyhedra": {"spec": "voronoi:8", "box": CUBE},
    "bricks": {"spec": "hex:8"},
    "tetrahedra": {"spec": "tet:6"},
    "agglomerates": {"spec": "tet:400", "agglomerate": 5},
}


def measure(mesh, faces):
    return np.linalg.norm(area_vectors(mesh.points[faces]), axis=1).sum()


def split(mesh, marked, *planes, **more):
    """``split_cells``, with all that must hold of its result."""
    new, parents = split_cells(mesh, marked, *planes, **more)
    assert np.bincount(parents, new.measures) == pytest.approx(mesh.measures, rel=1e-7, abs=0)
    assert (np.bincount(parents)[~marked] == 1).all()
    assert (np.diff(parents) >= 0).all()
    if mesh.dimension == 3:
        assert_fills(new, mesh.measures.sum(), mesh.boundary_measure, 1e-11)
        if (hidden := ~are_stars(new, new.centroids)).any():
            tiles = signed_measures(new.points[new.tiling.points])
            filled = np.bincount(new.tiling.cells, abs(tiles), new.cell_count)
            assert filled[hidden] == pytest.approx(new.measures[hidden], rel=1e-7, abs=0)
    else:
        rings = shapely.linearrings(new.points[new.vertices], indices=new.corner_cells)
        assert (shapely.is_simple(rings) & shapely.is_ccw(rings)).all()
        assert new.boundary_measure == pytest.approx(mesh.boundary_measure, rel=1e-12)
    for name, faces in mesh.boundaries.items():
        assert (new.find_faces(new.boundaries[name]) >= 0).all()
        assert measure(new, new.boundaries[name]) == pytest.approx(measure(mesh, faces), rel=1e-11)
    return new, parents


def everything(mesh):
    return np.ones(mesh.cell_count, dtype=bool)


def at_random(mesh, rounds, seed=0, share=0.4):
    random = np.random.default_rng(seed)
    for _ in range(rounds):
        marked = random.random(mesh.cell_count) < min(share, 60 / mesh.cell_count)
        mesh, parents = split(mesh, marked)
        assert (np.bincount(parents)[marked] > 1).all()
    return mesh


def towards(mesh, place, rounds):
    """Halve the cells at the point nearest to a place."""
    for _ in range(rounds):
        gaps = np.linalg.norm(mesh.points[mesh.outline] - place, axis=2).min(axis=1)
        near = mesh.corner_cells[gaps == gaps.min()]
        mesh = split(mesh, np.isin(np.arange(mesh.cell_count), near))[0]
    return mesh


def fatness(mesh):
    return (mesh.measures ** (1 / mesh.dimension) / box_diagonals(mesh)).min()


def image(folder, fluid, cells):
    np.save(folder / "a.npy", fluid)
    return load_mesh(folder / "a.npy", agglomerate=cells, walls="flat")


def opposite(mesh, axis):
    levels = mesh.points[mesh.faces.points, axis]
    return [np.flatnonzero((abs(levels - end) < 1e-14).all(axis=1)) for end in (0, 1)]


def conformed(mesh):
    for axis in range(mesh.dimension):
        mesh = conform(mesh, *opposite(mesh, axis))
    return mesh


def notched(folder, dimension):
    """A square or a cube of width 4 that lacks its highest corner, of width 2."""
    fluid = np.ones((4,) * dimension, dtype=bool)
    fluid[(slice(2, None),) * dimension] = False
    return image(folder, fluid, 1)


@pytest.mark.parametrize("name", BOXES)
def test_uniform_halving_keeps_cells_fat_and_one_face_between_neighbours(name):
    mesh = start = load_mesh(**BOXES[name])
    for _ in range(6):
        mesh = split(mesh, everything(mesh))[0]
    assert mesh.cell_count == 64 * start.cell_count
    assert fatness(mesh) > {2: 0.35, 3: 0.25}[mesh.dimension]
    assert mesh.sides.mean() < {2: 6, 3: 36}[mesh.dimension]
    faces = mesh.faces
    pairs = join_faces(mesh, faces.cells, faces.points, 0 * faces.cells[:, 0]).pairs
    assert len(np.unique(pairs, axis=0)) == len(pairs)


@pytest.mark.parametrize(("spec", "sides"), [("quad:4", 4), ("hex:8", 12)])
def test_a_grid_becomes_the_finer_grid(spec, sides):
    mesh = load_mesh(spec)
    for _ in range(mesh.dimension):
        mesh = split(mesh, everything(mesh))[0]
    assert (mesh.sides == sides).all()
    assert len(mesh.points) == 5**mesh.dimension
    assert 4 * mesh.points == pytest.approx(np.rint(4 * mesh.points), abs=1e-14)


@pytest.mark.parametrize("dimension", [2, 3])
def test_cells_stay_fat_down_to_a_millionth_at_a_re_entrant_corner(tmp_path, dimension):
    mesh = towards(notched(tmp_path, dimension), 2, 21 * dimension)
    assert mesh.measures.min() ** (1 / dimension) < 4e-6
    assert fatness(mesh) > 0.25


@pytest.mark.parametrize("name", BOXES)
def test_units_do_not_matter(name):
    first, again, *others = (
        at_random(load_mesh(**BOXES[name], scale=scale), 5) for scale in (1, 1, 1e-6, 1e6)
    )
    assert first.identity() == again.identity()
    for mesh, scale in zip(others, (1e-6, 1e6), strict=True):
        assert mesh.centroids / scale == pytest.approx(first.centroids, abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [(24, 24), (7, 7, 7)])
def test_any_planes_cut_cells_of_random_voxels(tmp_path, shape, seed):
    random = np.random.default_rng(seed)
    mesh = image(tmp_path, random.random(shape) < 0.8, 2)
    for _ in range(5):
        normals = (
            np.round(random.normal(size=mesh.centroids.shape), seed) + np.eye(len(shape))[0] / 2
        )
        normals[::3] = np.nan
        mesh, parents = split(mesh, everything(mesh), normals)
        assert np.bincount(parents).min() > 1


@pytest.mark.parametrize("name", ["cylinder", "pores", "sphere", "stenosis", "step", "turek"])
def test_the_shipped_meshes(name):
    mesh = load_mesh(ROOT / f"meshes/{name}.vtu")
    assert fatness(at_random(mesh, 3)) > 0.6 * fatness(mesh)


@pytest.mark.parametrize("name", ["bif2.msh", "bif3.msh", "berea"])
def test_agglomerates_of_vessels_and_rock(tmp_path, name):
    if name == "berea":
        with Image.open(
            zipfile.ZipFile(outside("scans/berea.zip")).extract("berea.tif", tmp_path)
        ) as tif:
            pages = [tif.seek(page) or np.array(tif)[:32, :32] for page in range(32)]
        mesh = image(tmp_path, np.array(pages) > 0, 10)
    else:
        mesh = load_mesh(outside(f"vessels/{name}"), agglomerate=10)
    assert fatness(at_random(mesh, 5, share=0.8)) > 0.2


@pytest.mark.parametrize("spec", ["quad:1", "hex:1"])
def test_a_given_plane_is_followed_and_one_that_misses_cuts_nothing(spec):
    mesh = load_mesh(spec)
    up = np.eye(mesh.dimension)[1:2]
    cut = split(mesh, everything(mesh), -5 * up, 0.01 * up)[0]
    assert sorted(cut.measures) == pytest.approx([0.01, 0.99], rel=1e-12)
    for planes in ((up, 2 * up), (up, up), (0 * up, None)):
        assert split_cells(mesh, everything(mesh), *planes)[1].tolist() == [0]


@pytest.mark.parametrize("depth", [(), (3,)])
def test_the_arms_of_a_fork_become_cells_but_a_crumb_does_not(tmp_path, depth):
    fluid = np.zeros((21, 9), dtype=bool)
    fluid[:6] = fluid[:, :2] = fluid[:, 7:] = fluid[:11, 4] = True
    mesh = image(tmp_path, np.broadcast_to(fluid, (*depth, 21, 9)), 1)
    up = np.eye(mesh.dimension)[1:2]
    cut = split(mesh, everything(mesh), up, 8.5 * up)[0]
    areas = np.sort(cut.measures) / np.prod(depth)
    assert areas == pytest.approx([25, 25, 69], abs=5)


def test_a_floating_grain_stays_in_the_half_round_it(tmp_path):
    fluid = np.ones((3, 3, 10), dtype=bool)
    fluid[1, 1, 1] = False
    mesh = image(tmp_path, fluid, 1)
    cut = split(mesh, everything(mesh), None, np.full((1, 3), 5))[0]
    assert cut.measures[np.argsort(cut.centroids[:, 0])] == pytest.approx([44, 45])


@pytest.mark.parametrize("spec", ["tri:32", "tet:384"])
def test_regions_thin_walls_aliases_and_degrees_are_inherited(spec):
    mesh = load_mesh(spec)
    x, y = mesh.points[mesh.faces.points].T[:2]
    mesh.boundaries = {"fin": mesh.faces.points[((x == 0.5) & (y <= 0.5)).all(axis=0)]}
    mesh.regions = {"oil": np.flatnonzero(mesh.centroids[:, 1] > 0.75)}
    mesh.aliases, mesh.region_aliases = {"7": "fin"}, {"3": "oil"}
    mesh = load_mesh(mesh, agglomerate=6)
    mesh.degrees = 1 + (mesh.centroids[:, 1] > 0.75)
    mesh = at_random(mesh, 5, share=0.7)
    wall = mesh.points[mesh.faces.points[thin_walls(mesh)]]
    assert len(wall) == len(mesh.boundaries["fin"]) > 2
    assert wall[..., 0] == pytest.approx(0.5)
    assert wall[..., 1].max() == pytest.approx(0.5)
    oil = np.flatnonzero(mesh.centroids[:, 1] > 0.75).tolist()
    assert mesh.regions["oil"].tolist() == np.flatnonzero(mesh.degrees == 2).tolist() == oil
    assert (mesh.aliases, mesh.region_aliases) == ({"7": "fin"}, {"3": "oil"})


def test_cells_that_reach_round_a_slit_are_cut():
    mesh = load_mesh("tet:384")
    x, y, _ = mesh.points.T
    doubled = ((x == 0.5) & (y < 0.5))[mesh.vertices] & (
        mesh.centroids[mesh.corner_cells, :1] > 0.5
    )
    mesh = Mesh(np.tile(mesh.points, (2, 1)), mesh.offsets, mesh.vertices + len(x) * doubled)
    for cells in (3, 7):
        coarse = load_mesh(mesh, keep_seams=True, agglomerate=cells)
        assert at_random(coarse, 4, share=1).boundary_measure == pytest.approx(7)


def test_a_labelled_patch_of_a_flat_wall_keeps_its_outline():
    def patch(mesh):
        return (mesh.points[mesh.faces.points].mean(axis=1) < [1e-9, 0.25, 0.25]).all(axis=1)

    mesh = load_mesh("tet:384", agglomerate=3)
    for _ in range(3):
        mesh = split(mesh, everything(mesh), labels=patch(mesh).astype(int))[0]
        assert measure(mesh, mesh.faces.points[patch(mesh)]) == pytest.approx(1 / 16)


@pytest.mark.parametrize("name", BOXES)
def test_periodic_sides_can_be_matched_after_any_splitting(name):
    mesh = load_mesh(**BOXES[name])
    again = at_random(conformed(at_random(mesh, 3)), 2, seed=1)
    for cut in (again, towards(mesh, 0, 18 * mesh.dimension)):
        matched = conformed(cut)
        assert matched.measures == pytest.approx(cut.measures, rel=1e-7, abs=0)
        for axis, shift in enumerate(np.eye(mesh.dimension)):
            first, second = opposite(matched, axis)
            pairs = first, match_faces(matched, first, second)[0]
            here, there = np.sort(matched.points[matched.faces.points[np.array(pairs)]], axis=2)
            assert here + shift == pytest.approx(there, abs=1e-10)


def test_a_cut_beside_a_corner_ends_on_it():
    points = np.array([[0, 0], [2.001, 0], [4, 0], [4, 2], [0, 2]])
    mesh = Mesh(points, np.array([0, 5]), np.arange(5))
    assert split(mesh, everything(mesh))[0].sides.tolist() == [4, 4]


@pytest.mark.parametrize("name", ["polygons", "polyhedra"])
def test_a_mesh_far_from_the_origin_is_cut_alike(name):
    mesh = load_mesh(**BOXES[name])
    moved = split_cells(replace(mesh, points=mesh.points + 1000), everything(mesh))[0]
    assert moved.centroids - 1000 == pytest.approx(split(mesh, everything(mesh))[0].centroids)
