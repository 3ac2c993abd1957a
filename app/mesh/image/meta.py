"""MetaImage: lines of ``Key = value``, and the voxels after them (.mha) or beside them (.mhd)."""

from __future__ import annotations

import functools
import math
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from app.expressions.spelling import excerpt
from app.mesh.image.stack import Stack, VoxelSize, damaged, of_bytes
from app.runtime.errors import InputError

_WHOLE = {"CHAR": 1, "SHORT": 2, "INT": 4, "LONG": 4, "LONG_LONG": 8}
_TYPES = {
    **{f"MET_{name}": f"i{size}" for name, size in _WHOLE.items()},
    **{f"MET_U{name}": f"u{size}" for name, size in _WHOLE.items()},
    **{"MET_FLOAT": "f4", "MET_DOUBLE": "f8"},
}
_CHUNK = 1 << 20


def _header(path: Path) -> tuple[dict[str, str], int]:
    """The values by their keys in lower case, and where the header ends."""
    header: dict[str, str] = {}
    with path.open("rb") as file:
        while "elementdatafile" not in header and file.tell() < _CHUNK:
            if not (line := file.readline(_CHUNK)):
                break
            key, _, value = line.decode("utf-8-sig", "surrogateescape").partition("=")
            header[key.strip().lower()] = value.strip()
        for key in ("DimSize", "ElementType", "ElementDataFile"):
            if not header.get(key.lower()):
                raise damaged(f"its header gives no {key}")
        return header, file.tell()


def _is_set(header: dict[str, str], *keys: str) -> bool:
    return any(header.get(key, "").lower() in ("true", "1") for key in keys)


def _inflate(source: Path, offset: int, target: Path, size: int) -> None:
    stream = zlib.decompressobj(zlib.MAX_WBITS | 32)
    with source.open("rb") as packed, target.open("wb") as plain:
        packed.seek(offset)
        while not stream.eof and plain.tell() <= size:
            data = stream.unconsumed_tail or packed.read(_CHUNK)
            if not (plain.write(stream.decompress(data, _CHUNK)) or data):
                break
        if not stream.eof or plain.tell() != size:
            raise damaged("its compressed voxels do not fit DimSize and ElementType")


def meta_image(path: Path, beside: Callable[[str], Path], spare: Callable[[], Path]) -> Stack:
    """``beside`` finds a file that the header names, and ``spare`` names a temporary one."""
    header, offset = _header(path)
    name, kind = header["elementdatafile"], header["elementtype"].upper()
    if int(header.get("elementnumberofchannels", 1)) != 1:
        raise InputError("it has several channels; save it with one grey channel")
    if kind not in _TYPES:
        raise InputError(f"its ElementType {excerpt(kind)} is not one of {', '.join(_TYPES)}")
    if header.get("binarydata", "").lower() == "false":
        raise InputError("its voxels are text; save it with BinaryData = True")
    if name.split()[0] == "LIST" or ("%" in name and name.split()[-1].isdecimal()):
        raise InputError("its voxels are in many files; give -mesh a folder with only those")
    is_big = _is_set(header, "binarydatabyteordermsb", "elementbyteordermsb")
    dtype = np.dtype("<>"[is_big] + _TYPES[kind])
    shape = tuple(int(word) for word in reversed(header["dimsize"].split()))
    size, skipped = math.prod(shape) * dtype.itemsize, int(header.get("headersize", 0))
    if name.upper() != "LOCAL":
        path, offset = beside(name), 0
    offset = skipped if skipped > 0 else offset
    is_packed = _is_set(header, "compresseddata") and not name.lower().endswith(".gz")
    if skipped == -1 and not is_packed:  # the voxels are the end of the file
        offset = max(offset, path.stat().st_size - size)

    @functools.cache
    def voxels() -> Stack:
        if is_packed:
            _inflate(path, offset, plain := spare(), size)
            return of_bytes(plain, shape, dtype)
        if not 0 <= (held := path.stat().st_size - offset) - size <= 2:  # a line may end there
            raise damaged(f"DimSize and ElementType need {size:,} bytes, and there are {held:,}")
        return of_bytes(path, shape, dtype, offset)

    stack = Stack(shape, dtype, lambda k: voxels().plane(k), True)
    sides = header.get("elementspacing", header.get("elementsize", "")).split()
    return replace(stack, voxel=VoxelSize(tuple(map(float, sides)))) if sides else stack
