"""Whether a case is solved as steady, and in which formulation. Both go by the case alone."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from app.case.conditions import settings_of_conditions
from app.expressions.fields import Field
from app.expressions.tree import number
from app.expressions.vocabulary import SHEAR_RATE
from app.runtime import data
from app.runtime.errors import InputError
from app.settings.given import Given
from app.settings.option import Setting

TIME_OPTIONS = (
    "dt",
    "final_time",
    "time_scheme",
    "theta",
    "steady_tol",
    "time_tolerance",
    "period",
)
"""Each takes back the -steady of a weaker source."""
_MIXED_SOLVERS = ("multigrid", "factored")
_STRESS_SOLVERS = (
    *("cg", "block-jacobi", "collective-jacobi", "deflated", "deflated-jacobi"),
    *("deflated-multigrid", "robust", "schwarz"),
)
_SYMMETRIC_METHODS = re.compile(
    r"(pipe|pipepr|pipel|gropp|st|q)?f?cg(rr|2)?|(pipe)?cr|minres|symmlq|nash|gltr"
)
_STRESS_OPTIONS = re.compile(r"pc_type|(deflation|rows|pc_deflation|pc_vpbjacobi)_.*")
_MIXED_OPTIONS = ("pressure_", "velocity_", "oseen_", "snes_")


class Formulation(NamedTuple):
    """``reason`` is a phrase that may follow "because". If it ``is_free``, the other would do."""

    name: str
    reason: str
    steady: bool
    is_free: bool = False


class _Need(NamedTuple):
    """What needs one of the formulations, and how the user does without it."""

    what: str
    cure: str
    setting: Setting

    def __str__(self) -> str:
        place = self.setting.place.removesuffix(": ")
        return f"{self.what} ({place})" if place else self.what


def _typed(setting: Setting, instead: str | None = "none") -> _Need:
    value = setting.value if isinstance(setting.value, str) and len(setting.value) < 25 else ""
    cure = f"give -{setting.name} {instead}" if instead else f"drop -{setting.name}"
    return _Need(f"-{setting.name} {value}".strip(), cure, setting)


def _needs_of_stress(given: Given, stress_data: list[str]) -> Iterator[_Need]:
    for name in stress_data:
        what = f"a problem stated for the pseudo-stress, by -{name},"
        yield _Need(what, "state it as a flow", given.settings[name])
    if given["formulation"] == "stress":
        yield _typed(given.settings["formulation"], "auto")
    if given["solver"] in _STRESS_SOLVERS:
        yield _typed(given.settings["solver"], "auto")
    for name, default in (("basis", "orthonormal"), ("penalty", "trace")):
        if given[name] != default:
            yield _typed(given.settings[name], default)
    for _, kind, setting in settings_of_conditions(given):
        if kind.needs == "stress":
            yield _typed(setting)
    for name, value in given.petsc.items():
        if name == "ksp_type" and _SYMMETRIC_METHODS.fullmatch((value or "").lower()):
            yield _typed(given.petsc_settings[name], "gmres")
        elif _STRESS_OPTIONS.fullmatch(name):
            yield _typed(given.petsc_settings[name], None)


def _needs_of_mixed(given: Given, steady: bool) -> Iterator[_Need]:
    if given["formulation"] == "mixed":
        yield _typed(given.settings["formulation"], "auto")
    if steady:
        yield _Need("-steady", "step in time with -steady false", given.settings["steady"])
    elif given["time_tolerance"]:
        yield _Need("-time_tolerance", "give a fixed -dt", given.settings["time_tolerance"])
    if given["period"] and not steady:
        yield _typed(given.settings["period"])
    for key in given.scalars:
        name = f"scalar_{key}_diffusivity"
        yield _typed(given.settings[name if name in given else key])
    if given["polymer"]:
        yield _typed(given.settings["polymer"])
    if given["steady_flow"]:
        yield _typed(given.settings["steady_flow"], "false")
    if given["convection"]:
        yield _Need("-convection", "give -convection false", given.settings["convection"])
    for name in _viscosities(given):
        if given[name].uses(SHEAR_RATE):
            yield _Need(f"shear_rate in -{name}", "use a Newtonian fluid", given.settings[name])
    regions = [f"region_{name}_permeability" for name in given.family("region_NAME_permeability")]
    for name in ("permeability", *regions):
        if may_drag(given[name]):
            yield _Need(f"-{name}", f"give -{name} inf", given.settings[name])
    for _, kind, setting in settings_of_conditions(given):
        if kind.needs == "mixed":
            yield _Need(f"-{setting.name}", "use another condition there", setting)
    if given["solver"] in _MIXED_SOLVERS:
        yield _typed(given.settings["solver"], "auto")


def may_drag(permeability: Field | None) -> bool:
    """Whether it is given, and not plainly infinite."""
    return permeability is not None and permeability.nodes != (number(math.inf),)


def _viscosities(given: Given) -> list[str]:
    regions = [f"region_{name}_viscosity" for name in given.family("region_NAME_viscosity")]
    return ["viscosity", *regions]


def viscosity_varies(given: Given) -> bool:
    """Whether the viscosity may differ from place to place."""
    fields = [given[name] for name in _viscosities(given)]
    return any(field.varies_in_space or field.nodes != fields[0].nodes for field in fields)


def _steps_scalars_alone(given: Given) -> bool:
    """Whether a case with scalars has the user's -steady, and times that are no weaker."""
    times = ("dt" if "dt" in given else "time_tolerance", "final_time")
    if not (given.scalars and given["steady"] and all(name in given for name in times)):
        return False
    setting = given.settings["steady"]
    is_shipped = setting.file is not None and setting.file.parent == data.OPTIONS.resolve()
    is_level = all(given.settings[name].file == setting.file for name in times)
    return is_level and not (is_shipped or setting.stored)


def has_steady_flow(given: Given) -> bool:
    """Whether the flow has no time derivative, although the case may step in time."""
    return bool(given["steady_flow"]) or _steps_scalars_alone(given)


def _is_steady(given: Given, needs_stress: bool) -> bool:
    """The user's own -steady yields only to a stronger time option; ours, to ``stress`` too."""
    if not given["steady"] or _steps_scalars_alone(given):
        return False
    if any(name in given and given.overrides(name, "steady") for name in TIME_OPTIONS):
        return False
    setting = given.settings["steady"]
    is_shipped = setting.file is not None and setting.file.parent == data.OPTIONS.resolve()
    can_step = "dt" in given and "final_time" in given
    return not (needs_stress and can_step and (is_shipped or setting.stored))


def decide(given: Given, stress_data: list[str]) -> Formulation:
    """The formulation of a case; ``stress_data`` are the options that state it for the stress."""
    stress = next(_needs_of_stress(given, stress_data), None)
    steady = _is_steady(given, stress is not None)
    mixed = next(_needs_of_mixed(given, steady), None)
    if stress and mixed:
        raise InputError(
            f"{mixed} needs the mixed formulation, but {stress} needs the stress formulation; "
            f"{stress.cure}, or {mixed.cure}"
        )
    if need := stress or mixed:
        is_asked = need.setting.name == "formulation"
        reason = f"{need.what} {'was given' if is_asked else 'needs it'}"
        return Formulation("stress" if stress else "mixed", reason, steady)
    if viscosity_varies(given):
        return Formulation("mixed", "the viscosity varies", steady)
    if "dt" not in given:
        return Formulation("mixed", "the run chooses its steps", steady)
    if given["solver"] == "direct":
        return Formulation("stress", "-solver direct then factors a symmetric matrix", steady)
    is_free = not any(name.startswith(_MIXED_OPTIONS) for name in given.petsc)
    return Formulation("mixed", "it is the default for a flow", steady, is_free)
