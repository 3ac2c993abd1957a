"""The formats that go through meshio."""

import dataclasses

import numpy as np
import pytest

from app.mesh.formats import apart
from app.mesh.formats.foreign.names import WRITTEN
from app.mesh.load import load_mesh
from app.mesh.read import read_mesh
from app.mesh.write import write_mesh
from app.runtime.errors import InputError
from tests.mesh.formats.test_samples import read

NASTRAN = """BEGIN BULK
GRID,11,,0.,0.,0.
GRID,12,,2.,0.,0.
GRID,13,,0.,3.,0.
GRID,20,,0.,0.,1.
CTETRA,1,5,11,12,13,20
CTRIA3,2,7,11,12,13
ENDDATA
"""
FLAC = """* GRIDPOINTS
G 1 0 0 0
G 2 2 0 0
G 3 0 3 0
G 4 0 0 1
* ZONES
Z T4 1 1 2 3 4
* ZONE GROUPS
ZGROUP "Rock" SLOT 1
 1
* FACES
F T3 1 1 2 3
* FACE GROUPS
FGROUP "Base" SLOT 1
 1
"""
AVS = "4 2 0 0 0\n1 0 0 0\n2 2 0 0\n3 0 3 0\n4 0 0 1\n1 7 tri 1 2 3\n2 5 tet 1 2 3 4\n"
UGRID = "4 1 0 1 0 0 0\n0 0 0\n2 0 0\n0 3 0\n0 0 1\n1 2 3\n7\n1 2 3 4\n"
KRATOS = (
    "Begin Nodes\n1 0 0 0\n2 2 0 0\n3 0 3 0\n4 0 0 1\nEnd Nodes\n"
    "Begin Elements Element3D4N\n1 0 1 2 3 4\nEnd Elements\n"
)
TECPLOT = (
    'VARIABLES = "X", "Y", "Z"\nZONE N=4, E=1, F=FEPOINT, ET=TETRAHEDRON\n'
    "0 0 0\n2 0 0\n0 3 0\n0 0 1\n1 2 3 4\n"
)
ANSYS = "(2 3)\n(10 (1 1 4 1 3)(\n0 0 0\n2 0 0\n0 3 0\n0 0 1\n))\n(12 (1 1 1 1 2)(\n1 2 3 4\n))\n"


@pytest.fixture
def in_this_process(monkeypatch):
    load = apart.load
    monkeypatch.setattr(apart, "load", lambda *given, safe=False: load(*given, safe=True))


@pytest.mark.parametrize(
    ("name", "text", "boundaries", "regions"),
    [
        ("a.bdf", NASTRAN, ["7"], ["5"]),
        ("a.f3grid", FLAC, ["base"], ["rock"]),
        ("a.avs", AVS, ["7"], ["5"]),
        ("a.ugrid", UGRID, ["7"], []),
        ("a.mdpa", KRATOS, [], []),
        ("a.dat", TECPLOT, [], []),
        ("a.msh", ANSYS, [], []),
    ],
)
def test_a_tetrahedron_with_its_tags(name, text, boundaries, regions, tmp_path, in_this_process):
    mesh = read(tmp_path, name, text.replace("\n", "\r\n"))
    assert mesh.measures == pytest.approx([1])
    assert (list(mesh.boundaries), list(mesh.regions)) == (boundaries, regions)
    assert not any(mesh.points[faces, 2].any() for faces in mesh.boundaries.values())


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.bdf", NASTRAN[:-8], "truncated.*ENDDATA"),
        ("a.bdf", NASTRAN.replace("12,,", "12,3,"), "coordinate system"),
        ("a.bdf", NASTRAN.replace("ENDDATA", "INCLUDE 'b.bdf'\nENDDATA"), "as one file"),
        ("a.mdpa", KRATOS.replace("\n1 0 0 0", "\n9 0 0 0"), "renumber"),
        ("a.mdpa", KRATOS + "Begin Conditions", "truncated"),
        ("a.dat", TECPLOT + TECPLOT.partition("\n")[2], "several zones"),
        ("a.msh", ANSYS.partition("(12")[0] + "(12 (1 1 1 1 2))\n", "Fluent's cells"),
        ("a.stl", "solid a\nfacet normal 0 0 1\n", "truncated"),
    ],
)
def test_what_meshio_would_misread_is_refused(name, text, cause, tmp_path, in_this_process):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, name, text)


def test_a_file_on_which_meshio_spins_is_refused_in_silence(tmp_path, capfd):
    assert read(tmp_path, "a.dat", TECPLOT).cell_count == 1
    with pytest.raises(InputError, match="truncated or damaged"):
        read(tmp_path, "a.dat", TECPLOT[:-20])
    assert capfd.readouterr() == ("", "")


NAMED, NUMBERED = [".inp", ".med", ".vol"], [".mesh", ".meshb", ".bdf", ".nas", ".fem", ".avs"]
LACKS = {
    "tri:8": ".f3grid .cgns",
    "quad:4": ".f3grid .cgns .xml .h5m .stl .wkt",
    "tet:6": ".stl .wkt",
}


@pytest.mark.parametrize("spec", LACKS)
@pytest.mark.parametrize("suffix", WRITTEN)
def test_a_written_mesh_comes_back_or_is_refused(suffix, spec, tmp_path, in_this_process, capfd):
    mesh, path = load_mesh(spec, scale=0.0123456789), tmp_path / f"a{suffix}"
    inlet = mesh.faces.points[mesh.boundary_faces][:2]
    mesh = dataclasses.replace(mesh, boundaries={"inlet": inlet}, regions={"oil": np.array([1, 2])})
    if suffix in LACKS[spec].split():
        with pytest.raises(InputError, match="write .vtu instead"):
            write_mesh(mesh, path)
        assert not list(tmp_path.iterdir())
        return
    said, back = " ".join(write_mesh(mesh, path)), read_mesh(path)
    assert back.centroids == pytest.approx(mesh.centroids, rel=1e-9)
    assert capfd.readouterr() == ("", "")
    if suffix in NAMED + NUMBERED:
        face, cell = ("inlet", "oil") if suffix in NAMED else ("1", "1")
        assert back.regions[cell].tolist() == [1, 2]
        assert back.points[back.boundaries[face]].sum() == pytest.approx(mesh.points[inlet].sum())
        assert said == f"{suffix} keeps tags as numbers: inlet is 1, oil is 1" * (face == "1")
    else:
        assert "oil; .vtu keeps them" in said


def test_polytopes_are_not_written_through_meshio(tmp_path):
    with pytest.raises(InputError, match="only triangles and quadrilaterals.*write .vtu"):
        write_mesh(load_mesh("voronoi:14"), tmp_path / "a.bdf")
