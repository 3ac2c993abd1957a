"""What is special to each format: tags, high order, parts, companion files and refusals."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
import support
from scipy.io import savemat

from app.mesh.formats import source
from app.mesh.load import load_mesh
from app.mesh.read import read_mesh
from app.mesh.write import write_mesh
from app.runtime.errors import InputError
from tests.mesh.formats.test_samples import CELLS, POINTS, TEXT, VTK, assert_is_the_sample, read
from tests.mesh.repair.test_repair import length


def gmsh(points, elements, names=""):
    nodes = "".join(f"{n} {x} {y} 0\n" for n, (x, y) in enumerate(points, 1))
    rows = "".join(f"{n} {row}\n" for n, row in enumerate(elements, 1))
    return (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n0\n{names}$EndPhysicalNames\n"
        f"$Nodes\n{len(points)}\n{nodes}$EndNodes\n$Elements\n{len(elements)}\n{rows}$EndElements\n"
    )


def test_gmsh_groups_may_overlap_share_names_and_lie_inside(tmp_path):
    curves = ["1 1 1 1 2", "1 1 2 1 2", "1 1 2 2 3", "1 1 5 2 5", "1 1 6 3 6"]
    cells = ["3 1 1 1 2 5 4", "3 1 9 1 2 5 4", "3 1 1 2 3 6 5"]
    names = '1 1 "Paroi Chauffée"\n1 2 "floor"\n1 5 "cut"\n2 1 "Floor"\n'
    mesh = read(tmp_path, "a.msh", gmsh(POINTS, curves + cells, names).encode("cp1252"))
    lengths = {name: length(mesh, name) for name in mesh.boundaries}
    assert lengths == {"paroi_chauffée": 1, "floor": 2, "cut": 1, "6": 1}
    assert mesh.aliases == {"1": "paroi_chauffée", "2": "floor", "5": "cut"}
    assert {name: list(cells) for name, cells in mesh.regions.items()} == {
        "floor": [0, 1],
        "9": [0],
    }
    assert (mesh.faces.cells[mesh.find_faces(mesh.boundaries["cut"])] >= 0).all()


def test_chords_keep_only_the_nodes_of_curved_edges(tmp_path):
    points = [(0, 0), (1, 0), (0, 1), (0.5, 0), (0.75, 0.75), (0, 0.5)]
    (tmp_path / "a.msh").write_text(gmsh(points, ["8 1 4 2 3 5", "9 0 1 2 3 4 5 6"]))
    mesh = load_mesh(tmp_path / "a.msh", chords=True)
    assert mesh.points[mesh.vertices].tolist() == [[0, 0], [1, 0], [0.75, 0.75], [0, 1]]
    assert length(mesh, "4") == pytest.approx(2 * np.hypot(0.25, 0.75))


PART = (
    "*Part, name=P\n*Node\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n*Element, type=CPS4\n1,1,2,3,4\n*End Part\n"
)


def test_abaqus_instances_are_placed_and_keep_their_sets(tmp_path):
    (tmp_path / "Part.inp").write_text(PART)
    deck = (
        "*Include, input=Part.inp\n*Assembly, name=A\n*Instance, name=I, part=P\n*End Instance\n"
        "*Instance, name=J, part=P\n2,0,0\n2,0,0, 2,0,1, 90\n*End Instance\n"
        "*Nset, nset=Left, instance=I\n1, 4\n*Elset, elset=_s, internal, instance=J\n1,\n"
        "*Surface, type=ELEMENT, name=Right\n_s, S1\n*End Assembly\n"
    )
    mesh = read(tmp_path, "a.inp", deck)
    assert np.allclose(mesh.centroids, [[0.5, 0.5], [1.5, 0.5]])
    assert mesh.boundary_length == pytest.approx(6)
    sides = {name: mesh.points[edges].mean(axis=(0, 1)) for name, edges in mesh.boundaries.items()}
    assert np.allclose([sides.pop("left"), sides.pop("right")], [[0, 0.5], [2, 0.5]])
    assert (sides, list(mesh.regions)) == ({}, ["i", "j"])


XDMF = """<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>
<Grid><Topology TopologyType="Quadrilateral">
<DataItem Format="HDF">{file}:/cells</DataItem></Topology>
<Geometry GeometryType="XY"><DataItem Format="HDF">{file}:/points</DataItem></Geometry></Grid>
<Grid><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
<Topology TopologyType="PolyLine" NodesPerElement="2"><DataItem>0 3 2 5</DataItem></Topology>
<Attribute Name="f" Center="Cell"><DataItem NumberType="Int">7 8</DataItem></Attribute></Grid>
</Domain></Xdmf>"""


def test_xdmf_reads_hdf5_and_a_grid_of_facet_tags(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["points"], file["cells"] = POINTS, [[0, 1, 4, 3], [1, 2, 5, 4]]
    mesh = read(tmp_path, "a.xdmf", XDMF.format(file="a.h5"))
    assert mesh.areas.tolist() == [1, 1]
    assert {k: v.tolist() for k, v in mesh.boundaries.items()} == {"7": [[3, 0]], "8": [[2, 5]]}


def test_binary_medit_as_meshio_writes_it(tmp_path):
    import meshio

    cells = [("quad", CELLS[:1]), ("triangle", CELLS[1:])]
    data = {"medit:ref": [np.array([3]), np.array([4, 4])]}
    meshio.write(tmp_path / "a.meshb", meshio.Mesh(np.float64(POINTS), cells, cell_data=data))
    mesh = read_mesh(tmp_path / "a.meshb")
    assert_is_the_sample(mesh)
    assert mesh.regions["4"].tolist() == [1, 2]


@pytest.mark.parametrize("compressed", [True, False])
def test_lymph_keeps_cells_coordinates_and_tags(compressed, tmp_path):
    cells = np.empty(3, dtype=object)
    cells[:] = [np.uint8(cell) + 1 for cell in CELLS]
    coord = POINTS + np.random.default_rng(0).normal(0, 3e-10, (6, 2))
    region = {"coord": coord, "connectivity": cells, "connectivity_bc": [[1, 4]], "bc_tag": [5]}
    savemat(tmp_path / "a.mat", {"region": region}, do_compression=compressed)
    mesh = read_mesh(tmp_path / "a.mat")
    assert np.array_equal(mesh.points, coord)
    assert np.array_equal(mesh.vertices, np.concatenate(CELLS))
    assert mesh.boundaries["5"].tolist() == [[3, 0]]


def test_vtk_pieces_are_joined(tmp_path):
    mesh = read(tmp_path, "a.off", TEXT["a.off"])
    write_mesh(mesh, tmp_path / "0.vtu")
    mesh.points += [2, 0]
    write_mesh(mesh, tmp_path / "1.vtu")
    index = '<VTKFile><PUnstructuredGrid><Piece Source="0.vtu"/><Piece Source="1.vtu"/>'
    joined = read(tmp_path, "a.pvtu", index + "</PUnstructuredGrid></VTKFile>")
    assert (joined.cell_count, joined.boundary_length) == (6, 10)


def test_a_structured_vtk_grid_gives_quadrilaterals(tmp_path):
    grid = "DATASET STRUCTURED_POINTS\nDIMENSIONS 4 3 1\nORIGIN 0 0 0\nSPACING 0.5 1 1\n"
    mesh = read(tmp_path, "a.vtk", "# vtk DataFile Version 3.0\ngrid\nASCII\n" + grid)
    assert mesh.areas.tolist() == [0.5] * 6


def changed(name, old, new):
    text = (TEXT | VTK)[name]
    assert old in text
    return name, text.replace(old, new, 1)


REFUSED = [
    (
        *changed("a.off", "2 1 0 0.5", "2 1,5 0 0.5"),
        "line 8: '1,5' is not a number; write decimals",
    ),
    (*changed("a.off", "3 1 2 5", "3 1 2 9"), "line 10 uses a point that is not among the 6"),
    (*changed("a.off", "4 0 1 4 3", "4 0 1 3 4"), "line 9 near .* is self-intersecting"),
    (*changed("a.off", "6 3 0", "6 2 0"), "line 11: there are more numbers"),
    (*changed("a.typ2", "3 2 3 6", "3 2 3.5 6"), "line 13: expected a whole number"),
    (*changed("a.obj", "v 2 1 0", "v 2 nan 0"), "line 14 has a coordinate that is not finite"),
    (*changed("a.obj", "v 2 1 0", "v 2 1 1"), "a surface with no volume.*mesh the inside"),
    (*changed("a.mesh", "End", "Tetrahedra 1\n1 2 3 4 0\nEnd"), "its points lack z"),
    (*changed("a.inp", "CPE4R", "C3D4"), "element 1 near .* has no volume"),
    (*changed("a.inp", "*End Part\n", ""), "truncated.* part on line 3 has no end"),
    (*changed("two.msh", "3 2 2 0 2 20 30 60", "3 2 2 0 2 20 30 70"), "element 3 uses node 70"),
    (*changed("two.msh", "2 3 2 3", "2 4 2 3"), "element 2 near .* has no volume"),
    (*changed("four.msh", "4.1 0 8", "4 0 8"), "-format msh41"),
    (*changed("a.vtu", ">8 5 7<", ">10 5 7<"), "cell 0 .* has no volume"),
    (*changed("a.vtu", ">8 5 7<", ">8 5 99<"), "type 99"),
    (*changed("a.vtu", 'Cells="3"', 'Cells="2"'), "NumberOfCells is 2, and it lists 3"),
    (*changed("a.vtk", "2 1 0", "2 inf 0"), "line 11: a coordinate is not finite"),
    (*changed("a.vtk", "POINTS 6", "POINTS 99999999999"), "too short for POINTS"),
    ("a.msh", gmsh(POINTS, ["1 1 1 1 2"]), "add a Physical Surface"),
    ("a.obj", "".join(f"v {k} {k * k} 0\n" for k in range(20)) + "f 1 2 3\n", "looks truncated"),
    ("a.xdmf", XDMF.format(file="http://example.invalid/a.h5"), "outside its own folder"),
    ("a.xdmf", XDMF.format(file="../a.h5"), "outside its own folder"),
    ("a.xdmf", XDMF.format(file="a.h5"), "'a.h5', which is missing"),
    ("a.inp", "*Include, input=a.inp\n", "or itself"),
    ("a.off.gz", b"\x1f\x8b\x08", "gzip"),
    ("a.mat", "text", "not a whole MATLAB file"),
    ("a.ply", "", "empty"),
    ("a.step", "solid", "no known format"),
]


@pytest.mark.parametrize(("name", "content", "message"), REFUSED, ids=[r[2] for r in REFUSED])
def test_refusals_name_the_file_and_the_cause(name, content, message, tmp_path, capfd):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read(tmp_path, name, content)
    assert capfd.readouterr() == ("", "")


def test_a_missing_file_a_folder_and_a_file_too_large_are_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="no such file"):
        read_mesh(tmp_path / "a.msh")
    with pytest.raises(InputError, match="no OpenFOAM case.*name a mesh file"):
        read_mesh(tmp_path)
    monkeypatch.setattr(source, "size_limit", lambda: 50)
    with pytest.raises(InputError, match="the most that this machine's memory can read"):
        read(tmp_path, "a.off", TEXT["a.off"])


def test_our_own_file_is_read_without_heavy_imports_or_another_process(tmp_path):
    write_mesh(read(tmp_path, "a.off", TEXT["a.off"]), tmp_path / "a.vtu")
    script = (
        "import subprocess, sys; from app.mesh.read import read_mesh; subprocess.Popen = None\n"
        "assert read_mesh('a.vtu').cell_count == 3\n"
        "assert not {'vtk', 'meshio', 'h5py', 'petsc4py', 'mpi4py', 'numba'} & set(sys.modules)"
    )
    command = [sys.executable, "-c", script]
    subprocess.run(command, cwd=tmp_path, env=support.environment(), check=True, timeout=60)


@pytest.mark.parametrize("nodes", [8, 9])
def test_medit_quadrilaterals_of_second_order_as_gmsh_writes_them(nodes, tmp_path):
    points = "0 0 0\n2 0 0\n2 2 0\n0 2 0\n1 -1 0\n2 1 0\n1 2 0\n0 1 0\n1 1 0\n"
    cell = " ".join(str(k + 1) for k in range(nodes))
    text = f"Dimension 2\nVertices\n9\n{points}Quadrilaterals\n1\n{cell} 3\nEnd\n"
    mesh = read(tmp_path, "a.mesh", text)
    assert (mesh.areas.tolist(), list(mesh.regions)) == ([pytest.approx(4 + 4 / 3)], ["3"])


def test_binary_parametric_nodes_are_not_called_damage(tmp_path):
    head = b"$MeshFormat\n2.2 1 8\n\1\0\0\0\n$EndMeshFormat\n"
    with pytest.raises(InputError, match="parametric nodes.*msh41"):
        read(tmp_path, "a.msh", head + b"$ParametricNodes\n0\n$EndParametricNodes\n")


def test_unused_points_inside_or_above_the_cells_are_no_sign_of_truncation(tmp_path):
    extra = "".join(f"v 0.{k} 0.5 0\nv {k} 7 3\n" for k in range(1, 10))
    mesh = read(tmp_path, "a.obj", f"v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\n{extra}f 1 2 3 4\n")
    assert mesh.notes == ["dropped 18 unused points"]


@pytest.mark.parametrize("shape", ["tri:18", "quad:9"])
def test_a_lost_cell_gets_a_note_though_every_point_is_in_use(shape, tmp_path):
    mesh = load_mesh(shape)
    write_mesh(mesh, tmp_path / "a.obj")
    assert read_mesh(tmp_path / "a.obj").notes == []
    lines = (tmp_path / "a.obj").read_text().splitlines(keepends=True)
    del lines[len(mesh.points) + np.linalg.norm(mesh.centroids - 0.5, axis=1).argmin()]
    assert "cells seem to be missing" in read(tmp_path, "b.obj", "".join(lines)).notes[-1]
    with pytest.raises(InputError, match="truncated.*1 point outside"):
        read(tmp_path, "c.obj", "".join(lines) + "v 2 2 0\n")


def test_an_abaqus_set_cut_inside_a_line_gets_a_note(tmp_path):
    mesh = read(tmp_path, "a.inp", PART + "*Nset, nset=wall\n1, 2")
    assert "check that the file is whole" in mesh.notes[0]


def test_off_may_state_its_dimension(tmp_path):
    assert read(tmp_path, "a.off", "nOFF\n2\n3 1 0\n0 0\n2 0\n0 1\n3 0 1 2\n").areas.tolist() == [1]


def test_a_long_preamble_and_unreadable_point_data_do_not_hide_a_vtu_mesh(tmp_path):
    def array(kind, attribute, text):
        return f'<DataArray type="{kind}" {attribute} format="ascii">{text}</DataArray>'

    cells = {"connectivity": "0 1 2", "offsets": "3", "types": "5"}
    parts = [
        f"<!-- {'licence ' * 700} -->",
        '<VTKFile type="UnstructuredGrid"><UnstructuredGrid>',
        '<Piece NumberOfPoints="3" NumberOfCells="1"><PointData>',
        array("Float64", 'Name="u"', "1 -nan 2"),
        "</PointData><Points>",
        array("Float64", 'NumberOfComponents="3"', "0 0 0 2 0 0 0 1 0"),
        "</Points><Cells>",
        *(array("Int32", f'Name="{name}"', text) for name, text in cells.items()),
        "</Cells></Piece></UnstructuredGrid></VTKFile>",
    ]
    assert read(tmp_path, "a.vtu", "\n".join(parts)).areas.tolist() == [1]
