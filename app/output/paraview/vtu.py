"""VTK's XML files for a grid of simplices in pieces. Serial.

VTK's own writers need a whole piece in memory, and take longer to import than a small run takes.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from app.measure.columns import tensor_components
from app.output.files import replacing, write_text
from app.runtime.arrays import Floats, Ints

_CELL_TYPES = {2: 3, 3: 5, 4: 10}
"""VTK's line, triangle and tetrahedron, by their corners."""
_TYPES = {"<f4": "Float32", "<f8": "Float64", "<i4": "Int32", "<i8": "Int64", "|u1": "UInt8"}


class Array(NamedTuple):
    section: str
    name: str
    dtype: str
    components: int = 1

    def attributes(self) -> str:
        text = f'type="{_TYPES[self.dtype]}" Name="{self.name}"'
        if self.components > 1:
            text += f' NumberOfComponents="{self.components}"'
        if self.components > 3:
            names = tensor_components(self.components)
            text += "".join(f' ComponentName{k}="{ij}"' for k, ij in enumerate(names))
        return text


POINTS = Array("Points", "points", "<f8", 3)


def point_arrays(fields: Mapping[str, Floats]) -> list[Array]:
    """An array for each field (cells, points, components). VTK's vectors have three parts."""
    sizes = {name: field.shape[2] if field.ndim > 2 else 1 for name, field in fields.items()}
    return [Array("PointData", name, "<f4", 3 if n == 2 else n) for name, n in sizes.items()]


def _opening(kind: str) -> str:
    return (
        '<?xml version="1.0"?>\n'
        f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
    )


def _sections(tags: dict[Array, str], prefix: str = "") -> str:
    text = ""
    for section in dict.fromkeys(array.section for array in tags):
        inner = "".join(f"  {tag}\n" for array, tag in tags.items() if array.section == section)
        text += f"<{prefix}{section}>\n{inner}</{prefix}{section}>\n"
    return text


def write_collection(path: Path, frames: Iterable[tuple[float, str]]) -> None:
    """A .pvd file, which lists the time and the file of each frame."""
    entries = "".join(f'  <DataSet timestep="{t:.15g}" file="{name}"/>\n' for t, name in frames)
    write_text(path, f"{_opening('Collection')}<Collection>\n{entries}</Collection>\n</VTKFile>\n")


def write_frame(path: Path, arrays: Iterable[Array], pieces: Iterable[str]) -> None:
    """A .pvtu file, which names the pieces of a grid."""
    tags = {array: f"<PDataArray {array.attributes()}/>" for array in (*arrays, POINTS)}
    sources = "".join(f'<Piece Source="{name}"/>\n' for name in pieces)
    write_text(
        path,
        f'{_opening("PUnstructuredGrid")}<PUnstructuredGrid GhostLevel="0">\n'
        f"{_sections(tags, 'P')}{sources}</PUnstructuredGrid>\n</VTKFile>\n",
    )


def write_piece(
    path: Path,
    arrays: Iterable[Array],
    shape: tuple[int, int, int],
    patches: Iterable[tuple[Ints, dict[str, Floats]]],
) -> None:
    """A .vtu file whose ``shape`` is its points, its simplices and the corners of each.

    A patch has simplices of its own points, and values for ``points`` and the arrays. Every
    array's place in the file is known, so the patches are written as they come.
    """
    points, cells, corners = shape
    index = "<i4" if corners * cells < 2**31 else "<i8"
    counts = {a: cells if a.section == "CellData" else points for a in (*arrays, POINTS)}
    counts[Array("Cells", "connectivity", index)] = corners * cells
    counts[Array("Cells", "offsets", index)] = cells
    counts[Array("Cells", "types", "|u1")] = cells
    sizes = {a: n * a.components * np.dtype(a.dtype).itemsize for a, n in counts.items()}
    starts = np.cumsum([0, *(8 + size for size in sizes.values())]).tolist()
    tags = {
        array: f'<DataArray {array.attributes()} format="appended" offset="{start}"/>'
        for array, start in zip(sizes, starts, strict=False)
    }
    head = (
        f"{_opening('UnstructuredGrid')}<UnstructuredGrid>\n"
        f'<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">\n{_sections(tags)}'
        '</Piece>\n</UnstructuredGrid>\n<AppendedData encoding="raw">\n_'
    ).encode()
    places = {array: len(head) + start for array, start in zip(sizes, starts, strict=False)}
    with replacing(path) as file:

        def put(array: Array, data: bytes) -> None:
            file.seek(places[array])
            places[array] += file.write(data)

        file.write(head)
        for array, size in sizes.items():
            put(array, size.to_bytes(8, "little"))
        points_done = cells_done = 0
        for simplices, values in patches:
            values = values | {
                "connectivity": simplices.astype(index) + points_done,
                "offsets": corners * (cells_done + 1 + np.arange(len(simplices))),
                "types": np.full(len(simplices), _CELL_TYPES[corners]),
            }
            for array in sizes:
                data = np.asarray(values[array.name], dtype=array.dtype)
                if array.components == 3 and data.shape[1] == 2:
                    data = np.pad(data, ((0, 0), (0, 1)))
                put(array, data.tobytes())
            points_done += len(values["points"])
            cells_done += len(simplices)
        file.seek(len(head) + starts[-1])
        file.write(b"\n</AppendedData>\n</VTKFile>\n")
