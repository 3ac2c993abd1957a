"""What every reader gives: the file's points, elements and groups, before any repair."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from app.mesh.formats.shapes import CORNERS, SHAPES
from app.mesh.formats.source import truncated
from app.mesh.mesh import Tiling
from app.mesh.repair import Labels
from app.runtime.arrays import Bools, Floats, Ints, offsets_of, ranges


@dataclass
class Elements:
    """Elements of dimension 0 to 3, each with ``sizes[e]`` consecutive entries of ``nodes``.

    An element lists its ``corners`` first. A cell then lists ``edge_nodes`` more for each edge in
    turn; any further nodes are ignored. The corners of a curve are joined one to the next.

    A solid has the order of corners and edges that ``SHAPES`` gives. A polyhedron has 0
    ``corners``, and lists the nodes of each face in turn; ``face_sizes`` runs over all such faces.
    """

    nodes: Ints
    sizes: Ints
    dimensions: Ints
    corners: Ints
    edge_nodes: Ints
    face_sizes: Ints

    @classmethod
    def of(
        cls,
        nodes: Ints,
        sizes: Ints,
        dimensions: Ints | int = 2,
        corners: Ints | int | None = None,
        edge_nodes: Ints | int = 0,
    ) -> Elements:
        """Polygons, unless told otherwise; one number serves for all the elements."""
        columns = (sizes, dimensions, sizes if corners is None else corners, edge_nodes)
        rest = (np.broadcast_to(np.asarray(c, dtype=np.int64), len(sizes)) for c in columns)
        sizes, dimensions, corners, edge_nodes = rest
        nodes = np.asarray(nodes, dtype=np.int64).ravel()
        return cls(nodes, sizes, dimensions, corners, edge_nodes, np.zeros(0, dtype=np.int64))

    @classmethod
    def block(
        cls, nodes: Ints, corners: int, edge_nodes: int = 0, dimension: int | None = None
    ) -> Elements:
        """Elements of one kind, a row for each; they are no solids unless ``dimension`` is 3."""
        sizes = np.full(len(nodes), nodes.shape[1])
        dimension = min(corners - 1, 2) if dimension is None else dimension
        return cls.of(nodes, sizes, dimension, corners, edge_nodes)

    @classmethod
    def solids(cls, nodes: Ints, sizes: Ints) -> Elements:
        """Standard solids of first or second order, each known by its number of nodes."""
        corners = np.array([CORNERS.get(size, 0) for size in range(max(CORNERS) + 1)])[sizes]
        return cls.of(nodes, sizes, 3, corners, sizes > corners)

    @classmethod
    def polyhedra(cls, counts: Ints, sizes: Ints, nodes: Ints) -> Elements:
        """Polyhedra of ``counts`` faces each, which have ``sizes`` nodes each."""
        elements = cls.of(nodes, np.diff(offsets_of(sizes)[offsets_of(counts)]), 3, 0)
        return replace(elements, face_sizes=sizes.astype(np.int64))

    @classmethod
    def join(cls, parts: Sequence[Elements]) -> Elements:
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns)) if parts else cls.of(np.zeros(0), np.zeros(0))

    def with_polyhedra(self, chosen: Bools, counts: Ints, sizes: Ints, nodes: Ints) -> Elements:
        """Make polyhedra of some elements, with ``counts`` faces each, of ``sizes`` nodes each."""
        new_sizes = self.sizes.copy()
        new_sizes[chosen] = self.polyhedra(counts, sizes, nodes).sizes
        new_nodes, theirs = np.empty(new_sizes.sum(), dtype=np.int64), np.repeat(chosen, new_sizes)
        new_nodes[theirs], new_nodes[~theirs] = nodes, self.nodes[np.repeat(~chosen, self.sizes)]
        dimensions, corners = np.where(chosen, 3, self.dimensions), self.corners * ~chosen
        sizes = sizes.astype(np.int64)
        return Elements(new_nodes, new_sizes, dimensions, corners, self.edge_nodes, sizes)

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def dimension(self) -> int:
        return int(self.dimensions.max(initial=0))

    def take(self, chosen: Ints) -> Elements:
        """Some of the elements, none of them a polyhedron."""
        nodes = self.nodes[ranges(offsets_of(self.sizes)[chosen], self.sizes[chosen])]
        columns = (self.sizes, self.dimensions, self.corners, self.edge_nodes)
        return self.of(nodes, *(column[chosen] for column in columns))

    def sides(self, cells: Ints, sides: Ints) -> Elements:
        """An edge of each of some polygons, or a face of each of some solids, counted from 0."""
        starts, parts = offsets_of(self.sizes)[cells], []
        for kind, own in by_value(4 * self.corners[cells] + self.dimensions[cells]):
            size, dimension = divmod(kind, 4)
            edges = [[k, (k + 1) % size] for k in range(size)]
            faces = SHAPES[size].faces if dimension == 3 else edges
            for side, same in by_value(sides[own]):
                if not 0 <= side < len(faces):
                    raise truncated("a set names a side that its element does not have")
                table = self.nodes[starts[own[same], None] + np.array(faces[side], np.int64)]
                parts.append(self.block(table, len(faces[side])))
        return self.join(parts)

    def reorder_edges(self, orders: dict[int, list[int]], dimension: int = 3) -> None:
        """Put the edge nodes of second-order cells, by their corners, into our order."""
        starts = offsets_of(self.sizes)[:-1]
        second = (self.dimensions == dimension) & (self.edge_nodes == 1)
        for corners, order in orders.items():
            first = starts[second & (self.corners == corners), None] + corners
            self.nodes[first + np.arange(len(order))] = self.nodes[first + order]

    def owner(self, entry: int) -> int:
        """The element that has an entry of ``nodes``."""
        return int(np.searchsorted(offsets_of(self.sizes), entry, side="right")) - 1


@dataclass
class Group:
    """A tag with a name, a number or both.

    ``members`` are element indices, pairs of points, or points. Cells make a region, and the
    elements of one dimension less a boundary, as do pairs in 2D. Points make a boundary of the
    outer faces between them, and cells that stand for their ``outline`` one of their outer faces.
    """

    members: Ints
    name: str = ""
    number: int | None = None
    of: Literal["elements", "edges", "points", "outline"] = "elements"


@dataclass
class Draft:
    """``labels`` names each element in messages; ``aliases`` are those that the file lists.

    ``stranded`` counts the points outside all cells, in a file that has no mark of its end.
    ``degrees`` are the cells'. ``refined`` has the boundaries' names, even the empty ones', of a
    refined mesh whose file is just as we wrote it.
    """

    points: Floats
    elements: Elements
    groups: list[Group] = field(default_factory=list)
    labels: Labels | None = None
    notes: list[str] = field(default_factory=list)
    aliases: dict[str, str] = field(default_factory=dict)
    region_aliases: dict[str, str] = field(default_factory=dict)
    stranded: int | None = None
    tiling: Tiling | None = None
    degrees: Ints | None = None
    refined: list[str] | None = None

    def append(self, elements: Elements) -> Ints:
        """Add elements, and give their indices."""
        indices = len(self.elements) + np.arange(len(elements))
        self.elements = Elements.join([self.elements, elements])
        if self.labels:
            numbers = self.labels.numbers
            added = (indices + 1).astype(numbers.dtype)
            self.labels = Labels(self.labels.pattern, np.append(numbers, added))
        return indices


def by_value(values: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct value, with the indices at which it occurs."""
    order = np.argsort(values, kind="stable")
    for indices in np.split(order, np.flatnonzero(np.diff(values[order])) + 1):
        if len(indices):
            yield int(values[indices[0]]), indices


def numbered_groups(numbers: Ints, elements: Ints) -> list[Group]:
    """A group for each number that some elements carry.

    Zero marks an untagged element in most formats, so it counts only beside other numbers.
    """
    if not numbers.any():
        return []
    return [Group(elements[members], number=number) for number, members in by_value(numbers)]


def join_drafts(parts: Sequence[Draft]) -> Draft:
    """Several pieces as one, each with its own points."""
    if len(parts) == 1:
        return parts[0]
    first_point = offsets_of(np.array([len(part.points) for part in parts]))
    first_element = offsets_of(np.array([len(part.elements) for part in parts]))
    elements, groups = [], []
    for part, point, element in zip(parts, first_point, first_element, strict=False):
        nodes = part.elements.nodes
        valid = (nodes >= 0) & (nodes < len(part.points))
        elements.append(replace(part.elements, nodes=np.where(valid, nodes + point, -1)))
        for group in part.groups:
            shift = element if group.of in ("elements", "outline") else point
            groups.append(replace(group, members=group.members + shift))
    points = [np.pad(part.points, ((0, 0), (0, 3 - part.points.shape[1]))) for part in parts]
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    return Draft(np.concatenate(points), Elements.join(elements), groups, notes=notes)
