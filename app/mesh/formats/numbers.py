"""Numbers from text or binary data, read in bulk, with messages that name the line."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from typing import Literal

import numpy as np

from app.mesh.formats.source import decode, truncated
from app.runtime.arrays import Floats, Ints, offsets_of
from app.runtime.errors import InputError

_FORTRAN = bytes.maketrans(b"dD", b"ee")
_NUMBER = re.compile(rb"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?|nan|inf|infinity)", re.I)
_CHUNK = 2**22


def _parse(text: bytes, first_line: int) -> tuple[Floats, Ints]:
    """The numbers in whole lines of text, and how many each line has."""
    codes = np.frombuffer(text, dtype=np.uint8)
    filled = codes > 32
    starts = np.flatnonzero(filled & ~np.concatenate([[False], filled[:-1]]))
    line_ends = np.append(np.flatnonzero(codes[:-1] == 10), len(codes))
    counts = np.diff(np.searchsorted(starts, line_ends), prepend=0)
    if not len(starts):
        return np.zeros(0), counts
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            values = np.fromstring(text.translate(_FORTRAN), sep=" ")
        if len(values) == len(starts):
            return values, counts
    except (ValueError, DeprecationWarning):
        pass
    for number, line in enumerate(text.split(b"\n"), first_line):
        for word in line.split():
            if not _NUMBER.fullmatch(word):
                cure = "write decimals with a point" if b"," in word else "correct it"
                raise InputError(f"line {number}: {decode(word[:40])!r} is not a number; {cure}")
    raise truncated(f"the numbers from line {first_line} on cannot be read")


def whole(values: Floats, where: Callable[[int], str]) -> Ints:
    """``values`` as integers; ``where`` names the place of one that is not, by its flat index."""
    if values.dtype.kind == "f":
        for k in np.flatnonzero((values != np.rint(values)) | ~(np.abs(values) <= 2**53))[:1]:
            raise InputError(
                f"{where(int(k))}: expected a whole number, not {values.flat[k]:g}; "
                "check this line and the counts before it"
            )
    return values.astype(np.int64)


class Text:
    """The numbers in some text, to be taken in turn or by lines.

    Row ``r``, the r-th line that is not blank, is line ``lines[r]`` of the file and holds
    ``values[offsets[r]:offsets[r + 1]]``.
    """

    def __init__(self, text: bytes, first_line: int = 1) -> None:
        values, counts = [np.zeros(0)], [np.zeros(0, dtype=np.int64)]
        start, line = 0, first_line
        while start < len(text):
            end = text.find(b"\n", start + _CHUNK) + 1 or len(text)
            numbers, per_line = _parse(text[start:end], line)
            values.append(numbers)
            counts.append(per_line)
            start, line = end, line + len(per_line)
        widths = np.concatenate(counts)
        self.values = np.concatenate(values)
        self.lines = np.flatnonzero(widths) + first_line
        self.widths = widths[widths > 0]
        self.offsets = offsets_of(self.widths)
        self.last_line = max(line - 1, first_line)
        self.at = 0

    def where(self, index: int) -> str:
        """The line of a value."""
        row = np.searchsorted(self.offsets, index, side="right") - 1
        return f"line {self.lines[row] if row < len(self.lines) else self.last_line}"

    def take(self, count: int, kind: str = "f8") -> Floats:
        """The next ``count`` numbers; ``kind`` is their NumPy type in the format's binary form."""
        start = self.at
        if not 0 <= count <= len(self.values) - start:
            raise truncated(f"the numbers end at line {self.last_line}, short of the stated count")
        self.at += int(count)
        values = self.values[start : self.at]
        return values if kind[0] == "f" else whole(values, lambda k: self.where(start + k))

    def count(self, kind: str = "i4") -> int:
        return int(self.take(1, kind)[0])

    def table(self, count: int, width: int, kind: str) -> Floats:
        """The next ``count`` records; if most start a line, one that does not is a fault."""
        starts = np.arange(self.at, min(self.at + count * width + 1, len(self.values)), width)
        aligned = self.offsets[np.searchsorted(self.offsets, starts)] == starts
        for k in np.flatnonzero(aligned[:-1] & ~aligned[1:])[:1]:
            if (self.widths == width).sum() > count / 2:
                raise truncated(f"{self.where(starts[k])} does not have {width} numbers")
        return self.take(count * width, kind).reshape(count, width)

    def row_lines(self, indices: Ints) -> Ints:
        """The line numbers of some values."""
        return self.lines[np.searchsorted(self.offsets, indices, side="right") - 1]

    def integers(self, indices: Ints) -> Ints:
        """The whole numbers at some places."""
        return whole(self.values[indices], lambda k: self.where(indices.flat[k]))

    def rows(self, count: int, least: int) -> Ints:
        """Take ``count`` rows, each of ``least`` numbers or more, and give their indices."""
        first = int(np.searchsorted(self.offsets, self.at))
        if not 0 <= count <= len(self.widths) - first:
            raise truncated(f"the rows end at line {self.last_line}, short of the stated {count:,}")
        rows = np.arange(first, first + count)
        self.require(rows, self.widths[rows] >= least, f"expected at least {least} numbers")
        self.at = int(self.offsets[first + count])
        return rows

    def columns(self, rows: Ints, start: int, stop: int) -> Floats:
        return self.values[self.offsets[rows, None] + np.arange(start, stop)]

    def require(self, rows: Ints, good: Ints, otherwise: str) -> None:
        """Refuse the first of ``rows`` that is not ``good``."""
        for row in rows[~good][:1]:
            raise truncated(f"line {self.lines[row]}: {otherwise}")

    def finish(self) -> None:
        """Refuse numbers that no count accounts for."""
        if self.at < len(self.values):
            raise InputError(
                f"{self.where(self.at)}: there are more numbers than the file's counts state; "
                "correct the count"
            )


class Binary:
    """Binary numbers to be taken in turn, like those of ``Text``."""

    def __init__(self, data: bytes, at: int, byte_order: str) -> None:
        self.data, self.at = data, at
        self.byte_order: Literal["<", ">"] = ">" if byte_order == ">" else "<"

    def records(self, count: int, layout: np.dtype) -> Floats:
        if not 0 <= count <= (len(self.data) - self.at) // layout.itemsize:
            raise truncated(f"the data after byte {self.at:,} is short of the stated count")
        values = np.frombuffer(self.data, layout.newbyteorder(self.byte_order), count, self.at)
        self.at += values.nbytes
        return values

    def take(self, count: int, kind: str = "f8") -> Floats:
        values = self.records(int(count), np.dtype(kind))
        return values.astype(np.float64 if kind[0] == "f" else np.int64)

    def count(self, kind: str = "i4") -> int:
        return int(self.take(1, kind)[0])


def find_numbers(known: Ints, wanted: Ints, noun: str, user: Callable[[int], str]) -> Ints:
    """The position in ``known`` of each wanted number; ``user`` names who wants one."""
    order = np.argsort(known, kind="stable")
    ordered = known[order]
    for k in np.flatnonzero(np.diff(ordered) == 0)[:1]:
        raise InputError(f"{noun} {ordered[k]} is defined twice; give each {noun} its own number")
    if len(known) and ordered[-1] - ordered[0] == len(known) - 1:
        found = np.clip(wanted - ordered[0], 0, len(known) - 1)
    else:
        found = np.minimum(np.searchsorted(ordered, wanted), len(known) - 1)
    missing = ordered[found] != wanted if len(known) else np.ones(len(wanted), dtype=bool)
    for k in np.flatnonzero(missing)[:1]:
        raise truncated(f"{user(int(k))} uses {noun} {wanted[k]}, which is not defined")
    return order[found]
