"""Written files give back the same mesh, here and in meshio."""

import meshio
import numpy as np
import pytest
from support import ROOT, finish, start

from app.mesh.formats import cell_tags
from app.mesh.formats.vtk import own
from app.mesh.read import read_mesh
from app.mesh.repair import repair
from app.mesh.write import write_mesh
from app.runtime.errors import InputError
from tests.mesh.repair.test_repair import box, soup

ODD = "é<&\"'>%d"


def tagged(*cells, name=ODD):
    """Coordinates that need every digit, and groups that overlap."""
    return repair(
        soup(
            *(np.pi * 1e-6 * cell for cell in cells),
            boundaries={"wall": [[0, 1], [3, 0]], name: [[3, 0]], "12": [[5, 6]]},
            regions={"oil": [0, 1], name: [1]},
            aliases={"4": "wall"},
            region_aliases={"9": "oil"},
        )
    )


def polygons():
    return tagged(box(0, 0, 1, 2), box(1, 0, 2, 1), box(1, 1, 2, 2))


def tags(mesh):
    return [
        {k: v.tolist() for k, v in groups.items()} for groups in (mesh.boundaries, mesh.regions)
    ]


@pytest.mark.parametrize("suffix", [".vtu", ".vtp", ".vtk", ".xdmf", ".VTU.gz"])
def test_polygons_and_tags_come_back_exactly(suffix, tmp_path):
    mesh, path = polygons(), tmp_path / "new folder" / f"a{suffix}"
    assert write_mesh(mesh, path) == []
    back = read_mesh(path)
    assert (back.identity(), tags(back), back.notes) == (mesh.identity(), tags(mesh), [])
    assert (back.aliases, back.region_aliases) == ({"4": "wall"}, {"9": "oil"})
    first = path.read_bytes()
    write_mesh(back, path)
    assert path.read_bytes() == first
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("suffix", [".off", ".obj", ".ply", ".typ2"])
def test_formats_without_tags_say_what_is_lost(suffix, tmp_path):
    mesh = polygons()
    (line,) = write_mesh(mesh, tmp_path / f"a{suffix}")
    assert "holds no tags" in line and "wall" in line
    assert read_mesh(tmp_path / f"a{suffix}").identity() == mesh.identity()


def test_gmsh_keeps_names_and_numbers(tmp_path):
    mesh = tagged(box(0, 0, 1, 1), box(1, 0, 2, 1), box(0, 1, 1, 2), name="é")
    write_mesh(mesh, tmp_path / "a.msh")
    back = read_mesh(tmp_path / "a.msh")
    assert (back.identity(), tags(back)) == (mesh.identity(), tags(mesh))
    assert (back.aliases["4"], back.region_aliases["9"]) == ("wall", "oil")
    assert meshio.read(tmp_path / "a.msh", "gmsh").field_data["wall"].tolist() == [4, 1]


def test_meshio_opens_our_vtu(tmp_path):
    mesh = polygons()
    write_mesh(mesh, tmp_path / "a.vtu")
    other = meshio.read(tmp_path / "a.vtu")
    assert np.array_equal(other.points[:, :2], mesh.points)
    assert [block.data.shape for block in other.cells] == [(1, 5), (2, 4), (4, 2)]


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.msh", "cell 0 has 5 corners"), ("a.step", "one of .vtu"), ("old/a.vtu", "another place")],
)
def test_a_refusal_leaves_what_was_there(name, message, tmp_path):
    old = tmp_path / name.split("/")[0]
    old.write_text("kept")
    with pytest.raises(InputError, match=message):
        write_mesh(polygons(), tmp_path / name)
    assert list(tmp_path.iterdir()) == [old]
    assert old.read_text() == "kept"


def test_tags_of_a_later_format_are_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(cell_tags, "FORMATS", {2: 3})
        write_mesh(polygons(), tmp_path / "a.vtu")
    with pytest.raises(InputError, match="format 3"):
        read_mesh(tmp_path / "a.vtu")


def test_vtk_reads_our_vtu_as_we_do(tmp_path):
    """An edit breaks the checksum, and so hands the file to VTK's own reader."""
    mesh, path = polygons(), tmp_path / "a.vtu"
    write_mesh(mesh, path)
    assert own.is_sealed(path.read_bytes())
    path.write_bytes(path.read_bytes().replace(b"<Cells>", b"<Cells> "))
    assert not own.is_sealed(path.read_bytes())
    back = read_mesh(path)
    assert (back.identity(), tags(back)) == (mesh.identity(), tags(mesh))


def test_the_shipped_meshes_need_no_vtk_and_in_2d_no_scipy(tmp_path):
    script = (
        "import sys; from app.mesh.read import read_mesh; from app.mesh.write import write_mesh\n"
        "for path in sys.argv[1:]:\n"
        "    write_mesh(mesh := read_mesh(path), 'a.vtu')\n"
        "    assert mesh.dimension == 3 or 'scipy' not in sys.modules\n"
        "print('vtkmodules' in sys.modules)"
    )
    paths = sorted(ROOT.glob("meshes/*.vtu"), key=lambda path: b"faceoffsets" in path.read_bytes())
    assert paths and all(own.is_sealed(path.read_bytes()) for path in paths)
    assert finish(start(["-c", script, *paths], cwd=tmp_path)).stdout == "False\n"
