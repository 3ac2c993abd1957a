"""Agglomerates must tile just what the fine mesh did, with its tags and regions."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from support import outside

from app.mesh.agglomerate.merge import agglomerate_mesh
from app.mesh.load import load_mesh
from app.mesh.mesh import Mesh
from app.runtime.errors import InputError
from tests.mesh.generate.test_plane import assert_tiles, named_length, polygons, seeded


def triangles(points, corners):
    used, vertices = np.unique(corners.ravel(), return_inverse=True)
    return Mesh(points[used], 3 * np.arange(len(corners) + 1), vertices)


def annulus(around=128, rings=40):
    """Near-equilateral triangles from radius 1 outwards, their size growing with the radius."""
    ring, step = np.divmod(np.arange((rings + 1) * around), around)
    z = np.exp((0.87 * ring + 1j * (step + ring / 2)) * 2 * np.pi / around)
    a = np.arange(rings * around)
    b = a - step[a] + (step[a] + 1) % around
    corners = np.concatenate([[a, a + around, b], [b, a + around, b + around]], axis=1).T
    mesh = triangles(np.column_stack([z.real, z.imag]), corners)
    mesh.boundaries["cylinder"] = np.column_stack([a, b])[:around]
    mesh.aliases["7"] = "cylinder"
    return mesh


def boundary_edges(mesh):
    return sorted(mesh.points[mesh.faces.points[mesh.boundary_faces]].reshape(-1, 4).tolist())


def assert_same_domain(coarse, fine):
    assert_tiles(coarse, fine.areas.sum(), fine.boundary_length)
    assert boundary_edges(coarse) == boundary_edges(fine)
    for name, edges in fine.boundaries.items():
        assert np.array_equal(coarse.points[coarse.boundaries[name]], fine.points[edges])
    for name, cells in fine.regions.items():
        before = shapely.union_all(polygons(fine)[cells])
        assert before.equals(shapely.union_all(polygons(coarse)[coarse.regions[name]]))


def test_a_graded_mesh_stays_graded_and_gets_straight_interfaces():
    fine = annulus()
    coarse = agglomerate_mesh(fine, 300)
    assert coarse.cell_count == 300
    assert_same_domain(coarse, fine)
    assert coarse.aliases == {"7": "cylinder"}
    assert named_length(coarse, "cylinder") == pytest.approx(256 * np.sin(np.pi / 128))
    radii = np.linalg.norm(coarse.centroids, axis=1)
    assert np.polyfit(np.log(radii), np.log(coarse.areas), 1)[0] == pytest.approx(2, abs=0.15)
    assert (coarse.faces.cells[:, 1] >= 0).sum() < 3 * 300
    assert "straightened" in coarse.notes[-1]
    assert not fine.notes


def test_one_cell_is_the_whole_square():
    mesh = load_mesh("tri:200", agglomerate=1)
    assert mesh.sides.tolist() == [40]
    assert_tiles(mesh, 1, 4)


def test_a_ring_needs_two_cells_and_says_so():
    fine = annulus(24, 4)
    coarse = agglomerate_mesh(fine, 1)
    assert coarse.cell_count == 2
    assert_same_domain(coarse, fine)
    assert "holes" in coarse.notes[0]


@pytest.mark.parametrize("n", [50, 1000])
def test_a_small_mesh_is_left_alone(n):
    mesh = load_mesh("tri:50", agglomerate=n)
    assert mesh.identity() == load_mesh("tri:50").identity()
    assert "not agglomerated" in mesh.notes[0]


def test_no_cells_is_refused():
    with pytest.raises(InputError, match="at least 1"):
        load_mesh("tri:50", agglomerate=0)


def test_separate_pieces_share_the_cells_by_their_size():
    square = load_mesh("tri:800")
    x = square.centroids[:, 0]
    fine = triangles(square.points, square.vertices.reshape(-1, 3)[(x < 0.2) | (x > 0.4)])
    coarse = agglomerate_mesh(fine, 20)
    assert_same_domain(coarse, fine)
    assert np.bincount(coarse.centroids[:, 0] > 0.3).tolist() == [5, 15]


def test_overlapping_regions_keep_their_outlines():
    fine = load_mesh("voronoi:900")
    x, y = fine.centroids.T
    fine.regions = {"core": np.flatnonzero(np.hypot(x - 0.5, y - 0.5) < 0.2)}
    fine.regions["low"] = np.flatnonzero(y < x / 2 + 0.2)
    coarse = agglomerate_mesh(fine, 30)
    assert coarse.cell_count == 30
    assert_same_domain(coarse, fine)


@seeded
@given(
    st.integers(0, 10**6),
    st.integers(1, 320),
    st.sampled_from([0, 0.03, 0.3]),
    st.sampled_from([1, 1e-3]),
)
def test_holes_pinches_and_slivers_give_simple_polygons(seed, n, missing, squash):
    random = np.random.default_rng(seed)
    grid = load_mesh("tri:450")
    points = (grid.points + random.uniform(-0.015, 0.015, grid.points.shape)) * [1, squash]
    fine = triangles(points, grid.vertices.reshape(-1, 3)[random.random(450) >= missing])
    coarse = agglomerate_mesh(fine, n)
    assert_same_domain(coarse, fine)
    assert coarse.cell_count >= min(n, fine.cell_count)
    assert missing or coarse.cell_count == n


def test_the_brain_slice():
    fine = load_mesh(outside("meshes/public/brain_slice_holes.vtu"))
    coarse = agglomerate_mesh(fine, 300)
    assert coarse.cell_count == 300
    assert_same_domain(coarse, fine)
