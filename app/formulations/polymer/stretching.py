"""Newton's method on a flow and its polymer together.

Each iterate is a flow and a ψ, which give an extra stress. The flow is solved for that as for any
load, whatever its kind, and so shows what its own equations lack. One linear solve then corrects
both. Where no guess is near enough, the solution is followed from the Newtonian one as the
relaxation time grows.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.dg.kernels.ragged import Ragged
from app.dg.state import State, blend
from app.domain.labels import place
from app.formulations.mixed import Mixed
from app.formulations.polymer.solver import ElasticSolver
from app.physics.polymer.equation import PolymerEquation, Stage
from app.physics.polymer.material import INLET, STRESS, felt_viscosity
from app.runtime.arrays import Floats
from app.runtime.errors import SolverError
from app.runtime.petsc import PETSc
from app.runtime.watch import tell

_ROUGH = 5e-3
"""The tolerance on the way, while the relaxation time is short of its value."""
_IN_A_STEP = 1e-4
"""In time, the tolerance is this share of the step's own change."""
_REACH = 1.5
"""No step of Newton's method changes ψ by more anywhere."""
_MOST_STEPS, _PATIENCE, _FORCING = 14, 3, 0.05
_STRIDE, _LEAST_STRIDE = 1.0, 0.02
"""The greatest and the least stride, which are about in the logarithm of the relaxation time."""
_FRESH = 0.02
"""In time, a tangent is kept while each step with it leaves less than this share of the error."""
_MOTION = "gradient", "velocity", "face_velocity"


class Problem(NamedTuple):
    """A step from a ``history`` with some ``boundary`` data.

    ``flow`` takes a guess, whose gradient goes into E, and a polymer's stress.
    """

    history: State
    boundary: Floats
    flow: Callable[[State, Floats], State]


class Attempt(NamedTuple):
    """It failed if it has a ``fault``. ``trouble`` is the last correction of ψ in each cell."""

    state: State
    steps: int
    fault: str | None
    trouble: Floats


class Stretching:
    """``error`` is that of the last iterate. Every method is collective."""

    def __init__(self, flow: Mixed, polymer: PolymerEquation) -> None:
        self._flow, self._polymer, self._model = flow, polymer, flow.model
        self._name, self._case = polymer.material.name, flow.model.case
        self.solver = ElasticSolver(flow.solver, polymer, self._case.petsc_options)
        self._tangent_for: tuple[float, float] | None = None
        own, felt = flow.system.viscosity, np.array(felt_viscosity(self._case, flow.dg.space))
        self._softness = own / (own + self._model.least(felt) - self._model.fluid.lent)
        """The flow's own equations magnify an error of the stress by the inverse of this."""
        self.error = 0.0

    def _sizes(self, *fields: Floats) -> Floats:
        """Root mean squares in which all cells count alike."""
        model, weights = self._model, 1 / self._model.dg.pieces.one**2
        squares = np.array([np.einsum("cim,cim,c->", a, a, weights) for a in fields])
        return np.sqrt(model.comm.allreduce(squares) / model.domain.facts.cells)

    def _scales(self, stage: Stage, state: State) -> tuple[float, float]:
        """Those of g and of ψ; for fluid that hardly deforms, of what a solver's noise stirs up."""
        names, mu = ("gradient", "velocity", "stress", STRESS), self._flow.system.viscosity
        shear, speed, stress, elastic, size = self._sizes(*(state[n] for n in (*names, self._name)))
        floor = 1e-2 * (speed / self._model.domain.facts.width + elastic / mu)
        shear = max(shear, floor, 1e-6 * stress / mu, 1e-100)
        time = 1 / (stage.rate + 1 / (stage.share * self._model.least(self._polymer.times)))
        return shear, max(size, min(time * shear, 0.1))

    def _linearise(self, stage: Stage, state: State, carried: Ragged) -> None:
        self._tangent_for = None
        self.solver.use(self._polymer.tangent(stage, state, state[self._name], carried))
        self._tangent_for = stage.rate, stage.share

    def _tolerance(self, share: float, moved: float) -> float:
        least = max(self._case.coupling_tol, 10 * self._flow.solver.tolerance, _ROUGH * (share < 1))
        if self._case.steady or share < 1:
            return float(least)
        return float(max(least / 10, _IN_A_STEP * min(moved, 0.1)))

    def _show(self, steps: int, share: float) -> None:
        if self._case.coupling_monitor:
            text = f"{steps:5d} Newton steps at {share:.1%} of the relaxation time, relative error"
            last = f", after {self.solver.iterations[-1]} iterations" if steps else ""
            PETSc.Sys.Print(f"{text} {self.error:.3e}{last}", comm=self._model.comm)

    def _newton(self, problem: Problem, guess: State, share: float, is_flow: bool) -> Attempt:
        """Unless the guess ``is_flow`` with the present walls, its own flow takes its place."""
        polymer, name, solver, steady = self._polymer, self._name, self.solver, self._case.steady
        stage = polymer.stage(problem.history, problem.boundary, 1 / self._flow.length, share)
        peaks, fault = np.zeros(len(guess[name])), "Newton's method did not converge"
        errors = [math.inf]
        try:
            for steps in range(_MOST_STEPS + 1):
                state = problem.flow(guess, polymer.stress(field := guess[name], share))
                point = guess if steps or is_flow else state
                residual, carried = polymer.residual(stage, point, field)
                if is_fresh := not steps and (steady or self._tangent_for != (stage.rate, share)):
                    self._linearise(stage, point, carried)
                shear, size = self._scales(stage, state)
                lag = state["gradient"] - guess["gradient"]
                sizes = self._sizes(solver.sweeps(residual), lag, field - stage.history)
                self.error = error = float(np.hypot(sizes[0] / size, sizes[1] / shear))
                self._show(steps, share)
                if error <= (goal := self._tolerance(share, sizes[2] / size)):
                    return Attempt(state | {INLET: stage.inlet}, steps, None, peaks)
                errors.append(error)
                is_lost = steps + 1 - np.argmin(errors) >= _PATIENCE or not error < 10 * min(errors)
                if is_lost or steps == _MOST_STEPS:
                    break
                if len(solver.iterations) >= self._case.coupling_max_it:
                    raise SolverError("-coupling_max_it allows no more of Newton's steps")
                if not is_fresh and (steady or error > _FRESH * errors[-2]):
                    self._linearise(stage, point, carried)
                residual += solver.tangent.driven({key: state[key] - point[key] for key in _MOTION})
                rtol = self._softness * min(_FORCING, max(error * steady, 0.3 * goal / error, 1e-3))
                scales = self._flow.system.viscosity * shear, size
                flow, change = solver.solve(residual, lag, scales, rtol)
                reach = max(-self._model.least(-(peaks := polymer.peaks(change))), _REACH)
                whole = {key: state[key] + flow[key] for key in flow} | {name: field + change}
                guess = state | blend(point, whole, _REACH / reach)
                self._flow.solver.suggest(flow["stress"], flow["velocity"])
        except SolverError as failure:
            fault = str(failure)
        self._tangent_for = None
        return Attempt(guess, steps, fault, peaks)

    def solve(self, problem: Problem, guess: State) -> State:
        """From a guess if that serves, and else from the Newtonian flow."""
        self.solver.iterations.clear()
        if not self._case.steady or self._model.comm.allreduce(int(guess[self._name].any())):
            attempt = self._newton(problem, guess, 1.0, is_flow=False)
            if attempt.fault is None:
                return attempt.state
        rest = guess | {"gradient": 0 * guess["gradient"], self._name: self._polymer.zeros()}
        return self._follow(problem, problem.flow(rest, 0 * guess[STRESS]))

    def _follow(self, problem: Problem, last: State) -> State:
        """Raise the share of the relaxation time to 1, in strides that are cut where that fails.

        ψ grows as the inverse hyperbolic sine of the share over a ``unit``, and so guesses follow
        a line in that. The first line is the tangent at the Newtonian flow.
        """
        times = self._polymer.times[:, None, None]
        strain = self._polymer.units @ last["gradient"] * 2 / (1 / times + 1 / self._flow.length)
        sizes = np.linalg.norm(strain, axis=(1, 2)) / self._model.dg.pieces.one
        unit = 1 / max(-self._model.least(-sizes) / 2, 1)
        stride, end, reached = math.asinh(1), math.asinh(1 / unit), 0.0
        before, earlier, now = last | {self._name: -unit * strain}, -stride, 0.0
        while True:
            strides = math.ceil((end - now) / stride - 0.2)
            then = now + (end - now) / max(strides, 1)
            share = unit * math.sinh(then) if strides > 1 else 1.0
            guess = last | blend(before, last, (then - earlier) / (now - earlier))
            attempt = self._newton(problem, guess, share, is_flow=True)
            if attempt.fault is None and share == 1:
                return attempt.state
            if attempt.fault is None:
                growth = 1.5 if attempt.steps <= 2 else 1.0 if attempt.steps <= 4 else 0.7
                stride = min(growth * (then - now), _STRIDE)
                before, last, earlier, now, reached = last, attempt.state, now, then, share
                tell(f"polymer at {self._reached(last, reached)}")
            else:
                stride = (then - now) / 2.5
                is_spent = len(self.solver.iterations) >= self._case.coupling_max_it
                if is_spent or stride < _LEAST_STRIDE:
                    raise self._not_found(attempt, last, reached)

    def _reached(self, state: State, share: float) -> str:
        number = share * self._polymer.weissenberg(state["gradient"])
        return f"{100 * share:.3g}% of -polymer_time, a Weissenberg number of {number:.3g}"

    def _not_found(self, attempt: Attempt, last: State, reached: float) -> SolverError:
        part, mine, case = self._model.domain.part, (-1.0, ""), self._case
        trouble = attempt.trouble
        if not self._model.comm.allreduce(int(trouble.any())):
            trouble = self._polymer.peaks(attempt.state[self._name])
        if len(trouble):
            first, end = part.point_offsets[trouble.argmax() :][:2]
            mine = float(trouble.max()), place(part.points[first:end])
        what, cure = "the step was not solved", "shorten -dt"
        if case.steady:
            what, cure = "no steady flow was found", "step in time, as the flow may be unsteady"
        if case.polymer and case.polymer.model == "oldroyd_b":
            cure += "; oldroyd_b can stretch without bound, unlike the other models"
        return SolverError(
            f"{what}: it could be followed up to {self._reached(last, reached)}, and beyond that "
            f"{attempt.fault}. The trouble lies near {max(self._model.comm.allgather(mine))[1]}. "
            f"Refine the cells there, round a sharp corner, lower -polymer_time, or {cure}"
        )
