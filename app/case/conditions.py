"""The boundary conditions of a case: a class for each kind."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from app.case.manufactured import Exact
from app.expressions.fields import Field
from app.expressions.tree import ZERO, variable
from app.expressions.vocabulary import NORMALS
from app.settings.declarations import find, member
from app.settings.given import EXACT, Given
from app.settings.option import Setting


@dataclass(frozen=True)
class Condition:
    """The condition ``-bc_NAME_KIND``, whose ``value`` is a vector that may use the normal.

    ``option`` is the option as it was typed. A kind ``needs`` one formulation, or none. The value
    ``exact`` takes that member of a manufactured solution; a tensor is multiplied by the normal.
    """

    kind: ClassVar[str]
    needs: ClassVar[str | None] = None
    exact: ClassVar[str] = ""
    is_scalar: ClassVar[bool] = False
    name: str
    value: Field
    partner: str | None = None
    option: str = field(default="", compare=False)

    @classmethod
    def of(cls, name: str, value: Any, option: str, dimension: int) -> Condition:
        """The condition for an option's value."""
        return cls(name, value, None, option)

    @property
    def is_outlet(self) -> bool:
        """Whether it is an opening at a pressure, or a free outflow."""
        return False


class Wall(Condition):
    """The velocity is given."""


class Opening(Condition):
    """A traction is given, and fluid may cross."""


class Velocity(Wall):
    kind = exact = "velocity"


@dataclass(frozen=True)
class Inflow(Wall):
    """The value is a flow rate, in t alone."""

    kind, is_scalar = "inflow", True
    profile: str = "developed"


class Traction(Opening):
    """The pseudo-stress times the normal."""

    kind, exact = "traction", "stress"

    @property
    def is_outlet(self) -> bool:
        return self.is_scalar or self.value.is_zero


class Pressure(Traction):
    kind, is_scalar = "pressure", True

    @classmethod
    def of(cls, name: str, value: Any, option: str, dimension: int) -> Condition:
        nodes = tuple(-value.nodes[0] * variable(n) for n in NORMALS[:dimension])
        return cls(name, Field(option, nodes, value.text), None, option)


@dataclass(frozen=True)
class Resistance(Traction):
    """A uniform pressure that follows the flow rate. The ``circuit`` is R_p, C, R_d and P."""

    kind, needs = "resistance", "mixed"
    circuit: tuple[float, ...] = ()

    @classmethod
    def of(cls, name: str, value: Any, option: str, dimension: int) -> Condition:
        circuit = value if len(value) == 4 else (0.0, 0.0, *value)
        return cls(name, Field(option, (ZERO,) * dimension, "0"), None, option, circuit)


@dataclass(frozen=True)
class Windkessel(Resistance):
    """Its capacitor has the pressure ``start`` at t = 0."""

    kind = "windkessel"
    start: float = 0.0


class Load(Opening):
    """The Cauchy stress times the normal."""

    kind, needs, exact = "load", "mixed", "cauchy_stress"


class DivStress(Condition):
    kind, needs, exact = "div_stress", "stress", "div_stress"


class Slip(Condition):
    kind, needs = "slip", "mixed"

    @classmethod
    def of(cls, name: str, value: Any, option: str, dimension: int) -> Condition:
        return cls(name, Field(option, (ZERO,) * dimension, "0"), None, option)


class Periodic(Condition):
    """It joins the boundary to its ``partner``."""

    kind, needs = "periodic", "mixed"

    @classmethod
    def of(cls, name: str, value: Any, option: str, dimension: int) -> Condition:
        return cls(name, Field(option, (ZERO,) * dimension, "0"), value, option)


_KINDS = {
    f"bc_NAME_{kind.kind}": kind
    for kind in (
        *(Velocity, Inflow, Traction, Pressure, Resistance, Windkessel),
        *(Load, Slip, Periodic, DivStress),
    )
}


def settings_of_conditions(given: Given) -> list[tuple[str, type[Condition], Setting]]:
    """The boundary, the kind and the setting of each condition, in order."""
    return [
        (member(option, key), _KINDS[option.name], setting)
        for key, setting in given.settings.items()
        if (option := find(key)) and option.name in _KINDS and given[key] is not False
    ]


def _condition(
    given: Given, name: str, kind: type[Condition], setting: Setting, exact: Exact | None,
    is_flow: bool,
) -> Condition:  # fmt: skip
    option, value = f"-{setting.name}", given[setting.name]
    if issubclass(kind, Wall) and not is_flow:
        # div sigma = rho du/dt - f, and a source F = grad f does not determine f.
        is_still = kind is Velocity and exact is None and value is not EXACT and value.is_zero
        if not (value is EXACT or (is_still and "source" not in given)):
            raise setting.error(
                "needs the problem stated as a flow; with -source, -initial_stress or "
                f"-exact_stress use -bc_{name}_div_stress"
            )
        kind = DivStress
    if value is not EXACT:
        made = kind.of(name, value, option, given.dimension)
        if isinstance(made, Inflow):
            return replace(made, profile=given.family("bc_NAME_profile").get(name, made.profile))
        if isinstance(made, Windkessel):
            return replace(made, start=given.family("bc_NAME_initial_pressure").get(name, value[3]))
        return made
    if exact is None:
        raise setting.error("'exact' needs -exact_stress or -exact_velocity")
    return kind(name, getattr(exact, kind.exact), None, option)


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
