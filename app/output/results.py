"""Everything that a run writes, in an order that leaves a folder which can always be resumed.

case.opts comes after the mesh. At each step the history and the frame come before the checkpoint,
so whatever lies beyond the newest checkpoint can be dropped and computed again.
"""

from __future__ import annotations

import math
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from app.case.case import Case
from app.loops.refinement import Refinement
from app.measure.columns import measured_columns
from app.measure.walls import Walls
from app.mesh.write import write_mesh
from app.output import layout
from app.output.checkpoints.restart import Past
from app.output.checkpoints.store import Checkpoints
from app.output.files import replacing, write_json, write_text, writing
from app.output.folder import Folder, read_record, same_folder
from app.output.paraview.frames import Frames
from app.output.paraview.series import Series
from app.output.report import Console
from app.output.samples import History, line_points, write_line
from app.output.saved_history import is_resaved, keep_aside
from app.output.sharing import await_folder, check_shared
from app.output.wall_tables import write_walls
from app.runtime.arrays import Floats
from app.runtime.collective import collective, on_root
from app.runtime.errors import InputError
from app.time.clock import FRAMES

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

PARTITION_FORMAT = 1


def _names(case: Case) -> list[str]:
    """The names that a run of ``case`` writes."""
    for name, line in case.lines.items():
        if not math.isfinite(math.dist(line[: len(line) // 2], line[len(line) // 2 : -1])):
            raise InputError(f"-line_{name} needs end points a finite distance apart")
    names = [layout.OPTIONS, layout.SUMMARY, layout.HISTORY, layout.MESH, layout.PARTITION]
    names += [layout.CHECKPOINTS, *map(layout.line_name, case.lines), *[layout.PLOTS] * case.plot]
    names += [layout.PATH_TABLE, layout.PATH_LINES] * bool(case.paths_from)
    if case.dimension == 2 or case.is_provisional:
        names += [layout.wall_name(condition.name) for condition in case.conditions]
    return names + [layout.SERIES, layout.WALL_SERIES, layout.FRAMES] * (case.output_every != 0)


class Results:
    """Holds the output folder ``path`` from now until ``close``. Collective.

    ``source`` is the folder that the run goes on from, if any. The folder, the history and the
    series are rank 0's alone.
    """

    def __init__(
        self, path: Path, case: Case, comm: Intracomm, source: Path | None, console: Console
    ) -> None:
        self.path, self._case, self._comm, self._console = path, case, comm, console
        self._history: History | None = None
        self._series: Series | None = None
        self._frames: Frames | None = None  # made when the first one on these cells is due
        self._saved = self._framed = -1
        with collective(comm):
            if comm.rank == 0:
                self._in_place = same_folder(source, path)
                self._folder = Folder(path, _names(case), self._in_place, case.overwrite)
        try:
            check_shared(path, comm)
        except BaseException:
            self.close()
            raise

    def begin(self, simulation: Refinement, walls: Walls, past: Past | None) -> None:
        """Clear the folder or cut it back to ``past``, and write what describes the run."""
        self._simulation, self._checkpoints = simulation, Checkpoints(simulation)
        self._case, self._walls = simulation.case, walls  # the mesh has settled its dimension
        every, period, clock = self._case.output_every, self._case.period, simulation.clock
        steps = clock.last - clock.spans[-1].step
        usual = max(1, math.ceil((round(period / self._case.dt) if period else steps) / FRAMES))
        self._every = usual if every is None else every
        columns = list(measured_columns(simulation.measure())) + ["dt"] * (not self._case.steady)
        self.run, self._saved, self._framed = on_root(
            self._comm, lambda: self._prepare(past, columns)
        )
        if self._every:
            await_folder(self.path / layout.WALL_FRAMES)
        if past is not None and past.step == simulation.steps_done:
            self._frame_if_due()
            self.checkpoint()  # a new folder must not depend on the old one

    def _prepare(self, past: Past | None, columns: list[str]) -> tuple[str, int, int]:
        case, path, folder = self._case, self.path, self._folder
        source, step = (past.folder, past.step) if past else (None, -1)
        if past and read_record(past.folder).get("run") != past.run:
            raise InputError(
                f"another run has written in {source} since this one read it; set the case up again"
            )
        if folder.begin(protected=case.checkpoint_every > 0):
            self._console.say("output", f"replacing the results of an earlier run in {path}")
        with writing(path):
            saved = [s for s in layout.checkpoint_steps(path) if s <= step]
            layout.remove_checkpoints(path, keep=saved)
        self._write_mesh()
        write_text(path / layout.OPTIONS, case.to_options_text(path), durable=True)
        earlier = source / layout.HISTORY if source else None
        with writing(path / layout.HISTORY):
            if earlier and self._in_place and is_resaved(earlier, step):
                copy = keep_aside(earlier)
                self._console.warn([f"{earlier} is not as the run wrote it; it is kept as {copy}"])
        self._history = History(path / layout.HISTORY, columns, earlier, max(step, 0))
        if self._history.kept < step:
            self._console.warn([f"{earlier} has only {self._history.kept} of {step} earlier rows"])
        if folder.owns(layout.SERIES):
            folder.note(files=sorted({*folder.record["files"], layout.WALL_SERIES}))
            self._series = Series(path, self._simulation.clock.time, source, step)
        framed = self._series.steps if self._series else []
        return folder.record["run"], max(saved, default=-1), max(framed, default=-1)

    def _write_mesh(self) -> None:
        domain = self._simulation.model.domain
        assert domain.mesh is not None and domain.owner is not None and domain.labels is not None
        write_mesh(domain.mesh, self.path / layout.MESH)
        boundary = domain.labels >= 0
        key = "boundary_edges" if domain.mesh.dimension == 2 else "boundary_faces"
        faces: dict[str, Any] = {key: domain.mesh.faces.points[boundary]}
        with replacing(self.path / layout.PARTITION) as file:
            np.savez(
                file,
                format=PARTITION_FORMAT,
                ranks=domain.owner.astype(np.int32),
                boundary_names=np.array([condition.name for condition in self._case.conditions]),
                boundary_labels=domain.labels[boundary],
                **faces,
            )

    def follow(self, walls: Walls) -> None:
        """Take up the simulation's new cells, if it has others than those of the last ``walls``."""
        if walls is not self._walls:
            self._walls, self._frames = walls, None
            self._checkpoints = Checkpoints(self._simulation)
            on_root(self._comm, self._write_mesh)

    def record(self, rows: list[Floats]) -> None:
        """Move ``rows`` into the history, and write the frame and checkpoint that are due."""
        with collective(self._comm):
            if self._history:
                self._history.append(rows)
        rows.clear()
        self._frame_if_due()
        step, every = self._simulation.steps_done, self._case.checkpoint_every
        if step and (self._case.goals or (every and step % every == 0)):
            self.checkpoint()

    def _frame_if_due(self) -> None:
        simulation, step = self._simulation, self._simulation.steps_done
        if not self._every or step <= self._framed:
            return
        is_due = not (self._case.steady or step % self._every)
        if self._case.time_tolerance and self._case.output_every is None:
            is_due = simulation.clock.is_frame(step)
        if is_due or simulation.finished:
            self._frames = self._frames or Frames(simulation, self._walls, self.path)
            self._frames.write()
            with collective(self._comm):
                if self._series:
                    self._series.add(step)
            self._framed = step

    def checkpoint(self) -> None:
        if self._simulation.steps_done > self._saved:
            with collective(self._comm):
                if self._history:
                    self._history.sync()
            self._checkpoints.save(self.path)
            self._saved = self._simulation.steps_done

    def write_last(self) -> None:
        """The final checkpoint, the whole list of frames, the walls and the lines."""
        self.checkpoint()
        with collective(self._comm):
            if self._series:
                self._series.write()
        if self._simulation.model.domain.part.dimension == 2:
            write_walls(self.path, self._simulation, self._walls)
        for name, line in self._case.lines.items():
            points = line_points(line)
            fields = self._simulation.evaluate(points)
            if np.isnan(fields["pressure"]).all():
                self._console.warn([f"-line_{name} has no point in the mesh"])
            with collective(self._comm):
                if self._comm.rank == 0:
                    write_line(self.path / layout.line_name(name), points, fields)

    def write_summary(self, summary: dict[str, Any]) -> None:
        def write() -> None:
            write_json(self.path / layout.SUMMARY, summary)
            protected = self._folder.record["protected"] or summary["status"] == "stopped"
            self._folder.note(status=summary["status"], protected=protected)

        on_root(self._comm, write)

    def plot(self) -> None:
        """Draw the pictures. The results are safe by now, so a failure is only a warning."""

        def draw() -> None:
            from app.output.figures.pictures import plot_folder

            self._console.say("picture", str(plot_folder(self.path)[0]))

        try:
            on_root(self._comm, draw)
        except InputError as error:
            self._console.warn([f"no picture: {error}"])

    def fail(self) -> None:
        """Leave the folder in order after an error, as far as the disk allows. Not collective."""
        if self._history is not None:
            with suppress(InputError):
                protected = self._folder.record["protected"] or self._in_place
                self._folder.note(status="failed", protected=protected)
                if self._series is not None:
                    self._series.write()

    def close(self) -> None:
        """Not collective, so that an error on one rank cannot hang in it."""
        if self._history is not None:
            self._history.close()
        if self._comm.rank == 0:
            self._folder.release()
