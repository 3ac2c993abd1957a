"""A table of a checkpoint: rows of little-endian doubles, each of which belongs to one id.

Each rank writes a piece with its own rows. The table's index has the id of every row, in rank
order. Each block of rows has a CRC-32, so a reader checks all that it takes. Beside its own rows,
a rank holds one block at a time, of the index as of the rows.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from app.output import layout
from app.output.files import replacing, writing
from app.output.sharing import make_folder
from app.runtime.arrays import Floats, Ints, offsets_of, spans
from app.runtime.collective import collective, on_root
from app.runtime.errors import InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

BLOCK_BYTES = 1 << 20


class DamagedCheckpoint(InputError):
    """A checkpoint with a file that is missing, cut short or changed."""


def read_bytes(path: Path, start: int = 0, size: int = -1, checksum: int | None = None) -> bytes:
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


def in_order(values: Ints, places: Ints, comm: Intracomm) -> Iterator[bytes]:
    """The integers of all ranks in the order of their ``places``, a block at a time. Collective.

    The places of all ranks together count up from 0. Only rank 0 gets the blocks' content.
    """
    order = np.argsort(places)
    values, places = values[order], places[order]
    for span in spans(comm.allreduce(len(places)), BLOCK_BYTES // 8):
        mine = slice(*np.searchsorted(places, [span.start, span.stop]))
        share, block = np.zeros((2, span.stop - span.start), np.int64)
        share[places[mine] - span.start] = values[mine]
        comm.Reduce(share, block)
        yield block.astype("<i8").tobytes()


class Table(NamedTuple):
    """This rank's arrays have a row for each of ``ids``, and it writes the rows ``owned``."""

    name: str
    ids: Ints
    owned: Ints

    def write(self, path: Path, arrays: dict[str, Floats], comm: Intracomm) -> dict[str, Any]:
        """Write into the checkpoint ``path``; rank 0 gets the header's entry. Collective."""
        shapes = [(name, array.shape[1:]) for name, array in arrays.items()]
        block_rows = max(BLOCK_BYTES // (8 * sum(math.prod(shape) for _, shape in shapes)), 1)
        checksums = []
        with collective(comm), writing(path):
            if len(self.owned):
                make_folder(path)
                with replacing(path / layout.rows_name(self.name, comm.rank), durable=True) as file:
                    for span in spans(len(self.owned), block_rows):
                        rows = self.owned[span]
                        block = np.hstack([a[rows].reshape(len(rows), -1) for a in arrays.values()])
                        data = block.astype("<f8", copy=False).tobytes()
                        checksums.append(zlib.crc32(data))
                        file.write(data)
        return {
            "arrays": shapes,
            "block_rows": block_rows,
            "pieces": comm.gather({"rows": len(self.owned), "crc32": checksums}),
            "index_crc32": self._write_index(path / layout.index_name(self.name), comm),
        }

    def _write_index(self, path: Path, comm: Intracomm) -> int:
        """It has one writer, since nodes that share a page of a file on NFS may undo each other."""
        places = (comm.exscan(len(self.owned)) or 0) + np.arange(len(self.owned))
        blocks, checksum = in_order(self.ids[self.owned], places, comm), 0
        with collective(comm):
            try:
                if comm.rank == 0:
                    with replacing(path, durable=True) as file:
                        for block in blocks:
                            checksum = zlib.crc32(block, checksum)
                            file.write(block)
            finally:
                for _ in blocks:  # every rank takes part in every block, even after a failure
                    pass
        return checksum

    def read(self, path: Path, entry: dict[str, Any], comm: Intracomm) -> dict[str, Floats]:
        """This rank's arrays, from whichever ranks wrote their rows. Collective."""
        index, order = path / layout.index_name(self.name), np.argsort(self.ids)
        wanted = np.append(self.ids[order], np.iinfo(np.int64).max)
        places, first, checksum = np.full(len(wanted), -1), 0, 0
        while data := on_root(comm, partial(read_bytes, index, first, BLOCK_BYTES // 8 * 8)):
            ids = np.frombuffer(data, "<i8", len(data) // 8)
            slots = np.searchsorted(wanted, ids)
            found = np.flatnonzero(wanted[slots] == ids)
            places[slots[found]] = first // 8 + found
            first, checksum = first + len(data), zlib.crc32(data, checksum)
        with collective(comm):
            if checksum != entry["index_crc32"]:
                raise DamagedCheckpoint(f"{index} does not match its checksum")
            if (places[:-1] < 0).any():
                raise DamagedCheckpoint(f"{index} lacks some of this case's {self.name}")
            arrays = self._read_rows(path, entry, places[np.argsort(order)])
        return arrays

    def _read_rows(self, path: Path, entry: dict[str, Any], places: Ints) -> dict[str, Floats]:
        """The rows at ``places`` in the pieces laid end to end."""
        arrays = {name: np.empty((len(places), *shape)) for name, shape in entry["arrays"]}
        columns = offsets_of(np.array([math.prod(shape) for _, shape in entry["arrays"]]))
        row_bytes, block_rows = 8 * int(columns[-1]), entry["block_rows"]
        order = np.argsort(places)
        wanted, first = places[order], 0
        for rank, piece in enumerate(entry["pieces"]):
            for span, crc in zip(spans(piece["rows"], block_rows), piece["crc32"], strict=True):
                low, high = np.searchsorted(wanted, [first + span.start, first + span.stop])
                if low < high:
                    extent = span.start * row_bytes, block_rows * row_bytes
                    data = read_bytes(path / layout.rows_name(self.name, rank), *extent, crc)
                    block = np.frombuffer(data, dtype="<f8").reshape(-1, columns[-1])
                    rows = np.split(block[wanted[low:high] - first - span.start], columns[1:-1], 1)
                    for array, values in zip(arrays.values(), rows, strict=True):
                        array[order[low:high]] = values.reshape(high - low, *array.shape[1:])
            first += piece["rows"]
        return arrays
