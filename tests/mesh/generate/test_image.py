"""Segmented images as meshes, checked against counts of their voxels."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from app.mesh.generate.image.paths import percolates
from app.mesh.load import load_mesh
from app.mesh.periodic import match_faces
from app.runtime.errors import InputError
from app.settings.images import ImageOptions
from tests.mesh.agglomerate.test_space import assert_tiled, moments, planes_per_neighbour
from tests.mesh.generate.test_plane import assert_tiles
from tests.mesh.generate.test_space import assert_fills

SIDES = [("left", "right"), ("bottom", "top"), ("back", "front")]


@pytest.fixture
def mesh_of(tmp_path):
    def load(image, **options):
        np.save(tmp_path / "image.npy", image)
        return load_mesh(tmp_path / "image.npy", **{"walls": "flat"} | options)

    return load


def save_tiff(path, image, **options):
    first, *others = map(Image.fromarray, image.reshape(-1, *image.shape[-2:]))
    first.save(path, save_all=True, append_images=others, **options)


def rock(shape, seed):
    """One random pore of a periodic medium."""
    noise = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=shape), 1.2, mode="wrap"
    )
    labels = ndimage.label(noise > np.quantile(noise, 0.35))[0]
    return labels == 1 + np.bincount(labels.ravel())[1:].argmax()


def sizes(mesh):
    return {name: moments(mesh, name)[0] for name in mesh.boundaries}


@pytest.mark.parametrize("cells", [None, 1, 25, 10**6])
@pytest.mark.parametrize("shape", [(9, 11, 14), (1, 12, 15), (30, 41)])
def test_the_mesh_fills_the_fluid_and_names_the_sides(shape, cells, mesh_of):
    image = rock(shape, sum(shape))
    mesh, d = mesh_of(image, agglomerate=cells), image.ndim
    expected = {"solid": sum(np.diff(image, axis=axis).sum() for axis in range(d))}
    for axis in range(d):
        for name, end in zip(SIDES[axis], (0, -1), strict=True):
            expected[name] = image.T.take(end, axis).sum()
    assert sizes(mesh) == pytest.approx(expected)
    (assert_fills if d == 3 else assert_tiles)(mesh, image.sum(), sum(expected.values()))
    centre = np.argwhere(image.T).mean(axis=0) + 0.5
    assert mesh.measures @ mesh.centroids / image.sum() == pytest.approx(centre)
    if cells in (25, 10**6):
        assert mesh.cell_count == pytest.approx(min(cells, image.sum()), rel=0.1)
    if d == 3:
        assert_tiled(mesh)


def test_blocks_are_boxes_and_an_array_of_spheres_is_periodic(mesh_of):
    image = np.linalg.norm(np.indices((24, 24, 24)) - 11.5, axis=0) > 9
    mesh = mesh_of(image, agglomerate=60, scale=1e-6)
    assert planes_per_neighbour(mesh) < 1.1
    assert len(mesh.tiling.cells) < image.sum() / 4
    assert (mesh.faces.cells[:, 1] >= 0).sum() < 20 * len(np.unique(mesh.faces.cells, axis=0))
    for axis, names in enumerate(SIDES):
        shift = match_faces(mesh, *(mesh.find_faces(mesh.boundaries[name]) for name in names))[1]
        assert shift == pytest.approx(24e-6 * np.eye(3)[axis], abs=1e-18)


@pytest.mark.parametrize("shape", [(9, 11, 14), (30, 41)])
def test_a_periodic_side_is_open_where_both_ends_are_fluid(shape, mesh_of):
    image = rock(shape, 5)
    mesh = mesh_of(image, periodic=(0,))
    match_faces(mesh, *(mesh.find_faces(mesh.boundaries[name]) for name in SIDES[0]))
    assert sizes(mesh)["left"] == pytest.approx((image[..., 0] & image[..., -1]).sum())
    assert sum(sizes(mesh).values()) == pytest.approx(mesh.boundary_measure)


def test_pores_that_lead_nowhere_are_dropped(mesh_of):
    image = np.zeros((5, 9, 8), dtype=np.uint8)
    image[1, 1] = image[1:3, 3] = 255  # two channels from left to right
    image[3, 4, 4] = image[2, 7, :3] = 255  # one that meets a channel at an edge, and a dead end
    mesh = mesh_of(image)
    assert mesh.measures.sum() == pytest.approx(24)
    assert sizes(mesh) == dict.fromkeys(np.ravel(SIDES), 0) | {"left": 3, "right": 3, "solid": 80}
    assert "dropped 2 pores that are cut off, with 14.3% of the fluid" in mesh.notes
    image[2, 3:8, -1] = 255  # the dead end now joins a channel across the periodic sides
    assert mesh_of(image).measures.sum() == pytest.approx(28)
    assert mesh_of(image, periodic=(0,)).measures.sum() == pytest.approx(31)


@pytest.mark.parametrize(
    ("shape", "kind", "options"),
    [
        ((5, 6, 7), np.uint8, {}),
        ((5, 6, 3), np.uint16, {"compression": "tiff_lzw"}),
        ((5, 6, 7), bool, {}),
        ((12, 9), np.float32, {}),
    ],
)
def test_a_tiff_gives_the_mesh_of_its_array(shape, kind, options, mesh_of, tmp_path):
    image = rock(shape, 1)
    save_tiff(tmp_path / "a.TIF", (255 * image).astype(kind), **options)
    assert load_mesh(tmp_path / "a.TIF", walls="flat").identity() == mesh_of(image).identity()


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (np.zeros((3, 3)), "no fluid"),
        (np.arange(9).reshape(3, 3), "not segmented.* 1 to 8"),
        (np.array([[1, np.nan], [0, 1]]), "not segmented"),
        (np.ones(5), "2D or 3D"),
        (np.array([["a"]]), "array of numbers"),
        (np.array([[None]]), "cannot read"),
    ],
)
def test_other_arrays_are_refused(image, words, mesh_of):
    with pytest.raises(InputError, match=f"image.npy: .*{words}"):
        mesh_of(image)


@pytest.mark.parametrize("name", ["a.npy", "a.tiff"])
def test_a_file_cut_short_is_never_a_smaller_mesh(name, tmp_path):
    path, image = tmp_path / name, rock((4, 8, 8), 1).astype(np.uint8)
    with pytest.raises(InputError, match="No such file"):
        load_mesh(path)
    (np.save if name == "a.npy" else save_tiff)(path, image)
    whole = path.read_bytes()
    for size in range(0, len(whole) - 16, 7):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="damaged"):
            load_mesh(path)


@pytest.mark.parametrize("cells", [1, 30])
@pytest.mark.parametrize("shape", [(9, 11, 14), (30, 41)])
def test_each_label_is_a_region_of_its_own_cells(shape, cells):
    labels = rock(shape, 2) * np.where(rock(shape, 3), 7, 2)
    mesh = load_mesh(labels, agglomerate=cells, image=ImageOptions(fluid=(7, 2, 5)), walls="flat")
    assert list(mesh.regions) == ["label_7", "label_2"]
    assert "warning: no voxel has the value 5" in mesh.notes
    assert sorted(np.concatenate(list(mesh.regions.values()))) == list(range(mesh.cell_count))
    for value in (7, 2):
        own, voxels = mesh.regions[f"label_{value}"], np.argwhere(value == labels.T) + 0.5
        assert mesh.measures[own].sum() == pytest.approx(len(voxels))
        assert mesh.measures[own] @ mesh.centroids[own] == pytest.approx(voxels.sum(axis=0))


def test_a_scale_for_each_axis_stretches_an_image_and_nothing_else():
    mesh = load_mesh(np.ones((2, 3, 4)), scale=(1, 2, 5))
    assert mesh.points.max(axis=0) == pytest.approx([4, 6, 10])
    for spec in (np.ones((2, 3, 4)), "quad:4"):
        with pytest.raises(InputError, match="decimal mark"):
            load_mesh(spec, scale=(2, 5))


@pytest.mark.parametrize("shape", [(5, 6), (3, 4, 3)])
def test_a_periodic_sample_percolates_if_a_long_row_of_its_copies_does(shape):
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(150):
        image = random.random(shape) < (0.65 if len(shape) == 2 else 0.4)
        row = ndimage.label(np.concatenate([image] * 20))[0]
        outcomes.add(expected := bool(np.intersect1d(row[0], row[-1]).any()))
        assert percolates(ndimage.label(image)[0], 0, (0,)) == expected
        assert percolates(row, 0) == expected
    assert outcomes == {False, True}


def test_a_path_may_lead_through_the_other_periodic_sides():
    pores = ndimage.label(np.array([[1, 0, 0], [1, 0, 1], [0, 0, 1]]))[0]
    assert percolates(pores, 0, (1,)) and not percolates(pores, 0)
