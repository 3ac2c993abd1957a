"""Two solid meshes, typed out in each format. A sample maps file names to their bytes.

The house is a unit cube, a pyramid on it, a prism beside it and a tetrahedron on the prism. The
pair is two tetrahedra. In both, the face at x = 0 is boundary 7 or `inlet`, and the first cell is
region 3 or `oil`.
"""

import io
import struct

import h5py
import numpy as np
from scipy.io import netcdf_file

from app.mesh.read import read_mesh

CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
POINTS = [*CUBE, (0.5, 0.5, 2), (2, 0, 0), (2, 0, 1), (1, 0, 2)]
HEX, PYRAMID, PRISM, TET = range(8), (4, 5, 6, 7, 8), (1, 9, 2, 5, 10, 6), (5, 10, 6, 11)
CELLS, INLET = [HEX, PYRAMID, PRISM, TET], (0, 4, 7, 3)
FACES = [
    [INLET, (1, 2, 6, 5), (0, 1, 5, 4), (3, 7, 6, 2), (0, 3, 2, 1), (4, 5, 6, 7)],
    [(7, 6, 5, 4), (4, 5, 8), (5, 6, 8), (6, 7, 8), (7, 4, 8)],
    [(5, 6, 2, 1), (1, 2, 9), (5, 10, 6), (1, 9, 10, 5), (9, 2, 6, 10)],
    [(6, 10, 5), (5, 10, 11), (10, 6, 11), (6, 5, 11)],
]
PAIR = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1)]
VOLUMES = {4: [1, 1 / 3, 1 / 2, 1 / 6], 2: [1 / 6, 1 / 3]}


def points(row, which=POINTS):
    rows = (row.format(x=x, y=y, z=z, k=k, n=k + 1) for k, (x, y, z) in enumerate(which))
    return "\n".join(rows) + "\n"


def words(nodes, base=1, gap=" "):
    return gap.join(str(node + base) for node in nodes)


def rows(leads, base=1, cells=CELLS):
    return "".join(f"{a} {words(cell, base)}\n" for a, cell in zip(leads, cells, strict=True))


def foam(coordinates, faces, owner, neighbour, patches, layout=None):
    """A case; ``layout`` has the byte order, the label and the scalar of a binary one."""
    order, label, scalar = layout or "<id"
    sizes = [8 * struct.calcsize(order + kind) for kind in (label, scalar)]
    arch = f'arch "{"LSB" if order == "<" else "MSB"};label={sizes[0]};scalar={sizes[1]}";'

    def file(kind, body):
        form = f"binary; {arch}" if layout else "ascii;"
        head = f"/*--*\\\n\\*--*/\nFoamFile\n{{\n format {form}\n class {kind};\n}}\n// * //\n"
        return head.encode() + body + b"\n// *** //\n"

    def listed(values, kind=label, width=1):
        text = f"\n{words(values, 0)}\n".encode()
        body = struct.pack(f"{order}{len(values)}{kind}", *values) if layout else text
        return b"%d\n(%b)\n" % (len(values) // width, body)

    if layout:
        vectors = listed(np.ravel(coordinates), scalar, 3)
        polygons = listed(np.cumsum([0, *map(len, faces)])) + listed(np.concatenate(faces))
    else:
        vectors = f"{len(coordinates)}\n(\n{points('({x} {y} {z})', coordinates)})".encode()
        polygons = "".join(f"{len(face)}({words(face, 0)})\n" for face in faces)
        polygons = f"{len(faces)}\n(\n{polygons})".encode()
    start, entries = len(neighbour), ""
    for name, kind, count in patches:
        entries += f"{name}\n{{\n type {kind};\n inGroups List<word> 1({kind});\n"
        entries += f" nFaces {count};\n startFace {start};\n}}\n"
        start += count
    zone = b"1\n(\noil\n{\n type cellZone;\ncellLabels List<label> %b;\n}\n)" % listed([0])
    files = {
        "points": file("vectorField", vectors),
        "faces": file("faceCompactList" if layout else "faceList", polygons),
        "owner": file("labelList", listed(owner)),
        "neighbour": file("labelList", listed(neighbour)),
        "boundary": file("polyBoundaryMesh", f"{len(patches)}\n(\n{entries})".encode()),
        "cellZones": file("regIOobject", zone),
    }
    return {"a.foam": b""} | {f"constant/polyMesh/{name}": data for name, data in files.items()}


def foam_house(layout=None):
    inner = [(FACES[0][5], 0), (FACES[0][1], 0), (FACES[2][2], 2)]
    shared = [set(face) for face, _ in inner]
    outer = [(face, k) for k, own in enumerate(FACES) for face in own if set(face) not in shared]
    faces, owner = zip(*inner, *outer, strict=True)
    patches = [("inlet", "patch", 1), ("walls", "wall", len(outer) - 1)]
    return foam(POINTS, faces, owner, [1, 2, 3], patches, layout)


def exodus(coordinates=POINTS, blocks=None, sides=((1, 4),)):
    """Classic NetCDF. ``sides`` has the element and the side, from 1, of each face of `inlet`."""
    blocks = blocks or dict(zip(("HEX8", "PYRAMID5", "WEDGE6", "TETRA"), CELLS, strict=True))
    names = np.array([b"oil", *[b""] * (len(blocks) - 1)], "S8")
    arrays = {
        "coord": np.float64(coordinates).T,
        "eb_prop1": np.arange(len(blocks), dtype="i4") + 3,
        "eb_names": names.view("S1").reshape(-1, 8),
        "ss_prop1": np.int32([7]),
        "ss_names": np.array([b"inlet"], "S8").view("S1")[None],
        **dict(zip(("elem_ss1", "side_ss1"), np.int32(sides).T, strict=True)),
        **{f"connect{k}": np.int32([cell]) + 1 for k, cell in enumerate(blocks.values(), 1)},
    }
    file = netcdf_file(stream := io.BytesIO(), "w")
    for size in {size for array in arrays.values() for size in array.shape}:
        file.createDimension(f"n{size}", size)
    for name, array in arrays.items():
        file.createVariable(name, array.dtype, [f"n{size}" for size in array.shape])[:] = array
    for k, kind in enumerate(blocks, 1):
        file.variables[f"connect{k}"].elem_type = kind
    file.flush()
    return stream.getvalue()


def med():
    """The pyramid is stored as a polyhedron."""
    with h5py.File(stream := io.BytesIO(), "w") as file:
        mesh = file.create_group("ENS_MAA/house/-01-01")
        mesh.create_dataset("NOE/COO", data=np.ravel(POINTS, "F")).attrs["NBR"] = len(POINTS)
        kinds = {"HE8": HEX, "PE6": PRISM, "TE4": TET, "QU4": INLET}
        for kind, nodes in (kinds | {"POE": np.concatenate(FACES[1])}).items():
            mesh[f"MAI/{kind}/NOD"] = np.add(nodes, 1)
        mesh["MAI/POE/INN"], mesh["MAI/POE/IFN"] = np.cumsum([1, *map(len, FACES[1])]), [1, 6]
        for number, kind, name in ((-1, "HE8", b"oil"), (-2, "QU4", b"inlet")):
            mesh[f"MAI/{kind}/FAM"] = [number]
            family = file.create_group(f"FAS/house/ELEME/F{number}")
            family.attrs["NUM"], family["GRO/NOM"] = number, np.frombuffer(name.ljust(80), "i1")
    return stream.getvalue()


def dolfin(tag, rows, **attributes):
    lines = "".join(f"<{tag} {row}/>\n" for row in rows)
    return (
        f'size="{len(rows)}" ' + " ".join(f'{k}="{v}"' for k, v in attributes.items()) + ">" + lines
    )


def collection(dimension, *values):
    rows = ['cell_index="{}" local_entity="{}" value="{}"'.format(*value) for value in values]
    body = dolfin("value", rows, type="uint", dim=dimension)
    return f"<mesh_value_collection {body}</mesh_value_collection>"


DOLFIN = (
    '<?xml version="1.0"?>\n<dolfin><mesh celltype="tetrahedron" dim="3">\n<vertices '
    + dolfin("vertex", points('index="{k}" x="{x}" y="{y}" z="{z}"', PAIR).splitlines())
    + "</vertices><cells "
    + dolfin("tetrahedron", [f'index="{k}" v0="{4 * k}" v1="1" v2="2" v3="3"' for k in (0, 1)])
    + f"</cells><domains>{collection(3, (0, 0, 3))}</domains></mesh></dolfin>\n"
)
POLYHEDRA = "".join(
    f"{k} {len(own)}\n" + rows([f"{j} {len(face)}" for j, face in enumerate(own)], 0, own)
    for k, own in enumerate(FACES)
)
TEXT = {
    "gmsh": {
        "a.msh": '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n2 7 "inlet"\n3 3 "oil"\n'
        f"$EndPhysicalNames\n$Nodes\n12\n{points('{n} {x} {y} {z}')}$EndNodes\n$Elements\n5\n"
        f"{rows(['1 5 1 3', '2 7 0', '3 6 0', '4 4 0'])}5 3 1 7 {words(INLET)}\n$EndElements\n"
    },
    "medit": {
        "a.mesh": f"MeshVersionFormatted 2\nDimension 3\nVertices\n12\n{points('{x} {y} {z} 0')}"
        f"Hexahedra\n1\n{words(HEX)} 3\nPyramids\n1\n{words(PYRAMID)} 4\nPrisms\n1\n"
        f"{words(PRISM)} 4\nTetrahedra\n1\n{words(TET)} 4\nQuadrilaterals\n1\n{words(INLET)} 7\n"
        "End\n"
    },
    "abaqus": {
        "a.inp": f"*Part, name=P\n*Node\n{points('{n}, {x}, {y}, {z}')}"
        + "".join(
            f"*Element, type=C3D{len(cell)}\n{k}, {words(cell, 1, ', ')}\n"
            for k, cell in enumerate(CELLS, 1)
        )
        + "*Elset, elset=oil\n1\n*Surface, name=inlet\noil, S6\n*End Part\n"
    },
    "xdmf": {
        "a.xdmf": '<Xdmf><Domain><Grid><Geometry><DataItem Dimensions="12 3">\n'
        f"{points('{x} {y} {z}')}</DataItem></Geometry>\n"
        '<Topology TopologyType="Mixed" NumberOfElements="5"><DataItem NumberType="Int">\n'
        f"{rows([9, 7, 8, 6], 0)}5 {words(INLET, 0)}</DataItem></Topology>\n"
        '<Attribute Name="tags" Center="Cell"><DataItem NumberType="Int">3 4 4 4 7</DataItem>\n'
        "</Attribute></Grid></Domain></Xdmf>\n"
    },
    "su2": {
        "a.su2": f"% a house\nNDIME= 3\nNELEM= 4\n{rows([12, 14, 13, 10], 0)}NPOIN= 12\n"
        f"{points('{x} {y} {z} {k}')}NMARK= 1\nMARKER_TAG= inlet\nMARKER_ELEMS= 1\n"
        f"9 {words(INLET, 0)}\n"
    },
    "mfem": {
        "a.mesh": "MFEM mesh v1.0\n# a house\ndimension\n3\n\nelements\n4\n"
        f"{rows(['3 5', '4 7', '4 6', '4 4'], 0)}\nboundary\n1\n7 3 {words(INLET, 0)}\n\n"
        f"vertices\n12\n3\n{points('{x} {y} {z}')}"
    },
    "netgen": {
        "a.vol": "mesh3d\ndimension\n3\ngeomtype\n0\n\n# surfnr bcnr domin domout np p1 p2 p3\n"
        f"surfaceelements\n1\n1 1 1 0 4 {words(INLET)}\n\nvolumeelements\n4\n"
        f"{rows(['1 8', '2 5', '2 6', '2 4'])}\npoints\n12\n{points('{x} {y} {z}')}\n"
        "materials\n2\n1 oil\n2 water\n\nbcnames\n1\n1 inlet\n\nendmesh\n"
    },
    "polyhedra": {
        "a.ele": f"# cells\n4 0\n{POLYHEDRA}",
        "a.node": f"12 3 0 0\n{points('{k} {x} {y} {z}')}",
    },
    "tetgen": {
        "a.node": f"5 3 0 0\n{points('{n} {x} {y} {z}', PAIR)}",
        "a.ele": "2 4 1\n1 1 2 3 4 3\n2 2 3 4 5 4\n# made by hand\n",
        "a.face": "1 1\n1 1 3 4 7\n",
    },
    "freefem": {
        "a.msh": f"5 2 1\n{points('{x} {y} {z} 0', PAIR)}1 2 3 4 3\n2 3 4 5 4\n1 3 4 7\n",
    },
    "dolfin": {
        "a.xml": DOLFIN,
        "a_facet_region.xml": f"<dolfin>{collection(2, (0, 1, 7))}</dolfin>\n",
    },
    "openfoam": {name: data.decode() for name, data in foam_house().items()},
}
#: These are read here, and the others by a library in a second process.
QUICK = {
    **{key: {name: text.encode() for name, text in own.items()} for key, own in TEXT.items()},
    "openfoam binary": foam_house("<id"),
    "openfoam big-endian": foam_house(">qf"),
}
SAMPLES = QUICK | {
    "exodus": {"a.e": exodus()},
    "med": {"a.med": med()},
    "vtk": {
        "a.vtk": (
            "# vtk DataFile Version 3.0\nhouse\nASCII\nDATASET UNSTRUCTURED_GRID\n"
            f"POINTS 12 float\n{points('{x} {y} {z}')}CELLS 5 32\n{rows([8, 5, 6, 4], 0)}"
            f"4 {words(INLET, 0)}\nCELL_TYPES 5\n12 14 13 10 9\nCELL_DATA 5\n"
            "SCALARS CellEntityIds int 1\nLOOKUP_TABLE default\n3 4 4 4 7\n"
        ).encode()
    },
}


def read(folder, files, **options):
    """Write the files, and read the first."""
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
    return read_mesh(folder / next(iter(files)), **options)


def area(mesh, name):
    a, b, c = mesh.points[mesh.boundaries[name].T]
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2
