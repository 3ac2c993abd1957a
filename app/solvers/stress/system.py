"""The matrix A* = M + Δt A of a time step, in all the forms that PETSc may need."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from app.dg.assembly.stress import Form, stress_form
from app.dg.operator import Operator
from app.runtime.arrays import Floats, Ints, ranges
from app.runtime.petsc import event
from app.solvers.distributed import Distributed, Shell, symmetric


class _SymmetricShell(Shell):
    multTranspose = Shell.mult


class System(Distributed):
    """A*, distributed by cells.

    ``pinned`` marks one cell in each enclosed part of the domain. A gains a multiple of vvᵀ for
    that cell's constant pressure mode v, which makes A* definite and changes a solution only by a
    constant pressure. With the ``box`` basis the unknowns are coefficients in that basis, and the
    fields that go in and out are still orthonormal ones.
    """

    def __init__(
        self, operator: Operator, constants: Floats, dt: float, pinned: Ints, basis: str
    ) -> None:
        super().__init__(operator.calculus, operator.size)
        self.operator, self.dt, owned = operator, dt, self.space.part.owned
        self.sizes, constants = self.space.sizes[:owned], constants[:owned]
        self.pressure_layout = self.layout_of(self.sizes.sum())

        penalties = np.zeros(self.space.part.cell_count + 1)
        np.maximum.at(penalties, self.space.part.face_cells.ravel(), np.repeat(operator.penalty, 2))
        self.cell_stiffness = np.maximum(penalties[:owned], constants) * constants
        """An estimate of the largest eigenvalue of A on each cell."""
        self.cell_mass = operator.mass[:, 0, 0]
        self._pins = np.zeros(owned)
        self._pins[pinned] = self.cell_stiffness[pinned]
        self._pinned = pinned
        self.basis = self.space.box_basis() if basis == "box" else None
        d = self.space.dimension
        diagonal = (d + 1) * np.arange(d) * self.sizes[:, None]
        self._diagonal = d * d * operator.starts[:-1, None] + diagonal
        """Where each diagonal component of each cell starts."""

    def mean_mass(self) -> float:
        """The mean diagonal entry of the mass matrix, over the constant modes. Collective."""
        scale = 1.0 if self.basis is None else self.basis[: len(self.sizes), 0, 0] ** 2
        total, cells = self.comm.allreduce(
            np.array([np.sum(scale * self.cell_mass), len(self.sizes)])
        )
        return float(total / cells)

    @cached_property
    def _change(self) -> tuple[Any, Any]:
        """The sparse matrix that takes box coefficients to orthonormal ones, and its transpose."""
        from scipy.sparse import csr_matrix

        assert self.basis is not None
        cell, i, j = np.nonzero(self.basis[: len(self.sizes)] * self.space.active[:, None])
        count = self.operator.components
        base = count * self.operator.starts[cell] + np.arange(count)[:, None] * self.sizes[cell]
        entries = np.tile(self.basis[cell, i, j], count), ((base + i).ravel(), (base + j).ravel())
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

    def apply(self, x: Floats, out: Floats, mass: float = 1.0, stiffness: float = 1.0) -> None:
        """``out`` = (``mass`` M + ``stiffness`` Δt A) ``x``, on local arrays. Collective."""
        with event("OperatorApply"):
            if self.basis is not None:
                x = self._change[0] @ x
            self.operator.apply(x, out, mass, stiffness * self.dt)
            if len(self._pinned):
                places = self._diagonal[self._pinned]
                pull = stiffness * self.dt * self._pins[self._pinned] * x[places].mean(axis=1)
                out[places] += pull[:, None]
            if self.basis is not None:
                out[:] = self._change[1] @ out

    def shell(self, mass: float = 1.0, stiffness: float = 1.0) -> Any:
        """A matrix-free Mat for ``apply``; by default A*."""
        context = _SymmetricShell(lambda x, y: self.apply(x.array_r, y.array_w, mass, stiffness))
        return symmetric(self.python_matrix(self.layout, context))

    @cached_property
    def assembled(self) -> Any:
        """A* as an AIJ matrix."""
        return self.assemble(Form.TENSOR)

    def assemble(self, form: Form, diagonal_only: bool = False, sizes: Ints | None = None) -> Any:
        """An AIJ matrix, optionally on just the first ``sizes[c]`` modes of each cell."""
        terms = stress_form(self.operator, form, self.dt, self._pins)
        sizes = self.space.sizes if sizes is None else sizes
        return self.assemble_form(terms, sizes, self.basis, diagonal_only)

    def pressure_identity(self) -> Any:
        modes = np.arange(self.pressure_layout[0])
        return self.selection(modes, modes, 1.0, (len(modes), len(modes)))

    @cached_property
    def kernel_basis(self) -> Any:
        """V = I/√d times each mode, whose columns span ker M."""
        d = self.space.dimension
        counts, shape = np.repeat(self.sizes, d), (self.operator.size, self.pressure_layout[0])
        columns = ranges(np.repeat(self.operator.starts[:-1], d), counts)
        return self.selection(ranges(self._diagonal.ravel(), counts), columns, d**-0.5, shape)

    def kernel_projection(self) -> Any:
        """VᵀA*, applied as Δt VᵀA so that a small Δt loses no digits."""
        work, basis = self.vector(), self.kernel_basis

        def action(x: Any, y: Any) -> None:
            self.apply(x.array_r, work.array_w, mass=0.0)
            basis.multTranspose(work, y)

        return self.python_matrix(self.pressure_layout, Shell(action))
