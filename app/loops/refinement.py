"""The rounds of ``-tolerance``: solve, estimate, refine, and move the solution over."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING

import numpy as np

from app.case.case import Case
from app.dg.basis.modes import mode_count
from app.dg.state import Snapshot, State
from app.dg.transfer import transfer
from app.domain.distribute import Domain, distribute, redistribute
from app.expressions.spelling import did_you_mean
from app.formulations.coupled import Coupled
from app.formulations.mixed import Mixed
from app.loops.accuracy import LEAP, MOST_ROUNDS, OUT_OF_ROUNDS, Accuracy, Reading, out_of_room
from app.loops.evolution import Evolution
from app.loops.planning import Aim, refined, unknowns
from app.measure.columns import measured_columns
from app.measure.goals import weighted_errors
from app.measure.polymer import at_openings
from app.measure.scalar_goals import ScalarGoals
from app.mesh.mesh import Mesh
from app.physics.polymer.material import STRESS
from app.runtime.arrays import Floats, Ints
from app.runtime.collective import collective
from app.runtime.errors import InputError, SolverError, Stopped

if TYPE_CHECKING:
    from pathlib import Path

    from mpi4py.MPI import Intracomm

_GROWTH = 1.8, 5.0
"""The least and the greatest factor on the unknowns; the first keeps the early rounds cheap."""
_MARGIN = 2.0
"""A round aims so many times below the tolerance."""
_BYTES = 2500
"""What an unknown may take of the memory, with room for the next mesh."""


class Refinement(Evolution):
    """With ``-tolerance``, each step of a steady flow is a round, on finer cells than the last."""

    def __init__(
        self, case: Case, comm: Intracomm | None = None, mesh_file: Path | Mesh | None = None
    ) -> None:
        self._round_begun = time.perf_counter()
        super().__init__(case, comm, mesh_file)
        self.accuracy = Accuracy(self.case) if self.case.goals else None
        self._next: tuple[Mesh, Ints] | None = None  # on rank 0, with each cell's parent
        self._carried: dict[str, Floats] = {}  # by goal, the scalars' errors and what p + 1 leaves
        self._is_planned = self._is_over = False
        self._mesh_file, self.is_refined = mesh_file, mesh_file is not None

    def use_mesh(self, mesh_file: Path | None) -> None:
        """Begin again on the refined cells in a file, or on the case's own."""
        if mesh_file != self._mesh_file:
            self._owned.close()
            self._set_up(distribute(self.case, self.comm, mesh_file))
            self._mesh_file, self.is_refined = mesh_file, mesh_file is not None

    def check_goals(self) -> None:
        columns = measured_columns(self.measure()) if self.accuracy else {}
        for goal in (goal for goal in self.case.goals if goal not in columns):
            hint = did_you_mean(goal, columns) or f"; some are {', '.join([*columns][:9])}"
            raise InputError(f"-goal: {goal} is no column of history.csv{hint}")

    @property
    def finished(self) -> bool:
        return self._is_over if self.accuracy else super().finished

    def step(self) -> None:
        """Take one time step, or one round."""
        if self.accuracy is None:
            return super().step()
        if not self._is_planned:
            self.solver.aim(self.accuracy.rtol)
            super().step()
        elif failure := self._step_on_finer_cells(self.accuracy.rtol):
            self._is_over, self.accuracy.obstacle = True, f"on finer cells {failure}"
            return None
        self._end_round(self.accuracy, 0.0)
        spent = time.perf_counter() - self._round_begun
        self.accuracy.rounds[-1]["seconds"] = max(self.comm.allgather(spent))

    def _end_round(self, accuracy: Accuracy, seconds: float) -> None:
        """Record the present state as a round, and plan the next."""
        readings, errors = self._read()
        cells = self.model.domain.facts.cells
        accuracy.add(readings, cells=cells, unknowns=self.unknowns, seconds=seconds)
        self._plan(accuracy, errors)

    def _read(self) -> tuple[dict[str, Reading], dict[str, Floats]]:
        """Each goal's reading, and the cells' shares of its indicator."""
        assert isinstance(flow := self.formulation, Mixed)
        indicator, own = self.estimate.indicator, self.sample()
        values, readings, errors = measured_columns(measured := self.measure()), {}, {}
        self._carried, carried = {}, None
        if isinstance(flow, Coupled) and self.case.scalars:
            carried = ScalarGoals(flow, self.scalars, self.fields, self.time, measured)
        for goal in self.case.goals:
            errors[goal], products, scale = own.squares, own.squares, own.scale
            with self.timed("estimate"):
                more = carried.shares(goal, indicator, own) if carried else None
            if more and more.is_all:
                errors[goal], products, scale = 0 * own.squares, 0 * own.squares, 0.0
            elif goal != "dissipation":
                with self.timed("estimate"):
                    errors[goal], products, scale = weighted_errors(
                        goal, flow, self.fields, indicator, own
                    )
            elif self.case.polymer:
                raw = at_openings(self.model, self.fields.state)
                errors[goal] = products = own.squares + np.sqrt(own.squares * raw)
            if more:
                errors[goal] = errors[goal] + more.flow + more.scalars
                products, scale = products + more.products + more.scalars, scale + more.scale
                self._carried[goal] = np.stack([more.scalars, more.left])
            total, bound = self.comm.allreduce(np.array([products.sum(), errors[goal].sum()]))
            is_omitted = self.case.convection or self.case.polymer  # from the products
            least = bound if is_omitted else total
            numbers = values[goal], total, scale, bound, least, self.solver.tolerance
            readings[goal] = Reading(*map(float, numbers))
        return readings, errors

    def _gains(self) -> Floats:
        """What one more degree would leave of each cell's error, by how its modes decay."""
        space, state = self.model.dg.space, self.fields.state
        degrees, modes = space.degrees[: space.part.owned, None], np.arange(space.modes)
        first, last = (mode_count(np.maximum(degrees - k, k - 2), space.dimension) for k in (2, 1))
        first = np.where(degrees > 1, first, 0)
        energies = (state["gradient"] ** 2).sum(axis=1) * self.model.viscosity_in(state)[:, None]
        if self.model.porous is not None:
            work = self.model.porous.force(state["velocity"]) * state["velocity"]
            energies[:, : space.lower] += np.abs(work.sum(axis=1))
        if STRESS in state:
            energies += (state[STRESS] ** 2).sum(axis=1) / self.model.viscosity_in(state)[:, None]
        below = (energies * ((modes >= first) & (modes < last))).sum(axis=1)
        sample = self.sample()
        gains = np.sqrt(sample.squares / (below + 1e-300))
        uneven = sample.of_viscosity / (sample.squares + 1e-300)  # which only smaller cells mend
        return np.clip(np.maximum(gains, uneven), 0.05, 1)

    def _plan(self, accuracy: Accuracy, errors: dict[str, Floats]) -> None:
        """Choose the next cells, or find that there will be none."""
        goals, domain, last = accuracy.open_goals, self.model.domain, accuracy.rounds[-1]
        self._is_over, self._is_planned, accuracy.obstacle = True, False, OUT_OF_ROUNDS
        if not goals or len(accuracy.rounds) >= MOST_ROUNDS:
            return
        weights = {g: accuracy.excess(g) / (last["indicators"][g][2] + 1e-300) for g in goals}
        columns = [np.sum([weights[g] * errors[g] for g in goals], axis=0), self._gains()]
        if theirs := [weights[g] * self._carried[g] for g in goals if g in self._carried]:
            share, left = np.sum(theirs, axis=0) / (columns[0] + 1e-300)
            columns[1] = (1 - share) * columns[1] + left
        part, d = domain.part, domain.part.dimension
        rows = np.column_stack(
            [a[: part.owned] for a in (part.cell_ids, part.cell_data["degree"], *columns)]
        )
        fall = _MARGIN * max(map(accuracy.excess, goals))
        fall **= 1 / math.ceil(math.log(fall) / math.log(LEAP))
        limit, size = self.case.max_unknowns or domain.facts.memory // _BYTES, 0.0
        with self.timed("mesh"):
            shares = self.comm.gather(rows)
            with collective(self.comm):
                if shares is not None and domain.mesh is not None and domain.labels is not None:
                    rows = np.concatenate(shares)
                    _, degrees, shared, gains = rows[rows[:, 0].argsort()].T
                    degrees = degrees.astype(np.int64)
                    now = unknowns(degrees, d).sum()
                    aim = Aim(1 / fall, *np.multiply([*_GROWTH, limit / self.unknowns], now))
                    self._next = refined(domain.mesh, domain.labels, degrees, shared, gains, aim)
                    size = unknowns(np.asarray(self._next[0].degrees), d).sum() / now
        size = self.comm.bcast(size)
        is_full = self.unknowns * _GROWTH[0] > limit
        self._is_planned = bool(size > (1.1 if is_full else 1))
        self._is_over, accuracy.obstacle = not self._is_planned, "its cells can be cut no further"
        if is_full:
            accuracy.obstacle = out_of_room(self.case, limit)

    def _move(self, domain: Domain, state: State, parents: Ints | None = None) -> None:
        """Set the case up on other cells. A state of the present ones goes to their children."""
        old, layouts = self.model.dg.space, self.formulation.layouts
        self._owned.close()
        self._set_up(domain)
        with self.timed("assembly"):
            if parents is not None:
                state = transfer(state, layouts, old, self.model.dg.space, parents, self.comm)
            self._take(state)

    def _step_on_finer_cells(self, rtol: float) -> SolverError | None:
        """From the last solution, or failing that from rest. If both fail, the old cells return."""
        old, state, self._round_begun = self.model.domain, self.fields.state, time.perf_counter()
        with self.timed("mesh"):
            domain = redistribute(old, self._next, self.comm)
        self._move(domain, state, domain.part.cell_data["parent"][: domain.part.owned])
        self.solver.aim(rtol)
        try:
            try:
                super().step()
            except SolverError:
                self._take(self.formulation.initial())
                super().step()
        except (SolverError, Stopped) as error:
            self._move(old, state)
            if isinstance(error, Stopped):
                raise
            return error
        self.is_refined = True
        return None

    def update(self, **options: object) -> None:
        super().update(**options)
        if self.accuracy is not None:
            self.accuracy.rounds, self._is_over, self._is_planned = [], False, False

    def snapshot(self) -> Snapshot:
        snapshot = super().snapshot()
        if self.accuracy is not None:
            snapshot.numbers["rounds"] = list(self.accuracy.rounds)
            snapshot.numbers["unknowns"] = self.unknowns
        return snapshot

    def restore(self, snapshot: Snapshot) -> None:
        """The last round is read again, since the goals or the tolerance may be new."""
        if self.is_refined and snapshot.numbers.get("unknowns", self.unknowns) != self.unknowns:
            raise InputError(
                "the snapshot is of cells that -tolerance has refined since; take one after the "
                "last round"
            )
        super().restore(snapshot)
        if (accuracy := self.accuracy) is None:
            return
        accuracy.rounds, self._is_over, self._is_planned = [], False, False
        if self.steps_done and super().finished:
            *accuracy.rounds, last = snapshot.numbers.get("rounds") or [{"seconds": 0.0}]
            if kept := last.get("indicators"):  # the tolerance to which this state was solved
                self.solver.aim(Reading(0.0, *next(iter(kept.values()))).rtol)
            self._end_round(accuracy, last["seconds"])
