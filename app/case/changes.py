"""What a restart changes of the problem that a checkpoint solved."""

from __future__ import annotations

import dataclasses
import re
from pathlib import Path
from typing import Any

from app.case.case import Case
from app.case.formulation import decide, viscosity_varies
from app.case.scalars import Scalar
from app.case.statement import stress_data
from app.expressions.fields import Field
from app.runtime.errors import InputError
from app.settings.declarations import GROUPS, OPTIONS, find
from app.settings.files import FORMAT_LINE, NotStored, settings_in_text
from app.settings.given import Given
from app.settings.sources import latest

_DATA = {
    *(option.name for title in ("Fluid", "Polymer", "Boundaries") for option in GROUPS[title]),
    *("force", "gravity", "source", "exact_stress", "exact_velocity", "exact_pressure"),
    *(o.name for o in GROUPS["Scalars"] if not re.search("initial|coupling", o.name)),
}
_UPDATES = re.compile(
    r"force|gravity|source|dt|final_time|steady_tol|time_tolerance|scalar_.+_source"
    r"|(bc|table|line)_.+(?<!_where)(?<!_initial_pressure)(?<!_profile)"
)


def _coupling(case: Case) -> list[Any]:
    """What the set-up of the scalars has taken from their data."""
    names = [scalar.name for scalar in case.scalars]
    found: list[Any] = [[n for n in names if case.scalar_force and case.scalar_force.uses(n)]]
    for scalar in case.scalars:
        uses = {(n, f.by(n).uses(*names)) for f in scalar.reactions for n in names if f.uses(n)}
        found += [{(c.name, c.kind) for c in scalar.conditions}, uses]
    return found


def _in_order(new: Scalar, old: Scalar) -> Scalar:
    now = {c.name: c for c in new.conditions}
    return dataclasses.replace(new, conditions=tuple(now[c.name] for c in old.conditions))


def updated(case: Case, options: dict[str, Any]) -> Case:
    """A case that has been set up, with other data. What would need a new set-up is refused."""
    fixed = [f"-{name}" for name in options if not _UPDATES.fullmatch(name.lower())]
    new = case.replace(**options)
    fixed += ["the formulation"] * bool(new.time_tolerance and case.formulation == "stress")
    fixed += ["-steady, which a time option takes back"] * (new.steady != case.steady)
    old, now = ({(type(c), c.name, c.partner): c for c in x.conditions} for x in (case, new))
    fixed += [f"the kind of condition on {name}" for _, name, _ in old.keys() ^ now.keys()]
    fixed += ["which conditions a scalar has, or what depends on it"] * (
        _coupling(new) != _coupling(case)
    )
    if fixed:
        raise InputError(
            f"update keeps the set-up, so it cannot change {fixed[0]}; make a new Simulation of "
            "case.replace(...) for that"
        )
    conditions = tuple(now[key] for key in old)
    return dataclasses.replace(
        new,
        conditions=conditions,
        time_scheme=case.time_scheme,
        scalars=tuple(map(_in_order, new.scalars, case.scalars)),
        formulation=case.formulation,
        has_mesh_degrees=case.has_mesh_degrees,
    )


def _value(given: Given, name: str) -> Any:
    """An option's value, in a form that does not depend on how it was typed."""
    value = given[name] if name in given or name in OPTIONS else None
    if isinstance(value, Field):
        return None if value.is_zero and name in ("force", "gravity", "source") else value.nodes
    return value if name.endswith("_initial_pressure") else value or None


def _compared(stored_options_text: str, case: Case) -> tuple[Given, Given, set[str]]:
    """The stored options and the case's, and the names of those that were Python objects."""
    if _is_first_format(stored_options_text):  # it took today's -gravity for an option of PETSc
        stored_options_text = stored_options_text.partition("\n# PETSc\n")[0]
    stored = latest(settings_in_text(stored_options_text, Path("case.opts")))
    lost = {name for name, setting in stored.items() if isinstance(setting.value, NotStored)}
    stand_ins = {name: case.settings[name] for name in lost & case.settings.keys()}
    kept = {name: setting for name, setting in stored.items() if name not in lost}
    return Given(kept | stand_ins, case.dimension), Given(case.settings, case.dimension), lost


def _is_first_format(stored_options_text: str) -> bool:
    return stored_options_text.startswith(f"{FORMAT_LINE}1,")


def changed_start(stored_options_text: str, case: Case) -> list[str]:
    """The options that give the case a state at t = 0 other than the stored one."""
    before, now, _ = _compared(stored_options_text, case)
    given = [name for name in ("initial_velocity", "initial_stress") if getattr(case, name)]
    given += [
        f"bc_{name}_initial_pressure"
        for name in before.family("bc_NAME_windkessel").keys() & now.family("bc_NAME_windkessel")
    ]
    given += [f"scalar_{key}_initial" for key in now.scalars if key in before.scalars]
    return [f"-{n}" for n in given if n in now and _value(before, n) != _value(now, n)]


def changed_mesh(stored_options_text: str, case: Case, *more: str) -> list[str]:
    """The options that shape the mesh, or are among ``more``, and are not as they were stored."""
    before, now, _ = _compared(stored_options_text, case)
    names = [option.name for title in ("Mesh", "Images") for option in GROUPS[title]] + [*more]
    for given in (before, now):
        names += [f"bc_{name}_periodic" for name in given.family("bc_NAME_periodic")]
    return [f"-{n}" for n in dict.fromkeys(names) if _value(before, n) != _value(now, n)]


def with_stored_viscosity(stored_options_text: str, case: Case) -> Case:
    """The case with the viscosities that were stored, in its own regions."""
    before = _compared(stored_options_text, case)[0]
    stored = before.family("region_NAME_viscosity")
    if lacking := sorted(stored.keys() - case.region_viscosity.keys()):
        raise InputError(
            f"a checkpoint of format 1 needs its -region_{lacking[0]}_viscosity; give that the "
            "value of -viscosity instead of none"
        )
    regions = {name: stored.get(name, before["viscosity"]) for name in case.region_viscosity}
    return dataclasses.replace(case, viscosity=before["viscosity"], region_viscosity=regions)


def changed_data(stored_options_text: str, case: Case, *, functions: bool = False) -> list[str]:
    """The options, with their dashes, that change the data or the equations of a stored case.

    A changed table shows as the options that use it. No file can hold a Python function, so one
    that takes the place of another counts as a change only with ``functions``.
    """
    before, now, lost = _compared(stored_options_text, case)
    is_first_format = _is_first_format(stored_options_text)
    changed = set()
    for name in {*before.settings, *lost, *case.settings}:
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
