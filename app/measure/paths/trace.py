"""Follow paths from cone to cone, and from rank to rank."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from app.dg.space import CHUNK_POINTS
from app.dg.state import State
from app.measure.paths import steps
from app.measure.paths.cones import Cones
from app.measure.paths.field import Conserving, closed_faces
from app.measure.paths.seeds import seeds
from app.physics.model import Model
from app.runtime.arrays import Floats, Ints, spans
from app.runtime.collective import collective
from app.runtime.errors import InputError

MOST_LINES = 2000
"""Of more paths than this, every so many are kept as lines."""
_PATIENCE = 400
"""A path is given up after crossing as many cones as so many straight lines through the mesh."""


class Paths(NamedTuple):
    """Each path's ``start`` and ``end``, the ``boundary`` that it left by, and its ``time``.

    A path that reached no boundary has "" there. Together they carry the ``flow_rate``. Only rank 0
    has ``lines``: rows of a path's number, its periodic joins so far, the time and the point.
    """

    start: Floats
    end: Floats
    boundary: list[str]
    time: Floats
    flow_rate: float
    lines: Floats


def _half_names(model: Model) -> tuple[list[str], Ints]:
    """The boundaries' names, and each half's place among them; -1 inside."""
    part, conditions = model.domain.part, model.case.conditions
    labels = np.maximum(part.face_labels, -2 - part.face_labels)[:, None]
    is_partner = (np.arange(2) != part.turned[:, None]) & (part.face_labels < -1)[:, None]
    places = np.where(labels < 0, -1, labels + len(conditions) * is_partner)
    return [*(c.name for c in conditions), *(c.partner or "" for c in conditions)], places.ravel()


class _Tracer:
    """One rank's paths. A "log" has a row for each: number, joins, time, and cones crossed."""

    def __init__(
        self, model: Model, cones: Cones, field: Conserving, ends: Ints, every: int
    ) -> None:
        self._part, self._cones, self._field, self._ends = model.domain.part, cones, field, ends
        self._every, d = every, self._part.dimension
        self._most = _PATIENCE * model.comm.allreduce(len(cones.cells)) ** (1 / d)
        self.lines, self.ended = [np.zeros((0, 3 + d))], [np.zeros((0, 3 + d))]
        self._leaving: list[tuple[Ints, Floats, Floats]] = []

    def _mark(self, log: Floats, points: Floats) -> None:
        self.lines.append(np.column_stack([log[:, :3], points])[log[:, 0] % self._every == 0])

    def _end(self, log: Floats, points: Floats, names: Ints | int) -> None:
        self.ended.append(
            np.column_stack([log[:, [0, 2]], np.broadcast_to(names, len(log)), points])
        )

    def _enter(self, halves: Ints, points: Floats, log: Floats) -> tuple[Ints, Floats, Floats]:
        """Into the cells on these halves, for points where the faces lie."""
        cells, cones = self._part.face_cells.ravel()[halves], self._cones
        if (is_far := cells >= self._part.owned).any():
            self._leaving.append((halves[is_far], points[is_far], log[is_far]))
            halves, points, log = halves[~is_far], points[~is_far], log[~is_far]
        found, places = cones.entered(halves, points)
        points, is_new = points + cones.shifts[halves], self._part.face_labels[halves // 2] != -1
        self._mark(log[is_new], points[is_new])
        self._end(log[found < 0], points[found < 0], -1)
        return found[found >= 0], places[found >= 0], log[found >= 0]

    def _cross(self, chosen: Ints, places: Floats, log: Floats) -> tuple[Ints, Floats, Floats]:
        """Take each path through its cone, and into the next one on this rank."""
        cones, rates, (count, n) = self._cones, self._field.rates(chosen), places.shape
        places = np.maximum(places, 10 * steps.LANDED)
        places /= places.sum(axis=1, keepdims=True)
        marks, counts = np.zeros((count, steps.MARKS, n + 1)), np.zeros(count, np.int64)
        powers, sides, *_ = self._field.lattice
        is_walled, exits = 1 * ~rates[:, sides[0], 0].any(axis=1), np.full(count, -1)
        table = np.empty((n, self._field.degree + 1))
        steps.march(rates, powers, table, is_walled, places, marks, counts, exits)

        rows, slots = np.nonzero(np.arange(steps.MARKS) < counts[:, None])
        weights, logs, last = marks[rows, slots, :n].clip(0), log[rows], np.cumsum(counts) - 1
        logs[:, 2] += marks[rows, slots, n] * cones.measures[chosen[rows]]
        weights /= weights.sum(axis=1, keepdims=True)
        points = np.einsum("nc,nci->ni", weights, cones.points[cones.corners[chosen[rows]]])
        self._mark(logs, points)
        log, points = logs[last] + [0, 0, 0, 1], points[last]

        beyond, halves = cones.neighbours[chosen, exits], cones.halves[chosen]
        is_lost = (exits < 0) | (log[:, 3] > self._most) | ((beyond < 0) & (halves < 0))
        is_inner, is_outer = ~is_lost & (beyond >= 0), ~is_lost & (beyond < 0)
        shared = cones.corners[beyond[is_inner], :, None] == cones.corners[chosen[is_inner], None]
        inner = beyond[is_inner], np.einsum("nji,ni->nj", shared, places[is_inner]), log[is_inner]
        names = np.where(is_outer, self._ends[halves], -1)
        if (is_over := is_lost | (names >= 0)).any():
            self._end(log[is_over], points[is_over], names[is_over])
        if not (goes := is_outer & ~is_over).any():
            return inner
        halves, log = halves[goes], log[goes]
        log[:, 1] += self._part.face_labels[halves // 2] < -1
        outer = self._enter(halves ^ 1, points[goes] - cones.shifts[halves], log)
        chosen, places, log = map(np.concatenate, zip(inner, outer, strict=True))
        return chosen, places, log

    def follow(self, halves: Ints, points: Floats, log: Floats, ranks: int) -> list[Floats]:
        """Until each path has ended or left. Returns what goes to each rank."""
        self._leaving, part = [(halves[:0], points[:0], log[:0])], self._part
        for span in spans(len(halves), 8 * CHUNK_POINTS // len(self._field.lattice.powers)):
            chosen, places, logs = self._enter(halves[span], points[span], log[span])
            while len(chosen):
                chosen, places, logs = self._cross(chosen, places, logs)
        halves, points, log = map(np.concatenate, zip(*self._leaving, strict=True))
        faces, sides = np.divmod(halves, 2)
        rows = np.column_stack([part.face_ids[faces], sides ^ part.turned[faces], log, points])
        owners = part.ghost_ranks[part.face_cells[faces, sides] - part.owned]
        return [rows[owners == rank] for rank in range(ranks)]


def trace(model: Model, state: State, side: str, count: int) -> Paths:
    """So many paths from a boundary. From one of a periodic pair, they end on it. Collective."""
    part, comm, (names, places) = model.domain.part, model.comm, _half_names(model)
    if not (model.case.is_flow and side and side in names and count == int(count) > 0):
        known = ", ".join(filter(None, names))
        raise InputError(f"paths need a flow, a count above 0, and one of the boundaries {known}")
    place, on_faces, cells = names.index(side), state["face_velocity"], part.face_cells.ravel()
    closed = closed_faces(model, on_faces)
    chosen = (places == place) & (cells >= 0) & (cells < part.owned) & ~closed.repeat(2)
    ids, halves, points, rate = seeds(model, on_faces, chosen, side, int(count))
    is_own = np.isin(places, [place, (place + len(names) // 2) % len(names)])
    ends = np.where(is_own | (part.face_labels.repeat(2) >= 0), places, -1)
    with collective(comm):
        cones = Cones(model.dg.calculus)
        field = Conserving(model, state, cones, closed)
    tracer = _Tracer(model, cones, field, ends, -(-count // MOST_LINES))
    starts = np.vstack(comm.allgather(np.column_stack([ids, points + cones.shifts[halves]])))
    log, by_id = np.outer(ids, [1.0, 0, 0, 0]), np.argsort(part.face_ids)
    while comm.allreduce(len(log)):
        rows = np.vstack(comm.alltoall(tracer.follow(halves, points, log, comm.size)))
        faces = by_id[np.searchsorted(part.face_ids, rows[:, 0], sorter=by_id)]
        halves = 2 * faces + (rows[:, 1].astype(np.int64) ^ part.turned[faces])
        log, points = rows[:, 2:6], rows[:, 6:]
    ended = np.vstack(comm.allgather(np.vstack(tracer.ended)))
    ended = ended[ended[:, 0].argsort()]
    lines = np.vstack(comm.gather(np.vstack(tracer.lines)) or tracer.lines[:1])
    boundary = [[*names, ""][index] for index in ended[:, 2].astype(int)]
    start, lines = starts[starts[:, 0].argsort(), 1:], lines[np.lexsort(lines.T[2::-1])]
    return Paths(start, ended[:, 3:], boundary, ended[:, 1], rate, lines)
