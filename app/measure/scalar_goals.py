"""Where errors in the scalars, and in the flow that carries them, would change a goal.

Each scalar has a dual z, which the flow carries backwards from where the goal is read. The dual
flow w is driven by the force -m z∇c. Where a scalar acts on the flow, its dual has the source
w·∂f/∂c - 2 D(u):D(w) ∂μ/∂c in turn, and the two are solved together.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from app.dg import tensors
from app.dg.faces import FaceSet
from app.dg.space import coordinates
from app.dg.state import State
from app.formulations.coupled import Coupled
from app.formulations.mixed import Probing
from app.formulations.scalars import Scalars
from app.measure.carried import ScalarWatch
from app.measure.columns import scalar_columns
from app.measure.estimate import Sample
from app.measure.fields import Fields, shear_rate
from app.measure.goals import dual_loads, of_dual_flow
from app.measure.indicator import Indicator
from app.measure.integrals import Points
from app.measure.scalar_errors import ScalarIndicator
from app.measure.scalars import ScalarResults
from app.physics.carried import scalars_at
from app.runtime.arrays import Floats, Ints
from app.runtime.collective import collective
from app.solvers.fixed_point import FixedPoint, Turn

_ROUGHLY, _MOST_TURNS = 0.03, 40


class Drive(NamedTuple):
    """A goal's data for a dual: its ``source``, the three rows of its ``edge`` as ``EdgeData`` has
    them, and the ``pressure`` there for the dual flow.

    The goal's error also has the cells' ρ times ``linear``, and ρ² times ``quadratic``.
    """

    source: Floats
    edge: Floats
    pressure: Floats
    linear: Floats
    quadratic: Floats


class Shares(NamedTuple):
    """The cells' errors by the flow, with their products, and by the scalars, with what one more
    degree would leave of those; and the goal's scale. For a scalar's goal, that ``is_all``."""

    flow: Floats
    products: Floats
    scalars: Floats
    left: Floats
    scale: float
    is_all: bool


def _no_drive(results: ScalarResults) -> Drive:
    transport = results.equation.transport
    edge = np.zeros((len(transport.edge), 3, transport.space.face_modes))
    return Drive(0 * transport.one, edge, edge[:, 0].copy(), *np.zeros((2, len(transport.one))))


class ScalarGoals:
    """About one steady state. Every method is collective."""

    def __init__(
        self,
        flow: Coupled,
        watch: ScalarWatch,
        fields: Fields,
        time: float,
        measured: dict[str, object],
    ) -> None:
        self._flow, self._model, self._results = flow, flow.model, watch.results
        self._fields, self._state, self._time = fields, fields.state, time
        self._names, self._columns = list(watch.results), scalar_columns(measured)
        self._indicators = {
            n: ScalarIndicator(r.equation, fields.state) for n, r in watch.results.items()
        }
        self._own = {name: indicator.own(time) for name, indicator in self._indicators.items()}
        self._groups = [part for part in flow.carried if isinstance(part, Scalars)]
        self._acts = any(group.acts for group in self._groups)

    def _at_a_point(self, name: str, point: object, drive: Drive) -> None:
        space, probe = (
            self._model.dg.space,
            Points(self._model.domain.part, point, self._model.comm),
        )
        for cell in probe.cells:
            modes = space.basis.tabulate(probe.cells, probe.points[None], space.degree)[:, 0, 0]
            drive.source[cell, 0] = modes * space.active[cell]
            drive.linear[cell] = np.linalg.norm(drive.source[cell]) / 2

    def _on_a_boundary(self, name: str, kind: str, side: str, drive: Drive) -> None:
        results, state = self._results[name], self._state
        equation, transport = results.equation, results.equation.transport
        side = next((c.name for c in self._model.case.conditions if c.partner == side), side)
        slot, field = results.names.index(side), state[equation.name]
        rows = np.flatnonzero(results.slots[transport.edge] == slot)
        one = np.zeros((len(rows), transport.space.face_modes))
        one[:, 0], capacity = transport.roots[rows], equation.capacity[transport.cells[rows], 0, :1]
        trace = (field[transport.cells[rows]] @ transport.traces[rows])[:, 0]
        if kind.endswith("flux"):
            drive.edge[rows, 0] = one
            drive.edge[rows, 2] = -equation.exchange(state, self._time)[rows, 0]
            if kind == "flux":
                drive.edge[rows, 1], drive.pressure[rows] = one, capacity * trace
        mean, spread = (
            self._columns[f"mixed_{key}_{name}_{side}"][3] for key in ("mean", "deviation")
        )
        nodes = results.at_nodes(state, equation.given(state, self._time).values)
        passes, total = (values[slot] for values in results.totals(state, nodes))
        rest, spread = trace - mean * one, spread + 1e-6 * abs(mean) + 1e-100
        if kind.startswith("mixed"):
            weight = (one if kind == "mixed_mean" else rest / spread) / total
            drive.edge[rows, 1 if passes else 2] = (
                weight / capacity if passes else weight * ~equation.is_fixed[rows, None]
            )
            drive.pressure[rows] = passes * rest / total
        part, faces = transport.space.part, np.flatnonzero(results.slots == slot)
        areas = np.bincount(part.face_cells[faces, 0], part.face_measures[faces], part.owned)
        shares = areas / self._model.comm.allreduce(areas.sum()) / part.measures[: part.owned]
        if kind == "mixed_deviation":
            drive.quadratic[:] = shares / spread
        if side in results.partners:  # read inside the fluid, where it is only as good as c itself
            size = abs(self._columns[f"{kind}_{name}_{side}"][3]) / (abs(mean) + spread)
            drive.linear[:] = (
                shares * np.sqrt(part.measures[: part.owned]) * max(size, kind.startswith("mixed"))
            )
            drive.source[:, 0, 0] = drive.linear

    def _drives(self, goal: str) -> tuple[dict[str, Drive], bool]:
        """Also says whether the goal is one of a scalar."""
        drives = {name: _no_drive(results) for name, results in self._results.items()}
        if (probe := re.fullmatch(r"probe(\d+)_(.*)", goal)) and probe[2] in drives:
            self._at_a_point(probe[2], self._model.case.probes[int(probe[1]) - 1], drives[probe[2]])
            return drives, True
        if goal not in self._columns:
            return drives, False
        name, kind, side, _ = self._columns[goal]
        results, drive = self._results[name], drives[name]
        if side is not None:
            self._on_a_boundary(name, kind, side, drive)
        elif kind == "integral":
            drive.source[:] = results.equation.transport.one
        elif kind == "deviation":
            integral, rest, spread = results.spread(self._state)
            scale = spread * self._model.domain.facts.measure + 1e-6 * abs(integral) + 1e-100
            drive.source[:], drive.quadratic[:] = rest / scale, 0.5 / scale
        else:
            self._at_a_point(name, results.extremes(self._state)[kind == "greatest"].point, drive)
        return drives, True

    def _sources(self, dual: State) -> dict[str, Floats]:
        """What a dual flow gives the dual of each scalar that acts."""
        model, state, space = self._model, self._state, self._model.dg.space
        force, fluid, velocity = (
            model.case.scalar_force,
            model.fluid.among(state),
            model.recovered(dual),
        )
        out = dict.fromkeys(self._names, 0 * self._flow.transport.one)
        with collective(model.comm):
            for chunk in space.chunks():
                at = chunk.cells, chunk.points
                own, other, moved = (
                    space.evaluate(a, *at) for a in (state["gradient"], dual["gradient"], velocity)
                )
                power = ((own + tensors.transposed(own[None])[0]) * other).sum(axis=0)
                scalars = scalars_at(force, self._names, space, state, *at)
                for name in self._names:
                    values = -fluid.by_scalar(name, *at, shear_rate(own)) * power
                    if force is not None and force.uses(name):
                        slope = force.by(name)(
                            *coordinates(chunk.points), t=self._time, scalars=scalars
                        )
                        values += (slope * moved).sum(axis=0)
                    out[name][chunk.span] = space.moments(chunk, values[None], space.degree)
        return out

    def _dual_scalars(self, drives: dict[str, Drive], dual: State | None) -> dict[str, Floats]:
        """From the last group to the first; each feeds the duals of those that it needs."""
        found: dict[str, Floats] = {}
        sources = {name: drive.source.copy() for name, drive in drives.items()}
        for name, source in self._sources(dual).items() if dual else ():
            sources[name] += source
        for group in reversed(self._groups):
            names = [equation.scalar.name for equation in group.equations]
            data = [(sources[name], drives[name].edge) for name in names]
            found |= zip(names, group.respond(self._state, self._time, data), strict=True)
            others = [name for name in self._names if name not in found]
            for equation in group.equations if others else ():
                slopes = equation.slopes(others, self._state, self._time)[0]
                terms = np.einsum("cm,cmkn->kcn", found[equation.scalar.name][:, 0], slopes)
                for name, term in zip(others, terms, strict=True):
                    sources[name] += term[:, None]
        return found

    def _probing(self, drives: dict[str, Drive], duals: dict[str, Floats]) -> Probing:
        transport, calculus, space = (
            self._flow.transport,
            self._model.dg.calculus,
            self._model.dg.space,
        )
        force = np.zeros((space.part.owned, space.dimension, space.higher))
        loads = Probing(force, calculus.on_faces(), calculus.on_faces(), space.zeros())
        normals = (
            space.part.face_normals[transport.edge]
            * (calculus.coupled & ~calculus.slip)[transport.edge, None]
        )
        for name, results in self._results.items():
            slopes, dual = (
                transport.gradient(self._state[results.equation.name]),
                results.equation.stored(duals[name]),
            )
            for chunk in space.chunks():
                values = space.evaluate(slopes, *chunk[1:3]) * space.evaluate(dual, *chunk[1:3])
                force[chunk.span] -= space.moments(chunk, values, space.degree + 1)
            loads.traction[transport.edge] += normals[:, :, None] * drives[name].pressure[:, None]
        return loads

    def _coupled(self, drives: dict[str, Drive], base: State | None) -> dict[str, Floats]:
        """The duals, with all that they give each other through the flow."""
        first = self._dual_scalars(drives, base)
        if not self._acts:
            return first
        comm, shape = self._model.comm, self._flow.transport.one.shape
        sizes = np.sqrt(
            comm.allreduce(np.array([np.vdot(first[n], first[n]) for n in self._names]))
        )
        sizes = np.repeat(np.where(sizes > 0, sizes, 1.0), np.prod(shape))
        nothing = {name: _no_drive(results) for name, results in self._results.items()}

        def apply(x: Floats, near: Turn | None) -> Turn:
            duals = dict(zip(self._names, x.reshape(len(self._names), *shape), strict=True))
            more = self._dual_scalars(
                nothing, self._flow.respond(self._state, self._probing(drives, duals))
            )
            return Turn(
                x, np.concatenate([first[n] + more[n] for n in self._names], axis=None), sizes, None
            )

        iteration = FixedPoint(apply, comm, _ROUGHLY, 10 * _MOST_TURNS, 1.0, lambda *_: None)
        x = iteration.linear(apply(0 * sizes, None), _MOST_TURNS)
        return dict(zip(self._names, x.reshape(len(self._names), *shape), strict=True))

    def shares(self, goal: str, indicator: Indicator, own: Sample) -> Shares | None:
        """What the scalars add to a goal's errors; None if nothing."""
        (drives, is_ours), state, base = self._drives(goal), self._state, None
        if not (is_ours or self._acts):
            return None
        if goal == "dissipation":
            base = state | {name: 2 * state[name] for name in ("velocity", "gradient")}
        elif not is_ours:
            base = self._flow.respond(state, dual_loads(goal, self._model, self._fields)[0])
        duals, scale = self._coupled(drives, base), 0.0
        errors, left = np.zeros((2, len(own.squares)))
        for name, results in self._results.items():
            drive, equation, (energy, plain) = drives[name], results.equation, self._own[name]
            edge = drive.edge.copy()
            edge[:, 2] += equation.exchange(state, self._time, duals[name])[:, 0]

            def data(faces: FaceSet, rows: Ints, edge: Floats = edge) -> Floats:
                return faces.basis.evaluate(edge[rows], faces.owners, faces.points)

            dual = self._indicators[name].squares(duals[name], data, is_dual=True).energy
            mine = (
                2 * np.sqrt(energy * dual) + drive.linear * np.sqrt(plain) + drive.quadratic * plain
            )
            errors, left = errors + mine, left + mine * self._indicators[name].gains(plain)
            scale += results.reach(state, duals[name])
        loads = self._probing(drives, duals)
        flow, products, size = of_dual_flow(
            loads, 0 * errors, self._flow, self._fields, indicator, own
        )
        return Shares(flow, products, errors, left, scale + size, is_ours)
