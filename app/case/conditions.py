"""The boundary conditions of a case."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from app.case.manufactured import Exact
from app.expressions.fields import Field
from app.settings.declarations import find, member
from app.settings.given import EXACT, Given

_KINDS: dict[str, Literal["velocity", "traction", "div_stress"]] = {
    "bc_NAME_velocity": "velocity",
    "bc_NAME_traction": "traction",
    "bc_NAME_div_stress": "div_stress",
}


@dataclass(frozen=True)
class Condition:
    """A boundary condition. The value of an ``exact`` traction is the whole stress tensor."""

    name: str
    kind: Literal["velocity", "traction", "div_stress"]
    value: Field


def conditions_of(given: Given, exact: Exact | None, is_flow: bool) -> tuple[Condition, ...]:
    conditions = []
    for key, setting in given.settings.items():
        option = find(key)
        if option is None or option.name not in _KINDS:
            continue
        name, kind, value = member(option, key), _KINDS[option.name], given[key]
        if kind == "velocity" and not is_flow:
            # div sigma = rho du/dt - f, and a source F = grad f does not determine f.
            is_still = exact is None and value is not EXACT and value.is_zero
            if not (value is EXACT or (is_still and "source" not in given)):
                raise setting.error(
                    "needs the problem stated as a flow; with -source, -initial_stress or "
                    f"-exact_stress use -bc_{name}_div_stress"
                )
            kind = "div_stress"
        if value is EXACT:
            if exact is None:
                raise setting.error("'exact' needs -exact_stress or -exact_velocity")
            value = getattr(exact, "stress" if kind == "traction" else kind)
        conditions.append(Condition(name, kind, value))
    return tuple(conditions)
