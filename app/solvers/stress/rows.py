"""The Python PC I ⊗ K⁻¹, for the H(div) operator K = (ρ/μ) mass + Δt B of one tensor row."""

from __future__ import annotations

from typing import Any

import numpy as np

from app.dg.assembly.stress import Form
from app.runtime import petsc
from app.runtime.arrays import ranges
from app.runtime.errors import InputError
from app.runtime.petsc import PETSc
from app.solvers.factors import set_up_everywhere
from app.solvers.stress.system import System


class RowSolver:
    """The PC's context. Its KSP has the prefix ``rows_``, and one solve serves all tensor rows."""

    def attach(self, system: System) -> None:
        form = PETSc.Options().getString("rows_form", "cells")
        if form not in ("cells", "faces"):  # stored cases may name either, and both mean K
            raise InputError(f"-rows_form is {form!r}; give cells or faces")
        d = system.space.dimension
        matrix, sizes = system.assemble(Form.ROW), d * system.sizes
        petsc.set_variable_blocks(matrix, sizes)
        first = ranges(d * d * system.operator.starts[:-1], sizes)
        self._rows = first + np.arange(d)[:, None] * np.repeat(sizes, sizes)

        self._ksp = system.own(PETSc.KSP().create(system.comm))
        self._ksp.setOptionsPrefix("rows_")
        self._ksp.setOperators(matrix)
        self._ksp.setType("preonly")
        self._ksp.setFromOptions()
        set_up_everywhere(self._ksp, system.comm)
        shape = matrix.getSizes()[0], (None, d)
        self._dense = [system.own(PETSc.Mat().createDense(shape, comm=system.comm)) for _ in "bx"]
        for dense in self._dense:
            dense.setUp()
            dense.assemble()

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        right, solution = self._dense
        with petsc.event("RowSolve"):
            np.take(x.array_r, self._rows, out=right.getDenseArray().T, mode="clip")
            petsc.solve_columns(self._ksp, right, solution)
            reason = self._ksp.getConvergedReason()
            has_failed = reason == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED
            y.array_w[self._rows] = np.nan if has_failed else solution.getDenseArray().T

    applyTranspose = apply

    def view(self, pc: Any, viewer: Any) -> None:
        viewer.printfASCII("one H(div) solve for all tensor rows:\n")
        self._ksp.view(viewer)
