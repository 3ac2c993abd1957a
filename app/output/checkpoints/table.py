"""A table of a checkpoint: rows of little-endian doubles, each of which belongs to one id.

Each rank writes a piece with its own rows. The table's index has the id of every row, in rank
order, and only rank 0 handles it. Each block of rows has a CRC-32, so a reader checks all that it
takes, and holds one block at a time beside its own rows.
"""

from __future__ import annotations

import math
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from app.dg.space import spans
from app.output import layout
from app.output.files import replacing, writing
from app.output.sharing import make_folder
from app.runtime.arrays import Floats, Ints, offsets_of
from app.runtime.collective import collective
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
        pieces = comm.gather({"rows": len(self.owned), "crc32": checksums})
        shares, index = comm.gather(self.ids[self.owned]), b""
        with collective(comm):
            if shares is not None:
                index = np.concatenate(shares).astype("<i8").tobytes()
                with replacing(path / layout.index_name(self.name), durable=True) as file:
                    file.write(index)
        return {
            "arrays": shapes,
            "block_rows": block_rows,
            "pieces": pieces,
            "index_crc32": zlib.crc32(index),
        }

    def read(self, path: Path, entry: dict[str, Any], comm: Intracomm) -> dict[str, Floats]:
        """This rank's arrays, from whichever ranks wrote their rows. Collective."""
        wanted, places = comm.gather(self.ids), []
        with collective(comm):
            if wanted is not None:
                index = path / layout.index_name(self.name)
                ids = np.frombuffer(read_bytes(index, checksum=entry["index_crc32"]), dtype="<i8")
                order = np.argsort(ids)
                places = [order[np.searchsorted(ids, share, sorter=order)] for share in wanted]
        mine = comm.scatter(places)
        with collective(comm):
            arrays = self._read_rows(path, entry, mine)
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
