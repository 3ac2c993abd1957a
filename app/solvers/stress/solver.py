"""The linear solver of a run: set up once, used at every step, and never trusted blindly."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from app.runtime import petsc
from app.runtime.arrays import Floats
from app.runtime.errors import InputError, SolverError
from app.runtime.petsc import PETSc
from app.runtime.watch import watch
from app.solvers.options import solver_options
from app.solvers.stress import preconditioners
from app.solvers.stress.guess import Projection
from app.solvers.stress.system import System

DEFAULT_GUESS_SIZE = 40
_EPSILON = float(np.finfo(float).eps)
_OUT_OF_MEMORY, _BAD_PIVOT = (55,), (71, 81)
_INDEFINITE = (
    "the matrix is not positive definite, which points to too small a penalty; "
    "use -penalty trace with -penalty_alpha above 1"
)


class LinearSolver:
    """Solves A* σ = b with the preset ``name`` under the user's PETSc ``options``.

    Traction data enters b times Δt γ, which can make |b| far larger than the mass term, and a
    residual relative to it too lax. Unless the user set a tolerance, ``sharpen`` lowers it until
    the residual is also small beside (ρ/μ) σ, which bounds the error of dev σ.
    """

    def __init__(
        self,
        system: System,
        name: str,
        options: petsc.Options,
        guess_size: int | None = None,
        assemble: bool = False,
        sharpen: bool = False,
    ) -> None:
        self.system, self.name = system, name
        self._before = petsc.global_options()
        self._user = dict(options)
        self._options, self.warnings = solver_options(
            name, self._before | self._user, system.comm.size
        )
        if system.operator.size == 0:  # CHOLMOD refuses an empty subdomain
            self._options["rows_sub_pc_type"] = "none"
        if self._options.get("deflation_pc_pc_type") == "none":
            # The correction gives the pressure this eigenvalue; put it among the others.
            self._options.setdefault("pc_deflation_correction_factor", repr(system.mean_mass()))
        self._used: set[str] = set()
        self.ksp = system.own(PETSc.KSP().create(system.comm))
        with self._in_force():
            blocks = PETSc.Options().getString("pc_vpbjacobi_blocks", "cell")
            if blocks not in ("cell", "component"):
                raise InputError(f"-pc_vpbjacobi_blocks is {blocks!r}; give cell or component")
            self._rtol = PETSc.Options().getReal("ksp_rtol")
            self.coarse = preconditioners.set_up(system, self.ksp, assemble, blocks)
        self._watch = watch(self.ksp, system.comm)
        self.right, self.solution, self._residual = (system.vector() for _ in range(3))
        free = "ksp_rtol" not in self._before | self._user
        self._sharpen = sharpen and free and self.coarse is not None
        self._inexact = self.coarse is not None and self.coarse.getType() != "preonly"
        if self._inexact:
            self._pressures = system.vector(1), system.vector(1)

        size = DEFAULT_GUESS_SIZE if guess_size is None else guess_size
        self._guess = None
        if size and self.ksp.getType() != "preonly" and "ksp_guess_type" not in self._options:
            self._guess = Projection(system, size)
            self.ksp.setInitialGuessNonzero(True)
        largest = (system.cell_mass + system.dt * system.cell_stiffness).max(initial=0)
        self._norm = max(system.comm.allgather(largest))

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
            return SolverError(f"solver {self.name} failed: {_INDEFINITE}")
        if error.ierr in _OUT_OF_MEMORY:
            return SolverError(
                f"solver {self.name} ran out of memory; use more nodes, or -solver "
                "deflated-multigrid"
            )
        if not self._user or error.ierr == 91:  # 91: -ksp_error_if_not_converged
            return SolverError(f"solver {self.name} failed in PETSc ({text}); try another -solver")
        given = " ".join(f"-{key} {value or ''}".strip() for key, value in self._user.items())
        return InputError(
            f"PETSc cannot use solver {self.name} with {given} ({text}); correct or remove "
            "the option"
        )

    def unused_options(self) -> list[str]:
        """The user's options that PETSc has not read on any rank. Collective."""
        used = set().union(*self.system.comm.allgather(self._used))
        return [name for name in self._user if name not in used]

    def solve(self, load: Floats) -> tuple[Floats, int, float]:
        """The stress for a load, the iterations taken and the true relative residual."""
        self.right.array_w[:] = self.system.load_vector(load)
        if self._guess:
            self._guess.guess(self.right.array_r, self.solution.array_w)
        else:
            self.solution.zeroEntries()
        iterations, residual = self.solve_in_place()
        stress = self.system.field(self.solution.array_r)
        if (
            self._sharpen
            and residual > 0
            and self._sharpened(stress, load)
            and residual > self.ksp.rtol
        ):
            more, residual = self.solve_in_place()
            iterations, stress = iterations + more, self.system.field(self.solution.array_r)
        if self._guess:
            self._guess.learn(self.solution.array_r, changed=iterations > 0)
        self._check(residual, stress, load)
        return stress, iterations, residual

    def _sharpened(self, stress: Floats, load: Floats) -> bool:
        """Set the tolerance that this solution calls for, and say if it is much below the last."""
        inertia = np.einsum("cij,cij->c", stress, stress) @ self.system.cell_mass**2
        squares = self.system.comm.allreduce(np.array([inertia, np.vdot(load, load)]))
        before = self.ksp.rtol
        self.ksp.rtol = max(self._rtol * min(1.0, 10 * np.sqrt(squares[0] / squares[1])), 1e-15)
        return bool(self.ksp.rtol < before / 2)

    def solve_in_place(self) -> tuple[int, float]:
        """Solve for ``right``, starting from ``solution``; return iterations and true residual."""
        scale = self.right.norm()
        if not np.isfinite(scale):
            raise SolverError(
                "the solution has grown past the largest number; check the data, the "
                "units and the penalty"
            )
        if scale == 0:
            self.solution.zeroEntries()
            return 0, 0.0
        iterations = 0
        with self._in_force():
            for _ in range(3 if self._inexact else 1):
                with self._watch:
                    self.ksp.solve(self.right, self.solution)
                iterations += self.ksp.getIterationNumber()
                self._check_reason(iterations)
                if self._inexact:
                    self._polish_pressure()
                residual = self._true_residual() / scale
                if residual <= self.ksp.rtol:
                    break
        return iterations, residual

    def _true_residual(self) -> float:
        self.system.apply(self.solution.array_r, self._residual.array_w)
        self._residual.aypx(-1.0, self.right)
        return float(self._residual.norm())

    def _polish_pressure(self) -> None:
        """Finish a loose coarse solve: the outer residual sees the pressure only times Δt."""
        basis, (right, pressure) = self.system.kernel_basis, self._pressures
        basis.multTranspose(self.solution, pressure)
        self.coarse.getOperators()[0].mult(pressure, right)
        wanted = self._rtol * right.norm()
        self.system.apply(self.solution.array_r, self._residual.array_w, mass=0.0)
        self._residual.aypx(-1.0, self.right)
        basis.multTranspose(self._residual, right)
        before = self.coarse.getTolerances()
        self.coarse.setTolerances(rtol=self._rtol, atol=max(wanted, before[1]))
        self.coarse.solve(right, pressure)
        self.coarse.setTolerances(*before)
        if self.coarse.getConvergedReason() < 0:
            raise SolverError(
                f"the pressure solve inside {self.name} did not converge in "
                f"{self.coarse.getIterationNumber()} iterations; raise "
                "-deflation_ksp_max_it, or use -solver robust"
            )
        basis.multAdd(pressure, self.solution, self.solution)

    def _check_reason(self, iterations: int) -> None:
        reason = self.ksp.getConvergedReason()
        if reason >= 0:
            return
        names = vars(PETSc.KSP.ConvergedReason)
        label = next((name for name, value in names.items() if value == reason), str(reason))
        if reason == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT:
            cure = "raise -ksp_max_it, loosen -ksp_rtol, or try -solver robust or direct"
        elif self.system.comm.allreduce(self.system.operator.weak_faces):
            cure = _INDEFINITE
        else:
            cure = "check that -ksp_type suits the preconditioner, or try -solver direct"
        raise SolverError(
            f"solver {self.name} did not converge after {iterations} iterations ({label}): {cure}"
        )

    def _check(self, residual: float, stress: Floats, load: Floats) -> None:
        """Refuse a residual far above both the tolerance and what rounding explains."""
        tolerance = max(self._rtol, self.ksp.atol / max(self.right.norm(), 1e-300))
        if residual <= max(tolerance, min(1e4 * tolerance, 0.1)):
            return
        x, b = np.sqrt(
            self.system.comm.allreduce(np.array([np.vdot(v, v) for v in (stress, load)]))
        )
        floor = 100 * _EPSILON * self._norm * x / b
        if not residual <= min(floor, 1e-3):
            cure = (
                "-dt is too large for double precision on this mesh"
                if residual <= floor
                else "check -ksp_type and -pc_type"
            )
            raise SolverError(
                f"solver {self.name} stopped with a true relative residual of {residual:.1e}, "
                f"far above -ksp_rtol {self._rtol:g}: {cure}"
            )
