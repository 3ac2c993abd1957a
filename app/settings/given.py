"""The winning settings, converted by their declarations."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from app.expressions.fields import parse_field
from app.settings.declarations import OPTIONS, find, member, normal_name
from app.settings.files import NotStored
from app.settings.option import Option, Setting
from app.settings.presets import petsc_value
from app.settings.sources import is_unset
from app.settings.unused import refuse_if_misspelt

EXACT = "exact"
_STEADY = ("degree", "viscosity", "region_NAME_viscosity", "bc_NAME_where")


def as_text(value: Any) -> Any:
    """A Python value as it would be typed; an object that has no such form is left as it is."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return repr(value)
    if isinstance(value, os.PathLike):
        return os.path.join(os.curdir, value)  # never the word none, nor a generator
    if isinstance(value, list | tuple):
        nested = any(isinstance(item, list | tuple | np.ndarray) for item in value)
        return (";" if nested else ",").join(str(as_text(item)) for item in value) or "none"
    return value


def settings_from_keywords(options: Mapping[str, Any]) -> list[Setting]:
    """The settings for keyword arguments. None takes an option back, and True is a flag."""
    settings = []
    for key, value in options.items():
        name = normal_name(key).lstrip("-")
        option = find(name)
        if option is None and value is True:
            value = None
        elif option is None and value is None:
            value = NotStored()
        elif name == "options_file" and isinstance(value, list | tuple):
            settings += [Setting(name, as_text(path)) for path in value]
            continue
        elif value is None and name in ("case", "options_file"):
            continue
        elif option is None or value is None or not option.components:
            value = as_text(value)
        settings.append(Setting(name, value))
    return settings


def _converted(option: Option, setting: Setting) -> Any:
    value = setting.value
    if isinstance(value, NotStored):
        raise setting.error(
            "that run had a Python object here, which no file can hold; give the option again"
        )
    with setting.blamed():
        if isinstance(value, str | None):
            value = option.value(value)
        elif not option.components and not (option.name == "mesh" and _is_mesh(value)):
            raise setting.error(f"needs {option.usage}, not a {type(value).__name__}")
        if not option.components:
            return value
        is_condition = option.name.startswith("bc_") and option.components == 2
        if is_condition and isinstance(value, str) and value.strip().lower() == EXACT:
            return EXACT
        return parse_field(f"-{setting.name}", value, option.components, option.name in _STEADY)


def _is_mesh(value: Any) -> bool:
    return any(kind.__name__ == "Mesh" for kind in type(value).__mro__)


class Given:
    """``given[name]`` is an option's value or default; ``name in given`` says if it was set."""

    def __init__(self, settings: Mapping[str, Setting]) -> None:
        self.settings: dict[str, Setting] = {}
        self.values: dict[str, Any] = {}
        self.petsc: dict[str, str | None] = {}
        for name, setting in settings.items():
            option = find(name)
            if option is None:
                refuse_if_misspelt(setting)
                if not isinstance(setting.value, NotStored):
                    self.petsc[name] = petsc_value(setting)
            elif not is_unset(setting):
                self.settings[name] = setting
                self.values[name] = _converted(option, setting)

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def __getitem__(self, name: str) -> Any:
        option = OPTIONS.get(name)
        if option is None or name in self:
            return self.values[name]
        default = option.default_value()
        if option.components and default is not None:
            return parse_field(f"-{name}", default, option.components)
        return default

    def family(self, family: str) -> dict[str, Any]:
        """The values of a family of options, such as ``line_NAME``, by NAME."""
        option = OPTIONS[family]
        return {member(option, n): value for n, value in self.values.items() if find(n) is option}

    def overrides(self, name: str, other: str) -> bool:
        """Whether the option ``name`` was set after ``other``, and in another source."""
        order = list(self.settings)
        elsewhere = self.settings[name].file != self.settings[other].file
        return elsewhere and order.index(name) > order.index(other)
