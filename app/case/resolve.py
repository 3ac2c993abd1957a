"""From the winning settings to the values of a case, checked against each other."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from app.case.dimension import in_dimension
from app.case.formulation import viscosity_varies
from app.case.polymer import polymer_of, unused_parameter
from app.case.scalars import scalars_of, timed_data
from app.case.statement import problem
from app.expressions.fields import Field
from app.expressions.tables import Table
from app.runtime.errors import InputError
from app.settings.declarations import FAMILIES, MAX_DEGREE, OPTIONS
from app.settings.given import Given, with_rows
from app.settings.images import ImageOptions
from app.settings.option import Setting
from app.settings.sources import is_generated

MAX_STEPS = 10**9
_FINEST_STEP = 1e-14
"""Of the final time: the time has no digits for a shorter step."""
_NOTED_MADE_UP, _MOST_MADE_UP = 0.05, 1 / 3
"""Shares of a table's period with no rows: more than these get a warning, and a refusal."""
TIME_TOLERANCE, _FIRST_STEP = 1e-2, 1e-3
"""With no -dt: the tolerance, and the first step's share of the run or of the period."""
_PERIODS, _REPEAT = 50, 1e-3
"""With -period: the most periods, and -steady_tol, unless those are given."""
_THETAS = {"euler": 1.0, "cn": 0.5, "bdf2": 1.0}


def _scheme(given: Given, usual: str) -> tuple[str, float]:
    is_given = "time_scheme" in given
    scheme, theta = given["time_scheme"] if is_given else usual, given["theta"]
    if theta is None:
        if scheme == "theta":
            raise given.settings["time_scheme"].error("theta needs -theta X, from 0.5 to 1")
        return scheme, _THETAS[scheme]
    if scheme == "theta" or not is_given or given.overrides("theta", "time_scheme"):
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
            if (degree := value().item()) not in range(1, MAX_DEGREE + 1):
                raise setting.error(
                    f"must be a whole number from 1 to {MAX_DEGREE}, not {degree:g}"
                )
        elif (
            isinstance(value, Field)
            and name.endswith(("viscosity", "permeability"))
            and not value.varies_in_space
            and (constant := value.sample(np.zeros((1, 0)), 0.0).item()) <= 0
        ):
            raise setting.error(f"must be positive, not {constant:g}")
    for kind in ("period", "columns", "interpolation"):
        for name in given.family(f"table_NAME_{kind}").keys() - given.tables.keys():
            raise given.settings[f"table_{name}_{kind}"].error(f"needs -table_{name} FILE too")
    for name, table in given.tables.items():
        if table.made_up > _MOST_MADE_UP:
            period = given.settings[f"table_{name}_period"]
            if not period.stored:  # a run that has begun with it may go on
                raise period.error(_gap(table))


def _gap(table: Table) -> str:
    (start, first), end = table.rows[0], table.rows[-1][0]
    return (
        f"the rows of -table_{table.name} end at {end:g}, so a straight line would make up "
        f"{table.made_up:.0%} of the period; give rows for all of it, or add the row "
        f"{start + (table.period or 0):g},{first:g} if that line is meant"
    )


def _resumes_a_steady_run(given: Given) -> bool:
    return "restart" in given and given["steady"] and given.settings["steady"].stored > 0


def _time_tolerance(given: Given, values: Mapping[str, Any]) -> float | None:
    if values["steady"] or values["formulation"] == "stress":
        return None
    is_open = not ("dt" in given or "time_tolerance" in given or _resumes_a_steady_run(given))
    return TIME_TOLERANCE if is_open else given["time_tolerance"] or None


def _times(given: Given, steady: bool, tolerance: float | None) -> dict[str, Any]:
    """A steady solve counts as one step, of length 1 unless the case has a -dt."""
    needed = ["mesh"] if steady else ["mesh", "dt", "final_time"]
    if not steady and (tolerance or _resumes_a_steady_run(given)):
        needed.remove("dt")
    if period := None if steady else given["period"]:
        needed.remove("final_time")
    if missing := [OPTIONS[name].usage for name in needed if name not in given]:
        other = ", or -steady" if "mesh" in given and not given["steady"] else ""
        raise InputError(f"the case needs {' and '.join(missing)}{other}; -help lists the options")
    dt, final_time = given["dt"] or 1.0, given["final_time"] or 1.0
    steady_tol = None if steady else given["steady_tol"] or None
    if period:
        final_time = period * step_count(period, given["final_time"] or _PERIODS * period)
        dt = period / step_count(max(dt, period / MAX_STEPS / 2), period)
        steady_tol = steady_tol if "steady_tol" in given else _REPEAT
    if tolerance:
        dt = given["dt"] or _FIRST_STEP * (period or final_time)
    elif not steady and final_time / dt > MAX_STEPS:
        setting = given.settings[next(n for n in ("dt", "final_time", "period") if n in given)]
        if "restart" not in given:  # whose steps are counted once its time is known
            raise setting.error(too_many_steps(0.0))
        if dt < _FINEST_STEP * final_time:
            raise setting.error(
                f"a time near {final_time:g} has too few digits for a step of {dt:g}; take a "
                "longer step, or count the time from a later origin"
            )
    scheme, theta = _scheme(given, "bdf2" if tolerance else "euler")
    return {
        "dt": dt,
        "final_time": final_time,
        "steady_time": given["final_time"] or 0.0,
        "time_scheme": scheme,
        "theta": theta,
        "steady_tol": steady_tol,
        "time_tolerance": tolerance,
        "period": period,
    }


def too_many_steps(start: float) -> str:
    """The refusal of a run that cannot end."""
    return (
        f"reaching -final_time from t = {start:g} would take more than the limit of {MAX_STEPS:,} "
        "steps; give a longer -dt or an earlier -final_time"
    )


def step_count(dt: float, final_time: float) -> int:
    """The number of steps from t = 0 that reaches the final time, to within rounding."""
    ratio = final_time / dt
    return max(1, math.ceil(ratio - 1e-9 - 1e-13 * ratio))


def data_of(values: Mapping[str, Any]) -> list[Field]:
    """The force or the source, and the boundary data, among the fields of a Case."""
    fields = [values["force"], values["source"], *(c.value for c in values["conditions"])]
    fields += timed_data(values["scalars"], values["scalar_force"])
    return [field for field in fields if field is not None]


def _check_tables(values: Mapping[str, Any]) -> None:
    """Find now, and not at the end of a long run, that a table stops short of it."""
    end = step_count(values["dt"], values["final_time"]) * values["dt"]
    if (
        values["restart"] is not None or values["time_tolerance"]
    ):  # its steps need not be counted from t = 0
        end = min(end, values["final_time"])
    for field in data_of(values):
        if field.tables:
            for factor, _ in field.separate()[0]:
                factor(values["steady_time"] if values["steady"] else end)


def _tolerance(given: Given, steady: bool) -> float | None:
    """That of a steady run which this one goes on from has done its work."""
    if steady or given["tolerance"] is None or given.settings["tolerance"].stored:
        return given["tolerance"] if steady else None
    raise given.settings["tolerance"].error(
        "refines steady flows only. For a flow in time, first run with -steady -tolerance, and "
        "with a -final_time at which the data peak; then run in time with -mesh DIR/mesh.vtu of "
        "that run, which has its cells and degrees and needs no other mesh option"
    )


def _paths(given: Given, values: Mapping[str, Any]) -> tuple[str, int] | None:
    """Those of a steady run which this one goes on from have been followed."""
    if given["paths_from"] is None:
        return None
    setting, (side, count) = given.settings["paths_from"], given["paths_from"]
    if not (values["is_flow"] and (values["steady"] or values["steady_tol"])):
        if setting.stored:
            return None
        raise setting.error("follows steady flows only; give -steady, or -steady_tol")
    names = [name for c in values["conditions"] for name in (c.name, c.partner) if name]
    if side not in names:
        raise setting.error(f"{side} has no condition; the boundaries are {', '.join(names)}")
    return side, count


def _unused(given: Given, values: Mapping[str, Any]) -> Iterator[str]:
    yield from (f"ignoring {cause}" for cause in given.ignored)
    is_file = not (isinstance(values["mesh"], str) and is_generated(values["mesh"]))
    if is_file and values["mesh_box"] not in ((0, 1) * 2, (0, 1) * 3):
        yield "the option -mesh_box was not used; it shapes only a generated mesh"
    if given["tolerance"] is None:
        names = (name for name in ("goal", "max_unknowns") if given[name])
        yield from (f"the option -{name} was not used; it goes with -tolerance" for name in names)
    yield from unused_parameter(given)
    named = {name for c in values["conditions"] for name in (c.name, c.partner)}
    named |= {c.name for scalar in values["scalars"] for c in scalar.conditions}
    for name in sorted(values["where"].keys() - named):
        yield f"the option -bc_{name}_where was not used; {name} has no condition"
    for detail, kind in (("initial_pressure", "windkessel"), ("profile", "inflow")):
        for name in given.family(f"bc_NAME_{detail}"):
            if f"bc_{name}_{kind}" not in given:
                yield f"the option -bc_{name}_{detail} was not used; it goes with -bc_{name}_{kind}"
    fields = [value for value in given.values.values() if isinstance(value, Field)]
    for name in sorted(set(given.tables).difference(*(field.tables for field in fields))):
        yield f"the option -table_{name} was not used; no expression has {name}(t)"


def _cautions(given: Given, values: Mapping[str, Any]) -> Iterator[str]:
    yield from (_gap(table) for table in given.tables.values() if table.made_up > _NOTED_MADE_UP)
    if values["formulation"] == "stress" and viscosity_varies(given):
        yield (
            "the viscosity varies, and the stress formulation solves with div(μ∇u), which is not "
            f"the viscous force then; it was taken because {values['formulation_reason']}"
        )
    if values["steady"]:
        if any(field.varies_in_time for field in data_of(values)):
            yield f"-steady takes the data, which depend on t, at t = {values['steady_time']:g}"
        return
    if values["period"] and given["average_from"]:
        yield "the option -average_from was not used; the time means are over the last -period"
    if values["time_tolerance"]:
        return
    if values["period"] and not math.isclose(values["dt"], given["dt"] or 1.0):
        yield f"-dt was shortened to {values['dt']:g}, so that -period is a whole number of steps"
    if "dt" not in given:
        yield "the steady run had no time step, so this one takes -dt 1"
    dt, final_time = values["dt"], values["final_time"]
    yield from uneven_end(dt, final_time, step_count(dt, final_time) * dt)


def uneven_end(dt: float, final_time: float, end: float) -> list[str]:
    """A warning if the last step, which reaches ``end``, passes the final time."""
    text = f"-final_time {final_time:g} is not a whole number of steps; the run ends at t = {end:g}"
    return [text] * (abs(end - final_time) > 1e-6 * dt + 4 * math.ulp(final_time))


def resolve(settings: Mapping[str, Setting], dimension: int | None) -> dict[str, Any]:
    """The fields of a Case by name, for the winning settings and the mesh's dimension if known."""
    given, is_known = in_dimension(settings, dimension)
    _check_constants(given)
    values = {name: given[name] for name in OPTIONS if name not in FAMILIES}
    values |= problem(given)
    values |= scalars_of(given, values["force"])
    values["polymer"] = polymer_of(given, "polymer" in settings)
    values |= _times(given, values["steady"], _time_tolerance(given, values))
    values |= {name: Path(given[name]) if name in given else None for name in ("output", "restart")}
    values |= {
        "dimension": given.dimension,
        "is_provisional": not is_known,
        "has_mesh_degrees": False,
        "has_bare_walls": False,
        "tolerance": _tolerance(given, values["steady"]),
        "penalty_alpha": given["penalty_alpha"] or (3.0 if given["penalty"] == "trace" else 10.0),
        "image": ImageOptions.among(given),
        "probes": given["probes"] or (),
        "region_viscosity": given.family("region_NAME_viscosity"),
        "region_permeability": given.family("region_NAME_permeability"),
        "where": given.family("bc_NAME_where"),
        "lines": given.family("line_NAME"),
        "paths_from": _paths(given, values),
        "petsc_options": given.petsc,
        "settings": with_rows(settings, given.tables),
    }
    _check_tables(values)
    notes = [*_unused(given, values), *_cautions(given, values)]
    return values | {"warnings": tuple(f"warning: {note}" for note in notes)}
