"""Few Krylov vectors for a large solve, for as long as that costs no iterations.

A solve that converges fast gains nothing from a long memory, whose vectors would be a tenth of a
run's memory. A slow one needs it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from app.runtime.petsc import PETSc

LARGE = 200_000
"""The unknowns for each rank from which it matters."""
CHOSEN = {"ksp_type", "ksp_gmres_restart", "ksp_max_it", "ksp_error_if_not_converged"}
"""With any of these options, the user's KSP is left as it is."""
_BRIEF, _QUICK = 10, 40


class Restarts:
    """GMRES restarts early while it ``is_brief``, which ends with the first slow solve."""

    def __init__(self, ksp: Any, usual: int, is_brief: bool) -> None:
        self._ksp, self._usual, self.is_brief = ksp, usual, is_brief

    def solve(self, work: Callable[[], None], is_last: bool) -> int:
        """The iterations of the ``work``, which is one solve. After the last, the vectors go."""
        ksp, spent, limit = self._ksp, 0, self._ksp.max_it
        if self.is_brief:
            ksp.setGMRESRestart(_BRIEF)
            ksp.setTolerances(max_it=_QUICK)
            try:
                work()
            finally:
                ksp.setTolerances(max_it=limit)
            spent = ksp.getIterationNumber()
            self.is_brief = ksp.getConvergedReason() != PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
            if is_last or not self.is_brief:
                ksp.setGMRESRestart(self._usual)
            if self.is_brief:
                return int(spent)
        was_given = ksp.getInitialGuessNonzero()
        ksp.setInitialGuessNonzero(was_given or spent > 0)
        try:
            work()
        finally:
            ksp.setInitialGuessNonzero(was_given)
        return int(spent + ksp.getIterationNumber())
