"""The entries of a matrix-free operator that couples only cells with a common face.

Cells of one colour have no neighbour in common, so a product with one unknown of each gives a
column of each. That costs little beside a factorisation, and serves every law and condition.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from app.dg.calculus import Calculus
from app.runtime.arrays import Floats, Ints
from app.runtime.petsc import PETSc
from app.solvers.distributed import Distributed


def _colours(calculus: Calculus, starts: Ints, neighbours: Ints) -> Ints:
    """A colour for each cell, ghosts included, by rounds in which the highest lot wins."""
    halo, part = calculus.halo, calculus.space.part

    def highest_nearby(values: Ints) -> Ints:
        for _ in range(2):
            values = np.maximum.reduceat(halo.with_ghosts(values)[neighbours], starts)
        return values

    lots = 1 + part.cell_ids[: part.owned] * 2654435761 % 2**32
    colours, colour = np.full(part.owned, -1), 0
    while halo.comm.allreduce(int((colours < 0).sum())):
        is_free = colours < 0
        while halo.comm.allreduce(int(is_free.sum())):
            wins = is_free & (highest_nearby(lots * is_free) == lots)
            colours[wins] = colour
            is_free &= highest_nearby(1 * wins) == 0
        colour += 1
    return halo.with_ghosts(colours)


class Probe:
    """``numbers`` are fields that hold each unknown's place on this rank plus 1, or else 0."""

    def __init__(self, system: Distributed, numbers: tuple[Floats, ...]) -> None:
        self._system, calculus, part = system, system.calculus, system.space.part
        self._shapes = [field.shape for field in numbers]
        places = np.hstack([f.reshape(part.owned, f.shape[1] * f.shape[2]) for f in numbers])
        first = system.comm.exscan(system.layout[0]) or 0
        places = np.where(places > 0, places + first - 1, -1).astype(PETSc.IntType)
        self._numbers = calculus.halo.with_ghosts(places)

        inner, own = part.face_cells[calculus.interior], np.arange(part.owned)
        pairs = np.unique(np.vstack([inner, inner[:, ::-1], np.column_stack([own, own])]), axis=0)
        self._cells, self._neighbours = pairs[pairs[:, 0] < part.owned].T
        self._colours = _colours(calculus, np.searchsorted(self._cells, own), self._neighbours)

        widths, room = (self._numbers >= 0).sum(axis=1)[self._neighbours], []
        cell_of_row = np.nonzero(places >= 0)[0][np.argsort(places[places >= 0])]
        for kept in (self._neighbours < part.owned, self._neighbours >= part.owned):
            room.append(np.bincount(self._cells, widths * kept, part.owned)[cell_of_row])
        self.matrix = system.sparse(2 * (system.layout,), room)

    def fill(self, product: Callable[..., None]) -> Any:
        """The matrix of ``product``, which takes the input fields and then the output fields."""
        owned, width = self._system.space.part.owned, self._numbers.shape[1]
        inputs, outputs = ([np.zeros(shape) for shape in self._shapes] for _ in range(2))
        flat = [[f.reshape(owned, math.prod(f.shape[1:])) for f in a] for a in (inputs, outputs)]
        columns = [column for field in flat[0] for column in field.T]
        count = 1 + max(self._system.comm.allgather(int(self._colours.max(initial=0))))
        for colour in range(count):
            chosen = self._colours[self._neighbours] == colour
            cells, neighbours = self._cells[chosen], self._neighbours[chosen]
            is_lit = (self._colours[:owned, None] == colour) & (self._numbers[:owned] >= 0)
            blocks = np.empty((width, len(cells), width))
            for column, lit, block in zip(columns, is_lit.T, blocks, strict=True):
                column[:] = lit
                product(*inputs, *outputs)
                np.concatenate([field[cells] for field in flat[1]], axis=1, out=block)
                column[:] = 0
            if len(cells):
                values = np.moveaxis(blocks, 0, 2).reshape(len(cells), -1)
                self.matrix.setValuesRCV(self._numbers[cells], self._numbers[neighbours], values)
        self.matrix.assemble()
        return self.matrix
