"""Gmsh's .msh, versions 2 and 4.1, in ASCII or binary."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from app.mesh.formats.draft import Draft, Elements, Group, by_value
from app.mesh.formats.numbers import Binary, Text, find_numbers
from app.mesh.formats.readers.gmsh.elements import shape_of
from app.mesh.formats.shapes import GMSH_EDGE_ORDER
from app.mesh.formats.source import Source, decode, one_part, plain_text, truncated
from app.mesh.repair import Labels
from app.runtime.arrays import Floats, Ints, ranges
from app.runtime.errors import InputError

_HEADER = re.compile(rb"\$MeshFormat\s+(\S+)[ \t]+([01])[ \t]+(\d+)[ \t]*\r?\n?")
_SECTION = re.compile(rb"^[ \t]*\$(\w+)[ \t]*\r?(?:\n|\Z)", re.M)
_NAME = re.compile(rb'\s*(\d{1,9})\s+(-?\d{1,18})\s+(?:"(.*)"|([^"\s].*?))\s*')

Stream = Text | Binary


class _Content:
    """What the sections of one file say. Elements refer to nodes by the file's numbers."""

    def __init__(self, size: str) -> None:
        self.size = size
        self.names: dict[tuple[int, int], str] = {}
        self.physical: dict[tuple[int, int], Ints] = {}
        self.holders: dict[tuple[int, int], Ints] = {}
        self.members: dict[tuple[int, int], list[Ints]] = defaultdict(list)
        self.node_numbers: list[Ints] = []
        self.points: list[Floats] = []
        self.numbers: list[Ints] = []
        self.elements: list[Elements] = []
        self.blocks: list[tuple[tuple[int, int], Ints]] = []
        self.total = self.partitions = self.volumes = 0
        self.present: set[int] = set()

    def read_names(self, text: bytes, first_line: int) -> None:
        lines = [(n, line) for n, line in enumerate(text.split(b"\n"), first_line) if line.strip()]
        for number, line in lines[1:]:
            if not (match := _NAME.fullmatch(line)):
                raise InputError(
                    f'line {number}: write a physical name as: dimension number "name"'
                )
            self.names[int(match[1]), abs(int(match[2]))] = decode(match[3] or match[4] or b"")

    def add(self, numbers: Ints, elements: Elements) -> Ints:
        self.numbers.append(numbers)
        self.elements.append(elements)
        self.total += len(numbers)
        return np.arange(self.total - len(numbers), self.total)

    def nodes_2(self, stream: Stream, count: int) -> None:
        if isinstance(stream, Binary):
            table = stream.records(count, np.dtype([("number", "i4"), ("point", "f8", 3)]))
            self.node_numbers.append(table["number"].astype(np.int64))
            self.points.append(table["point"].astype(np.float64))
        else:
            rows = stream.rows(count, 4)
            self.node_numbers.append(stream.integers(stream.offsets[rows]))
            self.points.append(stream.columns(rows, 1, 4))

    def elements_2(self, stream: Stream, count: int) -> None:
        if isinstance(stream, Binary):
            while count > 0:
                count -= self._binary_run(stream, count)
            return
        rows = stream.rows(count, 4)
        first = stream.offsets[rows]
        numbers, kinds, tags = stream.integers(first[:, None] + np.arange(3)).T
        distinct, which = np.unique(kinds, return_inverse=True)
        shapes = np.array([shape_of(kind) for kind in distinct], dtype=np.int64).reshape(-1, 4)
        sizes, corners, edge_nodes, dimensions = shapes[which].T
        fits = (tags >= 0) & (stream.widths[rows] == 3 + tags + sizes)
        stream.require(rows, fits, "the element has the wrong number of nodes for its type")
        nodes = stream.integers(ranges(first + 3 + tags, sizes))
        elements = Elements.of(nodes, sizes, dimensions, corners, edge_nodes)
        self._note_partitions(stream.integers(first[tags > 3, None] + np.arange(5, 7)))
        self._add_2(numbers, elements, np.where(tags > 0, stream.integers(first + 3), 0))

    def _binary_run(self, stream: Binary, left: int) -> int:
        """Read blocks while their headers are equal: Gmsh gives each element its own block."""
        start = stream.at
        header = stream.take(3, "i4")
        kind, count, tags = map(int, header)
        size, *shape = shape_of(kind)
        if not (0 < count <= left and tags >= 0):
            raise truncated(f"the element block at byte {start:,} has impossible counts")
        width = 3 + count * (1 + tags + size)
        most = max(1, min(left // count, (len(stream.data) - start) // (4 * width), 2**16))
        stream.at = start
        blocks = stream.records(most * width, np.dtype("i4")).reshape(most, width)
        run = int(np.append((blocks[:, :3] == header).all(axis=1), False).argmin())
        stream.at = start + 4 * width * run
        table = blocks[:run, 3:].astype(np.int64).reshape(run * count, -1)
        elements = Elements.block(table[:, 1 + tags :], *shape)
        if tags > 3:
            self._note_partitions(table[:, 3:5])
        self._add_2(table[:, 0], elements, table[:, 1] * (tags > 0))
        return run * count

    def _note_partitions(self, rows: Ints) -> None:
        """Format 2 gives an element the number of partitions that hold it, then its own."""
        rows = rows[rows[:, 0] > 0]
        self.present.update(np.unique(rows[:, 1]).tolist())
        self.partitions = max(self.partitions, rows.max(initial=0))

    def _add_2(self, numbers: Ints, elements: Elements, physical: Ints) -> None:
        indices = self.add(numbers, elements)
        for key, members in by_value(4 * np.abs(physical) + elements.dimensions):
            if key >= 4:
                self.members[key % 4, key // 4].append(indices[members])

    def entities_4(self, stream: Stream, partitioned: bool) -> None:
        if partitioned:
            self.partitions = stream.count(self.size)
            stream.take(2 * stream.count(self.size), "i4")
        for dimension, count in enumerate(stream.take(4, self.size)):
            for _ in range(count):
                entity, parent_dimension = stream.count(), dimension
                if partitioned:
                    parent_dimension = int(stream.take(2, "i4")[0])
                    holders = stream.take(stream.count(self.size), "i4")
                    self.holders[dimension, entity] = holders
                self.volumes += dimension == 3
                stream.take(6 if dimension else 3)
                physical = np.abs(stream.take(stream.count(self.size), "i4"))
                if parent_dimension == dimension:
                    self.physical[dimension, entity] = physical
                if dimension:
                    stream.take(stream.count(self.size), "i4")

    def nodes_4(self, stream: Stream) -> None:
        for _ in range(stream.take(4, self.size)[0]):
            dimension, _, parametric = map(int, stream.take(3, "i4"))
            count, width = stream.count(self.size), 3 + (dimension % 4 if parametric else 0)
            self.node_numbers.append(stream.take(count, self.size))
            self.points.append(stream.take(count * width).reshape(count, width)[:, :3])

    def elements_4(self, stream: Stream) -> None:
        for _ in range(stream.take(4, self.size)[0]):
            dimension, entity, kind = map(int, stream.take(3, "i4"))
            size, *shape = shape_of(kind)
            count = stream.count(self.size)
            table = stream.take(count * (1 + size), self.size).reshape(count, 1 + size)
            indices = self.add(table[:, 0].copy(), Elements.block(table[:, 1:], *shape))
            self.blocks.append(((dimension, entity), indices))

    def _check_whole(self, top: int, numbered: bool) -> None:
        """Refuse the file of one partition. In format 2, only its name may show the first one."""
        for entity, indices in self.blocks:
            if entity[0] == top and len(indices):
                self.present.update(self.holders.get(entity, np.zeros(0))[:1].tolist())
        if len(self.present) == 1 and (self.partitions > 1 or (numbered and not self.blocks)):
            raise one_part("save it from Gmsh as one file, without -part_split")

    def draft(self, numbered: bool) -> Draft:
        if not self.points or not self.elements:
            raise truncated("it lacks its nodes or its elements (in Gmsh, mesh, then save)")
        elements, numbers = Elements.join(self.elements), np.concatenate(self.numbers)
        if elements.dimension < 2:
            raise InputError(
                "the file has no cells: Gmsh saves only the elements of physical groups, so add "
                "a Physical Surface and run `gmsh -2`, or a Physical Volume and `gmsh -3`"
            )
        self._check_whole(elements.dimension, numbered)
        elements.reorder_edges(GMSH_EDGE_ORDER)
        elements.nodes = find_numbers(
            np.concatenate(self.node_numbers),
            elements.nodes,
            "node",
            lambda entry: f"element {numbers[elements.owner(entry)]}",
        )
        for entity, indices in self.blocks:
            for number in self.physical.get(entity, ()):
                self.members[entity[0], int(number)].append(indices)
        groups = [
            Group(np.concatenate(parts), self.names.get(key, ""), key[1])
            for key, parts in sorted(self.members.items())
        ]
        empty = [name for key, name in self.names.items() if key[0] and key not in self.members]
        notes = [f"dropped the group {name!r}: the file gives it no elements" for name in empty]
        if self.volumes and elements.dimension == 2:
            notes.append(
                "warning: the geometry has a volume, and the file only surface cells; for a 3D "
                "flow, add a Physical Volume and run `gmsh -3`"
            )
        labels = Labels("element {}", numbers)
        return Draft(np.concatenate(self.points), elements, groups, labels, notes)


def read(source: Source) -> Draft:
    header = _HEADER.search(source.data)
    data = source.data if header and header[2] == b"1" else source.text
    if not (header := _HEADER.search(data)):
        raise InputError(
            "there is no whole $MeshFormat header, so this is not a Gmsh file (Fluent's .msh is "
            "not read); save it from Gmsh with `-format msh41`"
        )
    version, order = header[1].decode("latin-1"), ""
    if not re.fullmatch(r"2(\.[012]0*)?|4\.10*", version):
        raise InputError(f"Gmsh format {version!r} is not read; save it with `-format msh41`")
    if header[2] == b"1":
        order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(data[header.end() :][:4], "")
        if not order:
            raise truncated("its binary header has no byte-order mark")
    content = _Content("u4" if header[3] == b"4" else "u8")
    at, line, counted_to = 0, 1, 0
    while section := _SECTION.search(data, at):
        name, start = section[1].decode(), section.end()
        end = data.find(b"$End" + section[1], start)
        if end < 0:
            raise truncated(f"${name} has no $End{name}")
        line, counted_to = line + data.count(b"\n", counted_to, start), start
        if name == "PhysicalNames":
            content.read_names(plain_text(data[start:end]), line)
        elif name == "ParametricNodes" and order:
            raise InputError(
                "binary parametric nodes of format 2 are not read; save it with `-format msh41`"
            )
        elif name in ("Nodes", "ParametricNodes", "Elements", "Entities", "PartitionedEntities"):
            stream = Binary(data[start:end], 0, order) if order else Text(data[start:end], line)
            _read_section(content, name, stream, version[0] == "4")
        at = end + 4
    return content.draft(numbered=bool(re.search(r"(?i)_\d+\.msh", source.path.name)))


def _read_section(content: _Content, name: str, stream: Stream, modern: bool) -> None:
    if name.endswith("Entities"):
        content.entities_4(stream, name != "Entities")
    elif modern:
        (content.elements_4 if name == "Elements" else content.nodes_4)(stream)
    else:
        if isinstance(stream, Binary):
            stream.at = stream.data.find(b"\n", 0, 40) + 1
            count = Text(stream.data[: stream.at]).count()
        else:
            count = stream.count()
        (content.elements_2 if name == "Elements" else content.nodes_2)(stream, count)
    if isinstance(stream, Text):
        stream.finish()
    elif stream.data[stream.at :].strip():
        raise truncated(f"${name} holds more data than its counts state")
