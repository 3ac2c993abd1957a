"""Gives each native PETSc preconditioner the matrices and spaces that it needs.

Options choose every type. The prefixes are:

    (none)           the outer KSP and its PC
    deflation_       the KSP for the pressure Laplacian VᵀA*V
    deflation_pc_    the PC inside the deflation
    rows_            the KSP for K, inside ``RowSolver``
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from app.dg.assembly.stress import Form
from app.runtime import petsc
from app.runtime.petsc import PETSc
from app.solvers.factors import set_up_everywhere
from app.solvers.laplacian import set_up_laplacian
from app.solvers.options import EXACT
from app.solvers.stress.rows import RowSolver
from app.solvers.stress.system import System

ROW_SOLVER = "app.solvers.rows.RowSolver"


def _matrix_for(system: System, prefix: str, blocks: str) -> Any:
    """The least that the PC with this prefix needs of A*; None if it needs no entries."""
    database = PETSc.Options(prefix)
    kind = database.getString("pc_type", "")
    if (
        kind in ("none", "deflation")
        or database.getString("pc_python_type", "") == ROW_SOLVER
        and kind == "python"
    ):
        return None
    if kind not in ("vpbjacobi", "jacobi"):
        return system.assembled
    matrix = system.assemble(Form.TENSOR, diagonal_only=True)
    count = system.operator.components
    sizes = np.repeat(system.sizes, count) if blocks == "component" else count * system.sizes
    petsc.set_variable_blocks(matrix, sizes)
    return matrix


def _finish(system: System, pc: Any) -> None:
    if pc.getType() == "python" and isinstance(pc.getPythonContext(), RowSolver):
        pc.getPythonContext().attach(system)
    pc.setUp()


def _set_up_deflation(system: System, pc: Any, blocks: str) -> Any:
    """Deflate ker M, and return the coarse KSP.

    PCDEFLATION would copy its coarse matrix into a PCTELESCOPE, and build its inner PC from its own
    operator. So it is set up on an identity, under a prefix that no user's option has; then its
    coarse KSP and inner PC get their real matrices and prefixes.
    """
    petsc.set_deflation(
        pc, system.kernel_basis, system.kernel_projection(), system.pressure_identity()
    )
    pc.setOptionsPrefix("placeholder_")
    placeholder = {"deflation_pc_type": "none", "deflation_tel_pc_telescope_reduction_factor": "1"}
    with petsc.options_in_force({f"placeholder_{k}": v for k, v in placeholder.items()}, {}):
        pc.setUp()
    pc.setOptionsPrefix(None)
    coarse, inner = map(system.own, petsc.deflation_parts(pc))
    coarse.reset()
    assemble = functools.partial(system.assemble, Form.PRESSURE, False)
    set_up_laplacian(system, coarse, "deflation_", assemble, system.space.sizes, system.basis)

    inner.setOptionsPrefix("deflation_pc_")
    matrix = (
        _matrix_for(system, "deflation_pc_", blocks)
        if PETSc.Options().hasName("deflation_pc_pc_type")
        else None
    )
    if matrix is not None:
        inner.setOperators(matrix, matrix)
    inner.setFromOptions()
    _finish(system, inner)
    return coarse


def set_up(system: System, ksp: Any, assemble: bool, blocks: str) -> Any:
    """Set up ``ksp`` from the options in force. Returns the deflation's coarse KSP, if any."""
    matrix = _matrix_for(system, "", blocks)
    factored = PETSc.Options().getString("pc_type", "") in EXACT
    stock = matrix is not None and matrix is vars(system).get("assembled") and not factored
    operator = system.assembled if assemble or stock else system.shell()
    ksp.setOperators(operator, operator if matrix is None else matrix)
    ksp.setFromOptions()
    pc, coarse = ksp.getPC(), None
    if pc.getType() == "deflation":
        coarse = _set_up_deflation(system, pc, blocks)
    _finish(system, pc)
    set_up_everywhere(ksp, system.comm)
    return coarse
