"""Going on from the newest good checkpoint of a folder."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from app.case.case import Case
from app.case.resolve import MAX_STEPS, too_many_steps, uneven_end
from app.output import layout
from app.output.checkpoints.store import Checkpoints, DamagedCheckpoint, stored_mesh
from app.output.folder import read_record
from app.runtime.collective import on_root
from app.runtime.errors import InputError
from app.settings.declarations import OPTIONS
from app.settings.files import implied_lines

if TYPE_CHECKING:
    from app.loops.refinement import Refinement


class Past(NamedTuple):
    """The folder that has a simulation's results up to ``step``, and the run that wrote them.

    ``step`` is -1 where there is nothing to keep, not even the frame at t = 0.
    """

    folder: Path
    step: int
    run: str | None


def _survey(folder: Path) -> tuple[list[int], str | None]:
    try:
        steps, record = layout.checkpoint_steps(folder), read_record(folder)
        is_run = steps or record or (folder / layout.OPTIONS).is_file()
    except OSError as error:
        raise InputError(f"-restart: cannot read {folder}: {error.strerror}") from None
    if not is_run:
        raise InputError(f"-restart: {folder} holds no run; name the -output folder of one")
    if not steps and record.get("status") in ("finished", "stopped"):
        raise InputError(
            f"-restart: the checkpoints of {folder} are gone; put them back, or start again with "
            f"-options_file {folder / layout.OPTIONS}"
        )
    return steps, record.get("run")


def _changed(before: str, after: str) -> list[str]:
    """The names of the options that differ between two options files; absent is the default."""
    lines = {*before.splitlines(), *implied_lines(before)} ^ set(after.splitlines())
    lines -= {f"-{name} {option.default or 'false'}" for name, option in OPTIONS.items()}
    names = {line.split()[0] for line in lines if line[:1] == "-" and line.split()[1:] != ["none"]}
    return sorted(names - {"-output", "-overwrite", "-max_wall_time"})


def _correct_the_end(simulation: Refinement) -> None:
    """The case counts its steps from t = 0, and a new length of the step does not."""
    case, clock = simulation.case, simulation.clock
    if len(clock.spans) > 1 and not (case.steady or case.time_tolerance):
        stale = uneven_end(case.dt, case.final_time, case.steps * case.dt)
        kept = [line for line in simulation.warnings if line.removeprefix("warning: ") not in stale]
        simulation.warnings = kept + uneven_end(case.dt, case.final_time, clock.time(clock.last))


def refined_mesh(case: Case) -> Path | None:
    """The mesh of the newest good checkpoint, if the case goes on from refined cells. Serial."""
    for step in reversed(_survey(case.restart)[0] if case.restart else []):
        with suppress(DamagedCheckpoint):
            return case.restart and stored_mesh(layout.checkpoint_path(case.restart, step), case)
    return None


def resume(simulation: Refinement, folder: Path) -> tuple[Past, list[str], list[str]]:
    """Restore ``simulation``; also return lines that say what was done, and warnings."""
    found = _restore(simulation, folder)
    if simulation.clock.last - simulation.steps_done > MAX_STEPS:
        raise InputError(too_many_steps(simulation.time))
    return found


def _restore(simulation: Refinement, folder: Path) -> tuple[Past, list[str], list[str]]:
    steps, run = on_root(simulation.comm, lambda: _survey(folder))
    if not any(steps):  # at step 0 the new options give the state
        return Past(folder, -1, run), [f"{folder} has no checkpoint yet; starting from t = 0"], []
    damage: list[str] = []
    for step in reversed(steps):
        if step == 0:
            simulation.use_mesh(None)
            return Past(folder, -1, run), [], [f"damaged checkpoint: {damage[0]}; starting again"]
        path = layout.checkpoint_path(folder, step)
        try:
            simulation.use_mesh(
                on_root(simulation.comm, partial(stored_mesh, path, simulation.case))
            )
            options = Checkpoints(simulation).restore(path)
        except DamagedCheckpoint as error:
            damage.append(str(error))
            continue
        _correct_the_end(simulation)
        notes = [f"from {path}, t = {simulation.time:g}"]
        if changed := _changed(options, simulation.case.to_options_text()):
            notes.append(f"changed since then: {', '.join(changed)}")
        if simulation.steady:
            notes.append("the flow is already steady; -steady_tol 0 goes on to the final time")
        warnings = [f"damaged checkpoint: {what}; going back to step {step}" for what in damage]
        return Past(folder, step, run), notes, warnings
    raise InputError(
        f"-restart: every checkpoint is damaged ({'; '.join(damage)}); put back a good copy, or "
        f"start again with -options_file {folder / layout.OPTIONS} -overwrite"
    )
