"""An agglomerated mesh knows what it was merged from."""

import numpy as np
import pytest

from app.mesh.load import load_mesh


@pytest.mark.parametrize("spec", ["tri:2000", "tet:6000", "hex:4096"])
def test_fine_cells_lie_where_their_agglomerates_do(spec):
    mesh = load_mesh(spec, agglomerate=12, scale=3, periodic=[0])
    fine, whole = mesh.fine, load_mesh(spec)
    assert whole.fine is None
    assert (fine.mesh.identity(), fine.scale) == (whole.identity(), 3)
    counts = np.bincount(fine.cells)
    assert counts / counts.sum() == pytest.approx(mesh.measures / mesh.measures.sum(), rel=0.3)
    centres = np.column_stack([np.bincount(fine.cells, x) / counts for x in whole.centroids.T])
    assert 3 * centres == pytest.approx(mesh.centroids, abs=0.15)


@pytest.mark.parametrize(("shape", "cells"), [((9, 7), 63), ((12, 10, 8), 9)])
def test_voxels_add_up_to_their_cells(tmp_path, shape, cells):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).random(shape) < 0.7)
    mesh = load_mesh(tmp_path / "a.npy", agglomerate=cells, scale=2, walls="flat")
    labels = mesh.fine.cells
    centres, owners = (np.argwhere(labels >= 0) + 0.5) * mesh.fine.scale, labels[labels >= 0]
    counts = np.bincount(owners)
    assert labels.shape == shape[::-1]
    assert counts * 2 ** len(shape) == pytest.approx(mesh.measures)
    assert np.bincount(owners, centres[:, 0]) / counts == pytest.approx(mesh.centroids[:, 0])
