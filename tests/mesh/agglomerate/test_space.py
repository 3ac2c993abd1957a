"""Agglomerates in 3D must fill just what the fine mesh did, with its names, regions and walls."""

from dataclasses import replace

import numpy as np
import pytest
from cases import outcome
from scipy.spatial.transform import Rotation
from support import outside

from app.mesh.agglomerate.merge import agglomerate_mesh
from app.mesh.agglomerate.parts import thin_walls
from app.mesh.agglomerate.solids import are_stars
from app.mesh.load import load_mesh
from app.mesh.mesh import Mesh
from app.mesh.simplices import area_vectors, signed_measures
from app.runtime.arrays import leaders, offsets_of
from tests.mesh.generate.test_plane import assert_tiles
from tests.mesh.generate.test_space import CUBE, assert_fills


def only(mesh, kept):
    return Mesh(mesh.points, offsets_of(mesh.sides[kept]), mesh.vertices[kept[mesh.corner_cells]])


def moments(mesh, name):
    """The area of a named surface, and its first moments."""
    assert (mesh.find_faces(mesh.boundaries[name]) >= 0).all()
    corners = mesh.points[mesh.boundaries[name]]
    areas = np.linalg.norm(area_vectors(corners), axis=1)
    return [areas.sum(), *(areas @ corners.mean(axis=1))]


def assert_tiled(mesh):
    """Each cell is seen whole from its centroid, or else positive tetrahedra add up to it."""
    hidden = ~are_stars(mesh, mesh.centroids)
    assert hidden.any() == (mesh.tiling is not None)
    if mesh.tiling:
        corners, cells = mesh.points[mesh.tiling.points], mesh.tiling.cells
        volumes = signed_measures(corners)
        assert volumes.min() > 0
        assert (np.diff(cells) >= 0).all()
        assert np.bincount(cells, volumes, len(hidden)) == pytest.approx(mesh.measures * hidden)
        first = [np.bincount(cells, volumes * x, len(hidden)) for x in corners.mean(axis=1).T]
        assert (np.transpose(first) / mesh.measures[:, None])[hidden] == pytest.approx(
            mesh.centroids[hidden]
        )


def assert_same_solid(coarse, fine):
    assert_fills(coarse, fine.measures.sum(), fine.boundary_measure)
    assert_tiled(coarse)
    assert (np.diff(coarse.faces.cells) != 0).all()
    for name in fine.boundaries:
        assert moments(coarse, name) == pytest.approx(moments(fine, name), rel=1e-9)
    for name, cells in fine.regions.items():
        volume = coarse.measures[coarse.regions[name]].sum()
        assert volume == pytest.approx(fine.measures[cells].sum(), rel=1e-9)


def planes_per_neighbour(mesh):
    inside = mesh.faces.cells[:, 1] >= 0
    normals = area_vectors(mesh.points[mesh.faces.points[inside]])
    normals = (normals / np.linalg.norm(normals, axis=1, keepdims=True)).round(4) + 0.0
    pairs = mesh.faces.cells[inside]
    return len(np.unique(np.hstack([pairs, normals]), axis=0)) / len(np.unique(pairs, axis=0))


@pytest.mark.parametrize("spec", ["tet:3000", "hex:500", "voronoi:200"])
def test_neighbours_meet_in_one_plane_and_cells_are_compact(spec):
    fine = load_mesh(spec, CUBE)
    coarse = agglomerate_mesh(fine, 30)
    assert coarse.cell_count == 30
    assert_same_solid(coarse, fine)
    assert planes_per_neighbour(coarse) < 1.02
    assert 0.5 < 30 * coarse.measures.min() < 30 * coarse.measures.max() < 1.6
    reach = coarse.points[coarse.vertices[:, 0]] - coarse.centroids[coarse.corner_cells]
    assert np.linalg.norm(reach, axis=1).max() < 1.3 / np.cbrt(30)


def awkward(seed):
    """A turned and shifted solid with holes, names, a region, and a thin wall with a free rim."""
    random = np.random.default_rng(seed)
    mesh = load_mesh(["tet:1296", "hex:216"][seed % 2])
    holes = random.random((random.integers(0, 6), 1, 3))
    mesh = only(mesh, (np.linalg.norm(mesh.centroids - holes, axis=2) > 0.2).all(axis=0))
    x, y, z = mesh.points[mesh.faces.points].mean(axis=1).T
    inside = mesh.faces.cells[:, 1] >= 0
    groups = {"low": ~inside & (z < 0.4), "plate": inside & (x == 0.5) & (y < 0.67) & (z > 0.16)}
    mesh.boundaries = {name: mesh.faces.points[faces] for name, faces in groups.items()}
    mesh.regions = {"core": np.flatnonzero(mesh.centroids @ [1, 2, 1] < random.uniform(1, 2))}
    points = Rotation.random(random_state=seed).apply(mesh.points) + random.choice([0, 50])
    return replace(mesh, points=points * random.choice([1e-6, 1, 1e3]))


@pytest.mark.parametrize("seed", range(8))
def test_holes_names_regions_and_thin_walls_are_kept(seed):
    fine, cells = awkward(seed), [1, 5, 20, 60][seed // 2 % 4]
    coarse = agglomerate_mesh(fine, cells)
    assert_same_solid(coarse, fine)
    assert 0.9 * cells <= coarse.cell_count <= max(cells, 8)
    assert len(thin_walls(coarse)) == len(coarse.boundaries["plate"])


def test_separate_pieces_are_never_one_cell():
    mesh = load_mesh("hex:125")
    fine = only(mesh, abs(mesh.centroids[:, 0] - 0.5) > 0.1)
    for cells in (1, 3):
        coarse = agglomerate_mesh(fine, cells)
        assert_same_solid(coarse, fine)
        ends = coarse.corner_cells[:, None] * len(coarse.points) + coarse.vertices
        ends = np.unique(ends, return_inverse=True)[1].reshape(-1, 3)
        shells = leaders(ends.max() + 1, ends[:, :2].ravel(), ends[:, 1:].ravel())
        assert len(np.unique(shells)) == coarse.cell_count == max(cells, 2)


def test_cells_that_cannot_be_cut_are_merged_whole():
    fine = agglomerate_mesh(awkward(2), 20)
    coarse = agglomerate_mesh(fine, 10)
    assert_same_solid(coarse, fine)
    assert "rough faces" in coarse.notes[-1]


@pytest.mark.parametrize("cells", [1, 7, 40, 300])
def test_a_thin_wall_stays_between_polygons(cells):
    fine = load_mesh("tri:800")
    x, y = fine.points[fine.faces.points].mean(axis=1).T
    bent = ((x == 0.5) & (abs(y - 0.5) < 0.25)) | ((y == 0.25) & (x > 0.5) & (x < 0.8))
    fine.boundaries["plate"] = fine.faces.points[bent]
    coarse = agglomerate_mesh(fine, cells)
    assert_tiles(coarse, 1, 4)
    assert cells <= coarse.cell_count <= max(cells, 4)
    walls = thin_walls(coarse)
    assert len(walls) == bent.sum()
    assert moments(coarse, "plate") == pytest.approx(moments(fine, "plate"))
    assert np.diff(coarse.faces.cells[walls]).all()


def test_a_channel_with_a_cylinder_keeps_its_measures_and_solves_quickly():
    path = outside("meshes/solid/channel-cylinder-22.msh")
    fine, coarse = load_mesh(path), load_mesh(path, agglomerate=500)
    assert coarse.cell_count == 500
    assert coarse.measures.sum() == pytest.approx(fine.measures.sum(), 1e-12)
    for name in fine.boundaries:
        vectors = (area_vectors(mesh.points[mesh.boundaries[name]]) for mesh in (fine, coarse))
        before, after = (np.linalg.norm(v, axis=1).sum() for v in vectors)
        assert after == pytest.approx(before, 1e-12), name
    conditions = {"bc_inlet_pressure": 1, "bc_outlet_pressure": 0, "bc_rest_velocity": 0}
    assert 0 < outcome(mesh=coarse, steady=True, **conditions)["iterations"][0] <= 60
