"""Files from other tools, against the cell counts and areas that come with them."""

import numpy as np
import pytest
from support import outside

from app.mesh.read import read_mesh
from app.runtime.errors import InputError

TAGGED = {"tagged", "test"}
#: File: cells, area, boundary length if known, boundary names.
FILES = {
    "public/step_v41.msh": (4218, 71, 76, {"ceiling", "floor", "inlet"}),
    "public/channel_cylinder_numeric_v22.msh": (746, 280.8658284, None, "12345"),
    "public/mixed_triquad_v41.msh": (52, 0.3864440765, None, {"boundary"}),
    "public/curve_in_two_groups_v41.msh": (80, 0.55, None, TAGGED),
    "public/cylinder_stokes_v41_binary.msh": (293, 48.45047094, None, ""),
    "public/square_v41_binary.msh": (2, 1, 4, "1234"),
    "public/visit_binary.vtk": (8, 2500, 200, ""),
    "public/step_openfoam.vtp": (24660, 0.01566720034, None, ""),
    "public/ulike2.off": (80, 1, 4, ""),
    "public/blender_polygons.obj": (107, 4.002116, None, ""),
    "public/hexa1_1.typ2": (121, 1, 4, ""),
    "public/kershaw_mesh4_1_1.typ2": (289, 1, 4, ""),
    "public/refined_mesh3_2.typ2": (160, 1, 4, ""),
    "public/cooks_tri.xdmf": (104, 1440, None, ""),
    "public/hanging_nodes.mesh": (10, 0.09, 1.2, ""),
    "public/abaqus_quad_tri.inp": (28, 4389.532265, None, ""),
    "public/UnitSquare_100_el.mat": (100, 1, 4, "2345"),
    "public/UnitSquare_1000_el.mat": (1000, 1, 4, "2345"),
    "made/lymph_style_polydata.vtk": (121, 1, 4, ""),
    "made/version22.vtu": (121, 1, 4, ""),
    "made/hexa_vertex_index.ply": (121, 1, 4, ""),
    "made/two_pieces.vtu": (121, 1, 4, ""),
    "made/cells_in_two_groups_v22.msh": (2, 1, 4, ""),
    "made/negative_indices.obj": (1, 1, 4, ""),
    "made/two_parts.inp": (2, 2, 6, ""),
    "made/plane_strain_CPE4.inp": (28, 4389.532265, None, ""),
    "made/untagged_surface_saveall_v41.msh": (80, 0.55, None, TAGGED),
    "made/same_name_curve_and_surface_v41.msh": (80, 0.55, None, TAGGED),
    "made/crlf_v41.msh": (80, 0.55, None, TAGGED),
}


@pytest.mark.parametrize("name", FILES)
def test_cells_area_and_tags(name):
    cells, area, boundary, names = FILES[name]
    mesh = read_mesh(outside(f"meshes/{name}"))
    assert mesh.cell_count == cells
    assert mesh.areas.min() > 0
    assert mesh.areas.sum() == pytest.approx(area, rel=1e-8)
    assert boundary is None or mesh.boundary_length == pytest.approx(boundary, rel=1e-8)
    assert set(mesh.boundaries) == set(names)


def test_the_second_order_disk_keeps_its_curved_wall():
    mesh = read_mesh(outside("meshes/public/disk_order2_nogroups_v41.msh"))
    assert (mesh.cell_count, round(mesh.areas.sum(), 3)) == (119, 0.783)
    wall = mesh.points[mesh.faces.points[mesh.boundary_faces, 0]]
    assert np.allclose(np.linalg.norm(wall - wall.mean(axis=0), axis=1), 0.5)


def test_the_brain_slice_is_unfolded():
    """The file's cells add up to 10147.629, but one is folded over: their union is 10147.578."""
    mesh = read_mesh(outside("meshes/public/brain_slice_holes.vtu"))
    assert mesh.cell_count == 8597
    assert mesh.areas.sum() == pytest.approx(10147.578, rel=1e-6)
    assert any("unfolded 1 inverted sliver" in note for note in mesh.notes)


def test_a_file_of_curves_is_refused():
    with pytest.raises(InputError, match="add a Physical Surface"):
        read_mesh(outside("meshes/made/curves_only_v22.msh"))
