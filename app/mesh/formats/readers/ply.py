"""Stanford's PLY, in ASCII or binary of either byte order."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from app.mesh.formats import cell_tags
from app.mesh.formats.draft import Draft, Elements
from app.mesh.formats.numbers import Text, whole
from app.mesh.formats.source import Source, decode, plain_text, truncated
from app.runtime.arrays import Floats, Ints, ranges
from app.runtime.errors import InputError

_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_KINDS = {
    **{"char": "i1", "short": "i2", "int": "i4", "float": "f4", "double": "f8"},
    **{"uchar": "u1", "ushort": "u2", "uint": "u4", "float32": "f4", "float64": "f8"},
    **{f"{u}int{8 * size}": f"{u or 'i'}{size}" for u in ("", "u") for size in (1, 2, 4, 8)},
}


@dataclass(frozen=True)
class _Property:
    name: str
    kind: str
    count_kind: str = ""


class _Body:
    """The data after the header, addressed by number in ASCII and by byte in binary."""

    def __init__(self, data: bytes, order: str, first_line: int) -> None:
        self.order, self.data, self.at = order, data, 0
        self.text = None if order else Text(plain_text(data), first_line)
        self.length = len(self.text.values) if self.text else len(data)

    def size(self, kind: str) -> int:
        return 1 if self.text else int(kind[1])

    def gather(self, places: Ints, kind: str) -> Floats:
        if self.text:
            return self.text.values[places] if kind[0] == "f" else self.text.integers(places)
        count = max(self.length - self.size(kind) + 1, 0)
        return np.ndarray(count, self.order + kind, self.data, strides=1)[places]

    def _length_at(self, at: int, kind: str) -> int:
        if self.text:
            return int(self.text.values[at]) if abs(self.text.values[at]) < 2**31 else -1
        raw = self.data[at : at + int(kind[1])]
        return int.from_bytes(raw, "little" if self.order == "<" else "big")

    def _row_starts(self, name: str, count: int, properties: list[_Property]) -> Ints:
        """Where each row starts. Only a list's own length tells where the next row is."""
        steps = [
            (p.count_kind, self.size(p.count_kind or p.kind), self.size(p.kind)) for p in properties
        ]
        least = sum(step[1] for step in steps)
        short = truncated(f"it ends before the {count:,} '{name}' rows that its header states")
        if count * least > self.length - self.at:
            raise short
        starts = self.at + least * np.arange(count)
        at = self.at + least * count
        if any(p.count_kind for p in properties):
            at = self.at
            for row in range(count):
                starts[row] = at
                for count_kind, size, item in steps:
                    if at >= self.length:
                        raise short
                    length = self._length_at(at, count_kind) if count_kind else 0
                    at += size + item * (length if length >= 0 else self.length)
        if at > self.length:
            raise short
        self.at = at
        return starts

    def element(self, name: str, count: int, properties: list[_Property]) -> dict[str, Floats]:
        """Each property's values; a list gives all its items, and their counts under ``#name``."""
        places, columns = self._row_starts(name, count * bool(properties), properties), {}
        if self.text and len(self.text.lines) > 1:
            for place in np.setdiff1d(places, self.text.offsets)[:1]:
                raise truncated(f"the rows up to {self.text.where(place)} do not fit the header")
        for p in properties:
            if p.count_kind:
                counts = self.gather(places, p.count_kind).astype(np.int64)
                places = places + self.size(p.count_kind)
                items = ranges(np.zeros_like(counts), counts) * self.size(p.kind)
                columns[p.name] = self.gather(np.repeat(places, counts) + items, p.kind)
                columns["#" + p.name] = counts
                places = places + counts * self.size(p.kind)
            else:
                columns[p.name] = self.gather(places, p.kind)
                places = places + self.size(p.kind)
        return columns


def _header(text: bytes) -> tuple[str, list[tuple[str, int, list[_Property]]]]:
    order, elements = "", []
    properties: list[_Property] = []
    for number, line in enumerate(decode(text).lower().split("\n"), 1):
        match line.split():
            case [] | ["ply"] | ["comment" | "obj_info" | "end_header", *_]:
                pass
            case ["format", name, _] if name in _ORDERS:
                order = _ORDERS[name]
            case ["element", name, count] if count.isdecimal():
                properties = []
                elements.append((name, int(count), properties))
            case ["property", "list", count, kind, name] if {count, kind} <= set(_KINDS):
                properties.append(_Property(name, _KINDS[kind], _KINDS[count]))
            case ["property", kind, name] if kind in _KINDS:
                properties.append(_Property(name, _KINDS[kind]))
            case _:
                raise InputError(f"line {number}: {line[:40]!r} is no PLY header line; correct it")
    return order, elements


def read(source: Source) -> Draft:
    end = re.search(rb"(?<=[\r\n])[ \t]*end_header[ \t]*(?:\r?\n|\r)", source.data, re.I)
    if not end:
        raise truncated("its header has no end_header line")
    header = plain_text(source.data[: end.end()])
    order, elements = _header(header)
    body = _Body(source.data[end.end() :], order, 1 + header.count(b"\n"))
    tables = {name: body.element(name, count, properties) for name, count, properties in elements}
    if body.text:
        body.text.at = body.at
        body.text.finish()
    elif body.data[body.at :].strip():
        raise truncated("it holds more data than its header states")
    vertex, face = tables.get("vertex", {}), tables.get("face", {})
    key = next((key for key in ("vertex_indices", "vertex_index") if "#" + key in face), None)
    if key is None or not {"x", "y"} <= set(vertex):
        raise InputError(
            "a PLY mesh needs vertices with x and y, and faces with vertex_indices; "
            "export the faces too"
        )
    points = np.column_stack([vertex[axis] for axis in "xyz" if axis in vertex]).astype(np.float64)
    nodes = whole(face[key], lambda _: "a face")
    sizes = face["#" + key]
    draft = Draft(points, Elements.of(nodes, sizes, np.clip(sizes - 1, 0, 2)))
    cell_tags.add_foreign(draft, {name: v for name, v in face.items() if name[0] != "#"})
    return draft
