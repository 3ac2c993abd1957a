"""Solid meshes in each format: cells, names, second order, and files of tags."""

import gzip

import meshio
import numpy as np
import pytest

from app.mesh.formats.shapes import SHAPES
from app.mesh.load import load_mesh
from app.mesh.read import read_mesh
from app.mesh.repair.solid import steps
from app.mesh.write import write_mesh
from app.runtime.errors import InputError
from tests.mesh.formats import solids
from tests.mesh.formats.solids import CELLS, POINTS, SAMPLES, TEXT, VOLUMES, area, read
from tests.mesh.formats.test_samples import SAVED


def assert_is_the_sample(mesh, key):
    count = 2 if key in ("tetgen", "freefem", "dolfin") else 4
    assert sorted(mesh.measures) == pytest.approx(sorted(VOLUMES[count]))
    assert len(mesh.boundary_faces) == {2: 6, 4: 20}[count]
    if key != "polyhedra":
        name = "inlet" if "inlet" in mesh.boundaries else "7"
        assert area(mesh, name) == count / 4
        assert not mesh.points[mesh.boundaries[name], 0].any()
    if key not in ("polyhedra", "su2"):
        assert mesh.regions["oil" if "oil" in mesh.regions else "3"].tolist() == [0]


@pytest.mark.parametrize("key", SAMPLES)
def test_each_format_gives_the_same_solids_and_tags(key, tmp_path, capfd):
    mesh = read(tmp_path, SAMPLES[key])
    assert_is_the_sample(mesh, key)
    assert not [note for note in mesh.notes if not note.startswith(("took the tags", "reversed"))]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("key", TEXT)
def test_text_may_be_saved_in_any_way(key, tmp_path):
    for save in SAVED.values():
        files = {name: save(text) for name, text in TEXT[key].items()}
        assert_is_the_sample(read(tmp_path, files), key)


def test_openfoam_is_found_from_its_case_or_its_folder_and_may_be_gzipped(tmp_path):
    files = SAMPLES["openfoam"].items()
    read(tmp_path, {n + ".gz" * bool(data): gzip.compress(data) for n, data in files})
    for folder in (tmp_path, tmp_path / "constant", tmp_path / "constant/polyMesh"):
        assert_is_the_sample(read_mesh(folder), "openfoam")


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_an_openfoam_slab_between_empty_patches_is_planar(axis, tmp_path):
    cube, prism = solids.FACES[0], solids.FACES[2]
    faces = [cube[1], cube[0], *cube[2:4], *prism[3:], *cube[4:], *prism[1:3]]
    patches = [("inlet", "patch", 1), ("walls", "wall", 4), ("sides", "empty", 4)]
    points = np.roll(np.multiply(POINTS, [1, 1, 0.1]), axis + 1, axis=1)
    mesh = read(tmp_path, solids.foam(points, faces, [0, 0, 0, 0, 1, 1, 0, 0, 1, 1], [1], patches))
    assert (mesh.dimension, mesh.areas.tolist()) == (2, [1, 0.5])
    assert {name: len(edges) for name, edges in mesh.boundaries.items()} == {"inlet": 1, "walls": 4}
    assert mesh.regions["oil"].tolist() == [0]


@pytest.mark.parametrize("cell", range(4))
def test_abaqus_and_exodus_number_the_faces_of_a_solid_as_their_manuals_do(cell, tmp_path):
    abaqus = ["1234 5678 1256 2367 3478 1458", "1234 125 235 345 145"]
    abaqus += ["123 456 1245 2356 1346", "123 124 234 134"]
    nodes = np.array(CELLS[cell])
    deck = TEXT["abaqus"]["a.inp"].split("*Elset")[0]
    for side in range(len(faces := abaqus[cell].split())):
        deck += f"*Surface, name=s{side}\n{cell + 1}, S{side + 1}\n"
    mesh = read(tmp_path, {"a.inp": deck + "*End Part\n"})
    for side, face in enumerate(faces):
        assert set(mesh.boundaries[f"s{side}"].ravel()) == {nodes[int(k) - 1] for k in face}
    side, face = [(5, "1234"), (5, "1234"), (3, "1346"), (3, "134")][cell]
    mesh = read(tmp_path, {"a.e": solids.exodus(sides=[(cell + 1, side)])})
    assert set(mesh.boundaries["inlet"].ravel()) == {nodes[int(k) - 1] for k in face}


def bent(cell):
    """A solid of the house with a node on each edge, in VTK's order, under a quadratic map."""
    corners = np.float64(POINTS)[list(cell)]
    points = np.vstack([corners, corners[SHAPES[len(corners)].edges].mean(axis=1)])
    return points + 0.1 * np.roll(points, 1, axis=1) ** 2 + 0.1 * np.roll(points, 2, axis=1) ** 2


@pytest.mark.parametrize("kind", ["tetra10", "hexahedron20"])
def test_the_nodes_of_curved_edges_become_corners_in_the_order_of_each_format(kind, tmp_path):
    """meshio puts the nodes into the order of the formats that it writes rightly."""
    points = bent(solids.TET if kind == "tetra10" else solids.HEX)
    nodes = np.arange(len(points))
    paths = [tmp_path / f"a.{suffix}" for suffix in ("msh", "xdmf", "vol", "vtu", "e")]
    source = meshio.Mesh(points, [(kind, [nodes])])
    source.write(paths[0], "gmsh22")
    source.write(paths[1], data_format="XML")
    netgen = [[0, 1, 2, 3, 4, 6, 7, 5, 8, 9], np.r_[:9, 10, 11, 9, 12, 14, 15, 13, 16:20]][
        len(nodes) > 10
    ]
    rows = f"1\n1 {len(nodes)} {solids.words(netgen)}\npoints\n{len(nodes)}\n"
    paths[2].write_text(f"volumeelements\n{rows}{solids.points('{x} {y} {z}', points)}endmesh\n")
    source.write(paths[3])
    order = nodes if kind == "tetra10" else np.r_[:12, 16:20, 12:16]
    paths[4].write_bytes(solids.exodus(points, {kind: order}))
    corners = 4 if kind == "tetra10" else 8
    halves = [(end, corners + k) for k, edge in enumerate(SHAPES[corners].edges) for end in edge]
    for path in paths:
        mesh = load_mesh(path, chords=True)
        assert np.allclose(mesh.points[: len(points)], points), path
        edges = mesh.edge_keys(mesh.vertices, np.roll(mesh.vertices, 1, axis=1))
        assert np.isin(mesh.edge_keys(*np.transpose(halves)), edges).all(), path
        assert len(mesh.notes) <= 2 and "curved the faces" in mesh.notes[0]


def test_second_order_cells_with_straight_edges_are_plain(tmp_path):
    points = np.float64(solids.PAIR[:4])
    points = np.vstack([points, points[SHAPES[4].edges].mean(axis=1)])
    meshio.Mesh(points, [("tetra10", [np.arange(10)])]).write(tmp_path / "a.msh", "gmsh22")
    assert read_mesh(tmp_path / "a.msh").sides.tolist() == [4]


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".xdmf"])
def test_polyhedra_and_tags_come_back_exactly(suffix, tmp_path):
    for mesh in (load_mesh("voronoi:12", (0, 1, 0, 2, 0, 1)), load_mesh("tet:162", agglomerate=5)):
        mesh.regions = {"oil": np.array([1, 3])}
        write_mesh(mesh, tmp_path / f"a{suffix}")
        back = read_mesh(tmp_path / f"a{suffix}")
        assert (back.identity(), back.regions["oil"].tolist()) == (mesh.identity(), [1, 3])
        for name, faces in mesh.boundaries.items():
            assert set(back.find_faces(back.boundaries[name])) == set(mesh.find_faces(faces))
        assert not back.notes


def test_tetrahedra_are_written_for_gmsh_and_other_solids_are_not(tmp_path):
    write_mesh(read(tmp_path, TEXT["tetgen"]), tmp_path / "b.msh")
    assert_is_the_sample(read_mesh(tmp_path / "b.msh"), "tetgen")
    theirs = meshio.read(tmp_path / "b.msh", "gmsh")
    corners = theirs.points[theirs.cells_dict["tetra"]]
    assert np.linalg.det(corners[:, 1:] - corners[:, :1]) == pytest.approx([1, 2])
    for name, cure in (("c.msh", "write .vtu"), ("c.obj", "holds no 3D cells")):
        with pytest.raises(InputError, match=cure):
            write_mesh(load_mesh("hex:1"), tmp_path / name)


def tag_file(path, points, faces, tags):
    data = {"f": [np.array(tags)]}
    meshio.Mesh(np.float64(points), [("triangle", faces)], cell_data=data).write(path)
    return path


def test_a_file_of_tags_is_matched_by_its_coordinates(tmp_path):
    files = {name: TEXT["tetgen"][name] for name in ("a.node", "a.ele")}
    tags = tag_file(tmp_path / "t.xdmf", [(0, 0, 1), (0, 1, 0), (0, 0, 0)], [[0, 1, 2]], [7])
    assert_is_the_sample(read(tmp_path, files, tags=tags), "tetgen")
    tag_file(tags, [(0, 0, 1), (0, 3, 0), (0, 0, 0)], [[0, 1, 2]], [7])
    with pytest.raises(InputError, match=r"its tags .*t.xdmf: its point \(0, 3, 0\) is no point"):
        read(tmp_path, files, tags=tags)
    with pytest.raises(InputError, match="its tags .*none.xdmf: there is no such file"):
        read(tmp_path, files, tags=tmp_path / "none.xdmf")


def test_dolfin_tags_may_number_the_facets(tmp_path):
    """In lexical order the facets are 012, 013, 023, 123, 124, 134 and 234."""
    rows = [f'index="{k}" value="{7 * (k == 2)}"' for k in range(7)]
    function = (
        f"<dolfin><mesh_function {solids.dolfin('entity', rows, dim=2)}</mesh_function></dolfin>"
    )
    files = {"a.xml": solids.DOLFIN, "t.xml": function}
    assert_is_the_sample(read(tmp_path, files, tags=tmp_path / "t.xml"), "dolfin")
    with pytest.raises(InputError, match="give a file of tags to -mesh_tags"):
        read_mesh(tmp_path / "t.xml")


def test_a_mesh_too_large_for_the_memory_is_refused_with_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(steps, "available_bytes", lambda: 5 * steps.BYTES_PER_TRIANGLE)
    with pytest.raises(InputError, match="its 2 cells do not fit.*the limit is 1 such cells"):
        read(tmp_path, TEXT["tetgen"])
