"""The linear solver of the mixed formulation.

With the preconditioner P on the left, the residual P(b - Ax) estimates the error in x. So the
deviator, the pressure and the velocity can each be judged against their own size.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from app.dg import tensors
from app.runtime import petsc
from app.runtime.arrays import Floats
from app.runtime.errors import SolverError
from app.runtime.petsc import PETSc
from app.settings.presets import read_preset
from app.solvers.base import Solver
from app.solvers.factors import set_up_everywhere
from app.solvers.guess import LeastResidual
from app.solvers.mixed import restarts
from app.solvers.mixed.choice import tuning
from app.solvers.mixed.oseen import Oseen
from app.solvers.mixed.outlets import Woodbury
from app.solvers.mixed.preconditioner import BlockTriangular
from app.solvers.mixed.system import Linearisation, MixedSystem
from app.solvers.mixed.tolerance import Hindsight, Understatement, slack

_DRIFT = 2.0
"""The factor by which the step or a cell's viscosity may change before the Laplacians do."""
_ROUNDS = 5
_ROUNDING = 1e-15
_SOFTNESS = 1e-6
"""PETSc's own LU does not pivot. It gets a matrix this far off, and corrections mend that."""
_GAIN, _LEAST_GAIN = 1e-4, 0.05
"""The share of a guess's error that a correction leaves with no leeway, and at most. Extrapolation
multiplies what is left by up to seven."""
RENEWAL = 25
"""After so many iterations, the preconditioner takes up the present convection."""


def _preset(system: MixedSystem, name: str, may_vary: bool) -> dict[str, str | None]:
    preset = read_preset(name) | {"ksp_atol": "0"}
    if name == "multigrid":
        preset |= tuning(system, may_vary)
    if system.has_convection and name != "direct":
        preset["pc_python_type"] = f"{Oseen.__module__}.Oseen"
    if name == "direct":
        preset |= {"pc_type": "lu"} | ({"ksp_type": "gmres"} if system.spring else {})
    return preset


class MixedSolver(Solver):
    """Solves a ``system`` with the preset ``name`` under the user's PETSc ``options``."""

    leanest = "multigrid"
    _viscosity_may_vary = False

    def __init__(
        self, system: MixedSystem, name: str, options: petsc.Options, guess_size: int | None = None,
        assemble: bool = False, ordered: bool = False,
    ) -> None:  # fmt: skip
        preset = _preset(system, name, self._viscosity_may_vary)
        super().__init__(system, name, preset, options, ordered)
        self.system, self._assemble, self._made_for = system, assemble, system.operator
        self._blocks: BlockTriangular | None = None
        self._woodbury: Woodbury | None = None
        self._spent = 0
        with self._in_force():
            self._rtol = PETSc.Options().getReal("ksp_rtol")
            self._is_block = PETSc.Options().getString("pc_type") == "python"
            self._shell = system.shell()
            self._set_operators()
            self.ksp.setFromOptions()
            if self._is_block:
                self._blocks = self.ksp.getPC().getPythonContext()
                self._blocks.attach(system)
            set_up_everywhere(self.ksp, system.comm)
        self.tolerance, self.is_fresh = self._rtol, True
        self._given_atol, self._tightening, self._hindsight = self.ksp.atol, 1.0, Hindsight(system)
        if self._free_tolerance and self.ksp.getType() == "gmres":
            self.ksp.setMonitor(self._hindsight)
        self._understatement: Understatement | None = None
        self.right, self.solution, self._residual, self._error = (system.vector() for _ in range(4))
        self._correction, self._change, self._image = (system.vector() for _ in range(3))
        size = self._guess_size(guess_size)
        self._guess = LeastResidual(system, size) if size else None
        is_brief = self._is_block and not (system.has_convection or self._viscosity_may_vary)
        is_brief &= system.layout[1] > restarts.LARGE * self._comm.size
        is_brief &= restarts.CHOSEN.isdisjoint(self._before | self._user)
        usual = int(preset.get("ksp_gmres_restart") or 30)
        self._restarts = restarts.Restarts(self.ksp, usual, is_brief)

    def aim(self, rtol: float) -> None:
        """Solve to another tolerance from now on, unless the user gave one."""
        if self._free_tolerance:
            self.tolerance = self._rtol = rtol

    def _set_operators(self) -> None:
        needs_entries = self._assemble or not self._is_block
        options, matrix = self._options, self._shell
        is_own_lu = options.get("redundant_pc_type", options["pc_type"]) == "lu"
        is_own_lu = is_own_lu and options.get("pc_factor_mat_solver_type", "petsc") == "petsc"
        if needs_entries:
            matrix = self.system.assemble(not self._is_block, _SOFTNESS * is_own_lu)
        system = self.system
        is_partial = system.spring or system.outlets or system.has_convection > system.is_convected
        is_exact = self._assemble and not (is_own_lu or is_partial)
        self.ksp.setOperators(matrix if is_exact else self._shell, matrix)

    def follow(self, linear: Linearisation) -> None:
        """Solve with another map. The Laplacians are kept while they still serve."""
        old, new = self._made_for, linear.operator
        ratios = np.append(
            new.viscous.mean / old.viscous.mean, new.inertia / (old.inertia or 1) or 1
        )
        if old.viscous.drag is not None:
            ratios = np.append(ratios, (new.resistance + 1e-300) / (old.resistance + 1e-300))
        self.system.use(linear)
        if is_far := max(self._comm.allgather(np.abs(np.log(ratios)).max())) > np.log(_DRIFT):
            self._made_for = new
            self.system.choose_units()
        self.refresh(laplacians=is_far)

    def refresh(self, laplacians: bool = False) -> None:
        """Follow a change of the system; the block PC does so only for ``laplacians``."""
        with self._in_force():
            self._set_operators()
            if self._blocks is not None and laplacians:
                self._blocks.refresh()
            set_up_everywhere(self.ksp, self._comm)
        self.forget()

    def forget(self) -> None:
        """Drop what was learnt from solves with another map."""
        self._woodbury = None
        if self._guess is not None:
            self._guess.forget()

    def _cure(self, is_slow: bool) -> str:
        if (drag := self.system.operator.viscous.drag) is not None:
            least = self.system.length**2 * max(
                self._comm.allgather(drag.resistivity.max(initial=0))
            )
            if least > 1e9:
                return "the permeability is very low; raise it, or try -solver factored or direct"
        if is_slow and self.name == "multigrid":
            return "raise -ksp_max_it, loosen -ksp_rtol, or try -solver factored or direct"
        if self.system.haste > 1e11:
            return "-dt is too small for double precision; check the units, or lengthen it"
        return super()._cure(is_slow)

    def solve(
        self, tensor: Floats, vector: Floats, around: Floats, rtol: float | None = None
    ) -> tuple[Floats, Floats, int, float]:
        """X and the change of the velocity from ``around``, for the loads of the two equations.

        Also returns the iterations, and the preconditioned residual relative to the solution.
        """
        system = self.system
        self.right.zeroEntries()
        system.pack(system.viscosity * tensor, system.length * vector, self.right.array_w)
        self.is_fresh = False
        iterations, residual = self._solve_for(around / system.speed, rtol)
        unknown, change = system.fields(self.solution.array_r.copy())
        return unknown, system.speed * change, iterations, residual

    def _solve_for(self, around: Floats, rtol: float | None) -> tuple[int, float]:
        return self.solve_in_place(around, rtol)

    def correct(
        self, linear: Linearisation, tensor: Floats, vector: Floats, velocity: Floats, leeway: float
    ) -> tuple[Floats, Floats, int, float]:
        """As ``solve``, with a new map, for the residuals of a guess that has this ``velocity``.

        Unless the user gave a tolerance, an error of ``leeway`` may be left in the velocity.
        """
        system, ksp, judge = self.system, self.ksp, self._understatement
        if judge is None:
            ksp.setMonitor(judge := Understatement(system))
            self._understatement = judge
        system.use(linear)
        self._carry(renew=self._spent > RENEWAL)
        system.pack(system.viscosity * tensor, system.length * vector, self.right.array_w)
        self.solution.zeroEntries()
        self._finite_norm(self.right)
        moving = np.sqrt(self._comm.allreduce(float(np.vdot(velocity, velocity)))) / system.speed
        with self._in_force():
            self.right.copy(self._residual)
            error = self._estimate_error()
            allowed = min(leeway / system.speed, _LEAST_GAIN * error) if leeway else _GAIN * error
            allowed *= self._free_tolerance / judge.factor
            wanted = max(allowed, self._rtol * moving / system.haste)
            is_left = ksp.getNormType() == PETSc.KSP.NormType.PRECONDITIONED
            units = 1.0 if is_left or not error else self._residual.norm() / error
            ksp.atol = wanted * units
            if self._blocks is not None:
                self._blocks.foretell(self._residual, self._error)
            self._solve_watched(self._residual, self.solution)
            self._check_reason(count := ksp.getIterationNumber())
            judge.learn(self.solution, units)
            self._conserve()
        self._spent += count
        unknown, change = system.fields(self.solution.array_r.copy())
        residual = ksp.getResidualNorm() / units / (np.hypot(moving, error) or 1.0)
        return unknown, system.speed * change, count, float(residual)

    def _conserve(self) -> None:
        """Make as much fluid leave as comes in, by adding the response to a uniform source."""
        system, pieces, source = self.system, self.system.pieces, self._change
        if pieces.closed.all():
            return
        tensor, sizes = system.space.zeros(), pieces.one * ~pieces.closed[pieces.labels]
        tensors.diagonal(tensor)[:, :, 0] = sizes[:, None]
        system.pack(tensor, system.calculus.vectors(), source.array_w)
        self._shell.mult(self.solution, self._image)
        excess = source.dot(self.right) - source.dot(self._image)
        self.ksp.getPC().apply(source, self._correction)
        self._shell.mult(self._correction, self._image)
        self.solution.axpy(excess / source.dot(self._image), self._correction)

    def _carry(self, renew: bool) -> None:
        """Give the preconditioner the system's convection, if it has none or must ``renew``."""
        with self._in_force():
            if self.system.carried is not None and self.ksp.getType() == "preonly":
                self.ksp.setType("gmres")  # the factors lack the convection
                self.ksp.setGMRESRestart(150)
            if isinstance(self._blocks, Oseen) and (renew or self._blocks.is_plain):
                self._blocks.convect()
                self._spent = 0

    def suggest(self, unknown: Floats, velocity: Floats) -> None:
        """Let the first guesses draw on these fields."""
        if self._guess is not None:
            self.system.pack(unknown, velocity / self.system.speed, self._change.array_w)
            self._shell.mult(self._change, self._residual)
            with self._in_force():
                self._estimate_error()
            self._guess.learn((self._change.array_r, self._error.array_r))

    def solve_in_place(
        self, around: Floats | None = None, rtol: float | None = None
    ) -> tuple[int, float]:
        """Solve for ``right`` into ``solution``; a given ``rtol`` is all that is asked for."""
        self.solution.zeroEntries()
        if self._finite_norm(self.right) == 0:
            return 0, 0.0
        by_field = rtol is None and self._free_tolerance
        rtol = self._rtol if rtol is None else max(rtol, self._rtol)
        around = self.system.calculus.vectors() if around is None else around
        with self._in_force():
            self.right.copy(self._residual)
            error = self._estimate_error()
            moving = np.sqrt(self._comm.allreduce(float(np.vdot(around, around))))
            size, iterations = np.hypot(error, moving / self.system.haste), 0
            self._atol = self._absolute_tolerance(rtol, size)
            if self.ksp.getType() == "preonly":
                iterations, error = 1, self._refine(rtol * size)
            else:
                iterations, error = self._solve_iteratively(
                    rtol, size, around if by_field else None
                )
        if not error <= max(min(1e4 * rtol, 0.1) * size, 2 * rtol * size, 2 * self._atol):
            raise SolverError(
                f"solver {self.name} stopped with a true relative residual of {error / size:.1e}, "
                f"far above -ksp_rtol {rtol:g}: {self._cure(is_slow=False)}"
            )
        return iterations, float(error / size)

    def precondition(self, loads: Any, out: Any) -> None:
        """For a larger system of which this is a block."""
        self.ksp.getPC().apply(loads, out)
        self._mend(out)

    def _estimate_error(self) -> float:
        self.precondition(self._residual, self._error)
        return float(self._error.norm())

    def _mend(self, solution: Any) -> None:
        """Give what a factorisation solved the outlets' term, which a Krylov method sees itself."""
        system, outlets = self.system, self.system.outlets
        if outlets is None or self.ksp.getType() != "preonly":
            return
        if self._woodbury is None:
            responses = np.empty((outlets.ports.count, system.layout[0]))
            for response, tensions in zip(responses, np.eye(len(responses)), strict=True):
                tensor, vector = outlets.column(tensions)
                self._image.zeroEntries()
                system.pack(system.viscosity * tensor, system.length * vector, self._image.array)
                self.ksp.getPC().apply(self._image, self._change)
                response[:] = self._change.array_r
            self._woodbury = Woodbury(responses, system.tensions)
        self._woodbury.mend(solution)

    def _add(self, step: Any) -> None:
        """Add a step to the solution, and follow it in the residual."""
        self.solution.axpy(1.0, step)
        self._shell.mult(step, self._error)
        self._residual.axpy(-1.0, self._error)

    def _refine(self, wanted: float) -> float:
        """Correct a factorisation's answer until the correction is small, and return its size."""
        error = np.inf
        for _ in range(_ROUNDS):
            self._error.copy(self._correction)
            self._add(self._correction)
            self._solve_watched(self._residual, self._error)
            self._check_reason(1)
            self._mend(self._error)
            before, error = error, self._error.norm()
            if not wanted < error < before / 2:
                break
        self.solution.axpy(1.0, self._error)
        return error

    def _solve_iteratively(
        self, rtol: float, size: float, around: Floats | None
    ) -> tuple[int, float]:
        """The iterations and the last error. With a velocity ``around``, each field is judged."""
        ksp, guess, iterations = self.ksp, self._guess, 0
        wanted = rtol * size * (1.0 if around is None else self._tightening)
        if guess is not None:
            guess.guess(self._error.array_r, self._correction.array_w)
            guess.residual(self._error.array_r, self._image.array_w)
            if (error := self._image.norm()) <= wanted:
                self._correction.copy(self.solution)
                guess.learn(None)
                return 0, error
            if self._correction.norm() > 0:
                self._add(self._correction)
                self._estimate_error()
        self._error.copy(self._image)
        self._change.zeroEntries()
        is_left = ksp.getNormType() == PETSc.KSP.NormType.PRECONDITIONED
        error = self._error.norm()
        for _ in range(_ROUNDS):
            units = 1.0 if is_left else self._residual.norm() / (error or 1.0)
            ksp.atol = max(self._atol, wanted * units)
            if self._blocks is not None:
                self._blocks.foretell(self._residual, self._error)
            self._correction.zeroEntries()
            iterations += self._restarts.solve(
                lambda: self._solve_watched(self._residual, self._correction),
                is_last=not self.system.operator.inertia,
            )
            ksp.atol = self._atol
            self._check_reason(iterations)
            self._change.axpy(1.0, self._correction)
            self._add(self._correction)
            before, error = error, self._estimate_error()
            if around is not None and error > 0:
                room = slack(self.system, self.solution, around, self._error) * error
                if (earlier := self._hindsight.error(self._correction, units)) is not None:
                    room = min(room, slack(self.system, self.solution, around, earlier))
                self._tightening = max(min(1.0, room / size), _ROUNDING / rtol)
                wanted = rtol * size * self._tightening
            if not max(2 * wanted, self._atol / units) < error < before / 2:
                break
        if guess is not None:
            self._image.axpy(-1.0, self._error)
            guess.learn((self._change.array_r, self._image.array_r) if iterations else None)
        return iterations, error
