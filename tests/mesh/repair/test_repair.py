"""Each repair and each refusal, on meshes small enough to check by eye."""

import numpy as np
import pytest
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from app.mesh.mesh import Mesh
from app.mesh.repair import repair
from app.runtime.arrays import leaders
from app.runtime.errors import InputError


def soup(*polygons, **tags):
    """A raw mesh in which every polygon has its own points."""
    offsets = np.cumsum([0, *map(len, polygons)])
    return Mesh(np.concatenate(polygons), offsets, np.arange(offsets[-1]), **tags)


def box(x0, y0, x1, y1):
    return np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]], dtype=float)


def length(mesh, name):
    return np.linalg.norm(np.diff(mesh.points[mesh.boundaries[name]], axis=1), axis=2).sum()


def test_a_sound_mesh_is_unchanged_and_has_no_notes():
    raw = Mesh(box(0, 0, 1, 1), [0, 3, 6], [1, 2, 0, 3, 0, 2])
    mesh = repair(raw)
    assert mesh.identity() == raw.identity()
    assert mesh.notes == []


def test_each_repair_has_its_note_and_the_input_is_untouched():
    ring = box(1, 0, 2, 1)[[0, 1, 2, 3, 0]]
    raw = soup(box(0, 0, 1, 1)[::-1], ring, box(0, 0, 1, 1), regions={"a": [2], "b": [0, 1]})
    raw.points = np.vstack([raw.points, [9, 9]])
    before = raw.identity()
    mesh = repair(raw)
    assert raw.identity() == before
    assert mesh.areas.tolist() == [1, 1]
    assert (len(mesh.points), mesh.boundary_length) == (6, 6)
    assert {name: cells.tolist() for name, cells in mesh.regions.items()} == {"a": [0], "b": [0, 1]}
    assert mesh.notes == [
        "dropped 1 repeated corner",
        "reversed 1 clockwise cell",
        "dropped 1 repeated cell",
        "warning: merged 7 duplicate points, and so joined 1 face, the first near (1, 0.5); if "
        "that is a thin wall, give it a name in the mesh, or add -mesh_keep_seams",
        "dropped 1 unused point",
    ]


@pytest.mark.parametrize("normal", [0, 1, 2])
def test_a_flat_mesh_may_lie_in_any_coordinate_plane(normal):
    mesh = repair(soup(np.insert(box(0, 0, 2, 1), normal, 7.5, axis=1)))
    assert np.array_equal(mesh.points, box(0, 0, 2, 1))
    assert len(mesh.notes) == (normal != 2)


def test_staggered_hanging_nodes_are_inserted_on_both_sides():
    mesh = repair(soup(box(0, 0, 2, 1), box(2, 0, 4, 1), box(1, 1, 3, 2)))
    assert mesh.sides.tolist() == [5, 5, 5]
    assert mesh.boundary_length == 12


def test_tags_survive_merging_and_splitting():
    edges = {"top": [[3, 2]], "long": [[4, 9]], "lost": [[4, 6]]}
    raw = soup(box(0, 1, 3, 2), box(0, 0, 1, 1), box(1, 0, 2, 1), boundaries=edges)
    raw.aliases = {"1": "top", "2": "lost"}
    mesh = repair(raw)
    assert {name: length(mesh, name) for name in mesh.boundaries} == {"top": 3, "long": 2}
    assert (mesh.aliases, mesh.boundary_length) == ({"1": "top"}, 10)
    assert "dropped from 'lost' 1 edge that no cell has" in mesh.notes


@pytest.mark.parametrize("scale", [1e-9, 1e-6, 1, 1e3])
def test_a_real_slit_stays_open_at_any_scale(scale):
    cells = box(0, 0, 1, 1), box(1.001, 0, 2, 1), box(0, 1, 2, 2)
    mesh = repair(soup(*(scale * cell for cell in cells)))
    assert mesh.boundary_length == pytest.approx(10 * scale, rel=1e-12)
    assert any("left a gap" in note for note in mesh.notes)


def test_tiny_cells_beside_large_ones_keep_their_shape():
    edges = np.append(0, np.geomspace(1e-9, 1, 30))
    mesh = repair(soup(*(box(a, 0, b, 1) for a, b in zip(edges, edges[1:], strict=False))))
    assert np.allclose(mesh.areas, np.diff(edges), rtol=1e-12, atol=0)
    assert mesh.boundary_length == pytest.approx(4)


def test_an_island_in_a_hole_is_no_overlap():
    frame = box(0, 0, 5, 1), box(0, 4, 5, 5), box(0, 1, 1, 4), box(4, 1, 5, 4)
    mesh = repair(soup(*frame, box(2, 2, 3, 3)))
    assert mesh.areas.sum() == 17
    assert any("2 pieces" in note for note in mesh.notes)


def test_an_inverted_sliver_is_unfolded_and_a_large_fold_is_refused():
    def fan(height):
        points = [[0, 0], [2, 0], [1, height], [2, 2], [0, 2], [1, -2]]
        return Mesh(points, 3 * np.arange(6), [0, 1, 2, 1, 3, 2, 3, 4, 2, 4, 0, 2, 0, 5, 1])

    mesh = repair(fan(-0.01))
    assert mesh.cell_count == 5
    assert mesh.areas.min() > 0
    assert mesh.areas.sum() == pytest.approx(6)
    assert "unfolded 1 inverted sliver" in mesh.notes[-1]
    with pytest.raises(InputError, match="overlaps"):
        repair(fan(-0.5))


SQUARE = box(0, 0, 1, 1)
STAR = np.array([[np.cos(a), np.sin(a)] for a in 0.1 + 4 * np.pi / 5 * np.arange(5)])


@pytest.mark.parametrize(
    ("polygons", "message"),
    [
        ([SQUARE, box(1, 0, 2, 1)[[0, 1, 3, 2]]], "cell 1 .* self-intersecting"),
        ([STAR], "cell 0 .* self-intersecting"),
        ([[[0, 0], [2, 0], [2, 2], [1, 0], [0, 2]]], "self-intersecting"),
        ([SQUARE, [[1, 0], [2, 0], [3, 0]]], "cell 1 .* zero area"),
        ([SQUARE, [[1, 0], [2, 0], [2, 0]]], "cell 1 .* zero area"),
        ([SQUARE, [[1, 0], [2, 0]]], "cell 1 .* fewer than three"),
        ([SQUARE, SQUARE + 0.5], "cell 0 .* overlaps cell 1"),
        ([SQUARE, box(0, 0, 1, 0.5)], "overlap"),
        ([SQUARE, box(0.2, 0.2, 0.4, 0.4)], "cell 1 .* overlaps cell 0"),
        ([SQUARE, [[0, 0], [0.5, 0.2], [0.2, 0.5]]], "overlaps"),
        ([SQUARE, [[0.5, 0], [1, 0.5], [0.5, 1], [0, 0.5]]], "overlaps"),
        ([SQUARE, box(1, 0, 2, 1), box(1, 0, 3, 1)], "three cells"),
        ([SQUARE, box(1.001, 0, 2, 1)], "gap of only 0.001 cuts the mesh into pieces"),
        ([SQUARE, [[1, 0], [np.nan, 0], [1, 1]]], "cell 1 .* not finite"),
        ([[[0, 0, 0], [1, 0, 0.5], [0, 1, 0]]], "a surface with no volume"),
        ([SQUARE * 1e200], "rescale"),
    ],
)
def test_refusals_name_the_cell(polygons, message):
    with pytest.raises(InputError, match=message):
        repair(soup(*polygons))


@pytest.mark.parametrize(
    "raw",
    [
        Mesh(SQUARE, [0], []),
        Mesh(SQUARE, [0, 4], [0, 1, 2, 4]),
        Mesh(SQUARE, [0, 4], [0, 1, 2, -1]),
        Mesh(SQUARE, [0, 5], [0, 1, 2, 3]),
        Mesh(SQUARE.ravel(), [0, 4], [0, 1, 2, 3]),
        soup(SQUARE, boundaries={"wall": [[0, 9]]}),
        soup(SQUARE, regions={"oil": [1]}),
    ],
)
def test_inconsistent_arrays_are_refused(raw):
    with pytest.raises(InputError):
        repair(raw)


@pytest.mark.parametrize("links", [0, 100, 300, 3000])
def test_linked_items_are_found_as_scipy_finds_them(links):
    first, second = np.random.default_rng(links).integers(500, size=(2, links))
    graph = coo_matrix((np.ones(links), (first, second)), shape=(500, 500))
    component = connected_components(graph, directed=False)[1]
    lowest = np.unique(component, return_index=True)[1][component]
    assert np.array_equal(leaders(500, first, second), lowest)
