"""The simplices of a frame are positive, and fill their cells once."""

import math

import numpy as np
import pytest
from runs import surface_of
from scipy.ndimage import label
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from app.mesh.lattice import lattice
from app.output.paraview.convex import tile


def volumes(corners):
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(corners.shape[2])


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_lattice_cuts_a_simplex_into_equal_ones_that_meet_face_to_face(dimension, count):
    weights, simplices = lattice(dimension, count)
    assert len(weights) == math.comb(count + dimension, dimension)
    np.testing.assert_allclose(volumes(weights[simplices, 1:]), 1 / math.factorial(dimension))
    faces = np.concatenate([np.delete(simplices, k, axis=1) for k in range(dimension + 1)])
    uses = np.unique(np.sort(faces), axis=0, return_counts=True)[1]
    assert len(simplices) == count**dimension and uses.max() <= 2
    assert (uses == 1).sum() == (dimension + 1) * count ** (dimension - 1)


@pytest.mark.parametrize("seed", range(4))
def test_any_heap_of_cubes_is_tiled_wherever_it_lies(seed):
    random = np.random.default_rng(seed)
    labels = label(random.random((4, 3, 3)) < 0.6)[0]
    voxels = labels == np.bincount(labels[labels > 0]).argmax()
    turn, scale = Rotation.random(random_state=seed).as_matrix(), 10.0 ** (3 - 3 * seed)
    points, tetrahedra = tile((surface_of(voxels) @ turn + 100 * seed) * scale)
    corners = (points[tetrahedra] / scale - 100 * seed) @ turn.T
    sizes = volumes(corners)
    assert sizes.min() > -1e-12 and sizes.sum() == pytest.approx(voxels.sum(), 1e-9)
    inner = random.dirichlet(np.ones(4), 5) @ corners[sizes > 1e-9]
    assert voxels[tuple(inner.reshape(-1, 3).astype(int).T)].all()


@pytest.mark.parametrize("seed", range(3))
def test_a_crumpled_ball_is_tiled(seed):
    random = np.random.default_rng(seed)
    rays = random.normal(size=(20, 3))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    triangles = (rays * random.uniform(0.3, 1, (20, 1)))[ConvexHull(rays).simplices]
    inward = np.linalg.det(triangles) < 0
    triangles[inward] = triangles[inward, ::-1]
    points, tetrahedra = tile(triangles)
    expected = np.linalg.det(triangles).sum() / 6
    assert np.abs(volumes(points[tetrahedra])).sum() == pytest.approx(expected, 1e-9)
