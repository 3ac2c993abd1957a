"""What a restart may change, and what the checkpoint's state then becomes."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from app.case.case import Case
from app.case.changes import changed_data, changed_mesh, changed_start
from app.dg.state import Snapshot, State
from app.output import layout
from app.output.checkpoints.formats import upgrade_levels
from app.runtime.collective import collective
from app.runtime.errors import InputError
from app.settings.files import FROM_PYTHON
from app.time.clock import Clock

if TYPE_CHECKING:
    from app.loops.evolution import Evolution

Header = dict[str, Any]
_MUST_MATCH = {
    "degrees": "another -degree",
    "is_flow": "a case stated in the other form (as a flow, or by its stress)",
}
_SCHEME = ("dt", "time_scheme", "theta")


def _other_mesh(path: Path, header: Header, case: Case) -> InputError:
    names = changed_mesh(header["options"], case)
    cause = f"the restart changes {' and '.join(names)}"
    if not names:
        cause = "its options are the same, so the mesh itself has changed since"
    elif any(name.endswith("_periodic") for name in names):
        cause += ", and a mesh is made to match on its periodic sides"
    shaping = {
        "-mesh_scale 1": case.mesh_scale != 1,
        "-mesh_tags none": case.mesh_tags is not None,
        "-mesh_agglomerate none": case.mesh_agglomerate is not None,
        "-mesh_walls flat": case.mesh_walls == "smooth",
    }
    stored = [f"-mesh {path.parents[1] / layout.MESH}", *filter(shaping.get, shaping)]
    return InputError(
        f"the checkpoint {path} belongs to another mesh: {cause}; undo that, go on with the run's "
        f"own mesh by adding {' '.join(stored)}, or start a new run"
    )


def check_fit(path: Path, header: Header, discretisation: dict[str, Any], case: Case) -> None:
    """Refuse a case that cannot take up the checkpoint's state."""
    if header["discretisation"]["mesh"] != discretisation["mesh"]:
        raise _other_mesh(path, header, case)
    # The state of a problem stated for the stress has the density in it.
    for key, words in (_MUST_MATCH | ({} if case.is_flow else {"density": "-density {}"})).items():
        if (saved := header["discretisation"][key]) != discretisation[key]:
            raise InputError(
                f"the checkpoint {path} belongs to {words.format(saved)}; a restart cannot "
                "change that, so leave it as it was or start a new run"
            )
    if not case.steady and (names := changed_start(header["options"], case)):
        raise InputError(
            f"a restart goes on from the checkpoint {path}, so the new {names[0]} would have no "
            f"effect; leave it out, or start a new run with -options_file "
            f"{path.parents[1] / 'case.opts'}"
        )


def data_digest(simulation: Evolution, options: str, time: float | None = None) -> list[float]:
    """Weighted sums of the data, which show a change of a Python function. Collective.

    The second half are the sums of the terms' sizes. A case that is all text needs none.
    """
    if FROM_PYTHON not in options or (time is None and not simulation.steps_done):
        return []
    model, part = simulation.model, simulation.model.domain.part
    inside, boundary = simulation.data(moment := simulation.time if time is None else time)
    with collective(model.comm):
        viscosity = model.fluid.matrices(inverse=False)[0][:, :1, 0]
        if not model.fluid.is_newtonian:
            viscosity = np.hstack([viscosity, model.fluid.samples()])
    cells, faces, terms = part.cell_ids[: part.owned], part.owned_faces, []
    for ids, values in (
        (cells, inside),
        (cells, viscosity),
        (part.face_ids[faces], boundary[faces]),
        *((cells, datum) for datum in simulation.scalars.data(model, moment)),
    ):
        rows = values.reshape(len(ids), int(np.prod(values.shape[1:])))
        terms.append(np.cos(ids)[:, None] * rows * np.cos(np.arange(rows.shape[1])))
    sums = [*(term.sum() for term in terms), *(np.abs(term).sum() for term in terms)]
    return [float(total) for total in model.comm.allreduce(np.array(sums))]


def _changes(simulation: Evolution, header: Header, time: float) -> list[str]:
    with collective(simulation.comm):
        changed = changed_data(header["options"], simulation.case)
    if changed or not header.get("data"):
        return changed
    then, sizes = np.reshape(header["data"], (2, -1))
    try:
        now = data_digest(simulation, header["options"], time)[: len(then)]
    except InputError:  # the new function begins after that time
        now = [np.inf] * len(then)
    return ["a Python function"] * bool((np.abs(now - then) > 1e-12 * sizes).any())


def adapted(
    simulation: Evolution, path: Path, header: Header, levels: dict[str, State],
    discretisation: dict[str, Any],
) -> Snapshot:  # fmt: skip
    """The checkpoint as a snapshot for this simulation. It is refused if no step would solve it."""
    case, saved, done = simulation.case, header["discretisation"], header["step"]
    numbers, clock = header["numbers"], Clock(case)
    clock.resume(numbers["clock"], done, is_stale=False)
    changed, time = _changes(simulation, header, clock.time(done)), clock.time(done)
    if clock.last < done:
        raise InputError(
            f"the checkpoint {path} is at t = {time:g}, after -final_time {case.final_time:g}; "
            "give a later -final_time"
        )
    if clock.last == done and not case.steady and (changed or numbers["stale"]):
        raise InputError(
            f"the restart changes {' and '.join(changed) or 'the data'}, but the checkpoint {path} "
            f"is at the final time, t = {time:g}, so no step would use that; give a later "
            f"-final_time, or start again with -options_file {path.parents[1] / 'case.opts'}"
        )
    upgrade_levels(levels, header, simulation.model, bool(changed))
    is_same_scheme = all(saved[key] == discretisation[key] for key in _SCHEME)
    numbers = numbers | {
        "updates": 0,
        "stale": bool(numbers["stale"] or changed),
        "continued": numbers["continued"] and is_same_scheme,
        "steady": numbers["steady"]
        and header["steady_tol"] == case.steady_tol
        and numbers.get("period", [None])[0] == case.period,
    }
    return Snapshot(levels, {}, numbers)
