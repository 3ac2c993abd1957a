"""Refined meshes and their degrees in files, and flows on them."""

from dataclasses import replace

import numpy as np
import pytest
from cases import outcome

from app.mesh.load import load_mesh
from app.mesh.write import write_mesh
from app.runtime.errors import InputError
from tests.mesh.refine.test_split import BOXES, at_random, image, notched, towards

FLOWS = {
    2: {"exact_velocity": "y^2 + x, x^2 - y", "exact_pressure": "x - 2*y"},
    3: {"exact_velocity": "y^2 + x + y*z, z^2 - y, x^2 + x*y", "exact_pressure": "x - 2*y + z"},
}


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_deeply_refined_mesh_comes_back_from_its_file(tmp_path, dimension):
    mesh = towards(notched(tmp_path, dimension), 2, 25 * dimension)
    mesh.boundaries["none"] = mesh.boundaries["left"][:0]
    mesh.regions, mesh.aliases = {"odd": np.arange(1, mesh.cell_count, 2)}, {"7": "solid"}
    for degrees in (None, 1 + np.arange(mesh.cell_count) % 4):
        write_mesh(replace(mesh, degrees=degrees), tmp_path / "a.vtu.gz")
        back = load_mesh(load_mesh(tmp_path / "a.vtu.gz"))
        assert back.identity() == mesh.identity()
        np.testing.assert_equal(back.degrees, degrees)
        for field in ("boundaries", "regions", "aliases"):
            np.testing.assert_equal(getattr(back, field), getattr(mesh, field))


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "xdmf"])
@pytest.mark.parametrize("spec", ["voronoi:9", "hex:8"])
def test_degrees_last_through_files_repair_and_scaling_but_not_merging(tmp_path, spec, suffix):
    mesh = load_mesh(spec)
    mesh.degrees = 1 + np.arange(mesh.cell_count) % 3
    mesh.boundaries = {"wall": mesh.faces.points[mesh.boundary_faces]}
    write_mesh(mesh, path := tmp_path / f"a.{suffix}")
    assert load_mesh(load_mesh(path), scale=2).degrees.tolist() == mesh.degrees.tolist()
    assert load_mesh(path, agglomerate=2).degrees is None


def test_degrees_follow_the_cells_that_a_repair_keeps():
    mesh = load_mesh("quad:4")
    vertices = mesh.vertices.reshape(4, 4)[[0, 1, 0, 2, 3]].ravel()
    twice = replace(mesh, offsets=4 * np.arange(6), vertices=vertices, degrees=np.arange(1, 6))
    assert load_mesh(twice).degrees.tolist() == [1, 2, 4, 5]
    for degrees in ([1, 2], [1, 2, 0, 1], [1, 2, 1.5, 1]):
        with pytest.raises(InputError, match="degrees must be whole numbers"):
            load_mesh(replace(mesh, degrees=np.array(degrees)))


@pytest.mark.parametrize("shape", [(12, 12), (4, 4, 4)])
def test_a_polynomial_flow_is_reproduced_on_refined_voxels(tmp_path, shape):
    mesh = image(tmp_path, np.random.default_rng(0).random(shape) < 0.85, 2)
    write_mesh(towards(at_random(mesh, 3, share=0.8), 1, 6), tmp_path / "a.vtu")
    result = outcome(
        **FLOWS[len(shape)],
        mesh=str(tmp_path / "a.vtu"),
        mesh_scale=1 / shape[0],
        steady=True,
        degree=2,
        ksp_rtol=1e-10,
        bc_bottom_traction="exact",
        bc_rest_velocity="exact",
    )
    assert max(result["stress_l2"], result["velocity_l2"]) < 1e-7


@pytest.mark.parametrize("name", ["polygons", "polyhedra"])
def test_a_periodic_channel_has_its_parabola(tmp_path, name):
    mesh = at_random(load_mesh(**BOXES[name]), 4)
    write_mesh(mesh, tmp_path / "a.vtu")
    result = outcome(
        mesh=str(tmp_path / "a.vtu"),
        steady=True,
        degree=2,
        exact_velocity="y*(1-y), 0" + ", 0" * (mesh.dimension - 2),
        exact_pressure="0",
        bc_left_periodic="right",
        bc_rest_velocity="exact",
        **({"bc_back_periodic": "front"} if mesh.dimension == 3 else {}),
    )
    assert result["velocity_l2"] < 1e-7
