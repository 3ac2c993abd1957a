"""The boundary conditions of a case."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from app.case.manufactured import Exact
from app.expressions.fields import Field
from app.expressions.tree import ZERO, variable
from app.expressions.vocabulary import NORMALS
from app.settings.declarations import find, member
from app.settings.given import EXACT, Given
from app.settings.option import Setting

Kind = Literal["velocity", "traction", "div_stress", "load", "slip", "inflow", "periodic"]
_KINDS: dict[str, Kind] = {
    "bc_NAME_velocity": "velocity",
    "bc_NAME_inflow": "inflow",
    "bc_NAME_traction": "traction",
    "bc_NAME_pressure": "traction",
    "bc_NAME_load": "load",
    "bc_NAME_slip": "slip",
    "bc_NAME_periodic": "periodic",
    "bc_NAME_div_stress": "div_stress",
}
_EXACT_VALUES = {"traction": "stress", "load": "cauchy_stress"}


@dataclass(frozen=True)
class Condition:
    """A boundary condition, whose ``value`` may use the outward normal.

    The value of an ``exact`` traction or load is a whole tensor, to be multiplied by the normal.
    That of an inflow is a scalar of t alone, and that of slip or periodic is the zero vector.
    ``partner`` is the boundary that a periodic one is joined to. ``option`` is the option as it
    was typed, such as ``-bc_outlet_pressure``.
    """

    name: str
    kind: Kind
    value: Field
    partner: str | None = None
    option: str = field(default="", compare=False)

    @property
    def is_outlet(self) -> bool:
        """Whether it is an opening at a pressure, or a free outflow."""
        return self.kind == "traction" and (self.value.is_zero or self.option.endswith("_pressure"))


def settings_of_conditions(given: Given) -> list[tuple[str, Kind, Setting]]:
    """The boundary, the kind and the setting of each condition, in order."""
    return [
        (member(option, key), _KINDS[option.name], setting)
        for key, setting in given.settings.items()
        if (option := find(key)) and option.name in _KINDS and given[key] is not False
    ]


def _condition(
    given: Given, name: str, kind: Kind, setting: Setting, exact: Exact | None, is_flow: bool
) -> Condition:
    option, value = f"-{setting.name}", given[setting.name]
    if kind in ("slip", "periodic"):
        zero = Field(option, (ZERO,) * given.dimension, "0")
        return Condition(name, kind, zero, value if kind == "periodic" else None, option)
    if kind in ("velocity", "inflow") and not is_flow:
        # div sigma = rho du/dt - f, and a source F = grad f does not determine f.
        is_still = kind == "velocity" and exact is None and value is not EXACT and value.is_zero
        if not (value is EXACT or (is_still and "source" not in given)):
            raise setting.error(
                "needs the problem stated as a flow; with -source, -initial_stress or "
                f"-exact_stress use -bc_{name}_div_stress"
            )
        kind = "div_stress"
    if value is EXACT:
        if exact is None:
            raise setting.error("'exact' needs -exact_stress or -exact_velocity")
        value = getattr(exact, _EXACT_VALUES.get(kind, kind))
    elif setting.name.endswith("_pressure"):
        normal = map(variable, NORMALS[: given.dimension])
        value = Field(option, tuple(-value.nodes[0] * n for n in normal), value.text)
    return Condition(name, kind, value, None, option)


def conditions_of(given: Given, exact: Exact | None, is_flow: bool) -> tuple[Condition, ...]:
    """The conditions in order, with one for each boundary; a periodic pair has one for both."""
    by_boundary: dict[str, Condition] = {}
    for name, kind, setting in settings_of_conditions(given):
        new = _condition(given, name, kind, setting, exact, is_flow)
        if new.partner == name:
            raise setting.error(f"joins {name} to itself; name the boundary across from it")
        old = by_boundary.get(name)
        if old and (old.name, old.partner) == (new.partner, name):  # the pair, stated both ways
            continue
        for boundary in filter(None, (name, new.partner)):
            if old := by_boundary.get(boundary):
                raise setting.error(
                    f"the boundary {boundary} has two conditions, {old.option} and {new.option}; "
                    f"drop one, or take it back with {old.option} none"
                )
            by_boundary[boundary] = new
    return tuple(condition for name, condition in by_boundary.items() if name == condition.name)
