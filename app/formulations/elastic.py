"""A flow's step together with its polymer, by Newton's method on both.

Each iterate is a ψ and a velocity gradient, which give an extra stress. The flow is solved for that
as for any load, whatever its kind. One linear solve then corrects the flow and ψ together. Where no
guess is near enough, the solution is followed from the Newtonian one as the relaxation time grows.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from app.dg.kernels.ragged import Ragged
from app.dg.state import Layout, State, blend
from app.domain.labels import place
from app.formulations.base import Solved
from app.formulations.mixed import Mixed
from app.physics.loads import Loads
from app.physics.model import Model
from app.physics.polymer.equation import PolymerEquation, Stage
from app.physics.polymer.material import EXTRA, INLET, RATE, STRESS, felt_viscosity
from app.runtime.arrays import Floats
from app.runtime.errors import SolverError
from app.runtime.petsc import PETSc
from app.runtime.watch import tell
from app.solvers.elastic import ElasticSolver

_ROUGH = 5e-3
"""The tolerance on the way, while the relaxation time is short of its value."""
_IN_A_STEP = 1e-4
"""In time, the tolerance is this share of the step's own change."""
_REACH = 1.5
"""No step of Newton's method changes ψ by more anywhere."""
_MOST_STEPS, _PATIENCE = 14, 3
_STRIDE, _LEAST_STRIDE = 1.0, 0.01
"""The first and the least stride, in the logarithm of the relaxation time."""
_FORCING = 0.05
_MOTION = "gradient", "velocity", "face_velocity"
_FRESH = 0.02
"""In time, a tangent is kept while each step with it leaves less than this share of the error."""


class Attempt(NamedTuple):
    """It failed if it has a ``fault``. ``trouble`` is the first correction of ψ in each cell."""

    state: State
    steps: int
    fault: str | None
    trouble: Floats


class Elastic(Mixed):
    """It goes before any kind of ``Mixed`` among a class's bases, which solves the flow."""

    def __init__(self, model: Model, length: float) -> None:
        super().__init__(model, length)
        self.polymer = PolymerEquation(model)
        self._name = self.polymer.material.name
        self.memory = (*self.memory, self._name, INLET)
        on_cells = dict.fromkeys([self._name, RATE, STRESS, EXTRA], Layout("cells", 0))
        self.layouts = self.layouts | on_cells | {INLET: Layout("faces")}
        self._tangent_for: tuple[float, float] | None = None
        self._solves: list[Solved] = []
        self._error, viscosity = 0.0, self.system.viscosity
        self._softness = viscosity / (
            viscosity
            + model.least(np.array(felt_viscosity(model.case, model.dg.space)))
            - model.fluid.lent
        )
        self._softness = min(self._softness, 1.0)
        """The flow's own equations magnify an error of the stress by the inverse of this."""

    def make_solver(self) -> str:
        reason = super().make_solver()
        self.coupled = ElasticSolver(self.solver, self.polymer, self.model.case.petsc_options)
        self.solver.companions.append(self.coupled)
        return reason

    def _with_polymer(self, flow: State, saved: State) -> State:
        """A polymer that is new since a checkpoint begins relaxed."""
        polymer, advection = self.polymer, self.polymer.advection
        saved = saved if self._name in saved else {}
        field = saved.get(self._name, polymer.zeros())
        inlet = np.zeros((len(flow["face_velocity"]), field.shape[1], self.dg.space.face_modes))
        walls = ~self.dg.calculus.coupled[advection.edge] & flow["face_velocity"][
            advection.edge
        ].any(axis=(1, 2))
        inlet[advection.edge[walls]] = field[advection.cells[walls]] @ advection.traces[walls]
        stress = polymer.stress(field)
        return flow | {
            self._name: field,
            RATE: saved.get(RATE, 0 * field),
            INLET: saved.get(INLET, inlet),
            STRESS: stress,
            EXTRA: saved.get(EXTRA, polymer.extra(stress, flow["gradient"])),
        }

    def initial(self) -> State:
        return self._with_polymer(super().initial(), {})

    def completed(self, saved: State) -> State:
        return self._with_polymer(super().completed(saved), saved)

    def _sizes(self, *fields: Floats) -> Floats:
        """Root mean squares in which all cells count alike."""
        weights = 1 / self.dg.pieces.one**2
        squares = np.array([np.einsum("cim,cim,c->", a, a, weights) for a in fields])
        return np.sqrt(self.model.comm.allreduce(squares) / self.model.domain.facts.cells)

    def _scales(self, stage: Stage, state: State) -> tuple[float, float]:
        """Those of g and of ψ; for fluid that hardly deforms, of what a solver's noise stirs up."""
        names = "gradient", "velocity", "stress", STRESS, self._name
        shear, speed, stress, elastic, size = self._sizes(*(state[name] for name in names))
        floor = 1e-2 * (speed / self.model.domain.facts.width + elastic / self.system.viscosity)
        shear = max(shear, floor, 1e-6 * stress / self.system.viscosity, 1e-100)
        time = 1 / (stage.rate + 1 / (stage.share * self.model.least(self.polymer.times)))
        return shear, max(size, min(time * shear, 0.1))

    def _flow(self, history: State, loads: Loads, guess: State, stress: Floats) -> State:
        """The flow under a polymer's ``stress``, with the gradient of a ``guess`` in E."""
        extra = self.polymer.extra(stress, guess["gradient"])
        boundary = loads.boundary + self.polymer.traction(extra, guess["gradient"])
        loads = loads._replace(boundary=boundary, stress=extra)
        self._solves.append(solved := super().solve(history, loads, guess))
        return guess | solved.state | {STRESS: stress, EXTRA: extra}

    def _linearise(self, stage: Stage, state: State, carried: Ragged) -> None:
        self._tangent_for = None
        self.coupled.use(self.polymer.tangent(stage, state, state[self._name], carried))
        self._tangent_for = stage.rate, stage.share

    def _tolerance(self, share: float, moved: float) -> float:
        case = self.model.case
        least = max(case.coupling_tol, 10 * self.solver.tolerance, _ROUGH * (share < 1))
        return least if case.steady or share < 1 else max(least / 10, _IN_A_STEP * min(moved, 0.1))

    def _newton(
        self, history: State, loads: Loads, guess: State, share: float, is_flow: bool = False
    ) -> Attempt:
        """Unless the guess ``is_flow`` with the present walls, its own flow takes its place."""
        polymer, name, case, coupled = self.polymer, self._name, self.model.case, self.coupled
        stage = polymer.stage(history, loads.boundary, 1 / self.length, share)
        lagged, errors = {key: guess[key] for key in self.extrapolated}, [math.inf]
        trouble, fault = np.zeros(len(guess[name])), "Newton's method did not converge"
        try:
            for steps in range(_MOST_STEPS + 1):
                state = self._flow(
                    history, loads, guess | lagged, polymer.stress(guess[name], share)
                )
                point, field = guess if steps or is_flow else state, guess[name]
                residual, carried = polymer.residual(stage, point, field)
                lag, (shear, size) = (
                    state["gradient"] - guess["gradient"],
                    self._scales(stage, state),
                )
                if is_fresh := not steps and (
                    case.steady or self._tangent_for != (stage.rate, share)
                ):
                    self._linearise(stage, point, carried)
                sizes = self._sizes(coupled.sweeps(residual), lag, field - stage.history)
                self._error = error = float(np.hypot(sizes[0] / size, sizes[1] / shear))
                self._show(steps, share)
                if error <= (goal := self._tolerance(share, sizes[2] / size)):
                    return Attempt(state | {INLET: stage.inlet}, steps, None, trouble)
                errors.append(error)
                is_lost = steps + 1 - np.argmin(errors) >= _PATIENCE or not error < 10 * min(errors)
                if is_lost or steps == _MOST_STEPS:
                    break
                if not is_fresh and (case.steady or error > _FRESH * errors[-2]):
                    self._linearise(stage, point, carried)
                residual += coupled.tangent.driven(
                    {key: state[key] - point[key] for key in _MOTION}
                )
                rtol = min(_FORCING, max(error * case.steady, 0.3 * goal / error, 1e-3))
                scales = self.system.viscosity * shear, size
                flow, change = coupled.solve(residual, lag, scales, rtol * self._softness)
                peaks = polymer.peaks(change)
                trouble = trouble if steps else peaks
                whole = {key: state[key] + flow[key] for key in flow} | {name: field + change}
                guess = state | blend(point, whole, _REACH / max(-self.model.least(-peaks), _REACH))
                self.solver.suggest(flow["stress"], flow["velocity"])
        except SolverError as failure:
            fault = str(failure)
        self._tangent_for = None
        return Attempt(guess, steps, fault, trouble)

    def _show(self, steps: int, share: float) -> None:
        if self.model.case.coupling_monitor:
            text = f"{steps:5d} Newton steps at {share:.1%} of the relaxation time, relative error"
            last = f", after {self.coupled.iterations[-1]} iterations" if steps else ""
            PETSc.Sys.Print(f"{text} {self._error:.3e}{last}", comm=self.model.comm)

    def _follow(self, history: State, loads: Loads, expected: State) -> State:
        """Raise the share of the relaxation time to 1, in strides that are cut where Newton fails."""
        polymer, name = self.polymer, self._name
        rest = expected | {"gradient": 0 * expected["gradient"], name: polymer.zeros()}
        last = self._flow(history, loads, rest, 0 * expected[STRESS])
        strain = polymer.units @ (2 * last["gradient"] * polymer.times[:, None, None])
        strain /= 1 + polymer.times[:, None, None] / self.length
        unit = 1 / max(
            -self.model.least(-np.linalg.norm(strain, axis=(1, 2)) / self.dg.pieces.one) / 2, 1
        )
        before, reached, earlier, stride = (
            last | {name: -unit * strain},
            0.0,
            -math.asinh(1),
            math.asinh(1),
        )
        lagged = {key: expected[key] for key in self.extrapolated}
        while True:
            end, now = math.asinh(1 / unit), math.asinh(reached / unit)
            strides = math.ceil((end - now) / stride - 0.2)
            then = end if strides <= 1 else now + (end - now) / strides
            share = 1.0 if then == end else unit * math.sinh(then)
            guess = last | blend(before, last, (then - earlier) / (now - earlier)) | lagged
            attempt = self._newton(history, loads, guess, share, is_flow=True)
            if attempt.fault is None and share == 1:
                return attempt.state
            if attempt.fault is None:
                before, last, earlier, reached = last, attempt.state, now, share
                stride = min(
                    (then - now)
                    * (1.5 if attempt.steps <= 2 else 1.0 if attempt.steps <= 4 else 0.7),
                    _STRIDE,
                )
                tell(f"polymer at {self._reached(last, reached)}")
            elif (stride := (then - now) / 2.5) < _LEAST_STRIDE:
                raise self._not_found(attempt, last, reached)

    def _reached(self, state: State, share: float) -> str:
        number = share * self.polymer.weissenberg(state["gradient"])
        return f"{100 * share:.3g}% of -polymer_time, a Weissenberg number of {number:.3g}"

    def _not_found(self, attempt: Attempt, last: State, reached: float) -> SolverError:
        part, mine = self.dg.space.part, (-1.0, "")
        if len(trouble := np.nan_to_num(attempt.trouble)):
            first, end = part.point_offsets[trouble.argmax() :][:2]
            mine = float(trouble.max()), place(part.points[first:end])
        what, cure = "the step was not solved", "shorten -dt"
        if self.model.case.steady:
            what, cure = "no steady flow was found", "step in time, as the flow may be unsteady"
        unbounded = self.model.case.polymer and self.model.case.polymer.model == "oldroyd_b"
        return SolverError(
            f"{what}: it could be followed up to {self._reached(last, reached)}, and beyond that "
            f"{attempt.fault}. The polymer changes most near {max(self.model.comm.allgather(mine))[1]}. "
            f"Refine the cells there, lower -polymer_time, or {cure}"
            + "; oldroyd_b can stretch without bound, which giesekus, ptt and fene_p cannot"
            * bool(unbounded)
        )

    def solve(self, history: State, loads: Loads, expected: State) -> Solved:
        name, counts, attempt = self._name, self.coupled.iterations, None
        self._solves, first = [], len(counts)
        if not self.model.case.steady:
            guess = expected | {name: history[name] + self.length * expected[RATE]}
            attempt = self._newton(history, loads, guess, 1.0)
        elif self.model.comm.allreduce(int(expected[name].any())):
            attempt = self._newton(history, loads, expected, 1.0)
        state = (
            attempt.state
            if attempt and not attempt.fault
            else self._follow(history, loads, expected)
        )
        own = {key: state[key] for key in (name, INLET, STRESS, EXTRA)}
        own[RATE] = (state[name] - history[name]) / self.length
        last = self._solves[-1]
        return last._replace(
            state=last.state | own,
            iterations=sum(solved.iterations for solved in self._solves) + sum(counts[first:]),
            residual=self._error,
            nonlinear_iterations=len(counts) - first,
        )
