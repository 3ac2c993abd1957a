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
    assert (mesh.cell_count, mesh.areas.sum()) == (119, pytest.approx(np.pi / 4, rel=2e-5))
    wall = mesh.points[mesh.faces.points[mesh.boundary_faces, 0]]
    assert np.allclose(np.linalg.norm(wall - wall.mean(axis=0), axis=1), 0.5, rtol=1e-3)


def test_the_brain_slice_is_unfolded():
    """The file's cells add up to 10147.629, but one is folded over: their union is 10147.578."""
    mesh = read_mesh(outside("meshes/public/brain_slice_holes.vtu"))
    assert mesh.cell_count == 8597
    assert mesh.areas.sum() == pytest.approx(10147.578, rel=1e-6)
    assert any("unfolded 1 inverted sliver" in note for note in mesh.notes)


#: File: cells, measure, measure of the boundary, and each boundary's faces (in 3D, triangles).
SIDES = dict.fromkeys(("left", "right", "bottom", "top", "back", "front"))
OTHERS = {
    "planar/aerofoil-freefem.msh": (184, 460.4605, 104.1422, {"1": 40}),
    "planar/channel-netgen.vol": (42, 0.2, 2.4, {"wall": 22, "outlet": 2, "inlet": 2}),
    "planar/thermal-block.xml": (542, 4, 8, {"1": 16, "2": 32, "3": 16}),
    "planar/bifurcation-mfem.mesh": (25, 25, 52, {"1": 1, "2": 49, "3": 1, "4": 1}),
    "planar/flap-channel.su2": (
        710,
        23.9,
        22,
        {"inlet": 7, "outlet": 7, "upper_wall": 10, "lower_wall": 24, "interface": 28},
    ),
    "planar/hexagons.med": (
        25,
        0.8660254,
        4.387862,
        {"left": 10, "bottom": 9, "right": 10, "top": 9},
    ),
    "planar/annulus.exo": (621, 25.13184, 25.11914, {"inner.wall": 32, "outer.wall": 94}),
    "planar/mixed-2.200000.msh": (101, 1, 4, {}),
    "solid/channel-cylinder-22.msh": (
        5489,
        0.4171595,
        4.549572,
        {"inlet": 42, "outlet": 4, "wall": 1536, "cyl": 296},
    ),
    "solid/tets-41-binary.msh": (364, 1, 6, {"boundary": 160}),
    "solid/two-cubes-interface-41.msh": (1391, 2, 10, {"interface": 66, "boundary": 66}),
    "solid/pyramid-tet-41.msh": (210, 1, 6, {"1": 2 * 24}),
    "solid/cube-polyhedra.vtu": (395, 1, 6, {}),
    "solid/foam-wedge": (
        100,
        0.0004321746,
        0.2188723,
        dict.fromkeys(("front", "back", "tankwall", "inlet", "outlet")),
    ),
    "solid/voronoi-rf.ele": (125, 1, 6, {}),
    "solid/checkerboard.med": (288, 1, 6, SIDES),
    "solid/brick-sidesets.e": (140, 1, 6, {"sideset_a": 42, "sideset_b": 42}),
    "solid/cube-inline.xdmf": (252, 1, 6, {}),
    "solid/dodecahedron-medit.mesh": (867, 4.002102, 12.25444, {"0": 240}),
    "solid/hex-instance.inp": (90, 500, 450, {}),
    "solid/cube-netgen.vol.gz": (724, 1, 6, SIDES),
    "solid/all-four-kinds-mfem.mesh": (4, 2, 10, {"1": None}),
}


@pytest.mark.parametrize("name", OTHERS)
def test_cells_measures_and_faces(name):
    cells, measure, boundary, groups = OTHERS[name]
    mesh = read_mesh(outside(f"meshes/{name}"))
    assert mesh.cell_count == cells
    assert (mesh.measures.sum(), mesh.boundary_measure) == pytest.approx((measure, boundary))
    assert {key: groups[key] and len(faces) for key, faces in mesh.boundaries.items()} == groups


@pytest.mark.parametrize(
    ("name", "flat", "curved"),
    [("hex20-sector-41.msh", 0.75, 0.785276), ("ball-tet10-41.msh", 0.5053971, 0.523519)],
)
def test_middle_nodes_give_back_the_volume_that_flat_faces_lose(name, flat, curved):
    volume = read_mesh(outside(f"meshes/solid/{name}")).measures.sum()
    assert (curved - volume) / (curved - flat) == pytest.approx(0, abs=1e-3)


def test_a_file_of_curves_is_refused():
    with pytest.raises(InputError, match="add a Physical Surface"):
        read_mesh(outside("meshes/made/curves_only_v22.msh"))
