"""One mesh typed out in every format: a unit square and two triangles fill [0, 2] x [0, 1].

Where the format has tags, the left side is boundary 7 or `inlet`, and the square is region 3 or
`oil`.
"""

import gzip
import struct

import numpy as np
import pytest

from app.mesh.read import read_mesh

POINTS = [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1), (2, 1)]
CELLS = [(0, 1, 4, 3), (1, 2, 5), (1, 5, 4)]


def points(row):
    return "".join(row.format(x=x, y=y, n=n) + "\n" for n, (x, y) in enumerate(POINTS, 1))


def binary_ply(order, name):
    header = (
        f"ply\nformat binary_{name}_endian 1.0\nelement vertex 6\nproperty float x\n"
        "property float y\nproperty uchar red\nelement face 3\n"
        "property list uchar int vertex_indices\nproperty short region\nend_header\n"
    )
    rows = [struct.pack(order + "ffB", *point, 13) for point in POINTS]
    rows += [struct.pack(f"{order}B{len(c)}ih", len(c), *c, len(c) - 1) for c in CELLS]
    return header.encode() + b"".join(rows)


def binary_gmsh(order):
    nodes = b"".join(struct.pack(order + "i3d", n, *p, 0) for n, p in enumerate(POINTS, 1))
    elements = [1, 1, 2, 1, 7, 1, 1, 4, 3, 1, 2, 2, 3, 1, 1, 2, 5, 4]
    elements += [2, 1, 2, 3, 4, 1, 2, 3, 6, 2, 1, 2, 4, 4, 1, 2, 6, 5]
    return b"$MeshFormat\n2.2 1 8\n%b\n$EndMeshFormat\n$Nodes\n6\n%b\n$EndNodes\n" % (
        struct.pack(order + "i", 1),
        nodes,
    ) + b"$Elements\n4\n%b\n$EndElements\n" % struct.pack(f"{order}{len(elements)}i", *elements)


def netgen(segments):
    cells = "3\n2 3 0 0 4 1 2 5 4\n2 4 0 0 3 2 3 6\n2 4 0 0 3 2 6 5"
    return (
        f"mesh3d\ndimension\n2\nsurfaceelements\n{cells}\nvolumeelements\n0\n{segments}\n"
        f"points\n6\n{points('{x} {y} 0')}bcnames\n1\n7\tinlet\nendmesh\n"
    )


NAMES = '$PhysicalNames\n2\n1 7 "Inlet"\n2 3 "oil"\n$EndPhysicalNames\n'
TEXT = {
    "two.msh": f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{NAMES}$Nodes\n6\n"
    + points("{n}0 {x} {y} 0")
    + "$EndNodes\n$Elements\n4\n1 1 2 7 1 10 40\n2 3 2 3 1 10 20 50 40\n3 2 2 0 2 20 30 60\n"
    "4 2 0 20 60 50\n$EndElements\n",
    "four.msh": f"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n{NAMES}$Entities\n0 1 2 0\n"
    "1 0 0 0 0 1 0 1 7 0\n1 0 0 0 1 1 0 1 3 0\n2 1 0 0 2 1 0 0 0\n$EndEntities\n"
    "$Nodes\n1 6 1 6\n2 1 0 6\n"
    + points("{n}")
    + points("{x} {y} 0")
    + "$EndNodes\n$Elements\n3 4 1 4\n1 1 1 1\n1 1 4\n2 1 3 1\n2 1 2 5 4\n2 2 2 2\n3 2 3 6\n"
    "4 2 6 5\n$EndElements\n",
    "a.mesh": "MeshVersionFormatted 2\nDimension\n2\n# a comment\nVertices 6\n"
    + points("{x} {y} 0")
    + "Edges\n1\n1 4 7\nQuadrilaterals\n1\n1 2 5 4 3\nTriangles\n2\n2 3 6 4\n2 6 5 4\nEnd\n",
    "a.inp": "*Heading\n** a comment\n*Part, name=P\n*NODE\n"
    + points("{n}, {x}., {y}.")
    + "*Element, type=CPE4R,\n elset=Oil\n1, 1, 2,\n5, 4\n*Element, type=CPS3\n2, 2, 3, 6\n"
    "3, 2, 6, 5\n*Nset, nset=inlet, generate\n1, 4, 3\n*End Part\n",
    "a.off": "COFF # colours\n6 3 0\n"
    + points("{x} {y} 0 0.5 0.5 0.5 1")
    + "4 0 1 4 3 255 0 0\n3 1 2 5\n3 1 5 4\n",
    "a.obj": points("v {x} {y} 0")
    + "vn 0 0 1\ng inlet\nl 1 4\ng oil\nf 1//1 2//1 \\\n5//1 4//1\ng\nf -5 -4 -1\nf 2 6 5\n",
    "a.ply": "ply\nformat ascii 1.0\ncomment x\nelement vertex 6\nproperty float y\n"
    "property float x\nelement face 3\nproperty list uint8 int32 vertex_index\nend_header\n"
    + points("{y} {x}")
    + "4 0 1 4 3\n3 1 2 5\n3 1 5 4\n",
    "a.typ2": " Vertices\n6\n"
    + points("{x}.0D+00 {y}.0E-000")
    + "cells\n3\n4 1 2\n5 4\n3 2 3 6\n3 2 6 5\n",
    "a.typ1": "vertices\n6\n"
    + points("{x} {y}")
    + "quadrangles\n1\n1 2 5 4\npentagons\n0\ntriangles\n2\n2 3 6\n2 6 5\n",
    "old.vol": netgen("edgesegmentsgi2\n1\n7 0 1 4 -1 -1 1 0 1 0 1 1"),
    "new.vol": netgen("edgesegmentsgi3\n1\n1 4 -1 -1 0 1 6"),
    "mfem.mesh": "MFEM mesh v1.0\ndimension\n2\nelements\n3\n3 3 0 1 4 3\n4 2 1 2 5\n4 2 1 5 4\n"
    "boundary\n1\n7 1 0 3\nvertices\n6\n2\n" + points("{x} {y}"),
    "a.xdmf": '<?xml version="1.0" encoding="UTF-8"?>\n<Xdmf><Domain><Grid>\n'
    '<Geometry GeometryType="XY"><DataItem Dimensions="6 2">\n'
    + points("{x} {y}")
    + '</DataItem></Geometry>\n<Topology TopologyType="Mixed" NumberOfElements="4">\n'
    '<DataItem NumberType="Int">5 0 1 4 3 3 3 1 2 5 4 1 5 4 2 2 0 3</DataItem></Topology>\n'
    '<Attribute Name="name_to_read" Center="Cell"><DataItem NumberType="Int">3 4 4 7</DataItem>\n'
    "</Attribute></Grid></Domain></Xdmf>\n",
}
VTK = {
    "a.vtk": "# vtk DataFile Version 3.0\ntitle\nASCII\nDATASET POLYDATA\nPOINTS 6 float\n"
    + points("{x} {y} 0")
    + "LINES 1 3\n2 0 3\nPOLYGONS 1 5\n4 0 1 4 3\nTRIANGLE_STRIPS 1 5\n4 2 5 1 4\n"
    "CELL_DATA 3\nSCALARS CellEntityIds int 1\nLOOKUP_TABLE default\n7 3 4\n",
    "a.vtu": '<VTKFile type="UnstructuredGrid" version="1.0"><UnstructuredGrid>\n'
    '<Piece NumberOfPoints="6" NumberOfCells="3"><Points>\n'
    '<DataArray type="Float32" NumberOfComponents="3" format="ascii">\n'
    + points("{x} {y} 0")
    + "</DataArray></Points><Cells>\n"
    '<DataArray type="Int32" Name="connectivity" format="ascii">0 1 3 4 1 2 5 1 5 4</DataArray>\n'
    '<DataArray type="Int32" Name="offsets" format="ascii">4 7 10</DataArray>\n'
    '<DataArray type="UInt8" Name="types" format="ascii">8 5 7</DataArray>\n'
    "</Cells></Piece></UnstructuredGrid></VTKFile>\n",
}
SAMPLES = {name: text.encode() for name, text in (TEXT | VTK).items()} | {
    "little.ply": binary_ply("<", "little"),
    "big.ply": binary_ply(">", "big"),
    "little.msh": binary_gmsh("<"),
    "big.msh": binary_gmsh(">"),
}
UNTAGGED = ("a.off", "a.ply", "a.typ2", "a.typ1", "a.vtu")


def read(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_mesh(path)


def assert_is_the_sample(mesh):
    assert np.array_equal(mesh.points, POINTS)
    cells = np.split(mesh.vertices, mesh.offsets[1:-1])
    assert [set(cell) for cell in cells] == [set(cell) for cell in CELLS]
    assert mesh.areas.tolist() == [1, 0.5, 0.5]


@pytest.mark.parametrize("name", SAMPLES)
def test_each_format_gives_the_same_mesh_and_tags(name, tmp_path, capfd):
    mesh = read(tmp_path, name, SAMPLES[name])
    assert_is_the_sample(mesh)
    assert capfd.readouterr() == ("", "")
    if name in UNTAGGED:
        assert (mesh.boundaries, mesh.regions) == ({}, {})
        return
    assert mesh.regions["oil" if "oil" in mesh.regions else "3"].tolist() == [0]
    if not name.endswith(".ply"):
        assert [(key in ("inlet", "7"), v.tolist()) for key, v in mesh.boundaries.items()] == [
            (True, [[3, 0]])
        ]
    if name in ("two.msh", "four.msh"):
        assert (mesh.aliases, mesh.region_aliases) == ({"7": "inlet"}, {"3": "oil"})


SAVED = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
}


@pytest.mark.parametrize("saved", SAVED)
def test_text_may_be_saved_in_any_way_gzipped_and_in_upper_case(saved, tmp_path):
    for name, text in TEXT.items():
        content = gzip.compress(SAVED[saved](text))
        assert_is_the_sample(read(tmp_path, f"my {name}.gz".upper(), content))
