"""Fields: scalar, vector and tensor functions of space and time, from text or from Python."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from app.expressions import separation
from app.expressions.derivative import derivative
from app.expressions.functions import function_nodes
from app.expressions.parser import parse
from app.expressions.spelling import excerpt
from app.expressions.tables import Table
from app.expressions.tree import ZERO, Node, Program, T, apply, number, substitute, variable
from app.expressions.vocabulary import AXES, NORMALS, SHEAR_RATE, VARIABLES, DimensionError
from app.runtime.arrays import Floats
from app.runtime.errors import InputError

_CHUNK = 16_384  # points at a time, so that the intermediate values stay in the cache
_STEP = 1e-5  # of the shear rate, in a central difference
_SHAPES = {
    1: "one expression",
    2: "two expressions (x, y)",
    3: "three expressions (x, y, z)",
    4: "four expressions (11, 12, 21, 22)",
    9: "nine expressions (11, 12, 13, 21, ..., 33)",
}
_HOMES = {
    **dict.fromkeys(NORMALS, "; the normal is known only on a boundary"),
    SHEAR_RATE: "; only a viscosity may use the shear rate",
}
_SCALARS_HOME = "; only a viscosity, the force, and a scalar's source or flux may use a scalar"


@dataclass(frozen=True)
class Field:
    """A function of space and time. ``name`` is its option, and ``text`` its source, if any."""

    name: str
    nodes: tuple[Node, ...] = field(repr=False)
    text: str | None = field(default=None, compare=False)

    @property
    def components(self) -> int:
        """In d dimensions: 1 for a scalar, d for a vector, d² for a tensor."""
        return len(self.nodes)

    @property
    def is_zero(self) -> bool:
        """Whether every component is plainly zero."""
        return all(root is ZERO for root in self.nodes)

    @property
    def variables(self) -> frozenset[str]:
        """The names of the variables that appear."""
        return frozenset().union(*(root.variables for root in self.nodes))

    def uses(self, *names: str) -> bool:
        """Whether any of these variables appears."""
        return not self.variables.isdisjoint(names)

    @property
    def varies_in_time(self) -> bool:
        """Whether t appears."""
        return self.uses("t")

    @property
    def varies_in_space(self) -> bool:
        """Whether any variable but t appears: a coordinate, the normal or the shear rate."""
        return bool(self.variables - {"t"})

    @functools.cached_property
    def _program(self) -> Program:
        return Program(self.nodes)

    def __call__(
        self,
        *coordinates: Any,
        t: float = 0.0,
        normals: Sequence[Any] | None = None,
        shear_rate: Any = None,
        scalars: Mapping[str, Any] | None = None,
    ) -> Floats:
        """The values at the points x, y[, z], of shape (components, *shape); all are finite.

        ``normals`` has an array for each axis. A field needs only the variables that it uses.
        """
        given = dict(zip(AXES, coordinates, strict=False))
        given |= zip(NORMALS, () if normals is None else normals, strict=False)
        given |= {} if shear_rate is None else {SHEAR_RATE: shear_rate}
        given |= scalars or {}
        if missing := self.variables - {"t", *given}:
            raise TypeError(f"{self.name} needs {', '.join(sorted(missing))}")
        shape = np.broadcast_shapes(*map(np.shape, given.values()))
        flat = {
            name: np.broadcast_to(np.asarray(array, dtype=float), shape).ravel()
            for name, array in given.items()
            if name in AXES or self.uses(name)
        }
        values = np.empty((self.components, math.prod(shape)))
        for start in range(0, values.shape[1], _CHUNK):
            part = slice(start, start + _CHUNK)
            chunk = {name: array[part] for name, array in flat.items()}
            for row, value in enumerate(self._program(**chunk, t=float(t))):
                values[row, part] = value
        if not np.isfinite(values).all():
            row, point = np.argwhere(~np.isfinite(values))[0]
            place = {name: array[point] for name, array in flat.items()} | {"t": t}
            raise self._not_finite(values[row, point], place)
        return values.reshape(self.components, *shape)

    def _not_finite(self, value: float, place: dict[str, float]) -> InputError:
        for step in self._program.steps:
            if step.op == "table":
                time, found = Program([step.args[0], step])(**place)
                if math.isfinite(time) and np.isnan(found):
                    return InputError(f"{self.name} {step.value.outside(time)}")
        at = ", ".join(f"{name} = {number:.6g}" for name, number in place.items())
        return InputError(
            f"{self.name} is not finite ({value}) at {at}; mend it, or guard it with where(c, a, b)"
        )

    def sample(self, points: Floats, t: float) -> Floats:
        """The values at ``points`` (n, d), finite or not, with a slanting normal."""
        given = dict(zip(AXES, points.T, strict=False)) | dict.fromkeys(NORMALS, 3**-0.5)
        return np.array([np.broadcast_to(row, len(points)) for row in self._program(**given, t=t)])

    @property
    def tables(self) -> set[str]:
        """The names of the tables that it uses."""
        return {step.value.name for step in self._program.steps if step.op == "table"}

    def at_start(self) -> Field:
        """This field at t = 0."""
        return Field(self.name, substitute(self.nodes, T, ZERO))

    def slope(self) -> Field:
        """The derivative with respect to the shear rate; 0 at rest, where it may be infinite."""
        rate = variable(SHEAR_RATE)
        if any(
            step.op == "python" and SHEAR_RATE in step.variables for step in self._program.steps
        ):
            ahead, behind = (substitute(self.nodes, rate, rate * (1 + h)) for h in (_STEP, -_STEP))
            slopes = [(a - b) / (rate * (2 * _STEP)) for a, b in zip(ahead, behind, strict=True)]
        else:
            slopes = [derivative(root, SHEAR_RATE) for root in self.nodes]
        nodes = tuple(apply("where", apply(">", rate, ZERO), slope, ZERO) for slope in slopes)
        return Field(f"the slope of {self.name}", nodes)

    def by(self, name: str) -> Field:
        """The derivative by a carried scalar; that of a Python function is a central difference."""
        if any(step.op == "python" and name in step.variables for step in self._program.steps):
            value = variable(name)
            step = (apply("abs", value) + _STEP) * _STEP
            ahead, behind = (substitute(self.nodes, value, value + h) for h in (step, -step))
            slopes = [(a - b) / (step * 2) for a, b in zip(ahead, behind, strict=True)]
        else:
            slopes = [derivative(root, name) for root in self.nodes]
        return Field(f"the derivative of {self.name} by {name}", tuple(slopes))

    @functools.cached_property
    def _parts(self) -> list[tuple[Node | None, Field]]:
        sums = separation.separate(self.nodes)
        present = dict.fromkeys(g for terms in sums for g, f in terms.items() if f is not ZERO)
        return [
            (
                None if g is None else separation.product(g),
                Field(self.name, tuple(terms.get(g, ZERO) for terms in sums)),
            )
            for g in present
        ]

    def separate(self) -> tuple[list[tuple[Callable[[float], float], Field]], Field | None]:
        """The pairs (g, f) and the remainder r, or None, in field = sum of g(t) f(space) + r."""
        pairs = [(g, f) for g, f in self._parts if g is not None]
        remainder = next((f for g, f in self._parts if g is None), None)
        return [(Field(self.name, (g,))._at_time, f) for g, f in pairs], remainder

    def time_factors(self) -> tuple[tuple[Node, ...], bool]:
        """The trees of the functions g of ``separate``, and whether there is a remainder."""
        factors = tuple(g for g, _ in self._parts if g is not None)
        return factors, len(factors) < len(self._parts)

    def _at_time(self, t: float) -> float:
        value = float(self._program(t=float(t))[0])
        if not math.isfinite(value):
            raise self._not_finite(value, {"t": t})
        return value


@dataclass(frozen=True)
class _Reader:
    """Turns what was given for the option ``name`` into trees."""

    name: str
    axes: tuple[str, ...]
    is_timed: bool
    tables: Mapping[str, Table]
    scalars: Collection[str]

    def nodes(self, value: Any, components: int) -> list[Node]:
        if isinstance(value, str):
            return parse(value, self.tables, self.scalars)
        if isinstance(value, Field):
            return list(value.nodes)
        if isinstance(value, numbers.Real):
            return [number(float(value))]
        if callable(value):
            nodes = function_nodes(
                self.name, value, components, self.axes, self.is_timed, self.scalars
            )
            return nodes if self.is_timed else list(substitute(nodes, T, ZERO))
        if isinstance(value, np.ndarray):
            return self.nodes(value.tolist(), components)
        if isinstance(value, list | tuple):
            return [root for item in value for root in self.nodes(item, 1)]
        raise InputError(f"{excerpt(repr(value))} is not an expression, a number or a function")


def text_of(value: Any) -> str | None:
    """The text that would give the same field; None if a Python function is part of it."""
    if isinstance(value, str):
        return " ".join(value.split())
    if isinstance(value, Field):
        return value.text
    if isinstance(value, numbers.Real):
        return repr(float(value))
    if isinstance(value, np.ndarray):
        return text_of(value.tolist())
    if callable(value):
        return None
    parts = [text_of(item) for item in value]
    return None if None in parts else ", ".join(map(str, parts))


def _check(found: Field, components: int, dimension: int, variables: Collection[str]) -> None:
    if found.components != components:
        cause = (
            f"needs {_SHAPES[components]}, but has {found.components}; "
            "a comma separates components, and the decimal mark is a point"
        )
        if components == 1:
            raise InputError(cause)
        raise DimensionError(f"the mesh is {dimension}D, so this {cause}")
    constants = [root.value for root in found.nodes if root.op == "number"]
    is_free_fluid = found.name.endswith("_permeability") or found.name == "-permeability"
    if not all(map(math.isfinite, constants)) and not (is_free_fluid and constants == [math.inf]):
        raise InputError(f"{excerpt(found.text or '')} is not finite")
    absent = {*AXES[dimension:], *NORMALS[dimension:]}
    if stray := sorted(found.variables.difference(variables)):
        home = "" if stray[0] in VARIABLES else _SCALARS_HOME
        allowed = ", ".join(name for name in variables if name not in absent)
        raise InputError(
            f"may depend on {allowed}, but not on {stray[0]}{_HOMES.get(stray[0], home)}"
        )
    if stray := sorted(found.variables & absent):
        raise DimensionError(f"the mesh is {dimension}D, so there is no {stray[0]}")


def parse_field(
    name: str,
    text: Any,
    components: int,
    steady: bool = False,
    *,
    dimension: int = 2,
    variables: Collection[str] = (*AXES, "t"),
    tables: Mapping[str, Table] | None = None,
    scalars: Collection[str] = (),
) -> Field:
    """A field from text, a number, a function f(x, y[, z][, t]), or a sequence of these.

    It may use those of ``variables`` that exist in this dimension. In a ``steady`` field an
    expression may not contain t, and a function is given t = 0. ``scalars`` are the names of
    all that the flow carries.
    """
    variables = [known for known in variables if not (steady and known == "t")]
    axes = AXES[:dimension] if "x" in variables else ()
    try:
        reader = _Reader(name, axes, "t" in variables, tables or {}, scalars)
        nodes = tuple(reader.nodes(text, components))
        if nodes == (ZERO,):  # a lone 0 is the zero vector or tensor
            nodes *= components
        result = Field(name, nodes, text_of(text))
        _check(result, components, dimension, variables)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None
    return result
