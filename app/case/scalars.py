"""The scalars that a case's flow carries, and their conditions."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from app.expressions.fields import Field
from app.expressions.spelling import did_you_mean
from app.expressions.tree import ONE, ZERO, substitute, variable
from app.settings.declarations import find, member
from app.settings.given import Given
from app.settings.scalars import AGE

KINDS = ("scalar", "flux", "entering")


@dataclass(frozen=True)
class ScalarCondition:
    """``-bc_NAME_KIND_...``: the value, the diffusive flux, or the value of fluid that enters."""

    name: str
    kind: str
    value: Field

    @property
    def option(self) -> str:
        return self.value.name


@dataclass(frozen=True)
class Scalar:
    """capacity (∂c/∂t + u·∇c) = div(diffusivity ∇c) + source.

    The age ``enters_at_zero`` wherever it has no condition, and need not have a ``diffusivity``.
    """

    name: str
    diffusivity: Field | None
    capacity: Field
    source: Field
    initial: Field
    conditions: tuple[ScalarCondition, ...]
    enters_at_zero: bool = False
    key: str = field(default="", compare=False)

    @property
    def reactions(self) -> list[Field]:
        """The data that may depend on scalars."""
        return [self.source, *(c.value for c in self.conditions if c.kind == "flux")]


def timed_data(scalars: Iterable[Scalar], force: Field | None) -> list[Field]:
    """The scalars' data and the force that they give, with 1 in place of each scalar."""
    fields = [f for s in scalars for f in (s.source, *(c.value for c in s.conditions))]
    fields += [force] if force else []
    for name in (scalar.name for scalar in scalars):
        stand_in = variable("x") * 0.37 + ONE  # no number, which might cancel a factor in t
        fields = [replace(f, nodes=substitute(f.nodes, variable(name), stand_in)) for f in fields]
    return fields


def _conditions(given: Given) -> dict[str, list[ScalarCondition]]:
    """By the scalar's key. A boundary's name may itself hold the word scalar or flux."""
    found: dict[str, list[ScalarCondition]] = {key: [] for key in given.scalars}
    for name, setting in given.settings.items():
        if (option := find(name)) is None:
            continue
        if option.name.startswith("scalar_"):
            key, fits = member(option, name), []
        elif "SIDE" in option.name:
            key = name.rpartition(f"_{option.name.split('_')[2]}_")[2]
            fits = [(k, kind) for k in found for kind in KINDS if name.endswith(f"_{kind}_{k}")]
        else:
            continue
        if fits:
            key, kind = max(fits, key=lambda fit: len(fit[0]))
            side = name.removeprefix("bc_").removesuffix(f"_{kind}_{key}")
            found[key].append(ScalarCondition(side, kind, given[name]))
        elif key not in found:
            raise setting.error(
                f"there is no scalar {key}; -scalar_{key}_diffusivity declares it"
                f"{did_you_mean(key, found)}"
            )
    return found


def scalars_of(given: Given, force: Field | None) -> dict[str, Any]:
    """The fields of a Case. A ``force`` that depends on scalars becomes the ``scalar_force``."""
    scalars = []
    for key, conditions in _conditions(given).items():
        is_age, values = key == AGE and given[AGE], {}
        for word, default in (
            ("capacity", ONE),
            ("source", ONE if is_age else ZERO),
            ("initial", ZERO),
        ):
            name = f"scalar_{key}_{word}"
            values[word] = given[name] if name in given else Field(f"-{name}", (default,))
        diffusivity = given.values.get(f"scalar_{key}_diffusivity")
        scalars.append(
            Scalar(
                given.scalars[key],
                diffusivity,
                **values,
                conditions=tuple(conditions),
                enters_at_zero=is_age,
                key=key,
            )
        )
    for name in (name for name in ("exact_velocity",) if name in given):
        if given["viscosity"].uses(*given.scalars.values()):
            raise given.settings[name].error("cannot go with a viscosity that depends on a scalar")
    acts = force is not None and force.uses(*given.scalars.values())
    return {"scalars": tuple(scalars), "scalar_force": None} | (
        {"force": None, "scalar_force": force} if acts else {}
    )
