"""Catching a flow that blows up, and telling why.

The convection makes no energy inside the domain, so there are two causes. One is a step that is too
long for it, as it is explicit. A cell is safe if the fluid crosses only a small part of it in a
step, or if viscosity damps the waves that would grow. Longer steps are often stable too, so none is
refused for its length alone. The signs of trouble, in cells that are not safe, are that the new
velocity strays ever further from the extrapolated one, or that the difference does much work.

The other cause is fluid that comes in at a given pressure, and so brings its kinetic energy for
nothing. If it leaves more slowly, it can drive itself. No shorter step helps then.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from app.flow.convective import Motion, inflows
from app.flow.labels import place
from app.flow.problem import Problem
from app.flow.stepping.schemes import State
from app.runtime.arrays import Floats
from app.runtime.errors import SolverError

_COURANT, _DAMPING = 0.25, 0.3
"""A step is safe below the first over u C, with C the trace constant, or the second times ν/u².
In a uniform stream every scheme and degree turned unstable at about twice these."""
_STRAY = 0.03
"""The share of the greatest speed by which the velocity may stray, and of the energy that a step
may make."""
_RUNAWAY = 4.0
"""A flow drives itself if its energy has grown so many times, mostly by what openings bring."""


def _round_down(value: float) -> float:
    unit = 10.0 ** math.floor(math.log10(value) - 1)
    return math.floor(value / unit) * unit


class _Past(NamedTuple):
    """The last steps' strays, and the energies between which the flow last drove itself."""

    strays: tuple[float, ...] = ()
    fed_from: float = 0.0
    fed_to: float = 0.0


class StepGuard:
    """Collective."""

    def __init__(self, problem: Problem) -> None:
        self._problem, owned = problem, problem.part.owned
        self._measures, self._constants = problem.part.measures[:owned], problem.constants[:owned]
        self._past = _Past()
        self._force: Floats | None = None

    def _speeds(self, velocity: Floats) -> Floats:
        return np.sqrt(np.einsum("cim,cim->c", velocity, velocity) / self._measures)

    def _safe_steps(self, velocity: Floats, viscosity: Floats) -> Floats:
        speeds, diffusivity = (
            self._speeds(velocity) + 1e-100,
            viscosity / self._problem.case.density,
        )
        return np.maximum(_COURANT / (speeds * self._constants), _DAMPING * diffusivity / speeds**2)

    def _greatest(self, values: Floats) -> tuple[float, str]:
        """The greatest of a number of each cell, and where that is."""
        part, mine = self._problem.part, (-math.inf, "")
        if len(values):
            first, last = part.point_offsets[values.argmax() :][:2]
            mine = float(values.max()), place(part.points[first:last])
        return max(self._problem.comm.allgather(mine))

    def _advice(self, state: State) -> str:
        velocity, viscosity = state["carried"], self._problem.viscosity_in(state)
        shortest = -self._greatest(-self._safe_steps(velocity, viscosity))[0]
        return (
            f"at its present speed of {self._greatest(self._speeds(velocity))[0]:.3g}, -dt "
            f"{_round_down(min(shortest, self._problem.case.dt / 2)):.2g} would do, and less in "
            "proportion if it gets faster. For a steady flow, give -steady"
        )

    def _runaway(self, state: State) -> str | None:
        """What to say if the flow drives itself."""
        if self._past.fed_to <= _RUNAWAY * self._past.fed_from:
            return None
        problem, part = self._problem, self._problem.part
        faces = np.flatnonzero(problem.faces_of("traction", "load"))
        inward = -np.einsum(
            "fi,fi->f", state["face_carried"][faces, :, 0], part.face_normals[faces]
        )
        inward /= np.sqrt(part.face_measures[faces])
        places = [
            (inward[k], part.face_labels[faces[k]], faces[k : k + 1]) for k in inward.argsort()[-1:]
        ]
        mine = [(float(a), int(b), place(part.simplices_of(c)[1][0])) for a, b, c in places]
        speed, label, where = max(sum(problem.comm.allgather(mine), []))
        name = problem.case.conditions[label].name
        return (
            f"the flow drives itself: fluid comes in through {name}, at {where} with a speed of "
            f"{speed:.3g}, and brings more kinetic energy than leaves, since only its pressure is "
            f"given. No step cures that; give -bc_{name}_inflow, or add a long duct before {name}"
        )

    def check(
        self, before: State, state: State, time: float, expected: Motion, force: Floats
    ) -> None:
        """Refuse the ``state`` that a step gave with the ``force`` of an ``expected`` motion."""
        problem, case, past, new = self._problem, self._problem.case, self._past, state["carried"]
        is_unsafe = self._safe_steps(expected.velocity, expected.viscosity) < case.dt
        lag, self._force = (new - expected.velocity) * is_unsafe[:, None, None], force
        strays, powers = self._speeds(lag), np.einsum("cim,cim->c", *2 * [state["gradient"]])
        mine = [strays.max(initial=0), self._speeds(expected.velocity).max(initial=1e-100)]
        stray = float(np.divide(*problem.comm.allreduce(np.array(mine), op=np.maximum)))
        energies = [case.density * np.vdot(v, v) / 2 for v in (before["carried"], new)]
        rates = np.array(
            [np.vdot(force, lag), np.vdot(force, expected.velocity), expected.viscosity @ powers]
        )
        old, energy, made, brought, spent = problem.comm.allreduce(
            np.append(energies, case.dt * rates)
        )

        if stray < _STRAY / 10:  # later, an unstable step may be what raises the energy
            is_fed = brought - spent > (energy - old) / 2 > 0
            if is_fed:
                given, free = inflows(problem.calculus, state["face_carried"])
                walls = inflows(problem.calculus, -state["face_carried"])[0] + given
                is_fed = free > 2 * walls
            past = past._replace(
                fed_from=(past.fed_from or energy) * is_fed, fed_to=energy * is_fed
            )
        self._past = past._replace(strays=(*past.strays[-1:], stray) if stray else ())
        if stray <= _STRAY:
            return
        is_making = energy > (1 + _STRAY) * old and made > (energy - old) / 2 + spent
        if not is_making and case.jumps_between(time - 3 * case.dt, time):
            self._past = past._replace(strays=())
        elif is_making or stray > max(past.strays if len(past.strays) == 2 else [1.0]) or stray > 1:
            raise SolverError(
                self._runaway(before)
                or f"-dt {case.dt:g} is too long for the convection, which is explicit, and the "
                f"flow is about to blow up near {self._greatest(strays)[1]}; {self._advice(before)}"
            )

    def doubts(self, state: State, force: Floats) -> list[str]:
        """Warnings about the last step, which no later one will show up; ``force`` is its own."""
        problem, case, velocity = self._problem, self._problem.case, state["carried"]
        if self._force is None:
            return []
        if runaway := self._runaway(state):
            return [runaway]
        is_unsafe = self._safe_steps(velocity, problem.viscosity_in(state)) < case.dt
        resistance = case.density * (1 / case.dt + 5 / problem.decay_time(state))
        errors = (force - self._force) * is_unsafe[:, None, None] / resistance
        error, size = problem.comm.allreduce(np.array([np.vdot(a, a) for a in (errors, velocity)]))
        if error <= (3 * _STRAY) ** 2 * size:
            return []
        return [
            f"-dt {case.dt:g} is too long for the convection, which is explicit, so the last step "
            f"may be far off, most of all near {self._greatest(self._speeds(errors))[1]}; "
            f"{self._advice(state)}"
        ]
