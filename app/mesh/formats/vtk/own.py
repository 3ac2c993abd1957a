"""Our own .vtu files, written and read without VTK, whose import would slow every run."""

from __future__ import annotations

import zlib
from base64 import b64decode, b64encode
from xml.etree import ElementTree

import numpy as np

from app.mesh.formats import cell_tags
from app.mesh.mesh import Mesh
from app.runtime.arrays import Floats, Ints

LINE, TRIANGLE, POLYGON, POLYHEDRON = 3, 5, 7, 42
#: The field-data array that holds the mesh's tiling: a cell and four points for each tetrahedron.
TILING = "polystokes_tiling"
_TYPES = {"Float64": "<f8", "Int64": "<i8", "Int32": "<i4", "UInt8": "u1"}
_PREFIXES = {"FieldData": "field:", "CellData": "cell:", "Points": "", "Cells": ""}
_HEADER_LENGTH = len(b64encode(bytes(4 * 8)))


def _seal(data: bytes, version: int) -> bytes:
    return b"<!-- polystokes vtu %d, crc32 %08x -->\n" % (version, zlib.crc32(data))


def is_sealed(data: bytes) -> bool:
    """Whether the checksum on the last line shows the file to be just as ``vtu`` wrote it."""
    length = len(_seal(b"", 1))
    return any(data[-length:] == _seal(data[:-length], v) for v in cell_tags.FORMATS.values())


def _array(name: str, kind: str, values: Floats) -> str:
    """One zlib block, after a header of the count of blocks and their sizes."""
    raw = np.asarray(values, dtype=_TYPES[kind]).tobytes()
    packed = zlib.compress(raw, 1)
    header = np.array([1, len(raw), len(raw), len(packed)], dtype="<u8").tobytes()
    width = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
    return (
        f'<DataArray type="{kind}" Name="{name}" NumberOfTuples="{len(values)}"{width} '
        f'format="binary">\n{(b64encode(header) + b64encode(packed)).decode()}\n</DataArray>'
    )


def cell_arrays(mesh: Mesh, faces: Ints) -> dict[str, Ints]:
    """VTK's arrays for the cells followed by some faces. A polyhedron lists each point once."""
    sizes, nodes, kinds, extra = mesh.sides, mesh.vertices, [POLYGON, LINE], {}
    if mesh.dimension == 3:
        keys = np.unique(mesh.corner_cells[:, None] * len(mesh.points) + mesh.vertices)
        cells, nodes = np.divmod(keys, len(mesh.points))
        sizes, kinds = np.bincount(cells), [POLYHEDRON, TRIANGLE]
        stream = np.insert(mesh.vertices, 0, 3, axis=1).ravel()
        extra = {
            "faces": np.insert(stream, 4 * mesh.offsets[:-1], mesh.sides),
            "faceoffsets": np.append(np.cumsum(4 * mesh.sides + 1), np.full(len(faces), -1)),
        }
    return {
        "connectivity": np.append(nodes, faces),
        "offsets": np.cumsum(np.append(sizes, np.full(len(faces), mesh.dimension))),
        "types": np.repeat(np.array(kinds, dtype=np.uint8), [mesh.cell_count, len(faces)]),
        **extra,
    }


def vtu(mesh: Mesh) -> bytes:
    """The polygons or polyhedra, then a line or a triangle for each tagged face."""
    faces, arrays, table = cell_tags.encode(mesh)
    fields = [_array(cell_tags.TABLE, "UInt8", np.frombuffer(table, dtype=np.uint8))]
    if mesh.tiling is not None and len(mesh.tiling.cells):
        rows = np.column_stack([mesh.tiling.cells, mesh.tiling.points])
        fields.append(_array(TILING, "Int64", rows.ravel()))
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64" compressor="vtkZLibDataCompressor">',
        "<UnstructuredGrid>\n<FieldData>",
        *fields,
        "</FieldData>",
        f'<Piece NumberOfPoints="{len(mesh.points)}" NumberOfCells="{len(arrays["region"])}">',
        "<CellData>",
        *(_array(name, "Int32", values) for name, values in arrays.items()),
        "</CellData>\n<Points>",
        _array("points", "Float64", np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dimension)))),
        "</Points>\n<Cells>",
        *(
            _array(name, "UInt8" if name == "types" else "Int64", values)
            for name, values in cell_arrays(mesh, faces).items()
        ),
        "</Cells>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n",
    ]
    data = "\n".join(lines).encode()
    return data + _seal(data, cell_tags.FORMATS[mesh.dimension])


def load(data: bytes) -> dict[str, Floats]:
    """The arrays of a sealed file, named as ``library.load`` names them."""
    root, content = ElementTree.fromstring(data), {}
    for section, prefix in _PREFIXES.items():
        for array in root.iterfind(f".//{section}/DataArray"):
            raw = zlib.decompress(b64decode((array.text or "").strip()[_HEADER_LENGTH:]))
            content[prefix + array.attrib["Name"]] = np.frombuffer(
                raw, _TYPES[array.attrib["type"]]
            )
    content["points"] = content["points"].reshape(-1, 3)
    content["nodes"] = content.pop("connectivity")
    content["sizes"] = np.diff(content.pop("offsets"), prepend=0)
    if "faces" in content:
        ends = content.pop("faceoffsets")
        lengths = np.diff(ends[ends >= 0], prepend=0)
        triangles = np.delete(content.pop("faces"), ends[ends >= 0] - lengths).reshape(-1, 4)
        content["face_counts"] = (lengths - 1) // 4
        content["face_sizes"], content["face_nodes"] = triangles[:, 0], triangles[:, 1:].ravel()
    return content
