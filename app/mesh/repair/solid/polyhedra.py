"""Cells that are closed by polygons, as files give them, before they are cut into triangles."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.mesh.repair.work import scramble
from app.runtime.arrays import Bools, Floats, Ints, offsets_of, ranges

_CHUNK = 2**17


def dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("...i,...i->...", a, b)


def length(vectors: Floats) -> Floats:
    return np.sqrt(dot(vectors, vectors))


@dataclass(frozen=True, eq=False)
class Polyhedra:
    """A row for each face of each cell: ``sizes[f]`` consecutive ``nodes``, in order round it.

    ``cells`` never falls. ``origin[f]`` is the row of the input that row ``f`` is part of.
    """

    points: Floats
    cells: Ints
    sizes: Ints
    nodes: Ints
    origin: Ints

    @classmethod
    def of(cls, points: Floats, cells: Ints, sizes: Ints, nodes: Ints) -> Polyhedra:
        return cls(points, cells, sizes, nodes, np.arange(len(sizes)))

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def offsets(self) -> Ints:
        return offsets_of(self.sizes)

    @property
    def owners(self) -> Ints:
        """The row of each entry of ``nodes``."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @property
    def following(self) -> Ints:
        """The point that follows each entry of ``nodes`` round its face."""
        following = np.roll(self.nodes, -1)
        following[self.offsets[1:] - 1] = self.nodes[self.offsets[:-1]]
        return following

    def entries(self, rows: Ints) -> Ints:
        return ranges(self.offsets[rows], self.sizes[rows])

    def take(self, rows: Ints) -> Polyhedra:
        nodes = self.nodes[self.entries(rows)]
        return Polyhedra(self.points, self.cells[rows], self.sizes[rows], nodes, self.origin[rows])

    def pieces(self, parents: Ints, sizes: Ints, nodes: Ints) -> Polyhedra:
        """New faces, each with the cell and the origin of its parent."""
        return Polyhedra(self.points, self.cells[parents], sizes, nodes, self.origin[parents])

    def exchange(self, rows: Ints, *parts: Polyhedra) -> Polyhedra:
        """These faces without ``rows`` and with ``parts``, the last of which has all the points."""
        parts = (self.take(np.delete(np.arange(len(self)), rows)), *parts)
        columns = zip(*((p.cells, p.sizes, p.nodes, p.origin) for p in parts), strict=True)
        joined = Polyhedra(parts[-1].points, *map(np.concatenate, columns))
        return joined.take(np.argsort(joined.origin, kind="stable"))

    def flipped(self, chosen: Bools) -> Polyhedra:
        """Turn some faces over; each keeps its first point."""
        starts, counts = self.offsets[:-1][chosen] + 1, self.sizes[chosen] - 1
        entries, nodes = ranges(starts, counts), self.nodes.copy()
        nodes[entries] = self.nodes[np.repeat(2 * starts + counts - 1, counts) - entries]
        return replace(self, nodes=nodes)

    def tables(self) -> Iterator[tuple[Ints, Ints]]:
        """Some rows of one size at a time, with a table of their points."""
        for size in np.flatnonzero(np.bincount(self.sizes)):
            rows = np.flatnonzero(self.sizes == size)
            for part in np.array_split(rows, 1 + len(rows) * size // _CHUNK):
                yield part, self.nodes[self.offsets[part, None] + np.arange(size)]

    @cached_property
    def turns(self) -> Ints:
        """A 64-bit sum over each face's edges, in which an edge and its reverse cancel.

        So it changes sign when the face is turned over, and adds up to 0 over a closed cell.
        """
        numbers = np.arange(len(self.points))
        p, q = scramble(2 * numbers), scramble(2 * numbers + 1)
        turns = np.zeros(len(self), dtype=np.uint64)
        for rows, start in self.tables():
            end = np.roll(start, -1, axis=1)
            turns[rows] = (p[start] * q[end] - p[end] * q[start]).sum(axis=1)
        return turns.view(np.int64)

    @property
    def keys(self) -> Ints:
        """One integer for each polygon, whichever way round and from whichever point it goes."""
        return np.abs(self.turns)

    @cached_property
    def twins(self) -> Ints:
        """The first row that has the same polygon as each."""
        keys = self.keys
        order = np.argsort(keys)
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        twins = np.empty_like(order)
        twins[order] = np.repeat(
            np.minimum.reduceat(order, starts), np.diff(starts, append=len(keys))
        )
        return twins

    @property
    def lone(self) -> Bools:
        """Whether each face has a cell on one side only."""
        return np.bincount(self.twins)[self.twins] == 1

    @cached_property
    def _geometry(self) -> tuple[Floats, Floats]:
        centres, vectors = np.zeros((2, len(self), 3))
        for rows, table in self.tables():
            corners = self.points[table.T]
            arms = corners[1:] - corners[0]
            centres[rows] = corners[0] + arms.sum(axis=0) / len(corners)
            vectors[rows] = np.cross(arms[:-1], arms[1:]).sum(axis=0) / 2
        return centres, vectors

    @property
    def centres(self) -> Floats:
        """The mean of each face's points."""
        return self._geometry[0]

    @property
    def vectors(self) -> Floats:
        """Each face's normal times its area."""
        return self._geometry[1]

    @property
    def normals(self) -> Floats:
        return np.nan_to_num(self.vectors / length(self.vectors)[:, None])

    @cached_property
    def cones(self) -> Floats:
        """The signed volume between each face and the middle of its cell."""
        counts, cones = np.bincount(self.cells), np.zeros(len(self))
        for centres, vectors in zip(self.centres.T, self.vectors.T, strict=True):
            cones += (centres - (np.bincount(self.cells, centres) / counts)[self.cells]) * vectors
        return cones / 3

    @cached_property
    def thickness(self) -> Floats:
        """About six times volume over surface, however the faces are turned: a cube's side."""
        volumes = np.bincount(self.cells, np.abs(self.cones))
        return np.nan_to_num(6 * volumes / np.bincount(self.cells, length(self.vectors)))

    @cached_property
    def spread(self) -> tuple[Floats, Floats]:
        """How far each face's points lie from its centre, and from its mean plane."""
        radii, warps = np.zeros((2, len(self)))
        normals = self.normals
        for rows, table in self.tables():
            arms = self.points[table.T] - self.centres[rows]
            radii[rows] = length(arms).max(axis=0)
            warps[rows] = np.abs(dot(arms, normals[rows])).max(axis=0)
        return radii, warps

    def find(self, sizes: Ints, nodes: Ints) -> tuple[Ints, Ints]:
        """Pairs of one of some polygons and a row that is the same polygon."""
        wanted = Polyhedra.of(self.points, 0 * sizes, sizes, nodes).keys
        order = np.argsort(wanted)
        low, high = (np.searchsorted(wanted[order], self.keys, side) for side in ("left", "right"))
        return order[ranges(low, high - low)], np.repeat(np.arange(len(self)), high - low)


def plane_axes(normals: Floats) -> Floats:
    """Two unit vectors for each normal, which make a right-handed frame with it."""
    first = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
    first = np.nan_to_num(first / length(first)[:, None])
    return np.stack([first, np.cross(normals, first)], axis=1)


def all_pairs(starts: Ints, counts: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Each item ``i`` with each of ``range(starts[i], starts[i] + counts[i])``, some at a time."""
    bounds = np.flatnonzero(np.diff(np.cumsum(counts) // (4 * _CHUNK))) + 1
    for items in np.split(np.arange(len(starts)), bounds):
        yield np.repeat(items, counts[items]), ranges(starts[items], counts[items])
