"""Good files that are easily refused, and bad ones that easily pass."""

import os
import re
import signal
import subprocess

import meshio
import numpy as np
import pytest
from support import outside

from app.mesh.formats import apart
from app.mesh.read import read_mesh
from app.runtime.errors import InputError
from tests.mesh.formats import solids
from tests.mesh.formats.test_read import PART, gmsh
from tests.mesh.formats.test_samples import CELLS, POINTS, TEXT, VTK, assert_is_the_sample, read


@pytest.mark.parametrize("binary", [False, True])
def test_legacy_vtk_from_meshio_with_integers_of_any_size(binary, tmp_path, monkeypatch):
    load = apart.load
    monkeypatch.setattr(apart, "load", lambda *arguments: load(*arguments, safe=True))
    for kind in ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8"):
        data = {"region": [np.array([3], kind), np.array([4, 4], kind)]}
        cells = [("quad", CELLS[:1]), ("triangle", CELLS[1:])]
        extra = {"mark": np.ones(6, kind)}
        meshio.Mesh(np.float64(POINTS), cells, extra, data).write(tmp_path / "a.vtk", binary=binary)
        assert read_mesh(tmp_path / "a.vtk").regions["4"].tolist() == [1, 2]


def test_a_signal_for_the_run_does_not_end_the_process_that_reads(tmp_path, monkeypatch):
    class Signalled(subprocess.Popen):
        def communicate(self, data):
            for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
                os.kill(self.pid, number)
            return super().communicate(data)

    monkeypatch.setattr(subprocess, "Popen", Signalled)
    assert read(tmp_path, "a.vtk", VTK["a.vtk"]).cell_count == 3


def test_one_partition_of_a_gmsh_mesh_is_refused(tmp_path):
    def parts(*numbers):
        rows = ["3 4 1 1 1 {} 1 2 5 4", "2 4 1 1 1 {} 2 3 6", "2 4 1 1 1 {} 2 6 5"]
        return gmsh(POINTS, [row.format(k) for row, k in zip(rows, numbers, strict=True)])

    def modern(partitions):
        entities = f"{partitions}\n0\n0 0 2 0\n1 2 1 1 1 0 0 0 1 1 0 0 0\n2 2 2 1 1 1 0 0 2 1 0 0 0"
        section = f"$PartitionedEntities\n{entities}\n$EndPartitionedEntities\n$Nodes"
        return TEXT["four.msh"].replace("$Nodes", section)

    for whole in (parts(1, 2, 2), parts(1, 1, 1), modern(1)):
        assert_is_the_sample(read(tmp_path, "a.msh", whole))
    for name, part in (
        ("a.msh", parts(2, 2, 2)),
        ("a_1.msh", parts(1, 1, 1)),
        ("a.msh", modern(2)),
    ):
        with pytest.raises(InputError, match="only one part.*without -part_split"):
            read(tmp_path, name, part)


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        (PART.replace("4,0,1\n", "4,0,1\n2,5,5\n"), "node 2 is defined twice"),
        (PART.replace("*Element", "*Node\n2,5,5\n*Element"), "node 2 is defined twice"),
        (PART.replace("*End", "1,4,3,2,1\n*End"), "element 1 is defined twice"),
    ],
)
def test_a_repeated_abaqus_number_is_refused(deck, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "a.inp", deck)


def test_each_abaqus_set_is_kept_or_named_in_a_note(tmp_path):
    sets = (
        "*Nset, nset=left\n1, 4\n*Nset, nset=corner\n3\n*Nset, nset=both\nleft, 2\n"
        "*Elset, elset=all\n1, 9\n*Surface, name=skin\nall\n*Surface, name=tip, type=node\nleft\n"
        "*Surface, name=rigid, type=segments\nSTART, 0, 0\n"
    )
    mesh = read(tmp_path, "a.inp", PART.replace("*End", sets + "*End"))
    counts = {name: len(edges) for name, edges in mesh.boundaries.items()}
    assert (counts, list(mesh.regions)) == ({"left": 1, "both": 2, "skin": 4, "tip": 1}, ["all"])
    for words in ("'corner'", "'rigid'", "'all' 1 undefined number"):
        assert words in " ".join(mesh.notes)


@pytest.mark.parametrize(
    ("key", "old", "new", "words"),
    [
        ("abaqus", "C3D5\n2, 5, 6, 7, 8, 9\n", "C3D5\n", "warning: .* elements skip 2"),
        ("abaqus", "*Element, type=C3D4", "*Elemnt, type=C3D4", "write .Element"),
        ("medit", "Tetrahedra", "Ttrahedra", "warning: skipped the unknown section"),
        ("mfem", "4 4 5 10", "4 3 5 10", "line 11: the element has fewer dimensions"),
        ("netgen", "volumeelements", "volumelements", "no cells of its dimension"),
        ("tetgen", "2 4 1\n", "", "line 1: this is no line of counts"),
    ],
)
def test_a_slip_that_loses_cells_is_told(key, old, new, words, tmp_path):
    files = {name: text.replace(old, new) for name, text in solids.TEXT[key].items()}
    try:
        said = " ".join(solids.read(tmp_path, files).notes)
    except InputError as error:
        said = str(error)
    assert re.search(words, said)


@pytest.mark.parametrize("layout", [None, "<id"])
def test_openfoam_headers_may_nest_and_times_are_numbers(layout, tmp_path):
    meta = b' note "a } b"; // }\n meta\n {\n names 2 ( MSB Compact );\n }\n class '
    files = {k: data.replace(b" class ", meta) for k, data in solids.foam_house(layout).items()}
    for time in ("9", "10", "9.5", "2e-05", "99.orig"):
        (tmp_path / time / "polyMesh").mkdir(parents=True)
    mesh = solids.read(tmp_path, files)
    assert mesh.regions["oil"].tolist() == [0]
    assert any(note.endswith("/10/polyMesh") for note in mesh.notes)


def test_the_sides_of_netgen_s_second_order_prisms(tmp_path):
    corners = np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (0, 1))])
    edges = [[0, 2], [0, 1], [1, 2], [3, 5], [3, 4], [4, 5]]
    points = "\n".join(" ".join(map(str, p)) for p in [*corners, *corners[edges].mean(axis=1)])
    text = (
        "mesh3d\ndimension\n3\nsurfaceelements\n2\n1 1 1 0 6 1 2 5 4 8 11\n2 2 1 0 6 1 2 3 9 7 8\n"
        f"volumeelements\n1\n1 12 1 2 3 4 5 6 7 8 9 10 11 12\npoints\n12\n{points}\n"
        "bcnames\n2\n1 wall\n2 base\nendmesh\n"
    )
    mesh = read(tmp_path, "a.vol", text)
    assert [len(mesh.boundaries[name]) for name in ("wall", "base")] == [2, 1]
    assert not mesh.points[mesh.boundaries["wall"], 1].any()


@pytest.mark.parametrize(
    ("name", "cells", "faces"),
    [
        ("zoned", 128, {"in": 32, "out": 32, "walls": 128, "sides": 128}),
        ("prisms2.vol", 27, {"wall": 26, "top": 27, "bot": 27}),
    ],
)
def test_outside_files_with_nested_headers_and_with_prisms(name, cells, faces):
    mesh = read_mesh(outside(f"faults/{name}"))
    assert {name: len(own) for name, own in mesh.boundaries.items()} == faces
    assert (len(mesh.regions["fluid"]), len(mesh.boundary_faces)) == (cells, sum(faces.values()))
