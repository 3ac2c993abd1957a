"""Build a Case from a command line or from keywords. Nothing here needs MPI."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from app.case.case import Case
from app.case.statement import problem
from app.runtime.errors import InputError
from app.settings.declarations import MAX_DEGREE, OPTIONS
from app.settings.given import Given, as_text, settings_from_keywords
from app.settings.option import Setting
from app.settings.presets import solver_name
from app.settings.sources import gather, is_generated, latest
from app.settings.syntax import settings_from_arguments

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
            if (degree := value(0, 0).item()) not in range(1, MAX_DEGREE + 1):
                raise setting.error(
                    f"must be a whole number from 1 to {MAX_DEGREE}, not {degree:g}"
                )
        elif name.endswith("viscosity") and not value.varies_in_space and value(0, 0) <= 0:
            raise setting.error(f"must be positive, not {value(0, 0).item():g}")
    missing = [OPTIONS[name].usage for name in ("mesh", "dt", "final_time") if name not in given]
    if missing:
        raise InputError(f"the case needs {' and '.join(missing)}; -help lists the options")
    if given["final_time"] / given["dt"] > MAX_STEPS:
        raise given.settings["dt"].error(
            f"reaching -final_time would take more than the limit of {MAX_STEPS:,} steps"
        )


def _warnings(case: Case) -> tuple[str, ...]:
    """Warnings of options that do not do what they seem to."""
    notes = []
    is_file = not (isinstance(case.mesh, str) and is_generated(case.mesh))
    if is_file and case.mesh_box != OPTIONS["mesh_box"].default_value():
        notes.append("the option -mesh_box was not used; it shapes only a generated mesh")
    for name in sorted(case.where.keys() - {condition.name for condition in case.conditions}):
        notes.append(f"the option -bc_{name}_where was not used; {name} has no condition")
    if abs(case.steps * case.dt - case.final_time) > 1e-6 * case.dt:
        notes.append(
            f"-final_time {case.final_time:g} is not a whole number of steps; "
            f"the run ends at t = {case.steps * case.dt:g}"
        )
    return tuple(f"warning: {note}" for note in notes)


def case_from_settings(settings: Mapping[str, Setting]) -> Case:
    """The case for the winning settings."""
    given = Given(settings)
    _check_constants(given)
    values = {field.name: given[field.name] for field in fields(Case) if field.name in OPTIONS}
    values["time_scheme"], values["theta"] = _scheme(given)
    if "solver" in given:
        with given.settings["solver"].blamed():
            values["solver"] = solver_name(given["solver"])
    values |= {name: Path(given[name]) if name in given else None for name in ("output", "restart")}
    values |= {
        "penalty_alpha": given["penalty_alpha"] or (3.0 if given["penalty"] == "trace" else 10.0),
        "steady_tol": given["steady_tol"] or None,
        "probes": given["probes"] or (),
        "region_viscosity": given.family("region_NAME_viscosity"),
        "where": given.family("bc_NAME_where"),
        "lines": given.family("line_NAME"),
    }
    case = Case(**values | problem(given), petsc_options=given.petsc, settings=dict(settings))
    return replace(case, warnings=_warnings(case))


def case_from_arguments(arguments: Sequence[str]) -> Case:
    """The case for a command line."""
    output = Setting("output", os.path.abspath(str(OPTIONS["output"].default)))
    return case_from_settings({"output": output} | gather(settings_from_arguments(arguments)))


def build_case(*arguments: str | Sequence[str], **options: Any) -> Case:
    """The case for a script. Keywords are options' names, and win over ``arguments``.

    A field may be a Python function, and ``mesh`` a Mesh. With no ``output`` nothing is written.
    """
    if len(arguments) == 1 and isinstance(arguments[0], list | tuple):  # as in sys.argv[1:]
        arguments = tuple(arguments[0])
    words = [str(as_text(argument)) for argument in arguments]
    given = [*settings_from_arguments(words), *settings_from_keywords(options)]
    return case_from_settings(gather(given))


def changed_case(case: Case, options: Mapping[str, Any]) -> Case:
    """``case`` built again, with some options changed."""
    changes = settings_from_keywords(options)
    names = {setting.name for setting in changes}
    kept = dict(case.settings)
    if names & {"theta", "time_scheme"}:  # a new scheme, and no contradiction of the old one
        kept.pop("time_scheme", None)
        if options.get("time_scheme") != "theta":
            kept.pop("theta", None)
    new = gather(changes, default_case=False)
    return case_from_settings(latest([*kept.values(), *new.values()]))
