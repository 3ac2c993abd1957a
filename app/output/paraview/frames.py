"""The fields as a ParaView time series: each rank writes its own piece of every frame."""

from __future__ import annotations

import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from app.output import layout
from app.output.files import replacing, write_text, writing
from app.output.paraview.subdivision import Subdivision, default_subdivisions
from app.output.samples import TENSOR_COMPONENTS
from app.runtime.arrays import Floats
from app.runtime.collective import collective

if TYPE_CHECKING:
    from app.flow.evolution import Evolution

_VTK_TRIANGLE = 5
_VTK_TYPES = {"<f4": "Float32", "<f8": "Float64", "<i4": "Int32", "<i8": "Int64", "|u1": "UInt8"}
_SHORT_SERIES = 100
"""A longer series has its .pvd rewritten once a second at most, and not for every frame."""


class _Array(NamedTuple):
    section: str
    name: str
    dtype: str
    components: int = 1

    def attributes(self) -> str:
        text = f'type="{_VTK_TYPES[self.dtype]}" Name="{self.name}"'
        if self.components > 1:
            text += f' NumberOfComponents="{self.components}"'
        if self.components == 4:
            text += "".join(f' ComponentName{k}="{ij}"' for k, ij in enumerate(TENSOR_COMPONENTS))
        return text


_DATA = (
    _Array("PointData", "velocity", "<f4", 3),
    _Array("PointData", "pressure", "<f4"),
    _Array("PointData", "stress", "<f4", 4),
    _Array("PointData", "cauchy_stress", "<f4", 4),
    _Array("PointData", "vorticity", "<f4"),
    _Array("CellData", "cell", "<i4"),
    _Array("CellData", "rank", "<i4"),
    _Array("CellData", "degree", "|u1"),
    _Array("Points", "points", "<f8", 3),
)


def _opening(kind: str) -> str:
    return (
        '<?xml version="1.0"?>\n'
        f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
    )


def _sections(tags: dict[_Array, str], prefix: str = "") -> str:
    text = ""
    for section in dict.fromkeys(array.section for array in tags):
        inner = "".join(f"  {tag}\n" for array, tag in tags.items() if array.section == section)
        text += f"<{prefix}{section}>\n{inner}</{prefix}{section}>\n"
    return text


def _in_space(vectors: Floats) -> Floats:
    return np.column_stack([vectors, np.zeros(len(vectors))])


class Series:
    """The list of frames in fields.pvd, which names only frames that are whole. Serial.

    It starts with the frames of the folder ``past`` up to ``step``; any others are removed.
    """

    def __init__(self, folder: Path, dt: float, past: Path | None, step: int) -> None:
        self._folder, self._dt, self._listed_at = folder, dt, 0.0
        with writing(folder / layout.FRAMES):
            self.steps = [s for s in layout.frame_steps(past) if s <= step] if past else []
            if past is not None and not past.samefile(folder):
                self._take_over(past)
            self.write()
            layout.remove_frames(folder, keep=set(self.steps))
            (folder / layout.FRAMES).mkdir(exist_ok=True)

    def _take_over(self, past: Path) -> None:
        wanted, target = set(self.steps), self._folder / layout.FRAMES
        target.mkdir(exist_ok=True)
        for step, path in layout.frame_files(past):
            if step in wanted:
                try:  # a frame is never changed in place, so two folders can share it
                    os.link(path, target / path.name)
                except OSError:
                    shutil.copyfile(path, target / path.name)

    def add(self, step: int) -> None:
        self.steps.append(step)
        if len(self.steps) <= _SHORT_SERIES or time.monotonic() - self._listed_at > 1:
            self.write()

    def write(self) -> None:
        entries = "".join(
            f'  <DataSet timestep="{step * self._dt:.15g}" '
            f'file="{layout.FRAMES}/{layout.frame_name(step)}"/>\n'
            for step in self.steps
        )
        text = f"{_opening('Collection')}<Collection>\n{entries}</Collection>\n</VTKFile>\n"
        write_text(self._folder / layout.SERIES, text)
        self._listed_at = time.monotonic()


class Frames:
    """Writes the present fields of a simulation into ``folder``/fields. Collective."""

    def __init__(self, simulation: Evolution, folder: Path) -> None:
        self._simulation, self._folder = simulation, folder / layout.FRAMES
        case, part, facts = simulation.case, simulation.problem.part, simulation.problem.facts
        triangles = simulation.comm.allreduce(int(part.simplex_offsets[part.owned]))
        count = case.output_subdivisions
        if count is None:
            count = default_subdivisions(facts.degrees[1], triangles)
        self._grid = Subdivision(part, max(count, 1))
        self._ranks = np.flatnonzero(facts.cells_per_rank).tolist()
        self._data = [array for array in _DATA if case.is_flow or array.name != "velocity"]

    def write(self) -> None:
        comm, step = self._simulation.comm, self._simulation.steps_done
        with collective(comm):
            if comm.rank in self._ranks:
                self._write_piece(self._folder / layout.piece_name(step, comm.rank))
        with collective(comm):
            if comm.rank == 0:
                write_text(self._folder / layout.frame_name(step), self._frame_text(step))

    def _frame_text(self, step: int) -> str:
        tags = {array: f"<PDataArray {array.attributes()}/>" for array in self._data}
        pieces = "".join(f'<Piece Source="{layout.piece_name(step, r)}"/>\n' for r in self._ranks)
        return (
            f'{_opening("PUnstructuredGrid")}<PUnstructuredGrid GhostLevel="0">\n'
            f"{_sections(tags, 'P')}{pieces}</PUnstructuredGrid>\n</VTKFile>\n"
        )

    def _write_piece(self, path: Path) -> None:
        """Every array's place in the file is known, so the patches are written as they come."""
        grid, index = self._grid, self._grid.index_type.str
        points, triangles = grid.point_count, grid.triangle_count
        counts = {a: triangles if a.section == "CellData" else points for a in self._data}
        counts[_Array("Cells", "connectivity", index)] = 3 * triangles
        counts[_Array("Cells", "offsets", index)] = triangles
        counts[_Array("Cells", "types", "|u1")] = triangles
        sizes = {a: n * a.components * np.dtype(a.dtype).itemsize for a, n in counts.items()}
        starts = np.cumsum([0, *(8 + size for size in sizes.values())]).tolist()
        tags = {
            array: f'<DataArray {array.attributes()} format="appended" offset="{start}"/>'
            for array, start in zip(sizes, starts, strict=False)
        }
        head = (
            f"{_opening('UnstructuredGrid')}<UnstructuredGrid>\n"
            f'<Piece NumberOfPoints="{points}" NumberOfCells="{triangles}">\n{_sections(tags)}'
            '</Piece>\n</UnstructuredGrid>\n<AppendedData encoding="raw">\n_'
        ).encode()
        places = {array: len(head) + start for array, start in zip(sizes, starts, strict=False)}
        with replacing(path) as file:

            def put(array: _Array, data: bytes) -> None:
                file.seek(places[array])
                places[array] += file.write(data)

            file.write(head)
            for array, size in sizes.items():
                put(array, size.to_bytes(8, "little"))
            for values in self._patch_values():
                for array in sizes:
                    put(array, np.asarray(values[array.name], dtype=array.dtype).tobytes())
            file.seek(len(head) + starts[-1])
            file.write(b"\n</AppendedData>\n</VTKFile>\n")

    def _patch_values(self) -> Iterator[dict[str, Floats]]:
        simulation, grid, done = self._simulation, self._grid, 0
        part = simulation.problem.part
        for patch in grid.patches:
            cells, points = grid.lattice_points(patch)
            fields = simulation.fields.at(cells, points) | {"points": points}
            values = {
                name: field.reshape(-1, *field.shape[2:])[patch.distinct]
                for name, field in fields.items()
            }
            for name in {"points", "velocity"} & values.keys():
                values[name] = _in_space(values[name])
            cells = np.repeat(cells, grid.count**2)
            yield values | {
                "cell": part.cell_ids[cells],
                "rank": np.full(len(cells), simulation.comm.rank),
                "degree": part.cell_data["degree"][cells],
                "connectivity": patch.triangles,
                "offsets": 3 * np.arange(done + 1, done + len(cells) + 1),
                "types": np.full(len(cells), _VTK_TRIANGLE),
            }
            done += len(cells)
