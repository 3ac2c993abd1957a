"""Flexible GMRES for carried fields, from pure diffusion to none.

Incomplete factors in the order of the flow do nearly all the work where that dominates. What
diffusion and closed streamlines leave is taken out on the linear modes, and below those on
aggregates of cells with linear modes again. So every level is an upwind DG scheme, and stable.

In the aggregates' order, incomplete factors may blow a few modes up. So there each smoothing is a
step of GMRES, which cannot, and the solve is judged by its true residual.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from app.dg.couplings import Couplings
from app.dg.discretisation import Discretisation
from app.runtime import petsc
from app.runtime.arrays import Floats, offsets_of, ranges
from app.runtime.errors import SolverError
from app.runtime.petsc import PETSc, event
from app.solvers.base import Solver, reason_name
from app.solvers.distributed import Distributed, Shell
from app.solvers.factors import set_up_everywhere
from app.solvers.laplacian import attach_smoothest
from app.solvers.transport.matrix import Linear, Numbering

PREFIX = "transport_"
_SMOOTHER = {"ksp_type": "gmres", "ksp_max_it": "1", "pc_type": "bjacobi"}
_AGGREGATION = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_agg_nsmooths": "0",
    "pc_gamg_aggressive_coarsening": "0",
    "pc_gamg_coarse_eq_limit": "600",
    "pc_mg_cycle_type": "w",
    **{f"mg_levels_{name}": value for name, value in _SMOOTHER.items()},
}
_PRESET = {
    "ksp_type": "fgmres",
    "ksp_rtol": "1e-10",
    "ksp_max_it": "1000",
    "ksp_gmres_restart": "100",
    "ksp_gmres_cgs_refinement_type": "refine_ifneeded",
    **{f"mg_levels_{name}": value for name, value in _SMOOTHER.items()},
    "mg_levels_ksp_type": "richardson",
    **{f"mg_coarse_{name}": value for name, value in _AGGREGATION.items()},
}
_SLACK = 1e3
"""The true residual may be so many times the one that was asked for."""
_PATIENCE = 30
"""The iterations after which incomplete factors alone give way to all the levels."""


class TransportSolver(Solver):
    """It solves with the last map that it was told to ``use``. Every method is collective.

    The preconditioner is kept while it serves, and gains its coarse ``levels`` once the factors
    alone are slow. ``iterations`` counts those of all solves.
    """

    _bad_pivot = "the matrix is singular; give a diffusivity above 0, or step in time"

    def __init__(
        self, dg: Discretisation, couplings: Couplings, options: petsc.Options, levels: bool = False
    ) -> None:
        self._owner, self._couplings = Distributed(dg.calculus, 0), couplings
        preset = {PREFIX + name: value for name, value in _PRESET.items()}
        mine = {name: value for name, value in options.items() if name.startswith(PREFIX)}
        super().__init__(self._owner, "transport", preset, mine, False)
        self._options = {k: v for k, v in self._options.items() if k.startswith(PREFIX)}
        self._kind = self._options.get(f"{PREFIX}pc_type")
        self._has_levels, self._is_fresh = self._kind == "mg" or (levels and not self._kind), False
        self._numbering: Numbering | None = None
        self.iterations = self._usual = 0

    def use(self, linear: Linear) -> None:
        """With one matrix and no reaction among components, it serves any number of them."""
        self._linear, self._is_fresh = linear, False

    def _set_up(self) -> Numbering:
        owner, couplings = self._owner, self._couplings
        owner.close()
        self._numbering = numbering = Numbering(owner, couplings, self._linear)

        def product(x: Any, y: Any) -> None:
            numbering.pack(self._linear.times(couplings, numbering.field(x)), y)

        self._shell = shell = owner.python_matrix(
            numbering.layout, Shell(product), numbering.layout
        )
        self.ksp, self._watch = owner.own(PETSc.KSP().create(owner.comm)), None
        self.ksp.setOptionsPrefix(PREFIX)
        self.ksp.setOperators(shell, matrix := numbering.assemble(couplings.space.sizes))
        self.ksp.getPC().setType("bjacobi")
        if self._has_levels:
            self._set_levels(numbering, matrix)
        self.ksp.setFromOptions()
        set_up_everywhere(self.ksp, owner.comm)
        self._right, self._solution, self._residual = map(owner.vector, [numbering.layout] * 3)
        measures = owner.space.part.measures[: len(numbering.scales)]
        sums = owner.comm.allreduce(
            np.array([measures @ numbering.scales.max(axis=1) ** -2, measures.sum()])
        )
        self._typical = float(np.sqrt(sums[0] / sums[1]))  # a field's scaled norm, over its own
        self._rtol = PETSc.Options().getReal(f"{PREFIX}ksp_rtol")  # preonly does not read it
        self._limit, self._is_fresh, self._usual = self.ksp.max_it, True, 0
        return numbering

    def _set_levels(self, numbering: Numbering, matrix: Any) -> None:
        owner, space, count, pc = self._owner, self._owner.space, numbering.count, self.ksp.getPC()
        few, order = space.dimension + 1, numbering.order
        coarse = numbering.assemble(np.full_like(space.sizes, few), count * few)
        linears = space.linears(owner.comm.bcast(space.part.points[:1])[0])[order]
        smoothest = np.einsum(
            "ab,cfm,cb->afcbm", np.eye(count), linears, 1 / numbering.scales[order]
        )
        attach_smoothest(owner, coarse, smoothest.reshape(count * few, len(order) * count * few))
        starts = offsets_of(np.repeat(space.sizes[order], count))
        rows = ranges(starts[:-1], np.full(len(starts) - 1, few))
        pc.setType("mg")
        pc.setMGLevels(2)
        shape = numbering.layout[0], len(rows)
        pc.setMGInterpolation(1, owner.selection(rows, np.arange(len(rows)), 1.0, shape))
        pc.getMGSmoother(1).setOperators(matrix)
        pc.getMGCoarseSolve().setOperators(coarse)

    def solve(self, right: Floats, size: float = 0.0, share: float = 0.0) -> Floats:
        """The field for a right-hand side, which corrects one whose norm is ``size``.

        The tolerance is relative to the larger of the two; a ``share`` may loosen it.
        """
        if (count := len(self._linear.matrices)) < right.shape[1]:
            parts = [self.solve(part, size, share) for part in np.split(right, right.shape[1], 1)]
            return np.concatenate(parts, axis=1)
        with event("TransportSolve"), self._in_force():
            numbering = self._numbering
            if numbering is None or numbering.count != count:
                numbering = self._set_up()
            while not self._attempt(numbering, right, size, share):
                self._has_levels |= self._is_fresh
                numbering = self._set_up()
        return numbering.field(self._solution)

    def _attempt(self, numbering: Numbering, right: Floats, size: float, share: float) -> bool:
        """Whether the solve has converged; if not, a better preconditioner can be had."""
        ksp, is_last = self.ksp, self._is_fresh and (self._has_levels or self._kind is not None)
        numbering.pack(right, self._right)
        self._finite_norm(self._right)
        limit = _PATIENCE if self._is_fresh else 3 * self._usual // 2 + 10
        limit = self._limit if is_last else min(limit, self._limit)
        rtol, atol = max(self._rtol, share), self._rtol * size * self._typical / 100
        ksp.setTolerances(rtol, atol, max_it=limit)
        self._solve_watched(self._right, self._solution)
        reason, count = ksp.getConvergedReason(), ksp.getIterationNumber()
        self.iterations += count
        if self._is_fresh:
            self._usual = max(self._usual, count)
        cause = reason_name(PETSc.KSP.ConvergedReason, reason)
        if reason > 0:
            self._shell.mult(self._solution, self._residual)
            self._residual.axpy(-1.0, self._right)
            if not self._residual.norm() <= _SLACK * max(rtol * self._right.norm(), atol):
                reason, cause = -1, "its true residual is large"
        if reason < 0 and is_last:
            raise SolverError(
                f"the transport solver did not converge after {count} iterations ({cause}); check "
                f"any -{PREFIX} options, or raise -{PREFIX}ksp_max_it. Fluid that stands or "
                "circles has a steady value only with enough diffusivity"
            )
        return bool(reason > 0)

    def close(self) -> None:
        self._owner.close()
