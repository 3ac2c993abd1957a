"""How far a scalar is from being resolved, cell by cell, in two norms. With half of each face,

    η² = Σ (γ + m|a|/2) ‖[c]‖² + ‖[κ∇c·n]‖²/(κC + m|a|)    and    ρ² = Σ ‖[c]‖²/C,

where γ is the penalty and m the capacity. On the boundary the conditions' residuals take the place
of the jumps. The product of η with a dual scalar's η bounds a goal's error at any Péclet number.
ρ² is about the square of the error itself; it has the source's modes of degree p + 1 too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from app.dg.basis.modes import mode_count
from app.dg.faces import FaceSet, face_sets
from app.dg.state import State
from app.physics.scalar import ScalarEquation
from app.runtime.arrays import Floats, Ints
from app.runtime.collective import collective

EdgeData = Callable[[FaceSet, Ints], Floats]
"""At the nodes of some faces of the edge: the fixed value, the entering one, and the flux."""


class Squares(NamedTuple):
    """η² and ρ²."""

    energy: Floats
    plain: Floats


class ScalarIndicator:
    """For the flow of one state. Collective."""

    def __init__(self, equation: ScalarEquation, state: State) -> None:
        self._equation, self._state, transport = equation, state, equation.transport
        self._matrices, part = equation.terms(state).matrices, transport.space.part
        sizes = transport.conductances(self._matrices)[1]
        self._penalty = transport.weights(sizes, np.arange(len(part.face_cells)))[1]
        sides = np.where(part.face_cells < 0, part.face_cells[:, :1], part.face_cells)
        self._capacity = transport.couplings.halo.with_ghosts(equation.capacity[:, 0, 0])[
            sides
        ].mean(axis=1)
        self._speeds = transport.speeds(state) * self._capacity[:, None, None]
        self._carrying = np.linalg.norm(self._speeds, axis=(1, 2)) / np.sqrt(part.face_measures)
        self._spreading = sizes[sides].sum(axis=1)

    def _edge(self) -> Iterator[tuple[FaceSet, Ints]]:
        """Faces of one condition, and their places in the edge."""
        transport, marks = self._equation.transport, self._equation.marks
        for mark in np.unique(marks):
            for faces in face_sets(
                transport.space, transport.edge[marks == mark], transport.space.degree + 3
            ):
                yield faces, np.searchsorted(transport.edge, faces.faces)

    def squares(self, field: Floats, data: EdgeData, is_dual: bool = False) -> Squares:
        """A dual scalar is carried the other way, and has a value wherever that brings fluid in."""
        equation, transport = self._equation, self._equation.transport
        part, found = transport.space.part, transport.diffusion(self._matrices, field)
        plain, bent = ((a**2).sum(axis=1) for a in found[:2])
        energy = (self._penalty + self._carrying / 2) * plain
        energy += bent / (self._spreading + self._carrying + 1e-300)
        fields = np.stack([found.jump, found.flux_jump, self._speeds[:, 0]], axis=1)
        with collective(transport.couplings.halo.comm):
            for faces, rows in self._edge():
                value, slope, speed = faces.basis.evaluate(
                    fields[faces.faces], faces.owners, faces.points
                )
                (fixed, entering, flux), own = data(faces, rows), faces.faces[faces.owners, None]
                inward = np.maximum(speed if is_dual else -speed, 0) * (
                    is_dual or equation.is_fed[rows[0]]
                )
                residual, weight = inward * (value - entering), self._carrying[own] + 1e-300
                if equation.is_fixed[rows[0]]:
                    residual, weight = (
                        residual + self._penalty[own] * (value - fixed),
                        weight + self._penalty[own],
                    )
                else:
                    residual, weight = residual + slope - flux, weight + self._spreading[own]
                for total, terms in (
                    (energy, residual**2 / weight),
                    (plain, (residual / (weight + 1e-100)) ** 2 * (weight > 1e-100)),
                ):
                    total[faces.faces] = np.bincount(
                        faces.owners, (terms * faces.weights).sum(axis=1)
                    )
        halves = (part.face_cells >= 0).sum(axis=1)
        energy, plain = (
            np.bincount(part.face_cells.ravel() + 1, np.repeat(a / halves, 2), part.cell_count + 1)[
                1 : part.owned + 1
            ]
            for a in (energy, plain)
        )
        return Squares(energy, plain / transport.dg.constants[: part.owned])

    def own(self, time: float) -> Squares:
        """Those of the state's scalar."""
        equation, state = self._equation, self._state

        def data(faces: FaceSet, rows: Ints) -> Floats:
            out = np.zeros((3, *faces.weights.shape))
            if (mark := equation.marks[rows[0]]) >= 0:
                condition = equation.scalar.conditions[mark]
                values = equation.at_nodes(condition.value, faces, state, time)
                out[slice(2, 3) if condition.kind == "flux" else slice(2)] = values
            return out

        energy, plain = self.squares(state[equation.name], data)
        part, tops = equation.transport.space.part, equation.missed_source(state, time)
        rates = np.zeros(part.cell_count + 1)
        np.maximum.at(
            rates, part.face_cells.ravel(), np.repeat(self._spreading + self._carrying, 2)
        )
        rates = rates[: part.owned] * equation.transport.dg.constants[: part.owned]
        rates += equation.capacity[:, 0, 0] / (time or np.inf) + 1e-100
        return Squares(energy + tops / rates, plain + tops / rates**2)

    def gains(self, plain: Floats) -> Floats:
        """What one more degree would leave of each cell's error, by how its modes decay."""
        space, field = self._equation.transport.space, self._state[self._equation.name]
        is_top = np.arange(space.modes) >= mode_count(
            space.degrees[: len(field), None] - 1, space.dimension
        )
        return np.clip(
            2 * np.sqrt(plain / ((field[:, 0] ** 2 * is_top).sum(axis=1) + 1e-300)), 0.05, 1
        )
