"""What a restart changes of the problem that a checkpoint solved."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from app.case.case import Case
from app.case.formulation import decide, viscosity_varies
from app.case.statement import stress_data
from app.expressions.fields import Field
from app.settings.declarations import GROUPS, OPTIONS, find
from app.settings.files import FORMAT_LINE, NotStored, settings_in_text
from app.settings.given import Given
from app.settings.sources import latest

_DATA = {
    *(option.name for title in ("Fluid", "Boundaries") for option in GROUPS[title]),
    *("force", "gravity", "source", "exact_stress", "exact_velocity", "exact_pressure"),
}


def _value(given: Given, name: str) -> Any:
    """An option's value, in a form that does not depend on how it was typed."""
    value = given[name] if name in given or name in OPTIONS else None
    if isinstance(value, Field):
        return None if value.is_zero and name in ("force", "gravity", "source") else value.nodes
    return value or None


def changed_data(stored_options_text: str, case: Case, *, functions: bool = False) -> list[str]:
    """The options, with their dashes, that change the data or the equations of a stored case.

    A changed table shows as the options that use it. No file can hold a Python function, so one
    that takes the place of another counts as a change only with ``functions``.
    """
    is_first_format = stored_options_text.startswith(f"{FORMAT_LINE}1,")
    if is_first_format:  # it took options that are ours today, such as -gravity, for PETSc's
        stored_options_text = stored_options_text.partition("\n# PETSc\n")[0]
    stored = latest(settings_in_text(stored_options_text, Path("case.opts")))
    lost = {name for name, setting in stored.items() if isinstance(setting.value, NotStored)}
    stand_ins = {name: case.settings[name] for name in lost & case.settings.keys()}
    kept = {name: setting for name, setting in stored.items() if name not in lost}
    before, now = Given(kept | stand_ins, case.dimension), Given(case.settings, case.dimension)
    changed = set()
    for name in {*stored, *case.settings}:
        if (option := find(name)) is None or option.name not in _DATA:
            continue
        if name in lost:
            value = now.values.get(name)
            if functions or not isinstance(value, Field) or value.text is not None:
                changed.add(name)
        elif _value(before, name) != _value(now, name):
            changed.add(name)
    if before["steady"] != case.steady:
        changed.add("steady")
    if viscosity_varies(now) and not changed:  # only then do the formulations' equations differ
        earlier = "stress" if is_first_format else decide(before, stress_data(before)).name
        changed |= {"formulation"} if earlier != case.formulation else set()
    return sorted(f"-{name}" for name in changed)
