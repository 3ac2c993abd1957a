"""Catching a flow that blows up, and telling why.

The convection makes no energy inside the domain, so there are two causes. One is a step that is too
long for it while it is explicit. A cell is safe if the fluid crosses only a small part of it in a
step, or if viscosity damps the waves that would grow. Longer steps are often stable too. The signs
of trouble, in cells that are not safe, are that the new velocity strays ever further from the
extrapolated one, or that the difference does much work. The step is then taken again with implicit
convection, and so are all later ones. Long before that, the difference begins to swing from step to
step. From then on each explicit step is solved twice, which is often enough.

The other cause is fluid that comes in at a given pressure, and so brings its kinetic energy for
nothing. If it leaves more slowly, it can drive itself. No shorter step helps then.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from app.case.case import Case
from app.case.conditions import Opening
from app.dg.state import State
from app.domain.labels import place
from app.physics.convective import Motion, inflows
from app.physics.model import Model
from app.runtime.arrays import Floats
from app.runtime.errors import SolverError

_COURANT, _DAMPING = 0.25, 0.3
"""A step is safe below the first over u C, with C the trace constant, or the second times ν/u².
In a uniform stream every scheme and degree turned unstable at about twice these."""
_STRAY = 0.03
"""The share of the greatest speed by which the velocity may stray, and of the energy that a step
may make."""
_SWINGS = 5
_FAR = 0.15
"""An implicit step that strays by this share gets a warning."""
_RUNAWAY, _HOPELESS = 4.0, 1000.0
"""A flow drives itself if its energy has grown so many times, mostly by what openings bring. At the
second factor it is stopped, even if the steps could follow it."""


class Unstable(Exception):
    """The step must be taken again, with implicit convection."""


class _Past(NamedTuple):
    """The last steps' strays, the energies between which the flow last drove itself, for how many
    steps the stray has swung, whether an explicit step has failed, and the worst stray of an
    implicit one, with its time and place."""

    strays: tuple[float, ...] = ()
    fed_from: float = 0.0
    fed_to: float = 0.0
    swings: int = 0
    has_failed: bool = False
    worst: float = 0.0
    where: str = ""

    @property
    def corrects(self) -> bool:
        """Whether each explicit step is solved a second time, with the convection of its result."""
        return self.swings >= _SWINGS


class StepGuard:
    """Collective."""

    def __init__(self, model: Model) -> None:
        self._model, owned = model, model.domain.part.owned
        self._measures, self._constants = (
            model.domain.part.measures[:owned],
            model.dg.constants[:owned],
        )
        self.restore(None)

    def restore(self, past: Sequence[Any] | None) -> None:
        self.past = _Past(*past or ())
        self._last: tuple[Floats, Floats] | None = None  # the last stray and force

    def is_implicit(self, case: Case) -> bool:
        """Whether the next step's convection is."""
        return bool(case.time_tolerance) or self.past.has_failed

    def _speeds(self, velocity: Floats) -> Floats:
        return np.sqrt(np.einsum("cim,cim->c", velocity, velocity) / self._measures)

    def _safe_steps(self, velocity: Floats, viscosity: Floats) -> Floats:
        speeds, diffusivity = (
            self._speeds(velocity) + 1e-100,
            viscosity / self._model.case.density,
        )
        return np.maximum(_COURANT / (speeds * self._constants), _DAMPING * diffusivity / speeds**2)

    def _greatest(self, values: Floats) -> tuple[float, str]:
        """The greatest of a number of each cell, and where that is."""
        part, mine = self._model.domain.part, (-math.inf, "")
        if len(values):
            first, last = part.point_offsets[values.argmax() :][:2]
            mine = float(values.max()), place(part.points[first:last])
        return max(self._model.comm.allgather(mine))

    def runaway(self, state: State) -> str | None:
        """What to say if the flow drives itself."""
        if self.past.fed_to <= _RUNAWAY * self.past.fed_from:
            return None
        model, part = self._model, self._model.domain.part
        faces = np.flatnonzero(model.domain.faces_of(Opening))
        inward = -np.einsum(
            "fi,fi->f", state["face_carried"][faces, :, 0], part.face_normals[faces]
        )
        inward /= np.sqrt(part.face_measures[faces])
        places = [
            (inward[k], part.face_labels[faces[k]], faces[k : k + 1]) for k in inward.argsort()[-1:]
        ]
        mine = [(float(a), int(b), place(part.simplices_of(c)[1][0])) for a, b, c in places]
        speed, label, where = max(sum(model.comm.allgather(mine), []))
        name = model.case.conditions[label].name
        return (
            f"the flow drives itself: fluid comes in through {name}, at {where} with a speed of "
            f"{speed:.3g}, and brings more kinetic energy than leaves, since only its pressure is "
            f"given. No step cures that; give -bc_{name}_inflow, or add a long duct before {name}"
        )

    def check(
        self, case: Case, dt: float, before: State, state: State, time: float, expected: Motion,
        force: Floats,
    ) -> None:  # fmt: skip
        """Refuse the ``state`` that a step gave with the ``force`` of an ``expected`` motion."""
        model, past, new = self._model, self.past, state["carried"]
        is_unsafe = self._safe_steps(expected.velocity, expected.viscosity) < dt
        lag = (new - expected.velocity) * is_unsafe[:, None, None]
        swing, self._last = self._speeds(lag - (self._last or [0])[0]), (lag, force)
        strays, powers = self._speeds(lag), np.einsum("cim,cim->c", *2 * [state["gradient"]])
        mine = np.array(
            [a.max(initial=1e-100) for a in (strays, swing, self._speeds(expected.velocity))]
        )
        largest = model.comm.allreduce(mine, op=np.maximum)
        stray, swung = (largest[:2] / largest[2] * (largest[0] > 1e-100)).tolist()
        if not past.corrects:
            past = past._replace(swings=(past.swings + 1) * (_STRAY / 30 < stray < 3 * swung))
        energies = [case.density * np.vdot(v, v) / 2 for v in (before["carried"], new)]
        rates = np.array(
            [np.vdot(force, lag), np.vdot(force, expected.velocity), expected.viscosity @ powers]
        )
        old, energy, made, brought, spent = model.comm.allreduce(np.append(energies, dt * rates))

        if stray < _STRAY / 10:  # later, an unstable step may be what raises the energy
            is_fed = brought - spent > (energy - old) / 2 > 0
            if is_fed:
                given, free = inflows(model.dg.calculus, state["face_carried"])
                walls = inflows(model.dg.calculus, -state["face_carried"])[0] + given
                is_fed = free > 2 * walls
            past = past._replace(
                fed_from=(past.fed_from or energy) * bool(is_fed), fed_to=energy * bool(is_fed)
            )
        self.past = past._replace(strays=(*past.strays[-1:], stray) if stray else ())
        is_making = energy > (1 + _STRAY) * old and made > (energy - old) / 2 + spent
        is_wild = stray > _STRAY
        if is_wild and not is_making and case.jumps_between(time - 3 * dt, time):
            self.past, is_wild = past._replace(strays=()), False
        if (is_wild or past.fed_to > _HOPELESS * past.fed_from) and (why := self.runaway(before)):
            raise SolverError(why)
        if self.is_implicit(case):
            if is_wild and max(past.worst, _FAR) < stray and not case.time_tolerance:
                where = f"at t = {time:g} near {self._greatest(strays)[1]}"
                self.past = self.past._replace(worst=stray, where=where)
        elif is_wild and (
            is_making or stray > min(1, max(past.strays if past.strays[1:] else [1]))
        ):
            self.past = past._replace(has_failed=True)
            raise Unstable

    def doubts(self, case: Case, state: State, force: Floats) -> list[str]:
        """Warnings about the last step, which no later one will show up; ``force`` is its own."""
        model, velocity = self._model, state["carried"]
        if self._last is None:
            return []
        if runaway := self.runaway(state):
            return [runaway]
        if case.time_tolerance:
            return []
        if self.past.worst:
            return [_too_long(case, f"the flow may be far off, most of all {self.past.where}")]
        is_unsafe = self._safe_steps(velocity, model.viscosity_in(state)) < case.dt
        resistance = case.density * (1 / case.dt + 5 / model.decay_time(state))
        errors = (force - self._last[1]) * is_unsafe[:, None, None] / resistance
        error, size = model.comm.allreduce(np.array([np.vdot(a, a) for a in (errors, velocity)]))
        if error <= (3 * _STRAY) ** 2 * size:
            return []
        where = self._greatest(self._speeds(errors))[1]
        return [_too_long(case, f"the last step may be far off, most of all near {where}")]


def _too_long(case: Case, outcome: str) -> str:
    return (
        f"-dt {case.dt:g} is too long to follow the convection, so {outcome}; let the run choose "
        "its steps with -time_tolerance 0.01 or, for a steady flow, give -steady"
    )
