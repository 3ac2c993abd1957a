"""The winning settings, converted by their declarations."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from app.expressions.fields import parse_field
from app.expressions.parser import is_free_name
from app.expressions.tables import Table
from app.expressions.vocabulary import DimensionError
from app.runtime.errors import InputError
from app.settings import values
from app.settings.declarations import DEFAULTS_3D, OPTIONS, find, member, normal_name
from app.settings.files import FORMAT, NotStored
from app.settings.images import ImageArray
from app.settings.option import RANKS, Option, Setting
from app.settings.presets import petsc_value, solver_name
from app.settings.scalars import scalar_names
from app.settings.sources import INCLUDES, is_unset
from app.settings.tables import as_inline, is_inline, read_rows
from app.settings.unused import missing_model, refuse_if_misspelt

EXACT = "exact"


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
        elif name.startswith("options_file") and isinstance(value, list | tuple):
            settings += [Setting(name, as_text(path)) for path in value]
            continue
        elif value is None and name in INCLUDES:
            continue
        elif name == "mesh" and isinstance(value, np.ndarray):
            value = ImageArray(value)
        elif option is None or value is None or not option.is_field:
            value = as_text(value)
        settings.append(Setting(name, value))
    return settings


def is_mesh(value: Any) -> bool:
    """Whether the value of -mesh is a Mesh object."""
    return any(kind.__name__ == "Mesh" for kind in type(value).__mro__)


def _point_size(option: Option, value: Any) -> int | None:
    """The number of coordinates in each of an option's points, if it has any."""
    if option.convert is values.points and value:
        return len(value[0])
    if option.convert is values.line:
        return len(value) // 2
    return len(value) if option.convert is values.point else None


def _columns(table: Setting, columns: Setting | None) -> tuple[str, str] | None:
    """The columns to pick from a table. Rows that a case has stored are picked already."""
    if columns is None or is_unset(columns):
        return None
    if not (table.stored and is_inline(table.value)):
        with columns.blamed():
            return OPTIONS["table_NAME_columns"].value(as_text(columns.value))
    if not columns.stored:
        raise columns.error(f"the case has kept only two columns; give -{table.name} FILE again")
    return None


def _tables(settings: Mapping[str, Setting]) -> dict[str, Table]:
    option, tables = OPTIONS["table_NAME"], {}
    for key, setting in settings.items():
        if find(key) is not option or is_unset(setting):
            continue
        name, period = member(option, key), settings.get(f"{key}_period")
        if not is_free_name(name):
            raise setting.error(
                f"an expression cannot call {name}; choose a name of letters, digits and _ that "
                "has no meaning there yet"
            )
        columns = _columns(setting, settings.get(f"{key}_columns"))
        with setting.blamed():
            tables[name] = Table(name, read_rows(setting.value, columns))
        if period is not None and not is_unset(period):
            with period.blamed():
                length = OPTIONS["table_NAME_period"].value(as_text(period.value))
                tables[name] = replace(tables[name], period=length)
        if (kind := settings.get(f"{key}_interpolation")) is not None and not is_unset(kind):
            with kind.blamed():
                word = OPTIONS["table_NAME_interpolation"].value(as_text(kind.value))
            tables[name] = replace(tables[name], is_smooth=word == "smooth")
    return tables


def with_rows(settings: Mapping[str, Setting], tables: Mapping[str, Table]) -> dict[str, Setting]:
    """The settings with each table's rows in place of its file, which is then not needed again."""
    rows = {f"table_{name}": as_inline(table.rows) for name, table in tables.items()}
    return {
        name: replace(setting, value=rows.get(name, setting.value), stored=setting.stored or FORMAT)
        if name.removesuffix("_columns") in rows
        else setting
        for name, setting in settings.items()
    }


class Given:
    """``given[name]`` is an option's value or default; ``name in given`` says if it was set.

    ``misfits`` has an error for each value that does not fit ``dimension``. In its place stands a
    constant, or nothing, so that the rest can be checked before the mesh's dimension is known.
    """

    def __init__(self, settings: Mapping[str, Setting], dimension: int) -> None:
        self.dimension = dimension
        self.settings: dict[str, Setting] = {}
        self.values: dict[str, Any] = {}
        self.petsc: dict[str, str | None] = {}
        self.petsc_settings: dict[str, Setting] = {}
        self.misfits: list[DimensionError] = []
        self.ignored: list[str] = []
        self.tables, self.scalars = _tables(settings), scalar_names(settings)
        for name, setting in settings.items():
            option = find(name)
            if option is None:
                self._add_foreign(setting)
            elif not is_unset(setting):
                self._add(option, setting)

    def _add_foreign(self, setting: Setting) -> None:
        try:
            refuse_if_misspelt(setting)
        except InputError as error:
            if setting.stored != 1:
                raise
            self.ignored.append(str(error))  # format 1 stored it, and it never acted
            return
        if advice := missing_model(setting.name):
            refusal = setting.error(f"no such option; {advice}")
            if setting.stored not in (1, 2):  # those formats may hold it, and it never acted
                raise refusal
            self.ignored.append(str(refusal))
        elif not isinstance(setting.value, NotStored):
            self.petsc[setting.name] = petsc_value(setting)
            self.petsc_settings[setting.name] = setting

    def _add(self, option: Option, setting: Setting) -> None:
        try:
            with setting.blamed():
                value = self._converted(option, setting.name, setting.value)
        except DimensionError as error:
            self.misfits.append(error)
            if not option.is_field:
                return
            value = self._converted(option, setting.name, "0" if RANKS[option.metavar] else "1")
        self.settings[setting.name], self.values[setting.name] = setting, value

    def _converted(self, option: Option, name: str, value: Any) -> Any:
        d = self.dimension
        if isinstance(value, NotStored):
            raise InputError(
                "that run had a Python object here, which no file can hold; give the option again"
            )
        if isinstance(value, str | None):
            value = option.value(value)
        elif name == "mesh" and (is_mesh(value) or isinstance(value, ImageArray)):
            return value
        elif not option.is_field:
            raise InputError(f"needs {option.usage}, not a {type(value).__name__}")
        if (size := _point_size(option, value)) not in (None, d):
            raise DimensionError(
                f"the mesh is {d}D, so a point has {d} coordinates, not {size}; "
                "the decimal mark is a point"
            )
        if not option.is_field:
            return solver_name(value) if name == "solver" else value
        is_condition = name.startswith("bc_") and option.metavar == "VECTOR"
        if is_condition and isinstance(value, str) and value.strip().lower() == EXACT:
            return EXACT
        components = d ** RANKS[option.metavar]
        return parse_field(
            f"-{name}",
            value,
            components,
            dimension=d,
            variables=(*option.variables, *(self.scalars.values() if option.is_coupled else ())),
            scalars=self.scalars.values(),
            tables=self.tables,
        )

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def __getitem__(self, name: str) -> Any:
        option = OPTIONS.get(name)
        if option is None or name in self:
            return self.values[name]
        text = DEFAULTS_3D.get(name, option.default) if self.dimension == 3 else option.default
        return option.default_value() if text is None else self._converted(option, name, text)

    def family(self, family: str) -> dict[str, Any]:
        """The values of a family of options, such as ``line_NAME``, by NAME."""
        option = OPTIONS[family]
        return {member(option, n): value for n, value in self.values.items() if find(n) is option}

    def overrides(self, name: str, other: str) -> bool:
        """Whether the option ``name`` was set after ``other``, and in another source."""
        order = list(self.settings)
        elsewhere = self.settings[name].file != self.settings[other].file
        return elsewhere and order.index(name) > order.index(other)
