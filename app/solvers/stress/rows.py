"""The Python PC I ⊗ K⁻¹, for the H(div) operator K = (ρ/μ) mass + Δt B of one tensor row."""

from __future__ import annotations

from typing import Any

import numpy as np

from app.dg.assembly.condensation import Condensation
from app.dg.assembly.rows import sides_by_cell
from app.dg.assembly.stress import Form
from app.mesh.distribute.partition import dissection_order
from app.runtime import petsc
from app.runtime.arrays import Bools, Floats, Ints, ranges
from app.runtime.errors import InputError
from app.runtime.petsc import PETSc
from app.solvers.distributed import symmetric
from app.solvers.factors import set_up_everywhere
from app.solvers.stress.system import System


class _RowsSolver:
    """The KSP with the prefix ``rows_``; one solve serves all tensor rows."""

    def __init__(self, system: System, matrix: Any) -> None:
        self.ksp = system.own(PETSc.KSP().create(system.comm))
        self.ksp.setOptionsPrefix("rows_")
        self.ksp.setOperators(matrix)
        self.ksp.setType("preonly")
        self.ksp.setFromOptions()
        set_up_everywhere(self.ksp, system.comm)
        sizes = matrix.getSizes()[0], (None, system.space.dimension)
        self._dense = [system.own(PETSc.Mat().createDense(sizes, comm=system.comm)) for _ in "bx"]
        for dense in self._dense:
            dense.setUp()
            dense.assemble()

    @property
    def right(self) -> Floats:
        """A right-hand side for each row, to be filled."""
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
        d = system.space.dimension
        matrix, sizes = system.assemble(Form.ROW), d * system.sizes
        petsc.set_variable_blocks(matrix, sizes)
        self.rows = _RowsSolver(system, matrix)
        first = ranges(d * d * system.operator.starts[:-1], sizes)
        self._rows = first + np.arange(d)[:, None] * np.repeat(sizes, sizes)

    def apply(self, x: Floats, y: Floats) -> None:
        np.take(x, self._rows, out=self.rows.right, mode="clip")
        y[self._rows] = self.rows.solve()


def _number_faces(system: System) -> tuple[Ints, int, int]:
    """A global number for each coupled face, and the range of those that this rank owns."""
    comm, calculus, part = system.comm, system.calculus, system.space.part
    across = np.full(len(part.face_cells), comm.rank)
    across[part.inner_faces :] = part.ghost_ranks[
        part.face_cells[part.inner_faces :, 1] - part.owned
    ]
    mine = np.flatnonzero(calculus.coupled & (across >= comm.rank))
    if comm.size == 1:
        halves, starts = sides_by_cell(calculus, calculus.coupled)
        faces, counts = np.searchsorted(mine, halves // 2), np.diff(starts)
        later = np.repeat(starts[1:], counts) - np.arange(len(faces)) - 1
        pairs = np.column_stack(
            [np.repeat(faces, later), faces[ranges(np.arange(len(faces)) + 1, later)]]
        )
        mine = mine[dissection_order(pairs, len(mine))]
    first = comm.exscan(len(mine)) or 0
    numbers = np.full(len(across), -1)
    numbers[mine] = first + np.arange(len(mine))

    cut = part.inner_faces + np.argsort(part.face_ids[part.inner_faces :])
    shared = {rank: cut[across[cut] == rank] for rank, _, _ in calculus.halo.links}
    sent = [comm.isend(numbers[faces], rank) for rank, faces in shared.items() if rank > comm.rank]
    for rank, faces in shared.items():
        if rank < comm.rank:
            numbers[faces] = comm.recv(source=rank)
    for request in sent:
        request.wait()
    return numbers, first, first + len(mine)


def _face_matrix(system: System, numbers: Ints, is_mine: Bools) -> Any:
    """An empty S. The room in each row is an upper bound, since a ghost's faces may be anyone's."""
    calculus, owned, order = system.calculus, len(system.sizes), system.space.face_modes
    halves, starts = sides_by_cell(calculus, calculus.coupled)
    sides, cells = np.diff(starts), system.space.part.face_cells.ravel()[halves]
    near = np.bincount(cells[is_mine[halves // 2]], minlength=owned)
    ghosts = calculus.halo.with_ghosts(sides)[owned:]
    pairs = system.space.part.face_cells[is_mine][np.argsort(numbers[is_mine])]
    local, total = len(pairs), system.comm.allreduce(len(pairs))
    room = [
        np.repeat(
            order * np.concatenate([count, ghosts, [0]])[pairs].sum(axis=1).clip(0, most), order
        )
        for count, most in ((near, local), (sides - near, total - local))
    ]
    return system.sparse(2 * ((order * local, order * total),), room)


class _OnFaces:
    """The equivalent operator of ``Condensation``, which is much cheaper to factor."""

    def __init__(self, system: System) -> None:
        self._operator, self._order = system.operator, system.space.face_modes
        self._shape = -1, self._order, system.space.dimension
        with petsc.event("AssembleRows"):
            numbers, first, last = _number_faces(system)
            is_mine = (numbers >= first) & (numbers < last)
            theirs = np.flatnonzero((numbers >= 0) & ~is_mine)
            slots = numbers - first
            slots[theirs] = last - first + np.arange(len(theirs))
            self._cells = Condensation(system.operator, slots)
            schur = _face_matrix(system, numbers, is_mine)
            for faces, blocks in self._cells.schur_blocks(system.dt, system.basis):
                if faces.size:
                    rows = self._order * numbers[faces][..., None] + np.arange(self._order)
                    rows = rows.reshape(len(faces), -1).astype(PETSc.IntType)
                    schur.setValuesRCV(rows, rows, blocks.reshape(len(faces), -1), addv=True)
            schur.assemble()
            schur.shift(1.0)
        self.rows = _RowsSolver(system, symmetric(schur))
        ghosts, block = numbers[theirs].astype(PETSc.IntType), self._shape[2] * self._order
        sizes = block * (last - first), None
        self._faces = system.own(PETSc.Vec().createGhost(ghosts, sizes, block, system.comm))

    def apply(self, x: Floats, y: Floats) -> None:
        field, faces = self._operator.to_field(x), self._faces
        with faces.localForm() as local:
            local.zeroEntries()
            self._cells.to_faces(field, local.array_w.reshape(self._shape))
        faces.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        self.rows.right[:] = faces.array_r.reshape(-1, self._shape[2]).T
        faces.array_w.reshape(-1, self._shape[2])[:] = self.rows.solve().T
        faces.ghostUpdate()
        with faces.localForm() as local:
            result = self._cells.to_cells(field, local.array_r.reshape(self._shape))
        y[:] = self._operator.to_vector(result)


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
        viewer.printfASCII(f"one H(div) solve for all tensor rows, on {self._name}:\n")
        self._form.rows.ksp.view(viewer)
