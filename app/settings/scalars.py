"""The names of the carried scalars, which expressions may then use."""

from __future__ import annotations

from collections.abc import Mapping

from app.expressions.parser import is_free_name
from app.settings.declarations import OPTIONS, find, member
from app.settings.option import Setting
from app.settings.sources import is_unset

AGE = "age"
_FIELDS = ("velocity", "stress", "cauchy_stress", "polymer_stress", "vorticity", "error_indicator")
"""Results whose names go on, with a component or a scalar."""
_RESULTS = "u v w s pressure viscosity permeability point points cell rank degree polymer_stretch"


def shown(key: str) -> str:
    """Options have no letter case, and t is the time; so the scalar t is T."""
    return "T" if key == "t" else key


def scalar_names(settings: Mapping[str, Setting]) -> dict[str, str]:
    """For each declared scalar, as its options spell it, its name in expressions and results."""
    option = OPTIONS["scalar_NAME_diffusivity"]
    names: dict[str, str] = {}
    for name, setting in settings.items():
        if is_unset(setting):
            continue
        if name == AGE:
            with setting.blamed():
                names |= {AGE: AGE} if OPTIONS[AGE].value(setting.value) else {}
        elif find(name) is option:
            key = member(option, name)
            is_free = (key == "t" or is_free_name(key)) and f"table_{key}" not in settings
            is_clear = find(f"bc_a_scalar_{key}") is OPTIONS["bc_SIDE_scalar_NAME"]
            is_result = any(key == r or key.startswith(f"{r}_") for r in _FIELDS)
            if not (is_free and is_clear) or is_result or key in _RESULTS.split():
                raise setting.error(
                    f"a scalar cannot be called {key}; choose a name of letters, digits and _ "
                    "that has no meaning yet in expressions, conditions or results"
                )
            names[key] = shown(key)
    return names
