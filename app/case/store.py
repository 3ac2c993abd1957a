"""case.opts: every option with its value, in a form that reads back as the same case."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from app import __version__
from app.expressions.fields import text_of
from app.settings.declarations import DEFAULTS_3D, GROUPS, find
from app.settings.files import FORMAT, FORMAT_LINE, FROM_PYTHON
from app.settings.given import as_text
from app.settings.option import Option
from app.settings.sources import is_unset
from app.settings.syntax import quote

Values = Mapping[str, Any]
"""The fields of a Case, by name."""


def _value(case: Values, option: Option, name: str) -> Any:
    """Fields are written as they were given, and not as what was derived from them."""
    setting = case["settings"].get(name)
    if name in DEFAULTS_3D and (setting is None or is_unset(setting)):
        default = DEFAULTS_3D[name] if case["dimension"] == 3 else option.default
        return "none" if case["is_provisional"] else default
    if option.is_field:
        return (option.default or "none") if setting is None else text_of(setting.value)
    if setting is not None and ("POINT" in option.metavar or name == "mesh_box"):
        return setting.value
    if name == "theta" and case["time_scheme"] != "theta":
        return "none"
    value = case[name]
    return os.fspath(value) if isinstance(value, os.PathLike) else as_text(value)


def _lines(case: Values, option: Option) -> list[str]:
    if option.name == "restart":  # reading the file repeats the run from its start
        source = case["restart"]
        return [] if source is None else [f"# restarted from {quote(str(source))}"]
    if option.name == "overwrite":  # consent to discard one run's checkpoints, and no later one's
        return ["-overwrite false"]
    is_family = "NAME" in option.name
    lines = []
    for name in [n for n in case["settings"] if find(n) is option] if is_family else [option.name]:
        value = _value(case, option, name)
        lines.append(f"-{name} {quote(value)}" if isinstance(value, str) else FROM_PYTHON + name)
    return lines


def options_text(case: Values) -> str:
    """The text of case.opts."""
    lines = [f"{FORMAT_LINE}{FORMAT}, written by version {__version__}"]
    for title, options in list(GROUPS.items())[1:]:
        group = [line for option in options for line in _lines(case, option)]
        if title == "Boundaries":  # the conditions keep their order
            order = {f"-{name}": index for index, name in enumerate(case["settings"])}
            group.sort(key=lambda line: order[line.replace(FROM_PYTHON, "-").split()[0]])
        lines += ["", f"# {title}", *group]
    lines += ["", "# PETSc"]
    for name, value in case["petsc_options"].items():
        lines.append(f"-{name}" if value is None else f"-{name} {quote(value)}")
    return "\n".join(lines) + "\n"
