"""The options of ``polystokes permeability``, and the flows that they stand for. Needs no MPI."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from app.case.case import Case
from app.expressions.spelling import excerpt, nearest
from app.runtime.errors import InputError
from app.settings import values
from app.settings.declarations import GROUPS, OPTIONS, find
from app.settings.option import Option, Setting
from app.settings.sources import expanded, is_unset, latest

AXES, FORMAT, RESULT = "xyz", 1, "permeability.json"
OWN = (
    Option(
        "tolerance",
        "REL",
        "refine until each error bar is within this share of its value",
        values.between(1e-6, 1),
        "0.05",
    ),
    Option(
        "directions",
        "x,y,z",
        "the axes along which the fluid is driven",
        values.list_of(values.choice(*AXES)),
        otherwise="all",
    ),
    Option(
        "sides",
        "sealed|periodic",
        "pressures on two ends and slip on the other sides, or a sample that repeats",
        values.choice("sealed", "periodic"),
        "sealed",
    ),
    Option("restart", "DIR", "go on from the last round in DIR, with that run's options"),
)
_OF_A_RUN = re.compile(
    "mesh.*|image_.*|.*permeability|degree|max_unknowns|solver|output|overwrite|max_wall_time"
)
BORROWED = tuple(option for name, option in OPTIONS.items() if _OF_A_RUN.fullmatch(name))
_NOT_STORED = ("output", "overwrite", "max_wall_time")
_SHAPING = re.compile("mesh_(scale|walls)|.*permeability")


def stored_result(folder: Path) -> dict[str, Any]:
    """The content of an earlier run's permeability.json."""
    try:
        found: dict[str, Any] = json.loads((folder / RESULT).read_bytes())
        if found["format"] != FORMAT:
            raise InputError(f"-restart: {folder / RESULT} has a later format; update polystokes")
        return found | {key: dict(found[key]) for key in ("options", "rounds", "samples")}
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"-restart: {folder} has no {RESULT} that can be read; name an earlier run's -output"
        ) from None


@dataclass(frozen=True)
class Request:
    """``base`` has the sample, the solver and the output, and walls all round.

    ``options`` are those that a restart inherits, and ``earlier`` is the result that it found.
    """

    base: Case
    tolerance: float
    directions: tuple[str, ...] | None
    is_periodic: bool
    restart: Path | None
    options: dict[str, str | None]
    earlier: dict[str, Any]

    @classmethod
    def of(cls, given: Sequence[Setting], output: str | None = None) -> Request:
        """``output`` is the folder if the settings name none."""
        settings, earlier, restart = latest(list(expanded(given))), {}, None
        if (asked := settings.pop("restart", None)) and not is_unset(asked):
            earlier = stored_result(restart := Path(asked.value))
            inherited = [Setting(*item) for item in earlier["options"].items()]
            settings = latest([*inherited, Setting("output", str(restart)), *settings.values()])
        elif output:
            settings.setdefault("output", *expanded([Setting("output", output)]))
        if "mesh" not in settings:
            raise InputError("permeability needs a sample: an image or a mesh")
        options = {
            name: setting.value
            for name, setting in settings.items()
            if name not in _NOT_STORED and isinstance(setting.value, str | None)
        }
        tolerance, directions, sides = (_taken(option, settings) for option in OWN[:3])
        for name, setting in settings.items():
            if (option := find(name)) and option not in BORROWED:
                raise setting.error(
                    "permeability chooses the fluid, the conditions and the results itself; "
                    "leave this option out"
                )
            if not option and (meant := nearest(name, [own.name for own in OWN], 0.8)):
                raise setting.error(f"no such option; did you mean -{meant}?")
        own = {"steady": "true", "guess_size": "0", "bc_rest_velocity": "0"}
        base = Case.from_settings(settings | {name: Setting(name, own[name]) for name in own})
        return cls(base, tolerance, directions, sides == "periodic", restart, options, earlier)

    @property
    def is_porous(self) -> bool:
        return any(name.endswith("permeability") for name in self.base.settings)

    @property
    def shaping(self) -> str:
        """What the answer depends on, besides the voxels or the cells."""
        kept = sorted(item for item in self.options.items() if _SHAPING.fullmatch(item[0]))
        return repr([kept, self.is_periodic])

    def axes(self, dimension: int) -> list[int]:
        chosen = [AXES.index(name) for name in dict.fromkeys(self.directions or AXES[:dimension])]
        if max(chosen) >= dimension:
            raise InputError("-directions: the sample is 2D, so it has no z; give x, y or both")
        return chosen

    def case(self, dimension: int, conditions: Mapping[str, str], **options: Any) -> Case:
        """The flow under some conditions, for a mesh that is given apart from it."""
        apart = {option.name for option in (*GROUPS["Mesh"], *GROUPS["Images"])}
        kept = {n: s for n, s in self.base.settings.items() if n not in apart and n != "output"}
        added = {"mesh": "hex:1" if dimension == 3 else "quad:1", **conditions, **options}
        case = Case.from_settings({n: Setting(n, str(added[n])) for n in added} | kept, dimension)
        return replace(case, has_bare_walls=True)


def _taken(option: Option, settings: dict[str, Setting]) -> Any:
    setting = settings.pop(option.name, None)
    if setting is None or is_unset(setting):
        return option.default_value()
    if not isinstance(setting.value, str | None):
        raise setting.error(f"needs text or a number, not {excerpt(repr(setting.value))}")
    with setting.blamed():
        return option.value(setting.value)
