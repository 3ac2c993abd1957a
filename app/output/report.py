"""What a run says: its summary, and the lines printed before and after the steps."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from app import __version__
from app.case.describe import describe_conditions
from app.measure.columns import boundary_columns
from app.output.progress import duration
from app.output.scalar_report import describe_scalars, scalar_tables
from app.runtime.memory import peak_mb
from app.runtime.startup import PROCESS_OPTIONS
from app.time.periods import periods_in

if TYPE_CHECKING:
    from app.case.case import Case
    from app.loops.evolution import Evolution
    from app.measure.walls import Walls
    from app.time.clock import Clock

FORMAT = 1
_LABEL_WIDTH = 10
_PROBES_SHOWN = 10
_MEASURES = {2: ("area", "boundary_length"), 3: ("volume", "boundary_area")}


class Console:
    """Prints if ``active``. A closed pipe or a full log does not end the run."""

    def __init__(self, active: bool) -> None:
        self.active = active
        self.warnings: list[str] = []

    def _print(self, text: str, stream: Any) -> None:
        if self.active:
            encoding = getattr(stream, "encoding", None) or "utf-8"
            with suppress(OSError):
                stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
                stream.flush()

    def say(self, label: str, *lines: str) -> None:
        for line in lines:
            self._print(f"{label:{_LABEL_WIDTH}}{line}" if label else line, sys.stdout)

    def warn(self, lines: Iterable[str]) -> None:
        for line in lines:
            self.warnings.append(line.removeprefix("warning: "))
            self._print(f"warning: {self.warnings[-1]}", sys.stderr)

    def repeat_warnings(self) -> None:
        """Say the warnings again at the end, where the reader of a long log looks."""
        for line in self.warnings:
            self._print(f"warning, repeated: {line}", sys.stderr)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _plan(case: Case, clock: Clock) -> str:
    if case.steady:
        return "none: the steady flow is solved for"
    count, end = _count(clock.last - clock.spans[-1].step, "step"), clock.time(clock.last)
    steps = f"{count} of {case.dt:g} to t = {end:g}"
    if case.time_tolerance:
        steps = f"steps for -time_tolerance {case.time_tolerance:g} to t = {case.final_time:g}"
    until = f"a period of {case.period:g} repeats" if case.period else "steady"
    steps += f", {case.time_scheme}" + ", in a steady flow" * case.steady_flow
    return steps + f", or until {until}" * (case.steady_tol is not None)


def introduce(simulation: Evolution, console: Console) -> None:
    """The start-up summary."""
    case, facts = simulation.case, simulation.model.domain.facts
    name = case.mesh if isinstance(case.mesh, str) else "given by the script"
    size = f"{_MEASURES[facts.dimension][0]} {facts.measure:.6g}"
    console.say("mesh", f"{name}: {_count(facts.cells, 'cell')}, {size}")
    console.say("mesh", *facts.notes)
    for boundary, condition in describe_conditions(case).items():
        faces = _count(facts.boundary_faces[boundary], "face")
        console.say("condition", f"{boundary}, {faces}: {condition}")
    console.say("scalar", *describe_scalars(case))
    degrees = " to ".join(map(str, sorted(set(facts.degrees))))
    console.say("unknowns", f"{simulation.unknowns:,} at degree {degrees}")
    shares = facts.cells_per_rank
    balance = _count(len(shares), "rank")
    if len(shares) > 1:
        balance += (
            f" of {min(shares):,} to {max(shares):,} cells, imbalance "
            f"{max(shares) * len(shares) / facts.cells:.2f}, {_count(facts.cut_faces, 'cut face')}"
        )
    console.say("partition", balance)
    console.say("time", _plan(case, simulation.clock))
    console.say("", f"formulation {case.formulation}: {case.formulation_reason or 'as asked'}")
    reason = simulation.solver_reason or "as asked"
    console.say("", f"solver {simulation.solver.name}: {reason}")
    console.warn(simulation.warnings)


def not_steady(simulation: Evolution) -> str:
    """The warning for a run that reached its final time before its ``-steady_tol``."""
    change = simulation.change  # infinite for fluid at rest, and where a restart took no step
    reached = f" (it reached {change:.2g})" if math.isfinite(change) else ""
    if simulation.case.period:
        return (
            f"no period has repeated the last to -steady_tol {simulation.case.steady_tol:g} "
            f"yet{reached}; give a later -final_time or a looser tolerance, and check that the "
            f"data have the -period {simulation.case.period:g}"
        )
    return (
        f"the flow is not steady to -steady_tol {simulation.case.steady_tol:g} yet{reached}; give "
        "a later -final_time or a looser tolerance, or solve with -steady"
    )


def summarise(simulation: Evolution, stopped_by: str | None) -> dict[str, Any]:
    """The content of summary.json, but for its warnings and times. Collective."""
    comm, facts = simulation.comm, simulation.model.domain.facts
    summary: dict[str, Any] = {
        "format": FORMAT,
        "version": __version__,
        "status": "stopped" if stopped_by else "finished",
        **({"stopped_by": stopped_by} if stopped_by else {}),
        "dimension": facts.dimension,
        "cells": facts.cells,
        "unknowns": simulation.unknowns,
        "ranks": comm.size,
        **dict(
            zip(_MEASURES[facts.dimension], (facts.measure, facts.boundary_measure), strict=True)
        ),
        "formulation": simulation.case.formulation,
        "solver": simulation.solver.name,
        "steps": simulation.steps_done,
        "time": simulation.time,
        "iterations": list(simulation.iterations),
        "nonlinear_iterations": list(simulation.nonlinear_iterations),
        "residual": simulation.residual,
    }
    if simulation.case.steady:
        summary["steady"] = not stopped_by
    elif simulation.case.steady_tol is not None:
        summary["steady"] = bool(simulation.steady)
    if simulation.case.period:
        summary["periods"] = periods_in(simulation.time, simulation.case.period)
    if unused := [n for n in simulation.solver.unused_options() if n not in PROCESS_OPTIONS]:
        summary["unused_options"] = unused
    summary |= simulation.scalars.work
    if errors := simulation.errors():
        summary["errors"] = errors
    return summary | simulation.measure()


def time_means(simulation: Evolution, walls: Walls, console: Console) -> dict[str, Any]:
    """The summary's entry for the walls' time means, and a warning if they are not as asked."""
    if walls.start is None:
        return {}
    case, clock = simulation.case, simulation.clock
    begun = min([*walls.interval, simulation.time])
    end, half = clock.time(clock.last), case.dt / 2
    if case.time_tolerance:
        end, half = case.final_time, 1e-9 * case.final_time
    if walls.start > end - half:
        console.warn(
            [
                f"-average_from {case.average_from:g} leaves no step before the final time, so the "
                "time means on the walls are the last step's values"
            ]
        )
    elif walls.interval and begun > walls.start + half and not case.period:
        console.say("walls", f"the time means begin at the restart, t = {begun:g}")
    return {"time_mean_interval": [begun, simulation.time]}


def costs(simulation: Evolution, total: float) -> dict[str, Any]:
    """Each phase's seconds on its slowest rank, and the largest rank's memory. Collective."""
    ranks = simulation.comm.allgather((simulation.seconds | {"total": total}, peak_mb()))
    return {
        "seconds": {phase: max(seconds[phase] for seconds, _ in ranks) for phase in ranks[0][0]},
        "peak_memory_mb": round(max(memory for _, memory in ranks), 1),
    }


def _boundary_tables(summary: dict[str, Any]) -> Iterator[str]:
    """The forces and moments; beside them, or below if that is too wide, the other measurements."""
    rows = {name: boundary_columns(summary, name) for name in summary["forces"]}
    keys = list(dict.fromkeys(key for row in rows.values() for key in row))
    loads = sum(key.startswith(("force", "moment")) for key in keys)
    width = max(map(len, ["boundary", *rows]))
    for shown in filter(None, [keys] if len(keys) <= 6 else [keys[:loads], keys[loads:]]):
        titles = (
            key.replace("mean_wall", "wall")
            .replace("capacitor_pressure", "capacitor")
            .replace("_", " ")
            for key in shown
        )
        yield "boundary".ljust(width) + "".join(f"{title:>15}" for title in titles)
        for name, row in rows.items():
            cells = (f"{row[key]:15.7g}" if key in row else " " * 15 for key in shown)
            yield (name.ljust(width) + "".join(cells)).rstrip()


def _vector(parts: Iterable[float], spec: str) -> str:
    return f"({', '.join(format(part, spec) for part in parts)})"


def conclude(case: Case, summary: dict[str, Any], console: Console) -> None:
    """The closing report."""
    state = "steady" if summary.get("steady") else summary["status"]
    state = "periodic" if state == "steady" and case.period else state
    cause = f"by {summary['stopped_by']} " if "stopped_by" in summary else ""
    mean = sum(summary["iterations"]) / max(summary["steps"], 1)
    work = (
        f"at t = {summary['time']:g} after {_count(summary['steps'], 'step')}, "
        f"{mean:.1f} iterations a step"
    )
    if case.steady:
        work = "before the solve ended" if cause else f"after {_count(round(mean), 'iteration')}"
    console.say(
        state,
        f"{cause}{work}, {duration(summary['seconds']['total'])}, "
        f"{summary['peak_memory_mb']:.0f} MB on the largest rank",
    )
    if cause:
        return
    if newton := sum(summary.get("nonlinear_iterations", ())):
        each = f"{newton / summary['steps']:.1f} iterations a step"
        console.say("nonlinear", _count(newton, "iteration") if case.steady else each)
    if errors := summary.get("errors"):
        console.say("errors", ", ".join(f"{name} {value:.4e}" for name, value in errors.items()))
    for probe in summary.get("probes", [])[:_PROBES_SHOWN]:
        text = f"{_vector(probe['point'], 'g')}: "
        if "velocity" in probe:
            text += f"velocity {_vector(probe['velocity'], '.7g')}, "
        carried = "".join(f", {name} {probe[name]:.7g}" for name in summary.get("scalars", ()))
        console.say("probe", f"{text}pressure {probe['pressure']:.7g}{carried}")
    if "drag" in summary:
        console.say("drag", f"{_vector(summary['drag'], '.7g')} on the porous matter")
    if "reynolds" in summary:
        console.say("Reynolds", f"{summary['reynolds']:.3g}")
    if "weissenberg" in summary:
        console.say("polymer", f"Weissenberg number {summary['weissenberg']:.3g} at the most")
    console.say("", *_boundary_tables(summary))
    console.say("", *scalar_tables(summary))
