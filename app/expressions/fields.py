"""Fields: scalar, vector and tensor functions of x, y and t, from text or from Python."""

from __future__ import annotations

import functools
import inspect
import math
import numbers
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from app.expressions import separation
from app.expressions.parser import parse
from app.expressions.spelling import excerpt
from app.expressions.tree import ZERO, Node, Program, T, X, Y, node, number, substitute
from app.runtime.arrays import Floats
from app.runtime.errors import InputError

_CHUNK = 16_384  # points at a time, so that the intermediate values stay in the cache
_SHAPES = {1: "one expression", 2: "two expressions (x, y)", 4: "four expressions (11, 12, 21, 22)"}


@dataclass(frozen=True)
class Field:
    """A function of x, y and t. ``name`` is its option, and ``text`` its source if it has one."""

    name: str
    nodes: tuple[Node, ...] = field(repr=False)
    text: str | None = field(default=None, compare=False)

    @property
    def components(self) -> int:
        """1 for a scalar, 2 for a vector, 4 for a tensor."""
        return len(self.nodes)

    @property
    def is_zero(self) -> bool:
        """Whether every component is plainly zero."""
        return all(root is ZERO for root in self.nodes)

    @property
    def varies_in_time(self) -> bool:
        """Whether t appears."""
        return any("t" in root.variables for root in self.nodes)

    @property
    def varies_in_space(self) -> bool:
        """Whether x or y appears."""
        return any(root.variables - {"t"} for root in self.nodes)

    @functools.cached_property
    def _program(self) -> Program:
        return Program(self.nodes)

    def __call__(self, x: Any, y: Any, t: float = 0.0) -> Floats:
        """The values at some points, of shape (components, *x.shape); all are finite."""
        x, y = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
        xs, ys = x.ravel(), y.ravel()
        values = np.empty((self.components, xs.size))
        for start in range(0, xs.size, _CHUNK):
            part = slice(start, start + _CHUNK)
            for row, value in enumerate(self._program(x=xs[part], y=ys[part], t=float(t))):
                values[row, part] = value
        if not np.isfinite(values).all():
            row, point = np.argwhere(~np.isfinite(values))[0]
            raise InputError(
                f"{self.name} is not finite ({values[row, point]}) at x = {xs[point]:.6g}, "
                f"y = {ys[point]:.6g}, t = {t:.6g}; mend it, or guard it with where(c, a, b)"
            )
        return values.reshape(self.components, *x.shape)

    def at_start(self) -> Field:
        """This field at t = 0."""
        return Field(self.name, substitute(self.nodes, T, ZERO))

    def separate(self) -> tuple[list[tuple[Callable[[float], float], Field]], Field | None]:
        """The pairs (g, f) and the remainder r, or None, in field = sum of g(t) f(x, y) + r."""
        sums = separation.separate(self.nodes)
        parts = {
            g: Field(self.name, tuple(terms.get(g, ZERO) for terms in sums))
            for terms in sums
            for g, f in terms.items()
            if f is not ZERO
        }
        return [
            (functools.partial(_time_factor, self.name, Program([separation.product(g)])), f)
            for g, f in parts.items()
            if g is not None
        ], parts.get(None)


def _time_factor(name: str, program: Program, t: float) -> float:
    value = float(program(t=float(t))[0])
    if not math.isfinite(value):
        raise InputError(
            f"{name} is not finite ({value}) at t = {t:.6g}, at any point; "
            "mend it, or guard it with where(c, a, b)"
        )
    return value


@dataclass(frozen=True, eq=False)
class _PythonFunction:
    """A user's function, whose result is made an array of shape (components, points)."""

    name: str
    function: Callable[..., Any]
    components: int

    def __call__(self, x: Floats, y: Floats, *t: float) -> Floats:
        try:
            result = self.function(x.copy(), y.copy(), *t)
            rows = [result] if self.components == 1 else list(result)
            if self.components == 4 and len(rows) == 2:
                rows = [entry for row in rows for entry in row]
            if len(rows) != self.components:
                raise ValueError(f"it gave {len(rows)} components")
            arrays = [np.asarray(row).astype(float, casting="same_kind") for row in rows]
            return np.stack([np.broadcast_to(row.squeeze(), x.shape) for row in arrays])
        except Exception as error:
            raise InputError(
                f"the function for {self.name} failed ({type(error).__name__}: {error}); it must "
                f"take arrays x and y, and give {self.components} real array(s) or number(s)"
            ) from error


def _takes_time(function: Callable[..., Any]) -> bool:
    if isinstance(function, Field):
        return function.varies_in_time
    if isinstance(function, np.ufunc):
        return function.nin == 3
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return True
    if any(parameter.kind is parameter.VAR_POSITIONAL for parameter in parameters):
        return True
    # In ``lambda x, y, speed=speed`` the third parameter is not the time.
    return any(
        third.default is third.empty or third.name in ("t", "time")
        for third in parameters[2:3]
        if third.kind is not third.VAR_KEYWORD
    )


def _nodes(name: str, value: Any, components: int, steady: bool) -> list[Node]:
    if isinstance(value, str):
        return parse(value)
    if isinstance(value, Field):
        return list(value.nodes)
    if isinstance(value, numbers.Real):
        return [number(float(value))]
    if callable(value):
        args = (X, Y, ZERO if steady else T) if _takes_time(value) else (X, Y)
        call = node("python", args, _PythonFunction(name, value, components))
        return [node("python", (call,), operator.itemgetter(row)) for row in range(components)]
    if isinstance(value, np.ndarray):
        return _nodes(name, value.tolist(), components, steady)
    if isinstance(value, list | tuple):
        return [root for item in value for root in _nodes(name, item, 1, steady)]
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


def parse_field(name: str, text: Any, components: int, steady: bool = False) -> Field:
    """A field from text, a number, a function f(x, y) or f(x, y, t), or a sequence of these.

    In a ``steady`` field an expression may not contain t, and a function is given t = 0.
    """
    try:
        nodes = tuple(_nodes(name, text, components, steady))
        if nodes == (ZERO,):  # a lone 0 is the zero vector or tensor
            nodes *= components
        result = Field(name, nodes, text_of(text))
        if result.components != components:
            raise InputError(
                f"needs {_SHAPES.get(components, components)}, but has {result.components}; "
                "a comma separates components, and the decimal mark is a point"
            )
        if any(root.op == "number" and not math.isfinite(root.value) for root in nodes):
            raise InputError(f"{excerpt(result.text or '')} is not finite")
        if steady and result.varies_in_time:
            raise InputError("may depend on x and y, but not on t")
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return result
