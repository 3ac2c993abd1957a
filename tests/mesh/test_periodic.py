"""Opposite sides that match, that can be made to, and that cannot."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from app.mesh.generate.domain import BOX_SIDES, Domain, box_outline
from app.mesh.generate.voronoi.graded import domain_mesh
from app.mesh.load import load_mesh
from app.mesh.mesh import Mesh
from app.mesh.periodic import conform, match_faces
from app.runtime.errors import InputError
from tests.mesh.generate.test_plane import assert_tiles, named_length
from tests.mesh.generate.test_space import CUBE, assert_fills

BOX = (-1, 2, 0.1, 1.1, 5, 7)


def side(mesh, axis, value):
    return np.flatnonzero((mesh.points[mesh.faces.points, axis] == value).all(axis=1))


def opposite(mesh, axis):
    return [side(mesh, axis, end(mesh.points[:, axis])) for end in (np.min, np.max)]


def assert_match(mesh, first, second, expected):
    partners, shift = match_faces(mesh, first, second)
    assert shift == pytest.approx(expected, abs=1e-12)
    assert sorted(partners) == sorted(second)
    here, there = (mesh.points[mesh.faces.points[faces]] for faces in (first, partners))
    assert np.sort(here + shift, axis=1) == pytest.approx(np.sort(there, axis=1), abs=1e-12)


@pytest.mark.parametrize(
    ("spec", "dimension", "axes", "cells"),
    [
        ("voronoi:50", 2, (0,), 50),
        ("voronoi:51", 2, (0, 1), 52),
        ("voronoi:1", 2, (1,), 2),
        ("tri:24", 2, (0, 1), 24),
        ("voronoi:60", 3, (2,), 60),
        ("voronoi:81", 3, (0, 1, 2), 80),
        ("hex:48", 3, (0, 1, 2), 48),
        ("tet:288", 3, (0, 1, 2), 288),
    ],
)
def test_generated_meshes_fit(spec, dimension, axes, cells):
    mesh = load_mesh(spec, BOX[: 2 * dimension], periodic=axes)
    assert mesh.cell_count == cells
    assert_tiles(mesh, 3, 8) if dimension == 2 else assert_fills(mesh, 6, 22)
    for axis in axes:
        assert_match(mesh, *opposite(mesh, axis), np.diag([3, 1, 2])[axis, :dimension])
        assert conform(mesh, *opposite(mesh, axis)) is mesh


@pytest.mark.parametrize("seed", range(3))
def test_edges_are_split_until_the_sides_of_a_sheared_cell_match(seed):
    mesh = domain_mesh(Domain(box_outline((0, 1, 0, 1)), (), BOX_SIDES), 20 + seed, seed=seed)
    mesh = replace(mesh, points=mesh.points @ [[2, 0], [0.75, 1]])
    pairs = {("left", "right"): [2, 0], ("top", "bottom"): [-0.75, -1]}
    for names in pairs:
        mesh = conform(mesh, *(mesh.find_faces(mesh.boundaries[name]) for name in names))
    for names, shift in pairs.items():
        assert_match(mesh, *(mesh.find_faces(mesh.boundaries[name]) for name in names), shift)
    assert_tiles(mesh, 2, 6.5)
    assert [named_length(mesh, name) for name in BOX_SIDES] == pytest.approx([2, 1.25, 2, 1.25])


def recut_hexahedra(centres):
    """27 cubes, whose squares at x = 1 have the other diagonal, or are fans from their centres."""
    mesh = load_mesh("hex:27")
    points, cells = mesh.points.tolist(), mesh.vertices.reshape(27, 12, 3).tolist()
    for cell in cells[2::3]:
        (a, b, c), d = cell[2], cell[3][2]
        middle = len(points)
        points += [mesh.points[[a, c]].mean(axis=0)] * centres
        fan = [[a, b, middle], [b, c, middle], [c, d, middle], [d, a, middle]]
        cell[2:4] = fan if centres else [[a, b, d], [b, c, d]]
    mesh = Mesh(points, np.cumsum([0, *map(len, cells)]), np.concatenate(cells))
    mesh.boundaries = dict(
        zip("ab", (mesh.faces.points[f] for f in opposite(mesh, 0)), strict=True)
    )
    return mesh


@pytest.mark.parametrize("centres", [False, True])
@pytest.mark.parametrize("names", ["ab", "ba"])
def test_polygons_that_are_cut_differently_are_cut_alike(centres, names):
    turn = Rotation.from_rotvec([0.3, -0.5, 0.9]).as_matrix()
    mesh = recut_hexahedra(centres)
    mesh = replace(mesh, points=mesh.points @ turn)
    mesh = conform(mesh, *(mesh.find_faces(mesh.boundaries[name]) for name in names))
    assert_match(mesh, *(mesh.find_faces(mesh.boundaries[name]) for name in "ab"), turn[0])
    assert_fills(mesh, 1, 6)
    assert mesh.measures == pytest.approx([1 / 27] * 27)


@pytest.mark.parametrize("seed", range(6))
def test_flat_sides_with_other_triangles_are_joined_in_three_directions(seed):
    mesh = load_mesh("tet:162", agglomerate=9) if seed > 3 else load_mesh("voronoi:30", CUBE, seed)
    faces = {f"{k}{end}": side(mesh, k, end) for k in range(3) for end in (0, 1)}
    turn = Rotation.random(random_state=seed).as_matrix() if seed % 2 else np.eye(3)
    named = {name: mesh.faces.points[rows] for name, rows in faces.items()}
    mesh, volumes = replace(mesh, points=mesh.points @ turn, boundaries=named), mesh.measures
    for k in range(3):
        mesh = conform(mesh, *(mesh.find_faces(mesh.boundaries[f"{k}{end}"]) for end in (0, 1)))
    for k in range(3):
        assert_match(mesh, *(mesh.find_faces(mesh.boundaries[f"{k}{e}"]) for e in (0, 1)), turn[k])
    assert_fills(mesh, 1, 6)
    assert mesh.measures == pytest.approx(volumes, rel=1e-12)


def test_a_generated_mesh_still_fits_when_it_is_agglomerated():
    mesh = load_mesh("hex:125", agglomerate=10, periodic=(0, 2))
    for axis in (0, 2):
        assert_match(mesh, *opposite(mesh, axis), np.eye(3)[axis])


@pytest.mark.parametrize("pair", [match_faces, conform])
def test_other_sides_are_refused_with_the_place(pair):
    cube, square, bumpy = load_mesh("voronoi:20", CUBE), load_mesh("quad:4"), recut_hexahedra(True)
    left, right = opposite(cube, 0)
    bumpy.points[-2:, 0] += [0.05, -0.05]
    for mesh, first, second, words in [
        (cube, left, right[1:], r"face at \(0, .* no partner at \(1, "),
        (cube, left, side(cube, 1, 0), "no partner"),
        (bumpy, *map(bumpy.find_faces, bumpy.boundaries.values()), "no partner"),
        (square, side(square, 0, 0), side(square, 1, 0), "no partner"),
        (square, side(square, 0, 0), side(square, 0, 1)[:1], "no partner"),
        (square, *side(square, 0, 0)[:, None], r"face at \(0, 0.25\) has no partner"),
        (square, side(square, 0, 0), side(square, 0, 0), "both"),
        (square, side(square, 0, 0), [], "no faces"),
    ]:
        with pytest.raises(InputError, match=words):
            pair(mesh, first, second)


@pytest.mark.parametrize(("spec", "cells"), [("tet:400", 9), ("voronoi:200", 5)])
def test_agglomerates_can_be_periodic_along_all_axes(spec, cells):
    mesh = load_mesh(spec, CUBE, agglomerate=cells, periodic=[0, 1, 2])
    assert_fills(mesh, 1, 6)
    for axis, shift in enumerate(np.eye(3)):
        levels = mesh.points[mesh.faces.points, axis]
        ends = (np.flatnonzero((abs(levels - end) < 1e-14).all(axis=1)) for end in (0, 1))
        assert match_faces(mesh, *ends)[1] == pytest.approx(shift, abs=1e-12)
