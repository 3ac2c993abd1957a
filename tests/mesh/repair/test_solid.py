"""The repairs and refusals of solids, on cubes that are small enough to check by eye."""

import itertools

import numpy as np
import pytest
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

from app.mesh.cells import mesh_from_cells
from app.mesh.load import load_mesh
from app.mesh.repair import repair
from app.runtime.errors import InputError
from tests.mesh.formats.solids import CUBE, FACES, area

SIDES = FACES[0]


def brick(low=0, size=1):
    return np.add(low, np.multiply(CUBE, size), dtype=float)


def apart(*solids, **options):
    """The mesh of solids that each have their own points."""
    ends = np.cumsum([len(solid) for solid in solids])
    cells = [range(end - len(solid), end) for solid, end in zip(solids, ends, strict=True)]
    return mesh_from_cells(np.concatenate(solids), cells, **options)


def assert_closed(mesh):
    """Each cell passes each of its edges once in each direction."""
    start, end = mesh.vertices, np.roll(mesh.vertices, 1, axis=1)
    cells, count = mesh.corner_cells[:, None], len(mesh.points)
    keys = [np.sort((cells * count + a) * count + b, None) for a, b in ((start, end), (end, start))]
    assert np.array_equal(*keys) and mesh.measures.min() > 0


def test_each_repair_has_its_note():
    cells = [[4, 5, 6, 7, 0, 1, 2, 3], range(8, 16), range(8, 16)]
    points = np.vstack([brick(), brick((1, 0, 0)), [9, 9, 9]])
    mesh = mesh_from_cells(points, cells, regions={"a": [2]})
    assert (mesh.measures.tolist(), mesh.boundary_measure, len(mesh.points)) == ([1, 1], 10, 12)
    assert mesh.regions["a"].tolist() == [1]
    notes = ["reversed 1 inside-out cell", "dropped 1 repeated cell", "warning: merged 4 duplicate"]
    for note, start in zip(mesh.notes, [*notes, "dropped 1 unused point"], strict=True):
        assert note.startswith(start)


def test_a_hexahedron_with_repeated_corners_is_a_prism():
    mesh = mesh_from_cells(brick(), [[0, 1, 2, 2, 4, 5, 6, 6]])
    assert (mesh.measures.tolist(), mesh.sides.tolist()) == ([0.5], [8])


def test_a_warped_face_is_cut_the_same_way_for_both_cells():
    points = np.vstack([brick(), brick((0, 0, 1))[4:]])
    points[6, 2] += 0.6
    mesh = mesh_from_cells(points, [range(8), range(4, 12)])
    assert_closed(mesh)
    assert mesh.measures == pytest.approx([1 + 0.6 / 4, 1 - 0.6 / 4])  # as if it were bilinear
    assert mesh.boundary_measure == pytest.approx(10)
    assert "1 warped face" in mesh.notes[0]


def blocks(random, is_uneven=False):
    """Four unit blocks, each with its own grid of bricks or prisms."""

    def ticks(count):
        shift = (
            random.uniform(-1, 1, count - 1) * 10 ** random.uniform(-5, -0.5) if is_uneven else 0
        )
        return np.r_[0, (np.arange(1, count) + shift) / count, 1]

    solids = []
    for corner in [(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0)]:
        counts, halved = random.integers(1, 4, 3), random.random() < 0.5
        for spans in itertools.product(*(itertools.pairwise(ticks(count)) for count in counts)):
            low, high = np.transpose(spans)
            cell = brick(corner + low, high - low)
            solids += [cell[[0, 1, 5, 3, 2, 6]], cell[[0, 5, 4, 3, 6, 7]]] if halved else [cell]
    return solids


@pytest.mark.parametrize(("seed", "is_uneven"), [(14, False), (26, False), (28, True), (38, True)])
def test_blocks_join_in_single_precision(seed, is_uneven):
    """Edges that crossed in one point now cross in several, or pass just at the tolerance."""
    solids = blocks(random := np.random.default_rng(seed), is_uneven)
    turn = Rotation.from_rotvec(random.normal(size=3))
    mesh = apart(*(np.float32(turn.apply(solid) + 3) for solid in solids))
    assert_closed(mesh)
    assert (mesh.measures.sum(), mesh.boundary_measure) == pytest.approx((4, 16))


@pytest.mark.parametrize("seed", range(8))
def test_blocks_that_were_meshed_apart_join_in_any_position_and_order(seed):
    random = np.random.default_rng(seed)
    solids = [solid[:: random.choice([-1, 1])] for solid in blocks(random)]
    scale, turn = 10 ** random.uniform(-6, 6), Rotation.from_rotvec(random.normal(size=3))
    random.shuffle(solids)
    mesh = apart(*(scale * (turn.apply(solid) + 7) for solid in solids))
    assert_closed(mesh)
    assert mesh.cell_count == len(solids)
    assert mesh.measures.sum() == pytest.approx(4 * scale**3, rel=1e-9, abs=0)
    assert mesh.boundary_measure == pytest.approx(16 * scale**2, rel=1e-9, abs=0)
    assert repair(mesh).identity() == mesh.identity()


def test_a_name_stays_on_what_a_hanging_face_leaves_outside():
    mesh = apart(brick(), brick((1, 0, 0), 0.5), boundaries={"left": [SIDES[0]]})
    assert (mesh.boundary_measure, area(mesh, "left")) == (7, 1)


def test_the_flat_tetrahedra_of_a_delaunay_grid_are_dropped():
    points = np.float64(list(itertools.product(range(3), repeat=3)))
    cells = Delaunay(points).simplices
    solid = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])) > 0.5
    mesh = mesh_from_cells(points, cells)
    assert_closed(mesh)
    assert mesh.cell_count == solid.sum() < len(cells)
    assert (mesh.measures.sum(), mesh.boundary_measure) == pytest.approx((8, 24))


def test_a_sliver_is_kept_with_a_note():
    mesh = apart(brick(), brick((1, 0, 0), (1e-4, 1, 1)))
    assert mesh.measures == pytest.approx([1, 1e-4])
    assert "1 sliver" in mesh.notes[0]


def test_faces_may_be_listed_either_way_round_and_a_cell_may_have_a_cavity():
    hole = [np.add(side, 8) for side in SIDES]
    outer = [side[:: (-1) ** k] for k, side in enumerate(SIDES)]
    mesh = mesh_from_cells(np.vstack([brick(0, 3), brick(1)]), [outer + hole, hole])
    assert (mesh.measures.tolist(), mesh.boundary_measure) == ([26, 1], 54)


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (brick(), [SIDES[1:]], r"cell 0 .*\(0.5, 0.5, 0.5\) does not close: the edge from \(0, "),
        (brick(), [[0, 1, 2, 3]], "cell 0 .* has no volume"),
        (brick(), [[0, 1, 3, 2, 4, 5, 7, 6]], "no volume|crosses itself"),
        (brick(), [[0, 1, 2, 9]], "a point or cell that the mesh lacks"),
        (brick(), [[0, 1, 2]], "give a solid 4, 5, 6 or 8 corners"),
        (brick(0, (1, 1, np.nan)), [range(8)], "not finite"),
        ([*brick(), *brick(0.5)], [range(8), range(8, 16)], "overlaps"),
        ([*brick(), *brick(0.4, 0.2)], [range(8), range(8, 16)], "overlaps"),
        (brick(), [[0, 1, 3, 4], [0, 1, 3, 6]], "overlaps"),
        ([*brick(), *brick((1.001, 0, 0))], [range(8), range(8, 16)], "gap of only 0.001"),
    ],
)
def test_refusals_name_the_place_and_the_cure(points, cells, message):
    with pytest.raises(InputError, match=message):
        mesh_from_cells(points, cells)


@pytest.mark.parametrize("spec", ["hex:8", "tet:48", "voronoi:20"])
def test_a_sound_mesh_is_unchanged(spec):
    mesh = load_mesh(spec, (0, 1, 0, 2, 0, 3))
    assert (repair(mesh).identity(), repair(mesh).notes) == (mesh.identity(), mesh.notes)
