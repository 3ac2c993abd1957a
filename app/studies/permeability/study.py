"""The loop over a sample's directions. Importing this module starts MPI and PETSc."""

from __future__ import annotations

import time
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from app.case.ambient import with_ambient_options
from app.mesh.load import MeshSpec
from app.output.heartbeat import Heartbeat
from app.output.progress import Progress
from app.output.report import Console
from app.runtime.collective import collective
from app.runtime.errors import Stopped
from app.runtime.memory import peak_mb
from app.runtime.petsc import global_options, mpi_communicator
from app.runtime.stop import Stop
from app.runtime.watch import overseen_by
from app.settings import unused
from app.settings.given import settings_from_keywords
from app.studies.permeability import results
from app.studies.permeability.request import AXES, Request
from app.studies.permeability.rounds import Direction, refined_rounds, scan_rounds
from app.studies.permeability.sample import Sample

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def permeability(
    image: MeshSpec | None = None,
    comm: Intracomm | None = None,
    verbose: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """Run ``polystokes permeability`` on a file, an array or a Mesh, and return its result.

    Keywords are the command's options. With no ``output`` nothing is written. Collective.
    """
    request = Request.of(
        settings_from_keywords(options | ({} if image is None else {"mesh": image}))
    )
    result = Study(request, mpi_communicator(comm), verbose, Stop()).run()
    if result.get("stopped_by") == "SIGINT":  # it must still end a script's loop
        raise KeyboardInterrupt
    return result


class Study:
    """Every method is collective."""

    def __init__(self, request: Request, comm: Intracomm, verbose: bool, stop: Stop) -> None:
        self._request = replace(request, base=with_ambient_options(request.base, global_options()))
        self._comm, self._stop, self._console = comm, stop, Console(verbose and comm.rank == 0)
        self._sample: Sample | None = None
        self._store: results.Store | None = None
        self._ways: list[Direction] = []
        self._identities: dict[str, str] = {}

    def run(self) -> dict[str, Any]:
        request, comm, console, stopped_by = self._request, self._comm, self._console, None
        with ExitStack() as held:
            if (output := request.base.output) is not None:
                held.enter_context(self._stop.listening())
            with collective(comm):
                if comm.rank == 0:
                    if output is not None:
                        self._store = held.enter_context(closing(results.Store(output, request)))
                    self._sample = Sample(request)
            self._outline = outline = comm.bcast(self._sample and self._sample.outline)
            console.say("sample", *(n for n in outline.notes if not n.startswith("warning: ")))
            console.warn(n for n in outline.notes if n.startswith("warning: "))
            axes = request.axes(len(outline.sizes))
            for axis in range(len(outline.sizes)):
                if axis in axes or request.earlier.get("rounds", {}).get(AXES[axis]):
                    self._survey(axis)
            self._save("running", self._ways * bool(request.earlier))
            try:
                for way in self._ways:
                    if way.axis in axes and way.excess(request.tolerance) > 1:
                        self._refine(way)
            except Stopped as reason:
                stopped_by = str(reason)
            return self._conclude(axes, stopped_by)

    def _survey(self, axis: int) -> None:
        way, passage, name = None, None, AXES[axis]
        with collective(self._comm):
            if self._sample is not None:
                passage = self._sample.survey(axis)
                way = results.recalled(
                    self._request, Direction(axis, passage.porosity), passage.identity
                )
        passage, records = self._comm.bcast((passage, way and way.records))
        self._ways.append(way or Direction(axis, passage.porosity, records))
        self._identities[name] = passage.identity
        closed = f"the sample does not percolate along {name}, so its permeability there is 0"
        self._console.warn(passage.warnings if passage.porosity else [closed])

    def _refine(self, way: Direction) -> None:
        request, comm, stop, sample = self._request, self._comm, self._stop, self._sample
        rounds = scan_rounds if self._outline.is_scan else refined_rounds
        limit, begun = request.base.max_wall_time, time.monotonic()
        with collective(comm):
            if sample is not None:
                sample.choose(way.axis)
        with (
            closing(rounds(request, sample, self._outline, way, comm)) as records,
            closing(Progress(1, "solve", self._console.active)) as progress,
        ):
            while True:
                is_open = way.excess(request.tolerance) > 1
                if is_open and (reason := stop.reason(comm, limit)):
                    raise Stopped(reason)
                with overseen_by(Heartbeat(progress, stop, limit)):
                    if (record := next(records, None)) is None:
                        return
                way.records.append(record | {"seconds": comm.bcast(time.monotonic() - begun)})
                self._console.say(f"along {AXES[way.axis]}", results.round_line(way))
                self._save("running", [way])
                begun = time.monotonic()

    def _save(self, status: str, ways: list[Direction], **more: Any) -> dict[str, Any]:
        result = results.summary(self._request, self._outline, self._ways) | more
        result |= {"status": status, "samples": self._identities}
        result["warnings"] = list(self._console.warnings)
        result["seconds"] = self._comm.bcast(time.monotonic() - self._stop.begun)
        result["peak_memory_mb"] = self._comm.allreduce(peak_mb())
        with collective(self._comm):
            if self._store is not None and (ways or status != "running"):
                self._store.save(result, ways)
        return result

    def _conclude(self, axes: list[int], stopped_by: str | None) -> dict[str, Any]:
        console, tolerance, path = self._console, self._request.tolerance, self._request.base.output
        missed = [way for way in self._ways if way.axis in axes and way.excess(tolerance) > 1]
        console.warn(
            f"-tolerance {tolerance:g} was not reached along {AXES[way.axis]}: {way.obstacle}"
            for way in missed
            if not stopped_by
        )
        console.warn(unused.report(sorted({n for way in self._ways for n in way.unused_options})))
        status = "stopped" if stopped_by else "finished"
        result = self._save(status, [], tolerance_reached=not missed, stopped_by=stopped_by)
        console.say("", *results.table(result))
        with collective(self._comm):
            if self._store is not None and not stopped_by:
                self._store.draw(result, self._ways)
        if path is not None:
            console.say("results", f"{path}" + f"; go on with -restart {path}" * bool(stopped_by))
        console.repeat_warnings()
        return result
