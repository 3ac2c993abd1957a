"""From the winning settings to the values of a case, checked against each other."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from app.case.dimension import in_dimension
from app.case.statement import problem
from app.runtime.errors import InputError
from app.settings.declarations import FAMILIES, MAX_DEGREE, OPTIONS
from app.settings.given import Given
from app.settings.option import Setting
from app.settings.presets import solver_name
from app.settings.sources import is_generated

MAX_STEPS = 10**9
_THETAS = {"euler": 1.0, "cn": 0.5, "bdf2": 1.0}


def _scheme(given: Given) -> tuple[str, float]:
    scheme, theta = given["time_scheme"], given["theta"]
    if theta is None:
        if scheme == "theta":
            raise given.settings["time_scheme"].error("theta needs -theta X, from 0.5 to 1")
        return scheme, _THETAS[scheme]
    if scheme == "theta" or "time_scheme" not in given or given.overrides("theta", "time_scheme"):
        return "theta", theta
    if given.overrides("time_scheme", "theta") or (scheme != "bdf2" and theta == _THETAS[scheme]):
        return scheme, _THETAS[scheme]
    raise given.settings["theta"].error(f"contradicts -time_scheme {scheme}; give one of them")


def _check_constants(given: Given) -> None:
    """What can be checked with no mesh; a degree or viscosity that varies is checked on it."""
    for name, setting in given.settings.items():
        value = given[name]
        if name.startswith("line_"):
            if not re.fullmatch(r"[\w.-]{1,100}", name):
                raise setting.error("the name becomes a file's; use letters, digits, _ and -")
        elif name == "degree" and not value.varies_in_space:
            highest = MAX_DEGREE[given.dimension]
            if (degree := value().item()) not in range(1, highest + 1):
                raise setting.error(
                    f"must be a whole number from 1 to {highest} in {given.dimension}D, "
                    f"not {degree:g}"
                )
        elif name.endswith("viscosity") and not value.varies_in_space and value() <= 0:
            raise setting.error(f"must be positive, not {value().item():g}")
    missing = [OPTIONS[name].usage for name in ("mesh", "dt", "final_time") if name not in given]
    if missing:
        raise InputError(f"the case needs {' and '.join(missing)}; -help lists the options")
    if given["final_time"] / given["dt"] > MAX_STEPS:
        raise given.settings["dt"].error(
            f"reaching -final_time would take more than the limit of {MAX_STEPS:,} steps"
        )


def step_count(dt: float, final_time: float) -> int:
    """The number of steps from t = 0 that reaches the final time, to within rounding."""
    ratio = final_time / dt
    return max(1, math.ceil(ratio - 1e-9 - 1e-13 * ratio))


def _warnings(values: Mapping[str, Any]) -> tuple[str, ...]:
    """Warnings of options that do not do what they seem to."""
    notes = []
    is_file = not (isinstance(values["mesh"], str) and is_generated(values["mesh"]))
    if is_file and values["mesh_box"] not in ((0, 1) * 2, (0, 1) * 3):
        notes.append("the option -mesh_box was not used; it shapes only a generated mesh")
    for name in sorted(values["where"].keys() - {c.name for c in values["conditions"]}):
        notes.append(f"the option -bc_{name}_where was not used; {name} has no condition")
    dt, final_time = values["dt"], values["final_time"]
    end = step_count(dt, final_time) * dt
    if abs(end - final_time) > 1e-6 * dt:
        notes.append(
            f"-final_time {final_time:g} is not a whole number of steps; "
            f"the run ends at t = {end:g}"
        )
    return tuple(f"warning: {note}" for note in notes)


def resolve(settings: Mapping[str, Setting], dimension: int | None) -> dict[str, Any]:
    """The fields of a Case by name, for the winning settings and the mesh's dimension if known."""
    given, is_known = in_dimension(settings, dimension)
    _check_constants(given)
    values = {name: given[name] for name in OPTIONS if name not in FAMILIES}
    values["time_scheme"], values["theta"] = _scheme(given)
    if "solver" in given:
        with given.settings["solver"].blamed():
            values["solver"] = solver_name(given["solver"])
    values |= {name: Path(given[name]) if name in given else None for name in ("output", "restart")}
    values |= {
        "dimension": given.dimension,
        "is_provisional": not is_known,
        "penalty_alpha": given["penalty_alpha"] or (3.0 if given["penalty"] == "trace" else 10.0),
        "steady_tol": given["steady_tol"] or None,
        "probes": given["probes"] or (),
        "region_viscosity": given.family("region_NAME_viscosity"),
        "where": given.family("bc_NAME_where"),
        "lines": given.family("line_NAME"),
        "petsc_options": given.petsc,
        "settings": dict(settings),
    }
    values |= problem(given)
    return values | {"warnings": _warnings(values)}
