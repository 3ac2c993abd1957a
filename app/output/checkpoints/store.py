"""Checkpoints, written and read by all ranks at once, on any number of ranks.

Each rank writes a row of little-endian doubles for each of its cells. ``cells.bin`` has the cell
of every row, in rank order. The header, written last, has a CRC-32 for each block of rows, so a
reader checks all that it takes and holds one block at a time beside its own rows.
"""

from __future__ import annotations

import hashlib
import json
import math
import zlib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from app.dg.space import spans
from app.output import layout
from app.output.files import replacing, sync_folder, write_text, writing
from app.runtime.arrays import Floats, Ints, offsets_of
from app.runtime.collective import collective
from app.runtime.errors import InputError

if TYPE_CHECKING:
    from app.flow.evolution import Evolution

FORMAT = 1
BLOCK_BYTES = 1 << 20

_MUST_MATCH = {
    "mesh": "another mesh",
    "degrees": "another -degree",
    "dt": "-dt {}",
    "time_scheme": "-time_scheme {}",
    "theta": "-theta {}",
    "density": "-density {}",
    "is_flow": "a case stated in the other form (as a flow, or by its stress)",
}


class DamagedCheckpoint(InputError):
    """A checkpoint with a file that is missing, cut short or changed."""


def _checksum(content: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def _read(path: Path, start: int = 0, size: int = -1, checksum: int | None = None) -> bytes:
    try:
        with open(path, "rb") as file:
            file.seek(start)
            data = file.read(size)
    except FileNotFoundError:
        raise DamagedCheckpoint(f"{path} is missing") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; mend that and try again") from None
    if checksum is not None and zlib.crc32(data) != checksum:
        raise DamagedCheckpoint(f"{path} does not match its checksum")
    return data


def _read_header(path: Path) -> dict[str, Any]:
    try:
        header = json.loads(_read(path))
        intact = header.pop("crc32") == _checksum(header)
    except (ValueError, KeyError, TypeError, AttributeError):
        intact = False
    if not intact:
        raise DamagedCheckpoint(f"{path} does not match its checksum")
    if header["format"] != FORMAT:
        raise InputError(
            f"{path} has format {header['format']}, and this version reads format {FORMAT}; "
            "update polystokes"
        )
    return dict(header)


class Checkpoints:
    """Saves and restores the state of a simulation. Collective."""

    def __init__(self, simulation: Evolution) -> None:
        self._simulation, self._comm = simulation, simulation.comm
        case, part, facts = simulation.case, simulation.problem.part, simulation.problem.facts
        own = np.column_stack([part.cell_ids, part.cell_data["degree"]])[: part.owned]
        shares = self._comm.gather(own) or [own[:0]]  # rank 0 alone, which has the mesh anyway
        self._cells, degrees = np.concatenate(shares).astype("<i8").T
        self._discretisation = {
            "mesh": facts.identity,
            "degrees": hashlib.sha256(degrees[np.argsort(self._cells)].tobytes()).hexdigest(),
            "dt": case.dt,
            "time_scheme": case.time_scheme,
            "theta": case.theta if case.time_scheme == "theta" else None,
            "density": case.density,
            "is_flow": case.is_flow,
        }

    def save(self, folder: Path) -> None:
        """Add a checkpoint of the present step; of the others, only the newest is kept."""
        try:
            self._write(layout.checkpoint_path(folder, self._simulation.steps_done))
        except InputError:
            if self._comm.rank == 0:
                with suppress(OSError):
                    layout.remove_checkpoints(folder, keep=layout.checkpoint_steps(folder))
            raise
        with collective(self._comm), writing(folder):
            if self._comm.rank == 0:
                layout.remove_checkpoints(folder, keep=layout.checkpoint_steps(folder)[-2:])

    def _write(self, path: Path) -> None:
        comm, simulation = self._comm, self._simulation
        arrays, numbers = simulation.snapshot()
        shapes = [(name, array.shape[1:]) for name, array in arrays.items()]
        block_rows = max(BLOCK_BYTES // (8 * sum(math.prod(shape) for _, shape in shapes)), 1)
        owned, checksums = simulation.problem.part.owned, []
        with collective(comm), writing(path):
            if owned:
                path.mkdir(parents=True, exist_ok=True)
                with replacing(path / layout.rows_name(comm.rank), durable=True) as file:
                    for span in spans(owned, block_rows):
                        rows = [
                            a[span].reshape(span.stop - span.start, -1) for a in arrays.values()
                        ]
                        block = np.hstack(rows).astype("<f8", copy=False).tobytes()
                        checksums.append(zlib.crc32(block))
                        file.write(block)
        pieces = comm.gather({"rows": owned, "crc32": checksums})
        with collective(comm):
            if comm.rank == 0:
                with replacing(path / layout.INDEX, durable=True) as file:
                    file.write(self._cells.tobytes())
                header = {
                    "format": FORMAT,
                    "step": simulation.steps_done,
                    "discretisation": self._discretisation,
                    "steady_tol": simulation.case.steady_tol,
                    "options": simulation.case.to_options_text(),
                    "arrays": shapes,
                    "block_rows": block_rows,
                    "pieces": pieces,
                    "cells_crc32": zlib.crc32(self._cells.tobytes()),
                    "numbers": numbers,
                }
                sync_folder(path)
                text = json.dumps({"crc32": _checksum(header)} | header)
                write_text(path / layout.HEADER, text + "\n", durable=True)
                sync_folder(path)
                sync_folder(path.parent)

    def restore(self, path: Path) -> str:
        """Put the simulation in the state of the checkpoint ``path``, and return its options."""
        comm, case = self._comm, self._simulation.case
        header, places = {}, []
        with collective(comm):
            if comm.rank == 0:
                header = _read_header(path / layout.HEADER)
                self._check(path, header)
                index = _read(path / layout.INDEX, checksum=header["cells_crc32"])
                row_of_cell = np.argsort(np.frombuffer(index, dtype="<i8"))
                ends = np.cumsum(self._simulation.problem.facts.cells_per_rank)
                places = np.split(row_of_cell[self._cells], ends[:-1])
        header, mine = comm.bcast(header), comm.scatter(places)
        with collective(comm):
            arrays = _read_rows(path, header, mine)
        steady = header["numbers"]["steady"] and header["steady_tol"] == case.steady_tol
        self._simulation.restore(arrays, header["numbers"] | {"steady": steady})
        return str(header["options"])

    def _check(self, path: Path, header: dict[str, Any]) -> None:
        for key, words in _MUST_MATCH.items():
            saved = header["discretisation"][key]
            if saved != self._discretisation[key]:
                raise InputError(
                    f"the checkpoint {path} belongs to {words.format(saved)}; a restart cannot "
                    "change that, so leave it as it was or start a new run"
                )
        case = self._simulation.case
        if header["step"] > case.steps:
            raise InputError(
                f"the checkpoint {path} is at t = {header['step'] * case.dt:g}, after -final_time "
                f"{case.final_time:g}; give a later -final_time"
            )


def _read_rows(path: Path, header: dict[str, Any], places: Ints) -> dict[str, Floats]:
    """The rows at ``places`` in the pieces laid end to end."""
    arrays = {name: np.empty((len(places), *shape)) for name, shape in header["arrays"]}
    columns = offsets_of(np.array([math.prod(shape) for _, shape in header["arrays"]]))
    row_bytes, block_rows = 8 * int(columns[-1]), header["block_rows"]
    order = np.argsort(places)
    wanted, first = places[order], 0
    for rank, piece in enumerate(header["pieces"]):
        for span, checksum in zip(spans(piece["rows"], block_rows), piece["crc32"], strict=True):
            low, high = np.searchsorted(wanted, [first + span.start, first + span.stop])
            if low < high:
                extent = span.start * row_bytes, block_rows * row_bytes
                data = _read(path / layout.rows_name(rank), *extent, checksum)
                block = np.frombuffer(data, dtype="<f8").reshape(-1, columns[-1])
                rows = np.split(block[wanted[low:high] - first - span.start], columns[1:-1], axis=1)
                for array, values in zip(arrays.values(), rows, strict=True):
                    array[order[low:high]] = values.reshape(-1, *array.shape[1:])
        first += piece["rows"]
    return arrays
