"""case.opts: every option with its value, in a form that reads back as the same case."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from app import __version__
from app.expressions.fields import text_of
from app.settings.declarations import DEFAULTS_3D, GROUPS, find
from app.settings.files import FORMAT, FORMAT_LINE, FROM_PYTHON
from app.settings.given import as_text
from app.settings.option import Option
from app.settings.sources import is_unset
from app.settings.syntax import quote

_AS_GIVEN = ("formulation", "mesh_box", "moment_centre", "probes", "time_tolerance", "period")
Values = Mapping[str, Any]
"""The fields of a Case, by name."""


def _path(path: str, folder: Path | None) -> str:
    """A path inside the folder is kept relative to it, so that the folder can move."""
    if folder is None or not os.path.isabs(path):
        return path
    inside = os.path.relpath(path, os.path.realpath(folder))
    if inside.split(os.sep)[0] == os.pardir:
        return path
    return inside if inside == os.curdir else os.path.join(os.curdir, inside)


def _value(case: Values, option: Option, name: str) -> Any:
    """Data are written as they were given, and not as what was derived from them."""
    setting = case["settings"].get(name)
    is_set = setting is not None and not is_unset(setting)
    if name in DEFAULTS_3D and not is_set:
        default = DEFAULTS_3D[name] if case["dimension"] == 3 else option.default
        is_open = case["is_provisional"] or (name == "degree" and case["has_mesh_degrees"])
        return "none" if is_open else default
    if option.is_field:
        return (option.default or "none") if setting is None else text_of(setting.value)
    is_idle = case["steady"] and name in ("dt", "final_time", "steady_tol")
    is_idle |= name == "dt" and bool(case["time_tolerance"])
    is_idle |= name in ("dt", "final_time", "steady_tol") and bool(case["period"])
    is_apart = option in GROUPS["Images"] + GROUPS["Polymer"]
    if is_idle or "NAME" in option.name or name in _AS_GIVEN or is_apart:
        typed = "true" if is_set and setting.value is None else None
        return (typed or setting.value) if is_set else option.default or "none"
    if name == "theta" and case["time_scheme"] != "theta":
        return "none"
    value = case[name]
    return os.fspath(value) if isinstance(value, os.PathLike) else as_text(value)


def _lines(case: Values, option: Option, folder: Path | None) -> list[str]:
    if option.name == "restart":  # reading the file repeats the run from its start
        source = case["restart"]
        return [] if source is None else [f"# restarted from {quote(str(source))}"]
    if option.name == "overwrite":  # consent to discard one run's checkpoints, and no later one's
        return ["-overwrite false"]
    is_family = "NAME" in option.name
    lines = []
    for name in [n for n in case["settings"] if find(n) is option] if is_family else [option.name]:
        value = _value(case, option, name)
        if isinstance(value, str):
            lines.append(f"-{name} {quote(_path(value, folder) if option.is_path else value)}")
        else:
            lines.append(FROM_PYTHON + name)
    return lines


def options_text(case: Values, folder: Path | None) -> str:
    """The text of case.opts, for a file in ``folder`` if that is given."""
    lines = [f"{FORMAT_LINE}{FORMAT}, written by version {__version__}"]
    for title, options in list(GROUPS.items())[1:]:
        group = [line for option in options for line in _lines(case, option, folder)]
        if title == "Boundaries":  # the conditions keep their order
            order = {f"-{name}": index for index, name in enumerate(case["settings"])}
            group.sort(key=lambda line: order[line.replace(FROM_PYTHON, "-").split()[0]])
        lines += ["", f"# {title}", *group]
    lines += ["", "# PETSc"]
    for name, value in case["petsc_options"].items():
        lines.append(f"-{name}" if value is None else f"-{name} {quote(value)}")
    return "\n".join(lines) + "\n"
