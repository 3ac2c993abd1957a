"""The MATLAB files of the lymph library: a struct ``region`` with one-based indices."""

from __future__ import annotations

import zlib

import numpy as np

from app.mesh.formats import apart
from app.mesh.formats.draft import Draft, Elements, Group, by_value, numbered_groups
from app.mesh.formats.numbers import Binary, whole
from app.mesh.formats.source import Source, size_limit, truncated
from app.mesh.repair import Labels
from app.runtime.arrays import Ints
from app.runtime.errors import InputError

_HEADER_BYTES, _COMPRESSED = 128, 15


def _checksums_hold(data: bytes) -> bool:
    """Whether every variable is compressed, as is usual; a damaged one is refused."""
    stream = Binary(data, _HEADER_BYTES, "<" if data[126:128] == b"IM" else ">")
    while stream.at < len(data):
        kind, length = map(int, stream.take(2, "u4"))
        if kind != _COMPRESSED:
            return False
        unpacker = zlib.decompressobj()
        unpacker.decompress(data[stream.at : stream.at + length], size_limit())
        if not unpacker.eof:
            raise truncated(f"the variable at byte {stream.at:,} does not unpack")
        stream.at += length
    return True


def read(source: Source) -> Draft:
    if source.data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's -v7.3 format is not read; use save(file, 'region', '-v7')")
    if source.data[126:128] not in (b"IM", b"MI"):
        raise InputError("this is not a whole MATLAB file; use save(file, 'region', '-v7')")
    region = apart.load("readers.lymph.library", source.data, safe=_checksums_hold(source.data))

    def integers(field: str) -> Ints:
        return whole(region[field], lambda _: f"region.{field}")

    elements = Elements.of(integers("connectivity") - 1, region["sizes"])
    cells, groups = np.arange(len(elements)), []
    if region["id"].size == len(cells):
        groups += numbered_groups(integers("id").ravel(), cells)
    if region["bc_tag"].size:
        edges, tags = integers("connectivity_bc") - 1, integers("bc_tag").ravel()
        if edges.shape != (len(tags), 2):
            raise truncated("region.bc_tag does not have one tag for each row of connectivity_bc")
        groups += [Group(edges[rows], number=tag, of="edges") for tag, rows in by_value(tags)]
    return Draft(region["coord"], elements, groups, Labels("element {}", cells + 1))
