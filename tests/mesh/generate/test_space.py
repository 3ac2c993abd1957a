"""Generated polyhedra, checked against exact measures and against Qhull."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull, HalfspaceIntersection

from app.mesh.generate.voronoi.polyhedra import pulls
from app.mesh.load import load_mesh
from app.mesh.simplices import area_vectors
from app.runtime.errors import InputError
from tests.mesh.generate.test_plane import seeded

CUBE = (0, 1, 0, 1, 0, 1)


def assert_fills(mesh, volume, area, tolerance=1e-10):
    """Closed, positive cells that meet face to face: a crack would add to the boundary."""
    start, end = mesh.vertices.ravel(), np.roll(mesh.vertices, -1, axis=1).ravel()
    base = np.repeat(mesh.corner_cells, 3) * len(mesh.points)
    forward, backward = ((base + a) * len(mesh.points) + b for a, b in [(start, end), (end, start)])
    assert np.array_equal(np.sort(forward), np.sort(backward))
    assert np.bincount(mesh.faces.of_corner).max() <= 2
    assert mesh.measures.min() > 0
    assert mesh.measures.sum() == pytest.approx(volume, rel=tolerance, abs=0)
    assert mesh.boundary_measure == pytest.approx(area, rel=tolerance, abs=0)


@seeded
@given(
    st.sampled_from(["voronoi", "voronoi", "hex", "tet"]),
    st.integers(1, 150),
    st.integers(0, 2**32),
    st.sampled_from([1e-6, 1.0, 1e3]),
    st.tuples(*[st.sampled_from([1.0, 3.0, 0.1, 5e2, 1e-3])] * 3),
    st.sampled_from([0.0, -0.3, 77.7]),
)
def test_any_box_is_filled_with_points_exactly_on_its_sides(kind, n, seed, scale, shape, offset):
    box = scale * np.column_stack([np.zeros(3), shape]) + scale * offset
    mesh = load_mesh(f"{kind}:{n}", tuple(box.ravel()), seed)
    a, b, c = box[:, 1] - box[:, 0]
    assert_fills(mesh, a * b * c, 2 * (a * b + b * c + c * a), 1e-9)
    corners = mesh.points[mesh.faces.points[mesh.boundary_faces]]
    assert (corners[..., None] == box).all(axis=1).any(axis=(1, 2)).all()
    assert abs(mesh.cell_count - n) <= (0 if kind == "voronoi" else 6 + n / 4)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 8, 27, 64])
def test_few_cells_survive_their_symmetric_limits(n):
    mesh = load_mesh(f"voronoi:{n}", CUBE)
    assert mesh.cell_count == n
    assert_fills(mesh, 1, 6)


@pytest.mark.parametrize("spec", ["hex:1", "hex:125", "tet:6", "tet:162"])
def test_cubic_counts_are_exact_in_the_default_box(spec):
    mesh = load_mesh(spec)
    assert mesh.measures == pytest.approx([1 / int(spec[4:])] * int(spec[4:]))


def test_hexahedra_are_cubes_in_a_long_box():
    assert load_mesh("hex:48", (0, 1, 0, 3, 0, 2)).measures == pytest.approx([0.125] * 48)


def test_the_kernel_agrees_with_qhull_on_clustered_seeds():
    extent = np.array([6.0, 4.0, 2.5])
    seeds = (0.01 + 0.98 * np.random.default_rng(1).random((60, 3)) ** 3) * extent
    walls = np.column_stack([np.vstack([-np.eye(3), np.eye(3)]), [0, 0, 0, *-extent]])
    for cell, pull in enumerate(pulls(seeds, extent)):
        seed, others = seeds[cell], np.delete(seeds, cell, axis=0)
        halves = np.column_stack([others - seed, (seed @ seed - (others**2).sum(axis=1)) / 2])
        hull = ConvexHull(HalfspaceIntersection(np.vstack([walls, halves]), seed).intersections)
        arms = hull.points[hull.simplices] - seed
        expected = np.average(arms.sum(axis=1) / 4, axis=0, weights=abs(np.linalg.det(arms)))
        assert pull == pytest.approx(expected, abs=1e-9)


def test_voronoi_cells_are_even_with_one_plane_and_no_spare_point_between_neighbours():
    mesh = load_mesh("voronoi:1000", CUBE)
    assert 0.7 < 1000 * mesh.measures.min() < 1000 * mesh.measures.max() < 1.3
    inside = mesh.faces.cells[:, 1] >= 0
    corners = mesh.points[mesh.faces.points[inside]]
    _, first, pair = np.unique(mesh.faces.cells[inside] @ [1000, 1], True, True)
    normals = np.column_stack([np.bincount(pair, part) for part in area_vectors(corners).T])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    heights = np.einsum("fcx,fx->fc", corners - corners[first[pair], :1], normals[pair])
    assert abs(heights).max() < 1e-13
    points = np.unique(pair[:, None] * len(mesh.points) + mesh.faces.points[inside])
    assert len(corners) == len(points) - 2 * len(first)


def test_the_seed_alone_decides_the_mesh():
    first, again, other = (load_mesh("voronoi:30", CUBE, s).identity() for s in (3, 3, 4))
    assert first == again != other


@pytest.mark.parametrize(
    ("spec", "options", "words"),
    [
        ("hex:8", {"box": (0, 2, 0, 1)}, "is 3D, but -mesh_box has 4"),
        ("quad:8", {"box": CUBE}, "is 2D, but -mesh_box has 6"),
        ("voronoi:8", {"box": (0, 1, 0, 1, 1, 1)}, "z0 < z1"),
        ("voronoi:8", {"box": (0, 1, 0, 1, 0)}, "z0,z1"),
        ("tet:8", {"box": (0, 1, 0, 1, 0, 1e-7)}, "1e6 times"),
        ("hex:8", {"scale": 0}, "-mesh_scale"),
        ("hex:8", {"scale": 1e200}, "-mesh_scale"),
        ("hex:8", {"tags": "tags.xml"}, "-mesh_tags"),
    ],
)
def test_bad_requests_are_refused(spec, options, words):
    with pytest.raises(InputError, match=words):
        load_mesh(spec, **options)


def test_a_scale_multiplies_the_coordinates():
    assert_fills(load_mesh("tet:48", scale=1e-3), 1e-9, 6e-6)


@pytest.mark.parametrize(
    ("spec", "release"),
    [("quad:30", "73f0fa4cabab6ebf"), ("tri:77", "94c1d0885ad3a49b")],
)
def test_the_released_regular_meshes_keep_their_digests(spec, release):
    assert load_mesh(spec, (0, 4, -1, 0.5)).identity().startswith(release)
