"""Expression trees: built with simplification, shared, and evaluated with NumPy.

Equal sub-expressions are one object, so each is evaluated and differentiated once. Every walk
is a loop, not a recursion: a sum of a thousand terms is a tree a thousand deep.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np


class Node:
    """An operation on other nodes. A leaf, a table or a Python function is its ``value``."""

    __slots__ = ("op", "args", "value", "variables", "__weakref__")

    def __init__(self, op: str, args: tuple[Node, ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        own = frozenset([value] if op == "variable" else [])
        self.variables: frozenset[str] = own.union(*(arg.variables for arg in args))

    def __reduce__(self) -> tuple[Any, ...]:
        return node, (self.op, self.args, self.value)

    def __add__(self, other: Node | float) -> Node:
        return apply("+", self, other)

    def __sub__(self, other: Node | float) -> Node:
        return apply("-", self, other)

    def __mul__(self, other: Node | float) -> Node:
        return apply("*", self, other)

    def __truediv__(self, other: Node | float) -> Node:
        return apply("/", self, other)

    def __pow__(self, other: Node | float) -> Node:
        return apply("**", self, other)

    def __neg__(self) -> Node:
        return apply("negative", self)


_nodes: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()


def node(op: str, args: tuple[Node, ...] = (), value: Any = None) -> Node:
    """The one node with this content."""
    key = (op, tuple(map(id, args)), value)
    found = _nodes.get(key)
    if found is None:
        found = _nodes[key] = Node(op, args, value)
    return found


def number(value: float) -> Node:
    """A constant."""
    return node("number", value=float(value) + 0.0)


def variable(name: str) -> Node:
    """One of the vocabulary's VARIABLES."""
    return node("variable", value=name)


ZERO, ONE, T = number(0), number(1), variable("t")


def _comparison(compare: Any) -> Callable[[Any, Any], Any]:
    """1 or 0; an undefined operand stays undefined, and does not pass for false."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


def _truth(a: Any) -> Any:
    return np.abs(np.sign(a))


def _and(a: Any, b: Any) -> Any:
    return np.where((a == 0) | (b == 0), 0.0, _truth(a) * _truth(b))


def _not(a: Any) -> Any:
    return 1.0 - _truth(a)


def _where(condition: Any, a: Any, b: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, a, b))


def _erf(a: Any) -> Any:
    from scipy.special import erf

    return erf(a)


_SAME_IN_NUMPY = "sin cos tan sinh cosh tanh exp log log2 log10 sqrt abs sign floor ceil hypot"
_INVERSES = ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _SAME_IN_NUMPY.split()},
    **{f"a{name}": getattr(np, f"arc{name}") for name in _INVERSES},
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": lambda a, b: np.asarray(a) ** b,  # the operator has a fast path for squares
    "negative": np.negative,
    "mod": np.mod,
    "min": np.minimum,
    "max": np.maximum,
    "erf": _erf,
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "and": _and,
    "or": lambda a, b: _not(_and(_not(a), _not(b))),
    "not": _not,
    "where": _where,
}


def _simplified(op: str, args: tuple[Node, ...]) -> Node | None:
    """A simpler node of the same value, where there is one."""
    a, b = args[0], args[-1]
    if op == "where" and a.op == "number" and not math.isnan(a.value):
        return args[1] if a.value else b
    if op == "where" and args[1] is b is ZERO:
        return ZERO
    if any(arg.op == "number" and not math.isfinite(arg.value) for arg in args):
        return None
    if op == "negative" and a.op == "negative":
        return a.args[0]
    if (op in ("+", "-") and b is ZERO) or (op in ("*", "/", "**") and b is ONE):
        return a
    if (op == "+" and a is ZERO) or (op == "*" and a is ONE):
        return b
    if op == "-" and a is ZERO:
        return -b
    if (op == "*" and ZERO in args) or (op == "/" and a is ZERO):
        return ZERO
    if op == "**" and b is ZERO:
        return ONE
    return None


def apply(op: str, *operands: Node | float) -> Node:
    """The node for an operation, with constants folded and zeros and ones dropped."""
    args = tuple(arg if isinstance(arg, Node) else number(arg) for arg in operands)
    if all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[op](*(np.float64(arg.value) for arg in args)))
    return _simplified(op, args) or node(op, args)


def in_order(roots: Sequence[Node]) -> list[Node]:
    """Each node under ``roots`` once, after its arguments."""
    done: dict[Node, None] = {}
    stack = list(reversed(roots))
    while stack:
        waiting = [arg for arg in stack[-1].args if arg not in done]
        if waiting:
            stack.extend(reversed(waiting))
        else:
            done[stack.pop()] = None
    return list(done)


def substitute(roots: Sequence[Node], old: Node, new: Node) -> tuple[Node, ...]:
    """``roots`` with one node put in place of another."""
    changed = {old: new}
    for step in in_order(roots):
        if any(arg in changed for arg in step.args):
            args = tuple(changed.get(arg, arg) for arg in step.args)
            is_known = step.op in OPERATIONS
            changed[step] = apply(step.op, *args) if is_known else node(step.op, args, step.value)
    return tuple(changed.get(root, root) for root in roots)


class Program:
    """The steps that evaluate some nodes, dropping each value after its last use."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self.roots = tuple(roots)
        self.steps: dict[Node, list[Node]] = {step: [] for step in in_order(roots)}
        last_use = {arg: step for step in self.steps for arg in step.args}
        for arg, step in last_use.items():
            if arg not in self.roots:
                self.steps[step].append(arg)

    def __call__(self, /, **variables: Any) -> list[Any]:
        """The value of each root: an array, or a scalar where it is the same everywhere."""
        values: dict[Node, Any] = {}
        with np.errstate(all="ignore"):
            for step, spent in self.steps.items():
                if step.op == "number":
                    values[step] = step.value
                elif step.op == "variable":
                    values[step] = variables[step.value]
                else:
                    function = OPERATIONS.get(step.op, step.value)
                    values[step] = function(*(values[arg] for arg in step.args))
                for arg in spent:
                    del values[arg]
        return [values[root] for root in self.roots]
