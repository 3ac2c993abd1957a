"""The polymer in a case's fluid."""

from __future__ import annotations

import math
from dataclasses import dataclass

from app.case.formulation import may_drag
from app.expressions.fields import Field
from app.settings.given import Given

_PARAMETERS = {
    "giesekus": ("the mobility α, from 0 to 1", 0.0, 1.0),
    "ptt": ("the extensibility ε, 0 or more", 0.0, math.inf),
    "fene_p": ("the square L² of the greatest length, above 3", math.nextafter(3, 4), math.inf),
}


@dataclass(frozen=True)
class Polymer:
    model: str
    viscosity: Field
    time: Field
    parameter: float


def _parameter(given: Given, model: str) -> float:
    if model not in _PARAMETERS:
        return 0.0
    what, least, most = _PARAMETERS[model]
    if (value := given["polymer_parameter"]) is None:
        raise given.settings["polymer"].error(f"{model} needs -polymer_parameter: {what}")
    if not least <= value <= most:
        raise given.settings["polymer_parameter"].error(f"for {model} it is {what}, not {value:g}")
    return float(value)


def polymer_of(given: Given, is_named: bool) -> Polymer | None:
    """If -polymer ``is_named`` as ``none``, its other options are taken back with it."""
    names = "polymer_viscosity", "polymer_time"
    if (model := given["polymer"]) is None:
        for name in (name for name in (*names, "polymer_parameter") if name in given):
            if not is_named:
                raise given.settings[name].error("needs a model too, such as -polymer oldroyd_b")
        return None
    setting = given.settings["polymer"]
    if missing := [f"-{name}" for name in names if name not in given]:
        raise setting.error(f"needs {' and '.join(missing)} too")
    if "exact_velocity" in given:
        raise setting.error(
            "cannot go with -exact_velocity, as a polymer's stress has no formula; give the "
            "-force and the boundary values yourself"
        )
    if any(
        map(may_drag, [given["permeability"], *given.family("region_NAME_permeability").values()])
    ):
        raise setting.error("cannot go with a permeability; mesh the pores instead")
    return Polymer(model, given[names[0]], given[names[1]], _parameter(given, model))


def unused_parameter(given: Given) -> list[str]:
    is_idle = given["polymer"] not in (None, *_PARAMETERS) and "polymer_parameter" in given
    return [f"the option -polymer_parameter was not used; {given['polymer']} has none"] * is_idle
