"""A carried scalar's equation on the cells, with M the mass matrices of its capacity:

    M (∂c/∂t + u·∇c) - div(κ∇c) = source,    and a flux or a value on the boundary.

Its parts that depend on scalars are integrated anew for each state, with their derivatives.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.case.case import Case
from app.dg.faces import FaceSet, face_sets
from app.dg.kernels.ragged import Ragged
from app.dg.operator import mass_matrices, weighted
from app.dg.space import Space, coordinates
from app.dg.state import State
from app.dg.transport import Term, Transport
from app.domain.labels import place
from app.expressions.fields import Field
from app.physics.carried import field_name, scalars_at
from app.physics.data import Sum, on_cells, onto_faces, sum_on_cells
from app.physics.model import Model
from app.runtime.arrays import Floats, Ints
from app.runtime.collective import collective
from app.runtime.errors import InputError

AGE_PECLET = 1e6
"""A steady age with no diffusivity gets this Péclet number, or in an eddy it would be infinite."""
_BACKFLOW = 1e-2
"""This share of the flow may come in with no value given, and keeps the one that it finds."""


class Given(NamedTuple):
    """The ``source`` on the cells, and the ``values`` and inward ``fluxes`` on the boundary."""

    source: Floats
    values: Floats
    fluxes: Floats


class Terms(NamedTuple):
    """What a flow makes of the equation; ``matrix`` has both terms, and κ has ``matrices``."""

    carried: Term
    diffused: Term
    matrix: Ragged
    matrices: Floats


def _matrices(space: Space, field: Field, may_vanish: bool) -> Floats:
    def values(cells: Ints, points: Floats) -> Floats:
        found = field(*coordinates(points))[0]
        for row, node in np.argwhere(found < 0 if may_vanish else found <= 0)[:1]:
            raise InputError(
                f"{field.name} is {found[row, node]:g} at {place(points[row, node, None])}; it "
                f"must {'not be negative' if may_vanish else 'be positive'}"
            )
        return found

    if field.varies_in_space:
        return mass_matrices(space, values)
    cells = np.arange(space.part.owned)
    return values(cells, space.part.points[space.part.point_offsets[cells], None])[:, :, None]


class ScalarEquation:
    """That of the case's scalar ``index``. Every method is collective.

    ``marks`` has its condition on each face of the ``transport``'s edge, or -1.
    """

    def __init__(self, model: Model, transport: Transport, index: int) -> None:
        self._model, self.transport, self._index = model, transport, index
        self.scalar = scalar = model.case.scalars[index]
        self.name, space, part = field_name(scalar.name), transport.space, transport.space.part
        self.marks = part.face_marks[transport.edge, index]
        kinds = np.array([*(c.kind for c in scalar.conditions), ""])[self.marks]
        self.is_fixed = kinds == "scalar"
        self.is_fed = self.is_fixed | (kinds == "entering") | scalar.enters_at_zero
        with collective(model.comm):
            self.capacity = _matrices(space, scalar.capacity, False)
            matrices = 0 * self.capacity[:, :1, :1]
            if scalar.diffusivity is not None:
                matrices = _matrices(space, scalar.diffusivity, True)
        if max(model.comm.allgather(matrices.shape[1])) > matrices.shape[1]:
            matrices = matrices * np.eye(space.modes)
        self.diffusivity, self._diffused = matrices, transport.diffusing(matrices, self.is_fixed)
        self._case: Case | None = None
        self._terms: tuple[Floats, Terms] | None = None
        self.follow(model.case)

    def follow(self, case: Case) -> None:
        """Take the data of a case that has the same set-up."""
        if case is self._case:
            return
        scalar, transport, space = case.scalars[self._index], self.transport, self.transport.space
        self._names = [other.name for other in case.scalars]
        values, fluxes = (Sum((len(self.marks), 1, space.face_modes)) for _ in range(2))
        exchanges: list[tuple[Field, Ints, FaceSet]] = []
        with collective(self._model.comm):
            source = (
                None if scalar.source.uses(*self._names) else sum_on_cells(space, scalar.source)
            )
            for index, condition in enumerate(scalar.conditions):
                faces = transport.edge[rows := np.flatnonzero(self.marks == index)]
                if condition.value.uses(*self._names):
                    exchanges += [
                        (condition.value, np.searchsorted(transport.edge, some.faces), some)
                        for some in face_sets(space, faces, space.degree + 3)
                    ]
                elif len(rows):
                    total = fluxes if condition.kind == "flux" else values
                    total.add(condition.value, rows, onto_faces(space, faces))
        self._source, self._values, self._fluxes = source, values, fluxes
        self._exchanges, self._case, self.scalar = exchanges, case, scalar

    def initial(self) -> Floats:
        space = self.transport.space
        with collective(self._model.comm):
            field = on_cells(space, 1, space.degree, self.scalar.initial.at_start())
        return field * space.active[:, None]

    def stored(self, field: Floats) -> Floats:
        """M times a field."""
        return weighted(self.transport.space, self.capacity, field)

    def speed(self, flow: State) -> float:
        """The flow's root mean square speed."""
        square = self._model.comm.allreduce(float(np.vdot(flow["velocity"], flow["velocity"])))
        return float(np.sqrt(square / self._model.domain.facts.measure))

    def mixing_rate(self, flow: State) -> float:
        """Roughly one over the time in which the scalar crosses the domain."""
        spread = -self._model.least(-self.terms(flow).matrices[:, 0, 0] / self.capacity[:, 0, 0])
        extent = self._model.domain.facts.extent
        return 20 * spread / extent**2 + self.speed(flow) / extent

    def terms(self, flow: State) -> Terms:
        """They are kept while the flow is the same one."""
        if self._terms is None or self._terms[0] is not flow["face_velocity"]:
            transport, matrices, diffused = self.transport, self.diffusivity, self._diffused
            if self.scalar.diffusivity is None and self._model.case.steady:
                least = self.speed(flow) * self._model.domain.facts.width / AGE_PECLET
                diffused = transport.diffusing(matrices := matrices + least, self.is_fixed)
            carried = transport.carrying(flow, self.is_fed)
            matrix = transport.couplings.scaled(self.capacity, carried.matrix)
            matrix.values += diffused.matrix.values
            self._terms = flow["face_velocity"], Terms(carried, diffused, matrix, matrices)
        return self._terms[1]

    def check_inflow(self, flow: State, time: float) -> None:
        """Refuse fluid that enters with no value."""
        model, transport = self._model, self.transport
        part, conditions, facts = transport.space.part, model.case.conditions, model.domain.facts
        rates = np.maximum(-transport.speeds(flow)[transport.edge, 0, 0] * transport.roots, 0)
        bare = np.bincount(part.face_labels[transport.edge], rates * ~self.is_fed, len(conditions))
        *bare, total = model.comm.allreduce(np.append(bare, rates.sum()))
        noise = 1e-6 * self.speed(flow) * facts.boundary_measure
        if sum(bare) > _BACKFLOW * total + noise and self._stirs(flow):
            side, key = conditions[np.argmax(bare)].name, self.scalar.key
            raise InputError(
                f"fluid enters through {side}{'' if model.case.steady else f' at t = {time:g}'}, "
                f"where {self.scalar.name} has no value; give -bc_{side}_scalar_{key}, or "
                f"-bc_{side}_entering_{key} for the entering fluid alone"
            )

    def _stirs(self, flow: State) -> bool:
        """Whether the flow is more than the rounding of a pressure on fluid at rest."""
        model, stress = self._model, flow["stress"]
        rates = stress / model.viscosity_in(flow)[:, None, None]
        rate = np.sqrt(model.comm.allreduce(np.vdot(rates, rates)) / model.domain.facts.measure)
        return bool(self.speed(flow) > 1e-13 * rate * model.domain.facts.width)

    def _on_cells(
        self, field: Field, state: State, time: float
    ) -> list[tuple[Ints, Ints, Floats, Floats, Floats]]:
        """Each chunk of the cells' quadrature, and a field's values there."""
        space, found = self.transport.space, []
        for chunk in space.chunks():
            scalars = scalars_at(field, self._names, space, state, chunk.cells, chunk.points)
            found.append((*chunk, field(*coordinates(chunk.points), t=time, scalars=scalars)))
        return found

    def at_nodes(self, field: Field, faces: FaceSet, state: State, time: float) -> Floats:
        scalars = scalars_at(field, self._names, faces.space, state, faces.cells, faces.points)
        normals = faces.normals.T[..., None]
        return field(*coordinates(faces.points), t=time, normals=normals, scalars=scalars)

    def given(self, state: State, time: float) -> Given:
        space = self.transport.space
        with collective(self._model.comm):
            values, fluxes = self._values(time), self._fluxes(time)
            for field, rows, faces in self._exchanges:
                fluxes[rows] = faces.project(self.at_nodes(field, faces, state, time))
            source = self._source(time) if self._source else np.empty(self.transport.one.shape)
            for span, cells, points, weights, found in (
                () if self._source else self._on_cells(self.scalar.source, state, time)
            ):
                source[span] = space.basis.moments(cells, points, found * weights, space.degree)
        return Given(source * space.active[:, None], values, fluxes)

    def missed_source(self, state: State, time: float) -> Floats:
        """The squares of the source's modes of degree p + 1, on each cell."""
        space, out = self.transport.space, np.zeros(len(self.capacity))
        with collective(self._model.comm):
            source = self.scalar.source
            for span, cells, points, weights, found in (
                self._on_cells(source, state, time) if source.varies_in_space else ()
            ):
                modes = space.basis.moments(cells, points, found * weights, space.degree + 1)
                out[span] = (modes[:, 0, space.sizes[span[0]] :] ** 2).sum(axis=1)
        return out

    def exchange(self, state: State, time: float, field: Floats | None = None) -> Floats:
        """The boundary flux's derivative by this scalar, on the edge; or that times a field."""
        out = np.zeros((len(self.marks), 1, self.transport.space.face_modes))
        with collective(self._model.comm):
            for flux, rows, faces in self._exchanges:
                values = self.at_nodes(flux.by(self.scalar.name), faces, state, time)
                if field is not None:
                    values *= faces.space.evaluate(field, faces.cells, faces.points)
                out[rows] = faces.project(values)
        return out

    def residual(self, state: State, given: Given, change: Floats) -> Floats:
        """The right-hand side less the left, where c changes at the rate ``change``."""
        transport, terms = self.transport, self.terms(state)
        out: Floats = (
            self.stored(transport.load(terms.carried, given.values) - change) + given.source
        )
        out += transport.load(terms.diffused, given.values)
        out += transport.lifted(given.fluxes @ transport.traces.swapaxes(1, 2))
        out -= transport.couplings.times(terms.matrix, state[self.name])
        return out * transport.space.active[:, None]

    def slopes(self, names: Sequence[str], state: State, time: float) -> tuple[Floats, float]:
        """The reactions' derivatives by some scalars, as (cells, mode, scalar, mode).

        Also returns the greatest rate at which the source makes this scalar grow.
        """
        transport, space, growth = self.transport, self.transport.space, 0.0
        out = np.zeros((space.part.owned, space.modes, len(names), space.modes))
        with collective(self._model.comm):
            for k, name in enumerate(names):
                slope = self.scalar.source.by(name)
                for span, cells, points, weights, found in (
                    () if slope.is_zero else self._on_cells(slope, state, time)
                ):
                    out[span, :, k] = space.basis.gram(
                        cells, points, found[0] * weights, space.degree
                    )
                    if name == self.scalar.name:
                        growth = max(growth, (found[0] / self.capacity[cells, 0, :1]).max())
                for field, rows, faces in self._exchanges:
                    weights = self.at_nodes(field.by(name), faces, state, time)[0] * faces.weights
                    gram = faces.basis.gram(faces.owners, faces.points, weights, space.degree)
                    blocks = transport.traces[rows] @ gram @ transport.traces[rows].swapaxes(1, 2)
                    np.add.at(out[:, :, k], transport.cells[rows], blocks)
        return out, max(self._model.comm.allgather(growth))
