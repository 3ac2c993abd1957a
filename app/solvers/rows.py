"""The Python PC I₂ ⊗ K⁻¹, for the H(div) operator K = (ρ/μ) mass + Δt B of one tensor row."""

from __future__ import annotations

from typing import Any

import numpy as np

from app.dg.assembly import Form
from app.dg.condensation import condense
from app.mesh.partition import dissection_order
from app.runtime import petsc
from app.runtime.arrays import Floats, Ints, ranges
from app.runtime.errors import InputError
from app.runtime.petsc import PETSc
from app.solvers.factors import set_up_everywhere
from app.solvers.system import System


class _PairSolver:
    """The KSP with the prefix ``rows_``; one solve serves both tensor rows."""

    def __init__(self, system: System, matrix: Any) -> None:
        self.ksp = system.own(PETSc.KSP().create(system.comm))
        self.ksp.setOptionsPrefix("rows_")
        self.ksp.setOperators(matrix)
        self.ksp.setType("preonly")
        self.ksp.setFromOptions()
        set_up_everywhere(self.ksp, system.comm)
        sizes = matrix.getSizes()[0], (None, 2)
        self._dense = [system.own(PETSc.Mat().createDense(sizes, comm=system.comm)) for _ in "bx"]
        for dense in self._dense:
            dense.setUp()
            dense.assemble()

    @property
    def right(self) -> Floats:
        """The two right-hand sides, to be filled."""
        return self._dense[0].getDenseArray().T

    def solve(self) -> Floats:
        petsc.solve_columns(self.ksp, *self._dense)
        solutions: Floats = self._dense[1].getDenseArray().T
        if self.ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
            solutions[:] = np.nan
        return solutions


class _OnCells:
    """K itself."""

    def __init__(self, system: System) -> None:
        matrix, sizes = system.assemble(Form.ROW), 2 * system.sizes
        petsc.set_variable_blocks(matrix, sizes)
        self.pair = _PairSolver(system, matrix)
        first = ranges(4 * system.operator.starts[:-1], sizes)
        self._rows = np.stack([first, first + np.repeat(sizes, sizes)])

    def apply(self, x: Floats, y: Floats) -> None:
        np.take(x, self._rows, out=self.pair.right, mode="clip")
        y[self._rows] = self.pair.solve()


def _number_faces(system: System) -> tuple[Ints, int, int]:
    """A global number for each coupled face, and the range of those that this rank owns."""
    comm, operator, part = system.comm, system.operator, system.space.part
    across = np.full(len(part.face_cells), comm.rank)
    across[part.inner_faces :] = part.ghost_ranks[
        part.face_cells[part.inner_faces :, 1] - part.owned
    ]
    mine = np.flatnonzero((operator.mean_weight > 0) & (across >= comm.rank))
    if comm.size == 1:
        halves, starts = operator.coupled_sides()
        faces, counts = np.searchsorted(mine, halves // 2), np.diff(starts)
        later = np.repeat(starts[1:], counts) - np.arange(len(faces)) - 1
        pairs = np.column_stack(
            [np.repeat(faces, later), faces[ranges(np.arange(len(faces)) + 1, later)]]
        )
        mine = mine[dissection_order(pairs, len(mine))]
    first = comm.exscan(len(mine)) or 0
    numbers = np.full(len(across), -1)
    numbers[mine] = first + np.arange(len(mine))

    cut = part.inner_faces + np.argsort(part.face_data["id"][part.inner_faces :])
    shared = {rank: cut[across[cut] == rank] for rank, _, _ in operator.halo.links}
    sent = [comm.isend(numbers[faces], rank) for rank, faces in shared.items() if rank > comm.rank]
    for rank, faces in shared.items():
        if rank < comm.rank:
            numbers[faces] = comm.recv(source=rank)
    for request in sent:
        request.wait()
    return numbers, first, first + len(mine)


class _OnFaces:
    """The equivalent operator of ``app.dg.condensation``, which is much cheaper to factor."""

    def __init__(self, system: System) -> None:
        self._operator = system.operator
        with petsc.event("AssembleRows"):
            schur = self._assemble(system)
        self.pair = _PairSolver(system, schur)
        self._on_faces, self._on_cells = map(system.own, self._lift.createVecs())

    def _assemble(self, system: System) -> Any:
        operator, comm, owned = system.operator, system.comm, len(system.sizes)
        order, width = system.space.degree + 1, 2 * system.space.modes
        numbers, first, last = _number_faces(system)
        is_mine = (numbers >= first) & (numbers < last)
        halves, starts = operator.coupled_sides()
        sides = np.diff(starts)
        near = np.bincount(operator.face_cells.ravel()[halves], is_mine[halves // 2], owned).astype(
            int
        )

        # Upper bounds: any face of a ghost may belong to this rank or to another.
        ghosts = operator.halo.with_ghosts(sides)[owned:]
        cells = operator.face_cells[is_mine][np.argsort(numbers[is_mine])]
        own, other = (
            np.concatenate([n, ghosts, [0]])[cells].sum(axis=1) for n in (near, sides - near)
        )
        count = comm.allreduce(last - first)
        on_faces = order * (last - first), order * count
        on_cells = width * owned, width * comm.allreduce(owned)
        bounds = np.minimum(own, last - first), np.minimum(other, count - last + first)
        schur = system.sparse((on_faces, on_faces), [np.repeat(order * n, order) for n in bounds])
        self._lift = system.sparse(
            (on_cells, on_faces), [np.repeat(order * n, width) for n in (near, sides - near)]
        )

        self._inverse = np.empty((owned, width, width))
        for group in condense(operator, system.dt, system.basis, ~is_mine):
            self._inverse[group.cells] = group.inverse
            if group.faces.size:
                rows = width * system.space.part.positions[group.cells, None] + np.arange(width)
                columns = (order * numbers[group.faces][..., None] + np.arange(order)).reshape(
                    len(rows), -1
                )
                rows, columns = rows.astype(PETSc.IntType), columns.astype(PETSc.IntType)
                self._lift.setValuesRCV(rows, columns, group.lift.reshape(len(rows), -1))
                schur.setValuesRCV(columns, columns, group.schur.reshape(len(rows), -1), addv=True)
        self._lift.assemble()
        schur.assemble()
        schur.shift(1.0)
        return system.symmetric(schur)

    def apply(self, x: Floats, y: Floats) -> None:
        field = self._operator.to_field(x)
        rows = field.reshape(len(field), 2, 2 * field.shape[2])
        for row in range(2):
            self._on_cells.array_w[:] = rows[:, row].ravel()
            self._lift.multTranspose(self._on_cells, self._on_faces)
            self.pair.right[row] = self._on_faces.array_r
        result = rows @ self._inverse
        for row, multipliers in enumerate(self.pair.solve()):
            self._on_faces.array_w[:] = multipliers
            self._lift.mult(self._on_faces, self._on_cells)
            result[:, row] -= self._on_cells.array_r.reshape(result[:, row].shape)
        y[:] = self._operator.to_vector(result.reshape(field.shape))


class RowSolver:
    """The PC's context. ``-rows_form`` chooses ``cells`` or ``faces``."""

    def attach(self, system: System) -> None:
        self._name = PETSc.Options().getString("rows_form", "cells")
        if self._name not in ("cells", "faces"):
            raise InputError(f"-rows_form is {self._name!r}; give cells or faces")
        self._form = _OnCells(system) if self._name == "cells" else _OnFaces(system)

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        with petsc.event("RowSolve"):
            self._form.apply(x.array_r, y.array_w)

    applyTranspose = apply

    def view(self, pc: Any, viewer: Any) -> None:
        viewer.printfASCII(f"one H(div) solve for both tensor rows, on {self._name}:\n")
        self._form.pair.ksp.view(viewer)
