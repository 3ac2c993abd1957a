"""Quadrature, triangulation and the basis, against closed forms."""

from math import factorial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.dg.basis.modes import mode_powers
from app.dg.basis.quadrature import on_simplices
from app.dg.space import Space
from app.mesh.distribute.locate import locate
from app.mesh.distribute.partition import partition, split
from app.mesh.distribute.skeleton import join_faces
from app.mesh.mesh import Mesh

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
COMB = [
    (0, 0),
    (2, 0),
    (5, 0),
    (5, 3),
    (4, 3),
    (4, 1),
    (3, 1),
    (3, 3),
    (2, 3),
    (2, 1),
    (1, 1),
    (1, 3),
    (0, 3),
]


def skeleton(mesh):
    faces = mesh.faces
    return join_faces(mesh, faces.cells, faces.points, np.where(faces.cells[:, 1] < 0, 0, -1))


def whole(mesh):
    return next(split(mesh, skeleton(mesh), np.zeros(mesh.cell_count, dtype=int), 1, {}))


def polygon(points):
    return Mesh(np.array(points), [0, len(points)], np.arange(len(points)))


def star(seed):
    """A random non-convex polygon, stretched, turned and moved."""
    rng = np.random.default_rng(seed)
    count = rng.integers(4, 14)
    angles = (np.arange(count) + rng.uniform(0, 0.8, count)) * 2 * np.pi / count
    points = rng.uniform(0.2, 1, (count, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    c, s = np.cos(seed), np.sin(seed)
    return polygon(points * [rng.uniform(1, 100), 1] @ [[c, s], [-s, c]] + rng.uniform(-50, 50, 2))


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("count", [1, 2, 5, 11])
def test_simplex_rule_is_exact(count, dimension):
    points, weights = on_simplices(np.eye(dimension + 1, dimension, -1)[None], count)
    for powers in mode_powers(2 * count - 1, dimension)[:, :dimension]:
        exact = np.prod([1.0 * factorial(a) for a in powers]) / factorial(sum(powers) + dimension)
        found = np.sum(weights * np.prod(points**powers, axis=2))
        assert found == pytest.approx(exact, rel=1e-11)


@seeded
@given(st.integers(0, 10**6))
def test_triangles_are_positive_and_fill_the_cell(seed):
    mesh = star(seed) if seed else polygon(COMB)
    part = whole(mesh)
    areas = on_simplices(part.points[part.simplices], 1)[1]
    assert (areas > 0).all()
    assert areas.sum() == pytest.approx(mesh.areas[0], rel=1e-11)


@seeded
@given(st.integers(0, 10**6), st.integers(1, 8))
def test_modes_are_orthonormal(seed, degree):
    """A signed fan over the boundary needs no triangulation, so it checks that too."""
    mesh = star(seed)
    part = whole(mesh)
    space = Space(part, np.array([degree]), degree)
    edge, ds = on_simplices(part.face_corners, degree + 2)
    spokes = np.stack(np.broadcast_arrays(mesh.points.mean(axis=0), edge.reshape(-1, 2)), axis=1)
    points, dr = on_simplices(spokes, degree + 2)
    radius = np.linalg.norm(points - spokes[:, :1], axis=2) / dr.sum(axis=1, keepdims=True) ** 2
    height = np.einsum("fqd,fd->fq", edge - spokes[0, 0], part.face_normals)
    weights = (ds * height).reshape(-1, 1) * dr * radius
    table = space.basis.tabulate(np.zeros(len(points), dtype=int), points, degree)
    gram = np.einsum("iq,aiq,biq->ab", weights, table, table)
    assert np.abs(gram - np.eye(space.modes)).max() < 1e-6


@pytest.mark.parametrize("degree", [1, 4, 8])
def test_gradient_of_a_polynomial(degree):
    space = Space(whole(polygon(COMB)), np.array([degree]), degree)
    field = space.project(lambda x, y: (x - 2 * y)[None] ** degree, 1)[0, 0]
    slope = space.project(lambda x, y: degree * (x - 2 * y)[None] ** (degree - 1), 1, degree - 1)
    found = np.tensordot(field, space.basis.derivatives(degree, slice(0, 1))[0], 1)
    assert np.abs(found - [[1], [-2]] * slope[0]).max() < 1e-10 * np.abs(slope).max()


def test_box_basis_is_legendre_on_the_bounding_box():
    space = Space(whole(polygon(COMB)), np.array([2]), 2)
    values = space.evaluate(
        space.box_basis().swapaxes(1, 2), np.array([0]), np.array([[[4.5, 0.75]]])
    )
    x, y, a, b, c = 0.8, -0.5, 0.5**0.5, 1.5**0.5, 2.5**0.5
    expected = [
        a * a,
        b * x * a,
        a * b * y,
        c * (3 * x * x - 1) / 2 * a,
        b * b * x * y,
        a * c * (3 * y * y - 1) / 2,
    ]
    assert values.ravel() == pytest.approx(expected)


def test_points_are_found_in_a_non_convex_cell():
    points = np.array([[0.5, 2], [1.5, 2], [2.5, 0.5], [5 + 1e-9, 3], [5.001, 1], [3.5, 1]])
    assert locate(whole(polygon(COMB)), points).tolist() == [0, -1, 0, 0, -1, 0]


@pytest.mark.parametrize("cells, ranks", [(400, 7), (2, 3), (30, 8)])
def test_parts_cover_the_mesh_with_one_layer_of_ghosts(cells, ranks):
    from app.mesh.load import load_mesh

    mesh = load_mesh(f"voronoi:{cells}")
    owner = partition(mesh, ranks)
    pairs = mesh.faces.cells[mesh.faces.cells[:, 1] >= 0]
    both = np.concatenate([pairs, pairs[:, ::-1]])
    for rank, part in enumerate(split(mesh, skeleton(mesh), owner, ranks, {})):
        assert sorted(part.cell_ids[: part.owned]) == np.flatnonzero(owner == rank).tolist()
        beyond = both[(owner[both[:, 0]] == rank) & (owner[both[:, 1]] != rank), 1]
        assert sorted(part.cell_ids[part.owned :]) == sorted(set(beyond))
    if cells == 400:
        assert np.bincount(owner).max() <= 1.05 * cells / ranks
        assert np.mean(owner[pairs[:, 0]] != owner[pairs[:, 1]]) < 0.16
