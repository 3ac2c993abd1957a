"""Newton's method for the mixed system, as a PETSc SNES.

The SNES's function is the preconditioned residual relative to the solution. It estimates the
relative error, whatever the units, and so ``-snes_rtol`` bounds its norm itself. Each linear solve
is the mixed solver's, only as accurate as that step can use.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from app.dg import tensors
from app.dg.mixed import MixedOperator
from app.runtime import petsc
from app.runtime.arrays import Floats
from app.runtime.collective import is_shared
from app.runtime.errors import InputError
from app.runtime.petsc import PETSc
from app.solvers.base import reason_name
from app.solvers.distributed import Distributed, Shell
from app.solvers.mixed.jacobian import JacobianSolver
from app.solvers.mixed.system import Linearisation, MixedSystem
from app.solvers.mixed.tolerance import FIELD_SLACK

_LOOSEST = 0.02
"""The relative tolerance of a linear solve far from the solution."""
_SHORTEST = 1 / 8
_PATIENCE = 8
"""So many iterations with no new least error are a stall."""


class Iterate(NamedTuple):
    """g, p with one component, u, and the convective force's high modes, if those are unknowns."""

    gradient: Floats
    pressure: Floats
    velocity: Floats
    force: Floats


class Equations(Protocol):
    """Every method is collective."""

    @property
    def operator(self) -> MixedOperator: ...

    def weighted_at(self, iterate: Iterate) -> Equations:
        """The equations whose operator has the weights that go with an iterate."""

    def mismatch(self, iterate: Iterate) -> tuple[Floats, ...]:
        """The residuals."""

    def linearised(self, iterate: Iterate) -> Linearisation:
        """The derivative of the residuals."""


class Attempt(NamedTuple):
    """Where a solve ended. It failed if it has a ``fault``; if ``is_final``, none may follow."""

    iterate: Iterate
    error: float
    fault: Exception | str | None
    is_final: bool


class _Inverse(NamedTuple):
    """The context of the SNES's own PC."""

    apply: Callable[[Any, Any, Any], None]


class NewtonSolver(JacobianSolver):
    """``steps`` and ``iterations`` add up the Newton and Krylov iterations, until reset."""

    def __init__(
        self, system: MixedSystem, name: str, options: petsc.Options, **more: bool
    ) -> None:
        self._own = {key: value for key, value in options.items() if key.startswith("snes_")}
        others = {key: value for key, value in options.items() if key not in self._own}
        super().__init__(system, name, others, **more)
        self.steps = self.iterations = 0
        space, d = system.space, system.space.dimension
        shapes = (
            (d * d, space.modes),
            (1, space.modes),
            (d, space.lower),
            (d, space.modes * system.is_convected),
        )
        self._shapes = [(space.part.owned, *shape) for shape in shapes]
        self._ends = np.cumsum([np.prod(shape) for shape in self._shapes])
        iterates = system.own(Distributed(system.calculus, self._ends[-1]))
        self._x = iterates.vector()
        self._failure: BaseException | None = None
        self._refusal: InputError | None = None

        snes = self.snes = iterates.own(PETSc.SNES().create(system.comm))
        snes.setFunction(self._guarded(self._function), iterates.vector())
        derivative = iterates.python_matrix(iterates.layout, Shell(self._guarded(self._derivative)))
        snes.setJacobian(self._guarded(self._linearise), derivative)
        snes.setLineSearchPreCheck(self._guarded(self._shorten))
        snes.setConvergenceTest(self._verdict)
        snes.setTolerances(rtol=self._rtol, atol=0.0, max_it=200)
        inner = snes.getKSP()
        inner.setOptionsPrefix("newton_")
        inner.setType("preonly")
        inner.getPC().setType("python")
        inner.getPC().setPythonContext(_Inverse(self._guarded(self._step)))
        defaults = {"snes_linesearch_type": "none"}
        with petsc.options_in_force(defaults | self._before | self._own, self._before):
            try:
                snes.setFromOptions()
            except PETSc.Error as error:
                given = " ".join(f"-{k} {v or ''}".strip() for k, v in self._own.items())
                raise InputError(
                    f"PETSc cannot use {given} ({petsc.error_text(error)}); correct or remove it"
                ) from error
            self._used |= set(filter(petsc.option_was_used, self._own))
        self.tolerance, self.limit = max(snes.rtol, snes.atol), snes.max_it

    def aim(self, rtol: float) -> None:
        if not self._own.keys() & {"snes_rtol", "snes_atol"}:
            super().aim(rtol)

    def unused_options(self) -> list[str]:
        return super().unused_options() + [name for name in self._own if name not in self._used]

    def converge(
        self, equations: Equations, guess: Iterate, tolerance: float = 0.0, limit: int | None = None
    ) -> Attempt:
        """Iterate from ``guess``. Collective.

        A ``tolerance`` may loosen the user's. After a ``limit`` of steps, taken whole, it succeeds.
        """
        self._equations, self._wanted, self._enough = (
            equations,
            max(tolerance, self.tolerance),
            limit,
        )
        self._failure, self._refusal, self._is_stalled = None, None, False
        self._errors: list[float] = []
        before = self.steps
        self._x.array_w[:] = np.concatenate(guess, axis=None)
        self.snes.setTolerances(max_it=max(self.limit - self.steps, 0))
        with petsc.options_in_force(self._own, self._before):
            self.snes.solve(None, self._x)
            self._used |= set(filter(petsc.option_was_used, self._own.keys() - self._used))
        if self._failure is not None:
            raise self._failure
        reason, reasons = self.snes.getConvergedReason(), PETSc.SNES.ConvergedReason
        fault = None if reason > 0 else self._refusal or reason_name(reasons, reason)
        is_final = self.steps >= self.limit or self.steps == before
        end = self._iterate(self._x.array_r.copy())
        return Attempt(end, self.snes.getFunctionNorm(), fault, is_final)

    def _guarded(self, callback: Callable[..., None]) -> Callable[..., None]:
        """An error raised through PETSc would leave its vectors locked, so it waits for the end."""

        def call(*arguments: Any) -> None:
            try:
                if self._failure is None:
                    callback(*arguments)
            except BaseException as error:
                if not is_shared(error) and self._comm.size > 1:
                    raise
                self._failure = error

        return call

    def _iterate(self, array: Floats) -> Iterate:
        return Iterate(*map(np.reshape, np.split(array, self._ends[:-1]), self._shapes))

    def _parts(self, vector: Any) -> list[Floats]:
        """The deviator, the pressure, the velocity and the force in a vector of the system."""
        tensor, velocity = self.system.fields(vector.array_r.copy())
        pressure = -tensors.trace(tensor)[:, None] / self.system.space.dimension
        force = self.system.force(vector.array_r.copy())
        return [tensors.deviator(tensor), pressure, velocity, force]

    def _norms(self, fields: Any) -> Floats:
        return np.sqrt(self._comm.allreduce(np.array([np.vdot(a, a) for a in fields])))

    def _load(self, residual: tuple[Floats, ...]) -> None:
        system, (tensor, vector, *force), out = self.system, residual, self.right.array_w
        system.pack(system.viscosity * tensor, system.length * vector, out)
        if force:
            system.pack_force(force[0] * system.reach, out)

    def _function(self, snes: Any, x: Any, out: Any) -> None:
        system, iterate = self.system, self._iterate(x.array_r.copy())
        self._equations = self._equations.weighted_at(iterate)
        self._present = self._equations.mismatch(iterate)
        self._load(self._present)
        errors = self._parts(self.estimate())
        stress = self._equations.operator.viscous.mean[:, None, None] * iterate.gradient
        norms = self._norms(
            [stress, iterate.pressure, iterate.velocity / system.speed, *errors[:3]]
        )
        deviator, pressure, momentum = norms[:3] if norms[:3].any() else norms[3:]
        # The pressure that accelerates the fluid in a short step says nothing of the flow's size.
        (felt,) = self._norms([system.felt(iterate.pressure)])
        floor = 1e-5 * max(deviator, felt / system.haste, momentum / system.haste)
        deviator, pressure = max(deviator, floor), max(deviator, pressure, floor)
        own = deviator, pressure, min(pressure, max(momentum, floor * system.haste)), deviator
        whole = max(pressure, momentum / system.haste)
        rounding = 1e-15 * momentum / max(self.tolerance, 1e-14) + np.finfo(float).tiny
        self._scales = np.minimum(FIELD_SLACK * np.array(own), whole) + rounding
        self._relative(errors, out)

    def _relative(self, errors: list[Floats], out: Any) -> None:
        out.array_w[:] = np.concatenate(list(map(np.divide, errors, self._scales)), axis=None)

    def _derivative(self, change: Any, out: Any) -> None:
        """The function's derivative, for those of PETSc's line searches that ask for it."""
        system, (gradient, pressure, velocity, force) = self.system, self._iterate(change.array_r)
        tensor = system.operator.viscous.mean[:, None, None] * gradient
        tensors.diagonal(tensor)[:] -= pressure
        system.pack(tensor, velocity / system.speed, self.solution.array_w)
        system.pack_force(force * system.reach, self.solution.array_w)
        system.apply(self.solution.array_r, self.right.array_w)
        self._relative(self._parts(self.estimate()), out)

    def _linearise(self, snes: Any, x: Any, *matrices: Any) -> None:
        self.follow(self._equations.linearised(self._iterate(x.array_r.copy())))

    def _step(self, pc: Any, function: Any, out: Any) -> None:
        system, error = self.system, function.norm()
        self._load(self._present)
        rtol = min(_LOOSEST, max(error, 0.1 * self._wanted / error))
        if len(self._errors) > 1:  # no finer than the last step's gain, squared
            rtol = min(_LOOSEST, max(rtol, (error / self._errors[-2]) ** 2 / 2))
        rtol = max(rtol, 0.2 * self._wanted / error)  # a last step need only pass the mark
        self.iterations += self.solve_step(min(rtol, 0.2))
        self.steps += 1
        stress, pressure, velocity, force = self._parts(self.solution)
        gradient = system.operator.viscous.fluidity[:, None, None] * stress
        out.array_w[:] = np.concatenate(
            [gradient, pressure, system.speed * velocity, force / system.reach], axis=None
        )

    def _merit(self, residual: tuple[Floats, ...]) -> float:
        self._load(residual)
        return float(self.estimate().norm())

    def _shorten(self, x: Any, step: Any) -> None:
        """The line search: halve the step until the estimated error falls, with frozen weights."""
        if self._enough is not None:
            return
        before, length = self._merit(self._present), 1.0
        while length >= _SHORTEST:
            try:
                trial = self._iterate(x.array_r - length * step.array_r)
                after = self._merit(self._equations.mismatch(trial))
                if after < before:
                    step.scale(length)
                    return
            except InputError as error:  # the law may fail only beyond the flow's own shear rates
                self._refusal = error
            length /= 2
        step.zeroEntries()
        self._is_stalled = True

    def _verdict(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        reasons, error = PETSc.SNES.ConvergedReason, norms[2]
        if self._failure is not None:
            return int(reasons.DIVERGED_LINEAR_SOLVE)
        if error <= self._wanted:
            return int(reasons.CONVERGED_FNORM_RELATIVE)
        if iteration == self._enough:
            return int(reasons.CONVERGED_ITS)
        self._errors.append(error)
        if self._is_stalled or len(self._errors) - np.argmin(self._errors) > _PATIENCE:
            is_rounding = error <= FIELD_SLACK * self.tolerance
            return int(
                reasons.CONVERGED_SNORM_RELATIVE if is_rounding else reasons.DIVERGED_LINE_SEARCH
            )
        return 0
