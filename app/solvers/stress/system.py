"""The matrix A* = M + Δt A of a time step, in all the forms that PETSc may need."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from app.dg.assembly import Assembler, Csr, Form
from app.dg.operator import Operator
from app.runtime.arrays import Floats, Ints, offsets_of, ranges
from app.runtime.errors import InputError
from app.runtime.petsc import PETSc, event

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")


class _Shell:
    """The context of a Python Mat."""

    def __init__(self, action: Callable[[Any, Any], None]) -> None:
        self.action = action

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        self.action(x, y)


class _SymmetricShell(_Shell):
    multTranspose = _Shell.mult


class System:
    """A*, distributed by cells. It owns every PETSc object made through it.

    ``pinned`` marks one cell in each enclosed part of the domain. A gains a multiple of vvᵀ for
    that cell's constant pressure mode v, which makes A* definite and changes a solution only by a
    constant pressure. With the ``box`` basis the unknowns are coefficients in that basis, and the
    fields that go in and out are still orthonormal ones.
    """

    def __init__(
        self, operator: Operator, dt: float, pinned: Ints, basis: str, comm: Intracomm
    ) -> None:
        self.operator, self.dt, self.comm = operator, dt, comm
        self.space = operator.space
        self._owned = ExitStack()
        owned = self.space.part.owned
        self.sizes = self.space.sizes[:owned]
        self.layout = (operator.size, comm.allreduce(operator.size))
        self._check_indices(self.layout[1], "unknowns")

        penalties = np.zeros(len(operator.gradient))
        np.maximum.at(penalties, operator.face_cells.ravel(), np.repeat(operator.penalty, 2))
        constants = operator.trace_constants[:owned]
        self.cell_stiffness = np.maximum(penalties[:owned], constants) * constants
        """An estimate of the largest eigenvalue of A on each cell."""
        self.cell_mass = operator.mass[:, 0, 0]
        self._pins = np.zeros(owned)
        self._pins[pinned] = self.cell_stiffness[pinned]
        self._pinned = pinned
        self.basis = self.space.box_basis() if basis == "box" else None
        self._assembler = Assembler(operator, dt, self._pins, self.basis, PETSc.IntType)

    def own(self, thing: T) -> T:
        """Have ``close`` destroy a PETSc object. Destruction is collective, so it has an order."""
        self._owned.callback(thing.destroy)  # type: ignore[attr-defined]
        return thing

    def close(self) -> None:
        self._owned.close()

    def _check_indices(self, count: int, what: str) -> None:
        limit = np.iinfo(PETSc.IntType).max
        if count > limit:
            raise InputError(
                f"the case has {count:,} {what}, and this PETSc's indices end at {limit:,}; "
                "use a PETSc built with --with-64-bit-indices"
            )

    def mean_mass(self) -> float:
        """The mean diagonal entry of the mass matrix, over the constant modes. Collective."""
        scale = 1.0 if self.basis is None else self.basis[: len(self.sizes), 0, 0] ** 2
        total, cells = self.comm.allreduce(
            np.array([np.sum(scale * self.cell_mass), len(self.sizes)])
        )
        return float(total / cells)

    def vector(self, components: int = 4) -> Any:
        """A new distributed vector."""
        sizes = tuple(size * components // 4 for size in self.layout)
        return self.own(PETSc.Vec().createMPI(sizes, comm=self.comm))

    @cached_property
    def _change(self) -> tuple[Any, Any]:
        """The sparse matrix that takes box coefficients to orthonormal ones, and its transpose."""
        from scipy.sparse import csr_matrix

        assert self.basis is not None
        cell, i, j = np.nonzero(self.basis[: len(self.sizes)] * self.space.active[:, None])
        base = 4 * self.operator.starts[cell] + np.arange(4)[:, None] * self.sizes[cell]
        entries = np.tile(self.basis[cell, i, j], 4), ((base + i).ravel(), (base + j).ravel())
        matrix = csr_matrix(entries, shape=2 * (self.operator.size,))
        return matrix, matrix.T.tocsr()

    def load_vector(self, load: Floats) -> Floats:
        """A right-hand side, tested with the unknowns' basis."""
        vector = self.operator.to_vector(load)
        return vector if self.basis is None else self._change[1] @ vector

    def field(self, unknowns: Floats) -> Floats:
        """A new field from a vector of unknowns."""
        vector = unknowns.copy() if self.basis is None else self._change[0] @ unknowns
        return self.operator.to_field(vector)

    def unknowns(self, field: Floats) -> Floats:
        """The coefficients of a field (cells, components, modes) in the unknowns' basis."""
        if self.basis is None:
            return field
        basis = self.basis[: len(field), : field.shape[2], : field.shape[2]]
        return np.linalg.solve(basis, field.swapaxes(1, 2)).swapaxes(1, 2)

    def apply(self, x: Floats, out: Floats, mass: float = 1.0, stiffness: float = 1.0) -> None:
        """``out`` = (``mass`` M + ``stiffness`` Δt A) ``x``, on local arrays. Collective."""
        with event("OperatorApply"):
            if self.basis is not None:
                x = self._change[0] @ x
            self.operator.apply(x, out, mass, stiffness * self.dt)
            if len(self._pinned):
                first = 4 * self.operator.starts[self._pinned]
                last = first + 3 * self.sizes[self._pinned]
                pull = stiffness * self.dt * self._pins[self._pinned] * (x[first] + x[last]) / 2
                out[first] += pull
                out[last] += pull
            if self.basis is not None:
                out[:] = self._change[1] @ out

    def shell(self, mass: float = 1.0, stiffness: float = 1.0) -> Any:
        """A matrix-free Mat for ``apply``; by default A*."""
        context = _SymmetricShell(lambda x, y: self.apply(x.array_r, y.array_w, mass, stiffness))
        return self.symmetric(self._python_matrix(self.layout, context))

    def _python_matrix(self, rows: tuple[int, int], context: _Shell) -> Any:
        matrix = self.own(PETSc.Mat().createPython((rows, self.layout), context, comm=self.comm))
        matrix.setUp()
        return matrix

    @staticmethod
    def symmetric(matrix: Any) -> Any:
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return matrix

    @cached_property
    def assembled(self) -> Any:
        """A* as an AIJ matrix."""
        return self.assemble(Form.TENSOR)

    def assemble(self, form: Form, diagonal_only: bool = False, modes: int | None = None) -> Any:
        """An AIJ matrix that uses our arrays as they are, optionally on the lowest modes alone."""
        with event("AssembleRows"):
            owned = len(self.sizes)
            sizes = np.minimum(self.space.sizes, modes or self.space.modes)
            starts = offsets_of(sizes[:owned])
            before = self.comm.exscan(int(starts[-1])) or 0
            columns = self.operator.halo.with_ghosts(starts[:-1] + before)
            columns[:owned] = starts[:-1]
            faces = len(self.operator.face_cells)
            bound = (form.value * self.space.modes) ** 2 * (owned + faces * (not diagonal_only))
            self._check_indices(max(self.comm.allgather(bound)), "matrix entries on one rank")
            near, far = self._assembler.rows(form, sizes, columns, diagonal_only)
            size = form.value * int(starts[-1])
            layout = size, self.comm.allreduce(size)
            equal = self.comm.allreduce(int((sizes != (modes or self.space.modes)).any())) == 0
            block = (modes or self.space.modes) if equal and form is Form.PRESSURE else 1
            return self.symmetric(self._wrap((layout, layout), near, far, block))

    def _wrap(self, sizes: Any, near: Csr, far: Csr | None = None, block: int = 1) -> Any:
        near, far = (
            (
                starts.astype(PETSc.IntType, copy=False),
                indices.astype(PETSc.IntType, copy=False),
                values,
            )
            for starts, indices, values in (near, far or (0 * near[0], near[1][:0], near[2][:0]))
        )
        arrays = near if self.comm.size == 1 else (near, far)
        matrix = self.own(PETSc.Mat().createAIJWithArrays(sizes, arrays, comm=self.comm))
        matrix.setBlockSize(block)
        return matrix

    def sparse(self, sizes: Any, counts: list[Ints]) -> Any:
        """An empty AIJ matrix, with room in each row for so many owned and other columns."""
        self._check_indices(
            max(self.comm.allgather(int(counts[0].sum()))), "matrix entries on one rank"
        )
        room = tuple(count.astype(PETSc.IntType) if len(count) else 0 for count in counts)
        return self.own(PETSc.Mat().createAIJ(sizes, nnz=room, comm=self.comm))

    def _selection(self, rows: Ints, columns: Ints, value: float, shape: tuple[int, int]) -> Any:
        """The matrix with one entry in each of some owned rows, which ascend."""
        starts = offsets_of(np.bincount(rows, minlength=shape[0]))
        sizes = tuple((size, self.comm.allreduce(size)) for size in shape)
        return self._wrap(sizes, (starts, columns, np.full(len(rows), value)))

    def pressure_identity(self) -> Any:
        modes = np.arange(self.operator.size // 4)
        return self._selection(modes, modes, 1.0, (len(modes), len(modes)))

    @cached_property
    def kernel_basis(self) -> Any:
        """V = (1, 0, 0, 1)/√2 ⊗ I, whose columns span ker M."""
        starts, twice = self.operator.starts[:-1], np.repeat(self.sizes, 2)
        rows = ranges(np.column_stack([4 * starts, 4 * starts + 3 * self.sizes]).ravel(), twice)
        shape = self.operator.size, self.operator.size // 4
        return self._selection(rows, ranges(np.repeat(starts, 2), twice), np.sqrt(0.5), shape)

    def kernel_projection(self) -> Any:
        """VᵀA*, applied as Δt VᵀA so that a small Δt loses no digits."""
        work, basis = self.vector(), self.kernel_basis

        def action(x: Any, y: Any) -> None:
            self.apply(x.array_r, work.array_w, mass=0.0)
            basis.multTranspose(work, y)

        return self._python_matrix(basis.getSizes()[1], _Shell(action))

    def linear_injection(self) -> Any:
        """The inclusion of piecewise linear pressures in all pressures."""
        rows = (self.operator.starts[:-1, None] + np.arange(3)).ravel()
        return self._selection(
            rows, np.arange(len(rows)), 1.0, (self.operator.size // 4, len(rows))
        )
