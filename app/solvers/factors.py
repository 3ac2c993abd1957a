"""Setting up a KSP so that a failed factorisation stops every rank."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from app.runtime.errors import SolverError
from app.runtime.petsc import PETSc

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_MUMPS_SINGULAR = -10


def _check_mumps(ksp: Any) -> None:
    """PETSc passes over a failed factorisation, and the solve would only report NaN."""
    pc = ksp.getPC()
    if pc.getType() in ("cholesky", "lu") and pc.getFactorSolverType() == "mumps":
        status = pc.getFactorMatrix().getMumpsInfog(1)
        if status < 0 and status != _MUMPS_SINGULAR:
            raise SolverError(
                f"MUMPS failed with INFOG(1) = {status}, most often for lack of memory; raise "
                f"-{ksp.getOptionsPrefix() or ''}mat_mumps_icntl_14, or use -solver schwarz"
            )


def set_up_everywhere(ksp: Any, comm: Intracomm) -> None:
    """Set up a KSP and its subdomain solvers; if one of those fails, all ranks raise."""
    ksp.setUp()
    _check_mumps(ksp)
    code = 0
    try:
        ksp.setUpOnBlocks()
    except PETSc.Error as error:
        failure, code = error, error.ierr
    if worst := max(comm.allgather(code)):
        raise failure if code == worst else PETSc.Error(worst)
