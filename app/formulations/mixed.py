"""A flow's step in the mixed formulation of ``app.dg.mixed``, where on a coupled face

    e = (1 - s)(W u_history - û_history) - (sw/γ) W f_high,

and on a face with a given velocity e = -u_D. The solver finds the change from u_history.

Explicit convection takes the velocities that the state keeps as ``carried`` and ``face_carried``,
extrapolated to the new time. The matrix does not change.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from app.dg import tensors
from app.dg.mixed import MixedOperator
from app.dg.state import Layout, State
from app.formulations import dams
from app.formulations.base import Solved
from app.formulations.flows import Flow
from app.physics.convective import ConvectiveForce, Motion
from app.physics.level import PressureLevel
from app.physics.loads import Loads
from app.physics.model import Model
from app.physics.outlets import LEVEL, Circuits, initial_pressures, ports_of, undriven
from app.runtime.arrays import Floats
from app.runtime.errors import InputError
from app.solvers.mixed.choice import choose
from app.solvers.mixed.solver import MixedSolver
from app.solvers.mixed.system import Linearisation, MixedSystem

_UNBALANCED, _SLIGHT = 1e-3, 1e-6
"""A net load below the first share of the gross one is put down to quadrature, where the inertia is
below the second share of the viscous resistance."""
_DUAL = 1e-5


class Step(NamedTuple):
    """An operator, and what the loads and the history give its equations.

    That is the force up to degree p - 1, e, a stress that adds to Σ, and what lasts of the excess.
    The velocity starts ``around`` a known one, and its free rigid motions gain ``drift``.
    """

    operator: MixedOperator
    loads: Loads
    lag: tuple[Motion, Floats] | None
    force: Floats
    extra: Floats
    stress: Floats | None
    excess: Floats
    around: Floats
    drift: Floats | None
    circuits: Circuits | None


class Probing(NamedTuple):
    """A dual flow's loads: a force, g_N, what adds to e, and a source of the first equation."""

    force: Floats
    traction: Floats
    extra: Floats
    tensor: Floats


class Mixed(Flow):
    layouts = Flow.layouts | {
        "carried": Layout("cells", 0),
        "face_carried": Layout("faces"),
        "viscosity": Layout("cells"),
    }
    system: MixedSystem
    creeps = False
    """Whether a steady solve leaves the convection out for now."""

    def __init__(self, model: Model, length: float) -> None:
        super().__init__(model, length)
        case, self._edge = model.case, np.flatnonzero(~self.dg.calculus.interior)
        self.operator = MixedOperator(self.dg, self.inertia, model.viscous())
        width = model.domain.facts.width
        self._ports, self._charges = ports_of(model), initial_pressures(model)
        self.system = MixedSystem(self.operator, width / 4, case.convection, self._ports)
        self.layouts = self.layouts | dict.fromkeys([LEVEL, *self._charges], Layout("run"))
        self.memory = (*self.memory, *self._charges)
        if case.convection:
            self.convection = ConvectiveForce(self.dg, case.density)
            self.extrapolated = () if case.has_steady_flow else ("carried", "face_carried")

    def _solver(self, name: str) -> MixedSolver:
        case, ordered = self.model.case, self.model.domain.facts.is_dissected
        options = case.petsc_options, case.guess_size, case.assemble
        return MixedSolver(self.system, name, *options, ordered)

    def make_solver(self) -> str:
        facts = self.model.domain.facts
        name, reason = choose(self.model.case, self.system, facts.cells, facts.memory)
        self.solver = self._solver(name)
        return reason

    def _follow_length(self) -> None:
        self.operator = MixedOperator(self.dg, self.inertia, self.operator.viscous)
        viscous = self.system.operator.viscous  # of the last Jacobian, if there was one
        self.solver.follow(Linearisation(MixedOperator(self.dg, self.inertia, viscous)))

    def _viscous_stress(self, gradient: Floats) -> Floats:
        viscous = self.operator.viscous
        return viscous.projected(viscous.mean[:, None, None] * gradient)

    def _with_carried(self, state: State) -> State:
        if not self.extrapolated:
            return state
        carried = self.convection.carried(state["gradient"], state["velocity"])
        return state | {"carried": carried, "face_carried": state["face_velocity"]}

    def initial(self) -> State:
        return self._with_carried(super().initial()) | self._charges

    def completed(self, saved: State) -> State:
        state = {n: saved[n] for n in saved if n not in ("carried", "face_carried", "viscosity")}
        state = self._with_carried(super().completed(state)) | self._charges
        state |= {name: saved[name] for name in (LEVEL, *self._charges) if name in saved}
        return state | {name: saved[name] for name in self.extrapolated if "face_carried" in saved}

    def motion(self, state: State) -> Motion:
        return Motion(state["carried"], state["face_carried"], self.model.viscosity_in(state))

    def carry(self, state: State) -> None:
        """From now on, the viscosity has the scalars of this state."""

    def lag(self, state: State) -> tuple[Motion, Floats] | None:
        if not self.extrapolated:
            return None
        return (motion := self.motion(state)), self.convection(motion)

    def step(
        self, operator: MixedOperator, history: State, loads: Loads,
        lag: tuple[Motion, Floats] | None = None,
    ) -> Step:  # fmt: skip
        """With convection the force's high modes act as that force's do, so the two can cancel."""
        calculus, (low, high) = operator.calculus, self._split(loads.inside)
        extra, stress, (low, drift) = calculus.on_faces(), None, self._balanced(low, loads)
        if lag is not None:
            convected = self.convection.split(lag[1])
            low, high = low + convected[0], high[:, :, : lag[1].shape[2]] + convected[1]
        if self.model.case.convection:
            stress = self.dg.recovery.stress_for(high[:, :, : self.dg.space.modes])
        elif self.model.comm.allreduce(int(high.any())):
            extra -= operator.delay[:, None, None] * operator.even.mean(high)
        if loads.stress is not None:
            stress = loads.stress if stress is None else stress + loads.stress
        around = history["velocity"] if operator.inertia else calculus.vectors()
        if operator.inertia:
            memory = calculus.mean(around) - history["face_velocity"]
            extra += operator.memory[:, None, None] * calculus.without_normal(memory)
        extra[self._walls] = -loads.boundary[self._walls]
        circuits = Circuits(loads.conditions, self.length, history) if self._ports else None
        excess = self._excess(history)
        return Step(operator, loads, lag, low, extra, stress, excess, around, drift, circuits)

    def traction(
        self, step: Step, unknown: Floats, velocity: Floats, viscous: Floats | None = None
    ) -> Floats:
        """The boundary's data, with the pressures that the outlets have for these fields."""
        operator, ports, given = step.operator, self._ports, step.loads.boundary
        if ports is None or step.circuits is None:
            return given
        on_faces = operator.face_velocity(
            unknown, velocity, traction=given, extra=step.extra, viscous=viscous, stress=step.stress
        )
        conductances = ports.integrals(operator.penalty)
        return given + ports.traction(step.circuits.tensions(ports.rates(on_faces), conductances))

    def _connect(self, step: Step) -> None:
        """Give the system the outlets' impedance, which follows the step's length and the data."""
        outlets, circuits = self.system.outlets, step.circuits
        if outlets and circuits and not np.array_equal(outlets.impedance, circuits.impedance):
            outlets.follow(self.system.operator, circuits.impedance)
            self.solver.forget()

    def _balanced(self, force: Floats, loads: Loads) -> tuple[Floats, Floats | None]:
        """A force less the loads' work on the free rigid motions, and what those gain in a step.

        A net load that quadrature can explain is dropped, unless inertia keeps its effect small.
        """
        motions, inertia = self.dg.motions, self.inertia
        if not self.system.spring:
            return force, None
        whole = force + self.dg.calculus.divergence(None, loads.boundary)
        work, gross = motions.amounts(whole), motions.sizes(whole)
        share = _UNBALANCED if inertia < _SLIGHT * self.system.spring else 1e-13
        net = np.where(np.abs(work) > share * gross, work, 0.0)
        if net.any() and not inertia:
            raise InputError(
                f"-steady: nothing holds the flow, so {self.model.domain.facts.freedom} could be "
                "added, and the loads do work on that, so it has no steady state; balance them, "
                "give a wall -bc_NAME_velocity, or step in time"
            )
        return force - motions.velocity(work), net / inertia if net.any() else None

    def solve(self, history: State, loads: Loads, expected: State) -> Solved:
        if (
            not self.inertia
            and self.solver.is_fresh
            and self.model.least(-abs(expected["velocity"])) < 0
        ):
            self.solver.suggest(self._as_solved(expected, loads), expected["velocity"])
        return self._solved(self.step(self.operator, history, loads, self.lag(expected)))

    def _solved(self, step: Step, rtol: float | None = None) -> Solved:
        tensor, vector = self.dg.space.zeros(), self.dg.calculus.vectors()
        self._connect(step)
        given = self.traction(step, tensor, step.around)
        step.operator.calculus.sweep(
            step.stress, step.around, penalty=step.operator.penalty, given=given,
            extra=step.extra, tensor=tensor, vector=vector, scale=-1.0,
        )  # fmt: skip
        if (drag := step.operator.viscous.drag) is not None:
            vector -= drag(step.around)
        loads = self.dg.pieces.remove_mean(tensor - step.excess), -vector - step.force
        unknown, change, count, residual = self.solver.solve(*loads, step.around, rtol)
        velocity = step.around + change
        if rtol is None and dams.is_dammed(self.system, tensors.trace(unknown), velocity):
            levelled, unknown, velocity, more = dams.corrected(
                self.solver, step.loads, unknown, velocity,
                lambda loads, x, u: self.residual(step._replace(loads=loads), x, u)[:2],
            )  # fmt: skip
            step, count = step._replace(loads=levelled), count + more
        return Solved(self._finish(step, unknown, velocity), count, residual, 0, step.lag)

    def residual(
        self, step: Step, unknown: Floats, velocity: Floats, viscous: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """The two equations without the steady convection's low modes, and û."""
        operator, tensor, vector = step.operator, self.dg.space.zeros(), self.dg.calculus.vectors()
        on_faces = operator.face_velocity(
            unknown, velocity, tensor, vector, extra=step.extra, viscous=viscous,
            stress=step.stress, traction=self.traction(step, unknown, velocity, viscous),
        )  # fmt: skip
        tensor += step.excess
        vector += step.force + operator.inertia * step.around
        self.system.hold(velocity - step.around, vector)
        return self.dg.pieces.remove_mean(tensor), vector, on_faces

    def _adjoint(self, state: State) -> MixedOperator:
        """Let the solver take about the adjoint of the steady equations at a state."""
        return self.operator

    def respond(self, state: State, dual: Probing) -> State:
        """The dual flow about a steady state, as accurately as its own error needs."""
        operator, force, motions = self._adjoint(state), dual.force.copy(), self.dg.motions
        if self.system.spring:
            whole = self._split(force)[0] + self.dg.calculus.divergence(None, dual.traction)
            force[:, :, : whole.shape[2]] -= motions.velocity(motions.amounts(whole))
        loads = Loads(force, dual.traction, force[:, :1, :0], 0.0, undriven(self.model))
        step = self.step(operator, state, loads)
        step = step._replace(extra=step.extra + dual.extra, excess=dual.tensor)
        found = self._solved(step, _DUAL).state
        return found | {name: state[name] for name in ("viscosity",) if name in state}

    def _level(self, state: State) -> Floats:
        """The pressure that the outlets left out of a state's solve, in each cell's first mode."""
        pieces = self.dg.pieces
        return (state.get(LEVEL, 0.0) * pieces.one * ~pieces.closed[pieces.labels])[:, None, None]

    def _as_solved(self, state: State, loads: Loads) -> Floats:
        """A state's stress, without the pressure that a solve leaves out."""
        stress = PressureLevel.restore(state["stress"].copy(), -loads.level)
        return PressureLevel.restore(stress, -self._level(state))

    def _finish(
        self, step: Step, unknown: Floats, velocity: Floats, viscous: Floats | None = None,
        motion: Motion | None = None,
    ) -> State:  # fmt: skip
        """The state for a solution; ``viscous`` is the projection of μg, if that is not linear."""
        operator, space, motions, edge = step.operator, self.dg.space, self.dg.motions, self._edge
        jumps, means, beyond = (operator.calculus.on_faces() for _ in range(3))
        traction = self.traction(step, unknown, velocity, viscous)
        flux = operator.apply(
            unknown, velocity, traction=traction, viscous=viscous, stress=step.stress,
            jumps=jumps, means=means,
        )  # fmt: skip
        scaled = tensors.deviator(unknown.copy())
        viscous = operator.viscous.projected(scaled) if viscous is None else viscous
        stress = unknown if viscous is scaled else unknown - scaled + viscous
        beyond[edge] = -jumps[edge]
        if flux is not stress:
            beyond[edge] += operator.calculus.normal_part(flux - stress, edge)
        if motion := step.lag[0] if step.lag else motion:
            roots = np.sqrt(space.part.face_measures[edge, None])
            beyond[edge, :, 0] += self.convection.face_forces(motion, edge) / roots
        state = {
            "stress": PressureLevel.restore(self.dg.pieces.remove_mean(stress), step.loads.level),
            "gradient": scaled * operator.viscous.fluidity[:, None, None],
            "velocity": velocity,
            "face_velocity": means - operator.penalty[:, None, None] * jumps - step.extra,
            "face_flux": beyond,
            "excess": step.excess,
        }
        if self._ports and step.circuits:
            state |= step.circuits.state(self._ports.rates(state["face_velocity"]))
            state["stress"] = PressureLevel.restore(state["stress"], self._level(state))
        if step.drift is not None:
            state["velocity"] = velocity + motions.velocity(step.drift)
            state["face_velocity"] += operator.calculus.mean(motions.velocity(step.drift, True))
            state["gradient"] += (turned := motions.gradient(step.drift))
            state["stress"] += operator.viscous.mean[:, None, None] * turned
        return self._with_carried(state)
