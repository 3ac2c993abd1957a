"""PETSc's vectors and matrices over the cells of a mesh, and their orderly destruction."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, TypeVar

import numpy as np

from app.dg.assembly.rows import Assembler, Csr, PenaltyForm
from app.dg.calculus import Calculus
from app.runtime.arrays import Floats, Ints, offsets_of
from app.runtime.collective import collective
from app.runtime.errors import InputError
from app.runtime.petsc import PETSc, event

T = TypeVar("T")
Layout = tuple[int, int]
"""A vector's length on this rank, and on all."""


class Shell:
    """The context of a Python Mat."""

    def __init__(self, action: Callable[[Any, Any], None]) -> None:
        self.action = action

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        self.action(x, y)


def symmetric(matrix: Any) -> Any:
    """Mark a matrix as symmetric and positive definite."""
    for option in ("SYMMETRIC", "SYMMETRY_ETERNAL", "SPD"):
        matrix.setOption(getattr(PETSc.Mat.Option, option), True)
    return matrix


def check_indices(count: int, what: str) -> None:
    limit = np.iinfo(PETSc.IntType).max
    if count > limit:
        raise InputError(
            f"the case has {count:,} {what}, and this PETSc's indices end at {limit:,}; "
            "use a PETSc built with --with-64-bit-indices"
        )


class Distributed:
    """A system with ``size`` unknowns on this rank. It owns every PETSc object made through it."""

    def __init__(self, calculus: Calculus, size: int) -> None:
        self.calculus, self.space, self.comm = calculus, calculus.space, calculus.halo.comm
        self._owned = ExitStack()
        self._inner: Any = None
        self.layout = self.layout_of(size)
        check_indices(self.layout[1], "unknowns")

    def own(self, thing: T) -> T:
        """Have ``close`` destroy a PETSc object. Destruction is collective, so it has an order."""
        self._owned.callback(thing.destroy)  # type: ignore[attr-defined]
        return thing

    def close(self) -> None:
        self._owned.close()
        self._inner = None

    destroy = close

    def _lasting(self) -> Any:
        """PETSc's own copy of the communicator, which a Mat that outlives ours keeps alive."""
        if self._inner is None:
            self._inner = self.own(PETSc.Comm(self.comm).duplicate())
        return self._inner

    def layout_of(self, size: int) -> Layout:
        return int(size), int(self.comm.allreduce(int(size)))

    def vector(self, layout: Layout | None = None) -> Any:
        """A new distributed vector, by default of the unknowns."""
        return self.own(PETSc.Vec().createMPI(layout or self.layout, comm=self._lasting()))

    def python_matrix(self, rows: Layout, context: Any, columns: Layout | None = None) -> Any:
        sizes = rows, columns or self.layout
        matrix = self.own(PETSc.Mat().createPython(sizes, context, comm=self._lasting()))
        matrix.setUp()
        return matrix

    def columns(self, sizes: Ints) -> Ints:
        """How many modes come before each cell: on this rank, or for a ghost on all ranks."""
        starts = offsets_of(sizes[: self.space.part.owned])
        before = self.comm.exscan(int(starts[-1])) or 0
        columns = self.calculus.halo.with_ghosts(starts[:-1] + before)
        columns[: len(starts) - 1] = starts[:-1]
        return columns

    def assemble_form(
        self, form: PenaltyForm, sizes: Ints, basis: Floats | None = None, diagonal: bool = False
    ) -> Any:
        """An AIJ matrix on the first ``sizes[c]`` modes of each cell. It uses our arrays."""
        with event("AssembleRows"):
            mine, columns = sizes[: self.space.part.owned], self.columns(sizes)
            extremes = np.array([mine.max(initial=1), -mine.min(initial=self.space.modes)])
            most, least = np.abs(self.comm.allreduce(extremes, op=np.maximum)).tolist()
            with collective(self.comm):
                assembler = Assembler(self.calculus, form, most)
                try:
                    rows = assembler.rows(sizes, columns, diagonal, basis, PETSc.IntType)
                except OverflowError as error:
                    check_indices(error.args[0], "matrix entries on one rank")
            layout = self.layout_of(form.components * mine.sum())
            block = most * form.components if most == least and form.width == 1 else 1
            return symmetric(self.wrap((layout, layout), rows.near, rows.far, block))

    def wrap(self, sizes: Any, near: Csr, far: Csr | None = None, block: int = 1) -> Any:
        """An AIJ matrix from its entries in owned columns, and those in others' columns."""
        halves = [
            (np.asarray(starts, PETSc.IntType), np.asarray(indices, PETSc.IntType), values)
            for starts, indices, values in (near, far or (0 * near[0], near[1][:0], near[2][:0]))
        ]
        arrays = halves[0] if self.comm.size == 1 else tuple(halves)
        matrix = self.own(PETSc.Mat().createAIJWithArrays(sizes, arrays, comm=self._lasting()))
        matrix.setBlockSize(block)
        return matrix

    def sparse(self, sizes: Any, counts: list[Ints]) -> Any:
        """An empty AIJ matrix, with room in each row for so many owned and other columns."""
        check_indices(max(self.comm.allgather(int(counts[0].sum()))), "matrix entries on one rank")
        room = tuple(count.astype(PETSc.IntType) if len(count) else 0 for count in counts)
        return self.own(PETSc.Mat().createAIJ(sizes, nnz=room, comm=self._lasting()))

    def selection(self, rows: Ints, columns: Ints, value: float, shape: tuple[int, int]) -> Any:
        """The matrix with one entry in each of some owned rows, which ascend."""
        starts = offsets_of(np.bincount(rows, minlength=shape[0]))
        sizes = tuple(map(self.layout_of, shape))
        return self.wrap(sizes, (starts, columns, np.full(len(rows), value)))
