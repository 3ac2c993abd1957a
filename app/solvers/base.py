"""What the solvers of both formulations share: a KSP, its options, and its failures."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from app.runtime import petsc
from app.runtime.errors import InputError, SolverError
from app.runtime.petsc import PETSc
from app.runtime.watch import watch
from app.solvers.distributed import Distributed
from app.solvers.options import solver_options

DEFAULT_GUESS_SIZE = 40
_LOOSEST_ABSOLUTE = 1e-6
_OUT_OF_MEMORY, _BAD_PIVOT = (55,), (71, 81)
INDEFINITE = (
    "the matrix is not positive definite, which points to too small a penalty; "
    "use -penalty trace with -penalty_alpha above 1"
)


def reason_name(reasons: Any, reason: int) -> str:
    """PETSc's name for one of a class of ``ConvergedReason``."""
    return next((name for name, value in vars(reasons).items() if value == reason), str(reason))


class Solver:
    """The outer ``ksp``, under the preset called ``name`` and the user's PETSc options.

    ``ordered`` says that the cells' order suits a factorisation on one rank.
    """

    leanest = "deflated-multigrid"
    _given_atol: float
    _bad_pivot = INDEFINITE

    def __init__(
        self, system: Distributed, name: str, preset: petsc.Options, options: petsc.Options,
        ordered: bool,
    ) -> None:  # fmt: skip
        self.name, self._comm = name, system.comm
        self._before, self._user = petsc.global_options(), dict(options)
        given = self._before | self._user
        self._options, self.warnings = solver_options(preset, given, system.comm.size, ordered)
        self._free_tolerance = "ksp_rtol" not in given
        self._used: set[str] = set()
        self._watch: Any = None
        self.companions: list[Solver] = []  # the others that read the same options
        self.ksp = system.own(PETSc.KSP().create(system.comm))

    def _solve_watched(self, right: Any, solution: Any) -> None:
        """One solve, which a signal can end, and which fails soon if it stalls."""
        if self._watch is None:
            self._watch = watch(self.ksp, self._comm)
        with self._watch:
            self.ksp.solve(right, solution)

    @contextmanager
    def _in_force(self) -> Iterator[None]:
        """PETSc reads options during a solve as well as before it."""
        with petsc.options_in_force(self._options, self._before):
            try:
                yield
            except PETSc.Error as error:
                raise self._explain(error) from error
            self._used |= set(filter(petsc.option_was_used, self._user.keys() - self._used))

    def _explain(self, error: Any) -> Exception:
        text = petsc.error_text(error)
        if error.ierr in _BAD_PIVOT:
            return SolverError(f"solver {self.name} failed: {self._bad_pivot}")
        if error.ierr in _OUT_OF_MEMORY:
            other = f", or -solver {self.leanest}" * (self.name != self.leanest)
            return SolverError(f"solver {self.name} ran out of memory; use more nodes{other}")
        if not self._user or error.ierr == 91:  # 91: -ksp_error_if_not_converged
            return SolverError(f"solver {self.name} failed in PETSc ({text}); try another -solver")
        given = " ".join(f"-{key} {value or ''}".strip() for key, value in self._user.items())
        return InputError(
            f"PETSc cannot use solver {self.name} with {given} ({text}); correct or remove "
            "the option"
        )

    def unused_options(self) -> list[str]:
        """The user's options that PETSc has not read on any rank. Collective."""
        mine = self._used.union(*(other._used for other in self.companions))
        used = set().union(*self._comm.allgather(mine))
        return [name for name in self._user if name not in used]

    def _guess_size(self, asked: int | None) -> int:
        """How many solutions to keep for the first guess."""
        if self.ksp.getType() == "preonly" or "ksp_guess_type" in self._options:
            return 0
        return DEFAULT_GUESS_SIZE if asked is None else asked

    def _absolute_tolerance(self, rtol: float, size: float) -> float:
        """-ksp_atol has the units of the case, so it is kept from hiding a small flow."""
        return min(self._given_atol, max(rtol, _LOOSEST_ABSOLUTE) * size)

    @staticmethod
    def _finite_norm(vector: Any) -> float:
        norm = float(vector.norm())
        if not np.isfinite(norm):
            raise SolverError(
                "the solution has grown past the largest number; check the data, the "
                "units and the penalty"
            )
        return norm

    def _cure(self, is_slow: bool) -> str:
        """What to try when the iterations ran out, or else when the method broke down."""
        other = ", or try -solver direct" * (self.name != "direct")
        if is_slow:
            return f"raise -ksp_max_it, or loosen -ksp_rtol{other}"
        return f"check that -ksp_type suits the preconditioner{other}"

    def _check_reason(self, iterations: int) -> None:
        reason, reasons = self.ksp.getConvergedReason(), PETSc.KSP.ConvergedReason
        if reason < 0:
            raise SolverError(
                f"solver {self.name} did not converge after {iterations} iterations "
                f"({reason_name(reasons, reason)}): {self._cure(reason == reasons.DIVERGED_MAX_IT)}"
            )
