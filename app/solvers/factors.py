"""Setting up a KSP so that a failed factorisation stops every rank."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from app.runtime.collective import collective
from app.runtime.errors import SolverError
from app.runtime.petsc import PETSc

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# The values of INFOG(1), from the section on error diagnostics in MUMPS's user guide.
_SINGULAR, _NOT_POSITIVE = (-6, -10), -40
_NO_MEMORY = (-5, -7, -13)
_SHORT_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)
_OVER_USER_LIMIT = -19
_INTEGER_OVERFLOW = (-51, -52)
_LEANER = "a -solver that factors less"


def mumps_fault(status: int, negative_pivots: int, is_cholesky: bool, prefix: str) -> str | None:
    """The cause and cure for MUMPS's INFOG(1) and INFOG(12); None if the factors are good.

    On several ranks its Cholesky goes on past a negative pivot, and only counts it. For LU,
    INFOG(12) counts pivots off the diagonal, which are no fault.
    """
    if is_cholesky and (status in (*_SINGULAR, _NOT_POSITIVE) or status >= 0 < negative_pivots):
        return (
            "the matrix is not positive definite, which points to too small a penalty; use "
            "-penalty trace with -penalty_alpha above 1, or else a less extreme -dt"
        )
    if status >= 0:
        return None
    if status in _SINGULAR:
        cure = "the matrix is singular; check that the boundary conditions fix the flow"
    elif status in _NO_MEMORY:
        cure = f"it ran out of memory; use more nodes, a higher limit on memory, or {_LEANER}"
    elif status in _SHORT_WORKSPACE:
        cure = f"its margin of workspace was too small; raise -{prefix}mat_mumps_icntl_14"
    elif status == _OVER_USER_LIMIT:
        cure = f"it needs more memory than -{prefix}mat_mumps_icntl_23 allows; raise that"
    elif status in _INTEGER_OVERFLOW:
        cure = f"the matrix is too large for its 32-bit integers; use {_LEANER}"
    else:
        cure = "its user guide explains the code; try another -solver"
    return f"MUMPS failed with INFOG(1) = {status}: {cure}"


def _with_inner(pc: Any) -> Iterator[Any]:
    """A PC that is set up, and those of its subdomains or its coarsest level."""
    yield pc
    if pc.getType() == "asm":
        yield from (ksp.getPC() for ksp in pc.getASMSubKSP())
    elif pc.getType() in ("mg", "gamg"):
        yield pc.getMGCoarseSolve().getPC()


def _check_mumps(pc: Any) -> None:
    """PETSc passes over a failed factorisation, and the solve would only report NaN."""
    if pc.getType() in ("cholesky", "lu") and pc.getFactorSolverType() == "mumps":
        with suppress(PETSc.Error):  # the set-up did not get as far as MUMPS
            status, pivots = map(pc.getFactorMatrix().getMumpsInfog, (1, 12))
            is_cholesky, prefix = pc.getType() == "cholesky", pc.getOptionsPrefix() or ""
            if fault := mumps_fault(status, pivots, is_cholesky, prefix):
                raise SolverError(fault)


def set_up_everywhere(ksp: Any, comm: Intracomm) -> None:
    """Set up a KSP and its subdomain solvers; if one of those fails, all ranks raise.

    A Cholesky factorisation must be of a positive definite matrix; LU may be of any regular one.
    """
    try:
        ksp.setUp()
    except PETSc.Error:
        _check_mumps(ksp.getPC())
        raise
    code = 0
    try:
        ksp.setUpOnBlocks()
    except PETSc.Error as error:
        failure, code = error, error.ierr
    if worst := max(comm.allgather(code)):
        raise failure if code == worst else PETSc.Error(worst)
    with collective(comm):
        for pc in _with_inner(ksp.getPC()):
            _check_mumps(pc)
