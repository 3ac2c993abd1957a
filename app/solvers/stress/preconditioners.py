"""Gives each native PETSc preconditioner the matrices and spaces that it needs.

Options choose every type. The prefixes are:

    (none)           the outer KSP and its PC
    deflation_       the KSP for the pressure Laplacian VᵀA*V
    deflation_pc_    the PC inside the deflation
    rows_            the KSP for K, inside ``RowSolver``
"""

from __future__ import annotations

from typing import Any

import numpy as np

from app.dg.assembly import Form
from app.runtime import petsc
from app.runtime.petsc import PETSc
from app.solvers.factors import set_up_everywhere
from app.solvers.options import EXACT
from app.solvers.stress.rows import RowSolver
from app.solvers.stress.system import System

ROW_SOLVER = "app.solvers.rows.RowSolver"


def _attach_linears(system: System, matrix: Any, modes: int) -> None:
    """Tell algebraic multigrid that 1, x and y are the smoothest pressures."""
    space, comm = system.space, system.comm
    first = comm.bcast(space.part.points[:1])[0]
    linears = np.zeros((space.part.owned, 3, modes))
    linears[:, :, :3] = space.project(
        lambda x, y: np.stack([1 + 0 * x, x - first[0], y - first[1]]), 3, 1
    )
    rows = system.unknowns(linears).swapaxes(0, 1)[:, space.active[:, :modes]]
    rows = np.linalg.inv(np.linalg.cholesky(comm.allreduce(rows @ rows.T))) @ rows
    vectors = [system.own(matrix.createVecRight()) for _ in rows]
    for vector, row in zip(vectors, rows, strict=True):
        vector.array_w[:] = row
    matrix.setNearNullSpace(system.own(PETSc.NullSpace().create(vectors=vectors, comm=comm)))


def _set_up_pressure_solver(system: System, ksp: Any) -> None:
    laplacian = system.assemble(Form.PRESSURE)
    petsc.set_variable_blocks(laplacian, system.sizes)
    ksp.setOptionsPrefix("deflation_")
    ksp.setPC(system.own(PETSc.PC().create(system.comm)))
    pc = ksp.getPC()
    pc.setOptionsPrefix("deflation_")
    ksp.setOperators(laplacian)
    kind = PETSc.Options().getString("deflation_pc_type", "")
    if kind == "mg":  # all modes, then the linear ones
        linear = system.assemble(Form.PRESSURE, modes=3)
        _attach_linears(system, linear, 3)
        pc.setType("mg")
        pc.setMGLevels(2)
        pc.setMGInterpolation(1, system.linear_injection())
        pc.getMGCoarseSolve().setOperators(linear)
    elif kind == "gamg":
        _attach_linears(system, laplacian, system.space.modes)
    ksp.setFromOptions()
    set_up_everywhere(ksp, system.comm)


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
    sizes = np.repeat(system.sizes, 4) if blocks == "component" else 4 * system.sizes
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
    _set_up_pressure_solver(system, coarse)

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
