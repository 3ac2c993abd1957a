"""The linear solver of a run: set up once, used at every step, and never trusted blindly."""

from __future__ import annotations

import numpy as np

from app.runtime import petsc
from app.runtime.arrays import Floats
from app.runtime.errors import InputError, SolverError
from app.runtime.petsc import PETSc
from app.settings.presets import read_preset
from app.solvers.base import Solver
from app.solvers.guess import Projection
from app.solvers.stress import preconditioners
from app.solvers.stress.system import System

_EPSILON = float(np.finfo(float).eps)


class LinearSolver(Solver):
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
        weak_faces: int = 0,
    ) -> None:
        super().__init__(system, name, read_preset(name), options, ordered=True)
        self.system, self._weak_faces = system, weak_faces
        entries = system.cell_mass + system.dt * system.cell_stiffness, system.cell_mass
        self._norm, mass = np.max(system.comm.allgather([a.max(initial=0) for a in entries]), 0)
        end = "small" if self._norm < 2 * mass else "large"
        self._extreme = f"-dt is too {end} for the paper's matrix in double precision on this mesh"
        if self._norm < (1 + 1e-10) * mass and not weak_faces:
            self._bad_pivot = self._extreme
        if system.operator.size == 0:  # CHOLMOD refuses an empty subdomain
            self._options["rows_sub_pc_type"] = "none"
        if self._options.get("deflation_pc_pc_type") == "none":
            # The correction gives the pressure this eigenvalue; put it among the others.
            self._options.setdefault("pc_deflation_correction_factor", repr(system.mean_mass()))
        with self._in_force():
            blocks = PETSc.Options().getString("pc_vpbjacobi_blocks", "cell")
            if blocks not in ("cell", "component"):
                raise InputError(f"-pc_vpbjacobi_blocks is {blocks!r}; give cell or component")
            self._rtol = PETSc.Options().getReal("ksp_rtol")
            self.coarse = preconditioners.set_up(system, self.ksp, assemble, blocks)
        self._given_atol = self.ksp.atol
        self.right, self.solution, self._residual = (system.vector() for _ in range(3))
        self._sharpen = sharpen and self._free_tolerance and self.coarse is not None
        self._inexact = self.coarse is not None and self.coarse.getType() != "preonly"
        if self._inexact:
            self._pressures = [system.vector(system.pressure_layout) for _ in range(2)]

        self._guess = None
        if size := self._guess_size(guess_size):
            self._guess = Projection(system, size, system.apply)
            self.ksp.setInitialGuessNonzero(True)

    def _cure(self, is_slow: bool) -> str:
        if is_slow:
            others = [name for name in ("robust", "direct") if name != self.name]
            return f"raise -ksp_max_it, loosen -ksp_rtol, or try -solver {' or '.join(others)}"
        if self._weak_faces or self._bad_pivot == self._extreme:
            return self._bad_pivot
        return super()._cure(is_slow)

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
        scale = self._finite_norm(self.right)
        if scale == 0:
            self.solution.zeroEntries()
            return 0, 0.0
        iterations, self.ksp.atol = 0, self._absolute_tolerance(self._rtol, scale)
        with self._in_force():
            for _ in range(3 if self._inexact else 1):
                self._solve_watched(self.right, self.solution)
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
            cure = self._extreme if residual <= floor else "check -ksp_type and -pc_type"
            raise SolverError(
                f"solver {self.name} stopped with a true relative residual of {residual:.1e}, "
                f"far above -ksp_rtol {self._rtol:g}: {cure}"
            )
