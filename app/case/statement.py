"""The data and the boundary conditions of a case, in one of the ways of stating a problem."""

from __future__ import annotations

from typing import Any

from app.case import manufactured
from app.case.conditions import conditions_of
from app.case.formulation import Formulation, decide, has_steady_flow, may_drag
from app.case.manufactured import Equations, Exact
from app.expressions.fields import Field
from app.settings.given import Given

_DATA = ("force", "initial_velocity", "source", "initial_stress")
_WAYS = (
    ("force", "gravity", "initial_velocity"),
    ("source", "initial_stress"),
    ("exact_stress",),
    ("exact_velocity", "exact_pressure"),
)


def _stated(given: Given) -> set[str]:
    """The options that state the problem. Zeros, the default, give way to the other statement."""
    flow, stress = ({name for name in way if name in given} for way in _WAYS[:2])
    stated = {name for way in _WAYS for name in way if name in given}
    if not all(given[name].is_zero for name in stress):
        return stated - {name for name in flow if given[name].is_zero}
    is_flow = (flow or given.family("bc_NAME_velocity")) and stated == flow | stress
    return flow if is_flow else stated


def _check_one_way(given: Given, stated: set[str]) -> None:
    used = [names[0] for way in _WAYS if (names := [name for name in way if name in stated])]
    if len(used) > 1:
        ways = "; ".join(" with ".join(f"-{name}" for name in way) for way in _WAYS)
        raise given.settings[used[1]].error(
            f"cannot go with -{used[0]}. State the problem in one way ({ways}); "
            f"'-{used[0]} none' takes that option back"
        )
    for name, partner in (_WAYS[3], _WAYS[3][::-1]):
        if name in given and partner not in given:
            raise given.settings[name].error(f"needs -{partner} too")
    for name in ("viscosity", "permeability"):
        if used and used[0].startswith("exact") and given.family(f"region_NAME_{name}"):
            raise given.settings[used[0]].error(
                f"cannot go with -region_NAME_{name}, since the data are derived from -{name}; "
                "write the regions into that with where(c, a, b)"
            )


def _force(given: Given) -> dict[str, Field]:
    """The force, with the weight of the fluid in it."""
    if "gravity" not in given:
        return {}
    weight = [g * given["density"] for g in given["gravity"].nodes]
    if "force" not in given:
        return {"force": Field("-gravity", tuple(weight))}
    total = tuple(f + w for f, w in zip(given["force"].nodes, weight, strict=True))
    return {"force": Field("-force plus -gravity", total)}


def _manufacture(given: Given, formulation: Formulation) -> tuple[Exact | None, dict[str, Field]]:
    fluid = given["viscosity"], given["density"]
    if "exact_stress" in given:
        with given.settings["exact_stress"].blamed():
            exact, source = manufactured.from_stress(given["exact_stress"], *fluid)
        return exact, {"source": source, "initial_stress": exact.stress.at_start()}
    if "exact_velocity" in given:
        velocity, pressure = given["exact_velocity"], given["exact_pressure"]
        is_steady = formulation.steady or has_steady_flow(given)
        equations = Equations(is_steady, given["convection"], formulation.name == "mixed")
        with given.settings["exact_velocity"].blamed():
            exact, force = manufactured.from_flow(velocity, pressure, *fluid, equations)
        if may_drag(given["permeability"]):
            force = manufactured.with_drag(force, velocity, fluid[0], given["permeability"])
        return exact, {"force": force, "initial_velocity": velocity.at_start()}
    return None, {name: given[name] for name in _DATA if name in given} | _force(given)


def stress_data(given: Given) -> list[str]:
    """The options that state the problem for the pseudo-stress; none if it is a flow."""
    return sorted(_stated(given) & {"source", "initial_stress", "exact_stress"})


def problem(given: Given) -> dict[str, Any]:
    """The fields of a Case that state the problem, and how it is solved."""
    _check_one_way(given, _stated(given))
    is_flow = not stress_data(given)
    formulation = decide(given, stress_data(given))
    exact, data = _manufacture(given, formulation)
    conditions = conditions_of(given, exact, is_flow)
    return {
        **dict.fromkeys(_DATA),
        **{name: field for name, field in data.items() if not field.is_zero},
        "exact": exact,
        "is_flow": is_flow,
        "conditions": conditions,
        "formulation": formulation.name,
        "formulation_reason": formulation.reason,
        "formulation_is_free": formulation.is_free,
        "steady": formulation.steady,
        "steady_flow": has_steady_flow(given) and not formulation.steady,
    }
