"""Smooth walls of images, against the shapes that the images sample."""

import numpy as np
import pytest
from scipy import ndimage

import app
from app.mesh.generate.image.cuts import Weights, cut_pores
from app.mesh.load import load_mesh
from app.mesh.periodic import match_faces
from app.mesh.refine import split_cells
from app.runtime.arrays import leaders
from app.settings.files import FORMAT_LINE
from app.settings.images import ImageOptions
from tests.mesh.agglomerate.test_space import moments
from tests.mesh.generate.test_image import SIDES, rock
from tests.mesh.generate.test_space import assert_fills


def distances(n, d, offset=0.0):
    return np.linalg.norm(np.indices((n,) * d).T + 0.5 - n / 2 - offset, axis=-1)


def wall_points(mesh):
    return mesh.points[np.unique(mesh.boundaries["solid"])]


@pytest.mark.parametrize("d", [2, 3])
def test_a_ball_keeps_its_volume_and_loses_its_steps(d):
    offset, radius = np.array([0.3, 0.1, 0.45])[:d], 9.3
    image = distances(24, d, offset) > radius
    mesh = load_mesh(image)
    assert mesh.measures.sum() == pytest.approx(image.sum(), rel=2e-4)
    area = 2 * (d - 1) * np.pi * radius ** (d - 1)
    assert moments(mesh, "solid")[0] == pytest.approx(area, rel=0.015)
    assert moments(load_mesh(image, walls="flat"), "solid")[0] > 1.2 * area


@pytest.mark.parametrize("d", [2, 3])
def test_grey_values_place_the_wall_within_a_voxel(d):
    grey = np.indices((6,) * d)[0] + 0.5
    for level in (2.6, 2.9, 3.3):
        mesh = load_mesh(grey, image=ImageOptions(threshold=level))
        assert wall_points(mesh)[:, -1] == pytest.approx(level, abs=0.01)
    mesh = load_mesh(distances(16, d, 0.2), image=ImageOptions(threshold=5.3))
    assert np.linalg.norm(wall_points(mesh) - 8.2, axis=1).mean() == pytest.approx(5.3, abs=0.1)
    assert 16**d - mesh.measures.sum() == pytest.approx(2 * (d - 1) / d * np.pi * 5.3**d, rel=0.01)


@pytest.mark.parametrize("d", [2, 3])
def test_flat_walls_and_their_edges_stay(d):
    image = np.ones((12,) * d, bool)
    image[(slice(3, 8),) * d] = False
    mesh = load_mesh(image)
    assert abs(wall_points(mesh) - 5.5).max(axis=1) == pytest.approx(2.5)
    assert mesh.measures.sum() == pytest.approx(12**d - 5**d)


@pytest.mark.parametrize("seed", range(6))
def test_any_voxels_give_closed_cells_with_the_same_connections(seed):
    random = np.random.default_rng(seed)
    image = rock((13, 11, 12), seed) if seed % 2 else random.random((8, 9, 7)) < 0.6
    flat = load_mesh(image, walls="flat", periodic=(0,))
    mesh = load_mesh(image, agglomerate=[None, 40, 300][seed % 3], periodic=(0,))
    assert_fills(mesh, mesh.measures.sum(), mesh.boundary_measure)
    assert mesh.measures.sum() == pytest.approx(flat.measures.sum(), rel=0.01)
    pairs = mesh.faces.cells[mesh.faces.cells[:, 1] >= 0]
    pieces = np.unique(leaders(mesh.cell_count, *pairs.T))
    assert len(pieces) == ndimage.label(flat.fine.cells >= 0)[1]
    match_faces(mesh, *(mesh.find_faces(mesh.boundaries[name]) for name in SIDES[0]))
    halves, parents = split_cells(mesh, np.ones(mesh.cell_count, bool))
    assert np.bincount(parents, halves.measures) == pytest.approx(mesh.measures)


def test_the_first_cut_is_at_the_throat_and_no_cell_wraps_round_a_grain():
    image = np.ones((7, 7, 21), bool)
    image[:, :, 5:8] = False
    image[2:5, 2:5] = True
    assert sorted(load_mesh(image, agglomerate=2).measures) == pytest.approx([267.5, 641.5])
    ring = np.ones((2, 9, 9), bool)
    ring[:, 4, 4] = False
    cells = load_mesh(ring).fine.cells[..., 0]
    assert len(set(cells[3:6, 3:6].ravel()) - {-1}) > 1


def test_a_slanted_wall_runs_straight_on_to_the_sides_of_the_image():
    normal = np.array([0.55, 0.78, 0.3]) / np.linalg.norm([0.55, 0.78, 0.3])
    mesh = load_mesh((np.indices((20, 20, 20)).T + 0.5) @ normal < 16.2)
    points = mesh.points[np.unique(mesh.boundaries["solid"])]
    ends = points[(points[:, 0] % 20 == 0) & (points[:, 1:] % 20 > 0).all(axis=1)]
    for side in (ends[ends[:, 0] == x] for x in (0, 20)):
        assert abs((side @ normal).mean() - 16.2) < 0.15  # a square end would be 0.27 off


def test_weights_draw_the_cells():
    kinds = np.ones((16, 16, 16), np.uint8)
    weights = Weights(kinds * (np.indices(kinds.shape)[0] < 4), np.array([1e-4, 1]))
    centres = cut_pores(kinds, 16**3 / 60, 60, weights=weights).centres
    assert len(centres) == 60 and (centres[:, 0] < 4).sum() > 40


def test_labels_keep_their_own_cells():
    labels = rock((9, 11, 14), 2) * np.where(rock((9, 11, 14), 3), 7, 2)
    mesh = load_mesh(labels, agglomerate=30, image=ImageOptions(fluid=(7, 2)))
    for value in (7, 2):
        volume = mesh.measures[mesh.regions[f"label_{value}"]].sum()
        assert volume == pytest.approx((labels == value).sum(), rel=0.05)


def test_narrow_throats_get_a_warning():
    flow = {"steady": True, "bc_left_pressure": 1, "bc_right_pressure": 0, "bc_rest_velocity": 0}
    for width in (3, 4):
        image = np.ones((9, 9), bool)
        image[width:, 4] = False
        with app.Simulation(app.build_case(mesh=image, mesh_agglomerate=9, **flow)) as run:
            assert any("at most 3 voxels wide" in line for line in run.warnings) == (width == 3)


def test_an_earlier_case_opts_means_flat_walls(tmp_path):
    np.save(tmp_path / "a.npy", image := distances(12, 2) > 4)
    options = "-mesh a.npy\n-steady\n-bc_rest_velocity 0\n"
    for version, walls in ((2, "flat"), (3, "smooth")):
        (tmp_path / "case.opts").write_text(f"{FORMAT_LINE}{version}\n{options}")
        with app.Simulation(app.build_case(options_file=tmp_path / "case.opts")) as run:
            assert run.model.domain.facts.identity == load_mesh(image, walls=walls).identity()
    assert load_mesh(image).identity() != load_mesh(image, walls="flat").identity()
