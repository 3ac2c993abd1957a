"""The linear solves of Newton's method, whose matrix changes at every step.

The block preconditioner is kept while the viscosity stays near the one it was made for; only its
convection is renewed. It weakens at a high Reynolds number, and where the tangent is much softer
than the viscosity. Where that makes a solve slow, ``-solver auto`` goes over to the factors of the
whole Jacobian if those fit in memory, and keeps them for as long as they serve as a preconditioner.
"""

from __future__ import annotations

from typing import Any

from app.runtime import petsc
from app.runtime.arrays import Floats
from app.runtime.errors import SolverError
from app.solvers.mixed.solver import RENEWAL, MixedSolver
from app.solvers.mixed.system import Linearisation, MixedSystem

_SLOW = 450
"""The iterations that cost about as much as a factorisation."""
_STALE = 20
"""The iterations after which old factors are given up."""


class JacobianSolver(MixedSolver):
    """``may_factor`` allows the whole Jacobian to be factored. Every method is collective."""

    _viscosity_may_vary = True

    def __init__(
        self, system: MixedSystem, name: str, options: petsc.Options, *, may_factor: bool,
        assemble: bool, ordered: bool,
    ) -> None:  # fmt: skip
        super().__init__(system, name, options, 0, assemble, ordered)
        self._may_factor = may_factor
        self._factors: MixedSolver | None = None
        self._estimate = system.vector()

    def estimate(self) -> Any:
        """The preconditioner times ``right``."""
        solver = self._factors or self
        with solver._in_force():
            solver.ksp.getPC().apply(self.right, self._estimate)
            solver._mend(self._estimate)
        return self._estimate

    def precondition(self, loads: Any, out: Any) -> None:
        MixedSolver.precondition(self._factors or self, loads, out)

    def follow(self, linear: Linearisation) -> None:
        if linear.carried is not None:  # which the factors would lack
            self._may_factor, self._factors = False, None
        if self._factors is not None:
            return self.system.use(linear)
        super().follow(linear)
        self._carry(renew=self.system.is_convected or self._spent > RENEWAL)

    def _solve_for(self, around: Floats, rtol: float | None) -> tuple[int, float]:
        return self.solve_step(rtol or self._rtol), 0.0

    def solve_step(self, rtol: float) -> int:
        """Solve for ``right`` into ``solution``, and return the iterations."""
        spent = 0
        if self._factors is None:
            if not self._may_factor:
                self._spent += (spent := self.solve_in_place(rtol=rtol)[0])
                return spent
            self.ksp.setTolerances(max_it=min(self.ksp.max_it, _SLOW))
            try:
                return self.solve_in_place(rtol=rtol)[0]
            except SolverError:
                spent = self.ksp.getIterationNumber()
            shown = {k: v for k, v in self._user.items() if k.startswith(("ksp_mon", "ksp_conv"))}
            options = {"ksp_type": "gmres", "ksp_gmres_restart": str(_STALE), **shown}
            self._factors = MixedSolver(
                self.system, "direct", options | {"ksp_max_it": str(_STALE)}, 0
            )
        factors = self._factors
        self.right.copy(factors.right)
        try:
            spent += factors.solve_in_place(rtol=rtol)[0]
        except SolverError:
            spent += factors.ksp.getIterationNumber()
            factors.refresh()
            spent += factors.solve_in_place(rtol=rtol)[0]
        factors.solution.copy(self.solution)
        return spent
