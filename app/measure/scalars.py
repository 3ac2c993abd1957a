"""The numbers that a run reports of a carried scalar.

Each face of the boundary counts towards one name: that of the scalar's condition there, or else
that of the flow's. The fluxes are the scheme's own, so they balance the sources exactly.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from app.dg.faces import FaceSet, face_sets
from app.dg.state import State
from app.physics.model import Model
from app.physics.scalar import ScalarEquation
from app.runtime.arrays import Bools, Floats, Ints

Nodes = list[tuple[FaceSet, Floats, Floats, Floats]]


class Extreme(NamedTuple):
    value: float
    point: tuple[float, ...]


def sample_points(model: Model) -> Iterator[tuple[Ints, Floats]]:
    """Cells, and rows of points in them: their corners, and a lattice inside."""
    part = model.domain.part
    cells = np.repeat(np.arange(part.owned), np.diff(part.point_offsets)[: part.owned])
    yield cells, part.points[: len(cells), None]
    for chunk in model.dg.space.chunks(extra=-2):
        yield chunk.cells, chunk.points


class ScalarResults:
    """``slots`` has each face's place in ``names``, or -1. Every method is collective."""

    def __init__(self, model: Model, equation: ScalarEquation) -> None:
        self._model, self.equation, part = model, equation, model.domain.part
        flows, own, edge = (
            model.case.conditions,
            equation.scalar.conditions,
            equation.transport.edge,
        )
        every = [*(c.name for c in flows), *(c.name for c in own)]
        self.names = list(dict.fromkeys(every))
        slots = np.maximum(part.face_labels, -2 - part.face_labels)
        slots[edge] = np.where(equation.marks < 0, slots[edge], equation.marks + len(flows))
        self.slots = np.array([*map(self.names.index, every), -1])[slots]
        self.partners = {c.name: c.partner for c in flows if c.partner}
        self._faces = part.owned_faces[self.slots[part.owned_faces] >= 0]
        self._signs = np.where(part.turned, -1.0, 1.0)
        space = model.dg.space
        self._sets = list(face_sets(space, self._faces, 3 * space.degree // 2 + 1))
        self._extremes: tuple[Floats, tuple[Extreme, Extreme]] | None = None

    def extremes(self, state: State) -> tuple[Extreme, Extreme]:
        """The least and the greatest value among the ``sample_points``."""
        field, found = state[self.equation.name], []
        if self._extremes is None or self._extremes[0] is not field:
            for cells, points in sample_points(self._model):
                values = self._model.dg.space.evaluate(field, cells, points).ravel()
                for k in [values.argmin(), values.argmax()] if len(values) else []:
                    found.append(
                        Extreme(float(values[k]), tuple(points.reshape(len(values), -1)[k]))
                    )
            found = sum(self._model.comm.allgather(found), [])
            self._extremes = field, (min(found), max(found))
        return self._extremes[1]

    def _total(self, faces: Ints, columns: list[Floats]) -> Floats:
        sums = [np.bincount(self.slots[faces], column, len(self.names)) for column in columns]
        return np.array(sums, dtype=float)

    def at_nodes(self, state: State, values: Floats) -> Nodes:
        """On the boundaries' faces: the outward speed, the value that it carries, and the wall's.

        ``values`` are those that are given on the edge.
        """
        equation, transport = self.equation, self.equation.transport
        sides = transport.on_sides(state[equation.name], np.arange(len(self.slots)))[:, :, 0]
        own, edge = sides[transport.edge, 0], transport.edge
        sides[edge, 1] = np.where(equation.is_fed[:, None], values[:, 0], own)
        walls = sides.mean(axis=1, keepdims=True)
        walls[edge, 0] = np.where(equation.is_fixed[:, None], values[:, 0], own)
        fields, found = np.hstack([transport.speeds(state), sides, walls]), []
        for faces in self._sets:
            speed, here, beyond, wall = faces.basis.evaluate(
                fields[faces.faces], faces.owners, faces.points
            )
            signs = self._signs[faces.faces[faces.owners], None]
            found.append((faces, signs * speed, np.where(speed > 0, here, beyond), wall))
        return found

    def totals(self, state: State, nodes: Nodes) -> tuple[Bools, Floats]:
        """Whether fluid passes through each boundary, and its flow rate if so, or else its area."""
        sums = np.zeros((3, len(self.names)))
        for faces, speed, _, _ in nodes:
            columns = [(faces.weights * a).sum(axis=1) for a in (speed, abs(speed), 1.0)]
            sums += self._total(faces.faces[faces.owners], columns)
        net, gross, area = self._model.comm.allreduce(sums)
        passes = abs(net) > gross / 2 + 1e-9 * self.equation.speed(state) * area
        return passes, np.where(passes, net, area)

    def _weights(
        self, nodes: Nodes, passes: Bools, total: Floats
    ) -> list[tuple[Ints, Floats, Floats]]:
        """The faces of the ``nodes``, their values and their weights in a boundary's mean."""
        found = []
        for faces, speed, carried, wall in nodes:
            slots = self.slots[rows := faces.faces[faces.owners], None]
            weights = faces.weights * np.where(passes[slots], speed, 1.0) / total[slots]
            found.append((rows, np.where(passes[slots], carried, wall), weights))
        return found

    def _by_boundary(self, state: State, time: float) -> dict[str, dict[str, float]]:
        equation, transport, part = self.equation, self.equation.transport, self._model.domain.part
        field, given, terms = (
            state[equation.name],
            equation.given(state, time),
            equation.terms(state),
        )
        nodes, diffused = self.at_nodes(state, given.values), np.zeros(len(self.slots))
        if self.partners:
            flux = transport.diffusion(terms.matrices, field).through
            diffused = self._signs * flux[:, 0] * np.sqrt(part.face_measures)
        diffused[transport.edge] = transport.fluxes(terms.diffused, field, given.values)[:, 0]
        diffused[transport.edge] -= given.fluxes[:, 0, 0] * transport.roots
        carried = np.zeros(len(self.slots))
        for faces, speed, values, _ in nodes:
            np.add.at(
                carried, faces.faces[faces.owners], (faces.weights * speed * values).sum(axis=1)
            )
        carried[transport.edge] = transport.fluxes(terms.carried, field, given.values)[:, 0]
        whole = carried * equation.capacity[part.face_cells[:, 0], 0, 0] + diffused
        columns = [a[self._faces] for a in (whole, carried, diffused, part.face_measures)]
        sums = self._model.comm.allreduce(self._total(self._faces, columns))
        (fluxes, carried, diffused, areas), (passes, total) = sums, self.totals(state, nodes)
        weighted, (means, squares) = self._weights(nodes, passes, total), 0 * sums[:2]
        for rows, values, weights in weighted:
            means += self._total(rows, [(weights * values).sum(axis=1)])[0]
        means = np.divide(carried, total, self._model.comm.allreduce(means), where=passes)
        for rows, values, weights in weighted:
            spread = abs(weights) * (values - means[self.slots[rows], None]) ** 2
            squares += self._total(rows, [spread.sum(axis=1)])[0]
        deviations, result = np.sqrt(self._model.comm.allreduce(squares)), {}
        for key, numbers, sign in (
            ("fluxes", fluxes, -1), ("diffused_fluxes", diffused, -1), ("mixed_means", means, 1),
            ("mixed_deviations", deviations, 1),
        ):  # fmt: skip
            own = {
                name: float(numbers[k]) + 0.0 for k, name in enumerate(self.names) if areas[k] > 0
            }
            result[key] = own | {other: sign * own[name] for name, other in self.partners.items()}
        return result

    def spread(self, state: State) -> tuple[float, Floats, float]:
        """The integral, the departure from the mean, and its root mean square."""
        field, one, comm = state[self.equation.name], self.equation.transport.one, self._model.comm
        integral, measure = (
            comm.allreduce(float(np.vdot(field, one))),
            self._model.domain.facts.measure,
        )
        rest = field - integral / measure * one
        return integral, rest, float(np.sqrt(comm.allreduce(np.vdot(rest, rest)) / measure))

    def reach(self, state: State, dual: Floats) -> float:
        """The size that this scalar and its dual allow a goal."""
        equation, comm = self.equation, self._model.comm
        squares = [np.vdot(a, equation.stored(a)) for a in (state[equation.name], dual)]
        return float(
            equation.mixing_rate(state) * np.sqrt(comm.allreduce(np.array(squares))).prod()
        )

    def __call__(self, state: State, time: float) -> dict[str, Any]:
        (least, greatest), (integral, _, deviation) = self.extremes(state), self.spread(state)
        whole = {"integral": integral, "least": least.value, "greatest": greatest.value}
        return whole | {"deviation": deviation} | self._by_boundary(state, time)
