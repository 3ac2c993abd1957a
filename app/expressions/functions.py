"""A user's Python function as a part of an expression tree."""

from __future__ import annotations

import inspect
import operator
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.expressions.tree import Node, node, variable
from app.expressions.vocabulary import AXES, NORMALS, SHEAR_RATE, DimensionError
from app.runtime.arrays import Floats
from app.runtime.errors import InputError

_TIMES = ("t", "time")
_FIELDS = """
    u v w p c t ux uy uz vx vy vz vel velocity speed pressure stress cauchy_stress sigma vorticity
    omega viscosity mu density rho temp temperature concentration age q flux flow_rate n nx ny nz
    normal normals rate shear shear_rate strain_rate gamma gamma_dot gammadot gdot
"""
"""Names that stand for something other than a coordinate or the time; so does a capital T."""


@dataclass(frozen=True, eq=False)
class _Call:
    """Passes ``variables``, the last of them as ``keywords``, and gives a row a component."""

    name: str
    function: Callable[..., Any]
    components: int
    variables: tuple[str, ...]
    keywords: tuple[str, ...]

    def __call__(self, *values: Any) -> Floats:
        shape = np.broadcast_shapes(*map(np.shape, values))
        args = [
            value if name == "t" else np.array(np.broadcast_to(value, shape))
            for name, value in zip(self.variables, values, strict=True)
        ]
        first = len(args) - len(self.keywords)
        try:
            named = dict(zip(self.keywords, args[first:], strict=True))
            result = self.function(*args[:first], **named)
            rows = [result] if self.components == 1 else list(result)
            if self.components > 1 and len(rows) ** 2 == self.components:
                rows = [entry for row in rows for entry in row]
            if len(rows) != self.components:
                raise ValueError(f"it gave {len(rows)} components")
            arrays = [np.asarray(row).astype(float, casting="same_kind") for row in rows]
            return np.stack([np.broadcast_to(row.squeeze(), shape) for row in arrays])
        except Exception as error:
            axes = sum(name in AXES for name in self.variables)
            raise InputError(
                f"the function for {self.name} failed ({type(error).__name__}: {error}); "
                f"{f'on this {axes}D mesh ' * bool(axes)}it must take {', '.join(self.variables)}, "
                f"and give {self.components} real array(s) or number(s)"
            ) from error


def _misleads(name: str, meant: str | None, first: str, is_timed: bool) -> bool:
    """Whether a parameter's name promises something other than the variable ``meant`` for it."""
    word = name.lower().strip("_")
    if (first, name) in (("a", "c"), ("X", "T")):  # a, b, c and X, Y, T name nothing else
        return False
    if name == meant or (word == meant and name != "T") or word in ("", "time"):
        return False
    return word in (*AXES, *_FIELDS.split()) or (meant == "t" and not is_timed)


def _refusal(name: str, meant: str | None, axes: tuple[str, ...]) -> InputError:
    form = ", ".join(axes)
    given = f"would be given {'the time' if meant == 't' else meant}" if meant else "has no value"
    takes = f"({form}) or ({form}, t), in that order, and then nx, ny, nz or shear_rate by name"
    return InputError(
        f"the function's parameter {name} {given}; it must take "
        f"{takes if axes else 't alone'}, and cannot depend on the flow's other fields"
    )


def _signature(
    function: Callable[..., Any], axes: tuple[str, ...], is_timed: bool, scalars: Collection[str]
) -> tuple[list[str], list[str]]:
    """The variables that a function takes, and the keywords by which it takes the last ones."""
    if isinstance(function, np.ufunc):
        return [*axes, "t"][: function.nin], []
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return [*axes, "t"], []
    waiting, is_positional = [*axes, "t"], True
    variables: list[str] = []
    keywords: list[str] = []
    for parameter in parameters:
        name = parameter.name
        is_optional = parameter.default is not parameter.empty
        if parameter.kind is parameter.VAR_POSITIONAL:
            variables, waiting = variables + waiting * is_positional, []
            continue
        if name in (*NORMALS, SHEAR_RATE, *scalars):
            meant = None if is_optional and name in NORMALS else name
        elif parameter.kind is parameter.VAR_KEYWORD or not waiting:
            meant = None
        elif name in _TIMES:
            meant, waiting = "t", []
        elif is_optional and name != waiting[0] and waiting[0] in ("z", "t"):
            meant = None  # in ``lambda x, y, speed=speed`` the third is neither z nor the time
        else:
            meant = "z" if name == "z" else waiting[0]
            waiting = waiting[1:]
        is_needed = not is_optional and parameter.kind is not parameter.VAR_KEYWORD
        # A library's curve, such as a spline, calls its one argument x.
        is_curve = not axes and name == "x" and not inspect.isfunction(function)
        is_checked = (meant is not None or is_needed) and not is_curve
        if is_checked and _misleads(name, meant, parameters[0].name, is_timed):
            raise _refusal(name, meant, axes)
        is_positional &= meant is not None and parameter.kind is not parameter.KEYWORD_ONLY
        if meant is not None:
            variables.append(meant)
            keywords += [name] * (not is_positional)
    return variables, keywords


def _accepts(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # it has no signature to go by
        pass
    return True


def function_nodes(
    name: str, function: Callable[..., Any], components: int, axes: tuple[str, ...], is_timed: bool,
    scalars: Collection[str] = (),
) -> list[Node]:  # fmt: skip
    """A node for each component of f(*axes[, t]); it names any other variable that it takes."""
    variables, keywords = _signature(function, axes, is_timed, scalars)
    taken = tuple(known for known in variables if known in AXES)
    if axes and taken and taken != axes:
        form = ", ".join(axes)
        raise DimensionError(
            f"the mesh is {len(axes)}D, so a function takes ({form}) or ({form}, t), "
            f"and this one takes ({', '.join(variables)})"
        )
    if not axes and not _accepts(function, len(variables)):
        raise InputError("the function must take t alone")
    wrapped = _Call(name, function, components, tuple(variables), tuple(keywords))
    call = node("python", tuple(map(variable, variables)), wrapped)
    return [node("python", (call,), operator.itemgetter(row)) for row in range(components)]
