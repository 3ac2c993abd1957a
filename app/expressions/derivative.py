"""Symbolic derivatives of expression trees. A jump contributes nothing to a derivative."""

import math
from collections.abc import Callable

from app.expressions.tree import ONE, ZERO, Node, apply, in_order, node, number
from app.runtime.errors import InputError

_STEPS = {"sign", "floor", "ceil", "<", "<=", ">", ">=", "==", "!=", "and", "or", "not"}

# f'(a), from the argument a and the value f = f(a).
_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "negative": lambda a, f: number(-1),
    "sin": lambda a, f: apply("cos", a),
    "cos": lambda a, f: -apply("sin", a),
    "tan": lambda a, f: ONE + f**2,
    "asin": lambda a, f: (ONE - a**2) ** -0.5,
    "acos": lambda a, f: -((ONE - a**2) ** -0.5),
    "atan": lambda a, f: ONE / (ONE + a**2),
    "sinh": lambda a, f: apply("cosh", a),
    "cosh": lambda a, f: apply("sinh", a),
    "tanh": lambda a, f: ONE - f**2,
    "asinh": lambda a, f: (a**2 + 1) ** -0.5,
    "acosh": lambda a, f: (a**2 - 1) ** -0.5,
    "atanh": lambda a, f: ONE / (ONE - a**2),
    "exp": lambda a, f: f,
    "log": lambda a, f: ONE / a,
    "log2": lambda a, f: number(1 / math.log(2)) / a,
    "log10": lambda a, f: number(1 / math.log(10)) / a,
    "sqrt": lambda a, f: number(0.5) / f,
    "abs": lambda a, f: apply("sign", a),
    "erf": lambda a, f: apply("exp", -(a**2)) * (2 / math.sqrt(math.pi)),
}


def _power(f: Node, a: Node, b: Node, da: Node, db: Node) -> Node:
    through_base = b * a ** (b - 1) * da
    return through_base if db is ZERO else through_base + f * apply("log", a) * db


# The derivative of f(a, b), from f, a, b and the derivatives of a and b.
_BINARY: dict[str, Callable[[Node, Node, Node, Node, Node], Node]] = {
    "+": lambda f, a, b, da, db: da + db,
    "-": lambda f, a, b, da, db: da - db,
    "*": lambda f, a, b, da, db: da * b + a * db,
    "/": lambda f, a, b, da, db: (da - f * db) / b,
    "**": _power,
    "mod": lambda f, a, b, da, db: da - apply("floor", a / b) * db,
    "min": lambda f, a, b, da, db: apply("where", apply("<=", a, b), da, db),
    "max": lambda f, a, b, da, db: apply("where", apply(">=", a, b), da, db),
    "hypot": lambda f, a, b, da, db: (a * da + b * db) / f,
    "atan2": lambda f, a, b, da, db: (b * da - a * db) / (a**2 + b**2),
}


def derivative(root: Node, variable: str) -> Node:
    """The partial derivative of ``root`` with respect to a variable."""
    found: dict[Node, Node] = {}
    for f in in_order([root]):
        inner = [found[arg] for arg in f.args]
        if variable not in f.variables or f.op in _STEPS:
            found[f] = ZERO
        elif f.op == "variable":
            found[f] = ONE
        elif f.op == "where":
            found[f] = apply("where", f.args[0], *inner[1:])
        elif f.op == "table":
            is_straight = f.value.order > 0 and not f.value.is_smooth
            found[f] = ZERO if is_straight else node("table", f.args, f.value.slope()) * inner[0]
        elif f.op in _SLOPES:
            found[f] = _SLOPES[f.op](f.args[0], f) * inner[0]
        elif f.op in _BINARY:
            found[f] = _BINARY[f.op](f, *f.args, *inner)
        else:
            raise InputError(
                "a manufactured solution is differentiated, which a Python function cannot be; "
                "give the solution and the viscosity as expressions"
            )
    return found[root]
