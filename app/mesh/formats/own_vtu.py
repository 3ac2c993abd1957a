"""Our own .vtu files, written and read without VTK, whose import would slow every run."""

from __future__ import annotations

import zlib
from base64 import b64decode, b64encode
from xml.etree import ElementTree

import numpy as np

from app.mesh.formats import cell_tags
from app.mesh.mesh import Mesh
from app.runtime.arrays import Floats

LINE, POLYGON = 3, 7
_TYPES = {"Float64": "<f8", "Int64": "<i8", "Int32": "<i4", "UInt8": "u1"}
_PREFIXES = {"FieldData": "field:", "CellData": "cell:", "Points": "", "Cells": ""}
_HEADER_LENGTH = len(b64encode(bytes(4 * 8)))


def _seal(data: bytes) -> bytes:
    return b"<!-- polystokes vtu 1, crc32 %08x -->\n" % zlib.crc32(data)


def is_sealed(data: bytes) -> bool:
    """Whether the checksum on the last line shows the file to be just as ``vtu`` wrote it."""
    length = len(_seal(b""))
    return data[-length:] == _seal(data[:-length])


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


def vtu(mesh: Mesh) -> bytes:
    """The polygons, then a line for each tagged edge."""
    edges, arrays, table = cell_tags.encode(mesh)
    sizes = np.append(mesh.sides, np.full(len(edges), 2))
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64" compressor="vtkZLibDataCompressor">',
        "<UnstructuredGrid>\n<FieldData>",
        _array(cell_tags.TABLE, "UInt8", np.frombuffer(table, dtype=np.uint8)),
        f'</FieldData>\n<Piece NumberOfPoints="{len(mesh.points)}" NumberOfCells="{len(sizes)}">',
        "<CellData>",
        *(_array(name, "Int32", values) for name, values in arrays.items()),
        "</CellData>\n<Points>",
        _array("points", "Float64", np.pad(mesh.points, ((0, 0), (0, 1)))),
        "</Points>\n<Cells>",
        _array("connectivity", "Int64", np.append(mesh.vertices, edges)),
        _array("offsets", "Int64", np.cumsum(sizes)),
        _array("types", "UInt8", np.where(sizes == 2, LINE, POLYGON)),
        "</Cells>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n",
    ]
    data = "\n".join(lines).encode()
    return data + _seal(data)


def load(data: bytes) -> dict[str, Floats]:
    """The arrays of a sealed file, named as ``vtk_library.load`` names them."""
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
    return content
