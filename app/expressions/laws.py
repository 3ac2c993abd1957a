"""The named viscosity laws. Each expands to a tree in the shear rate that is finite at rest."""

from collections.abc import Callable

from app.expressions.tree import ONE, ZERO, Node, apply, variable
from app.expressions.vocabulary import SHEAR_RATE

_RATE = variable(SHEAR_RATE)


def _power(base: Node, exponent: Node) -> Node:
    """For a positive exponent; its derivative is zero at rest, where it might be infinite."""
    return apply("where", apply(">", base, ZERO), base**exponent, ZERO)


def carreau(mu0: Node, mu_inf: Node, time: Node, n: Node) -> Node:
    return mu_inf + (mu0 - mu_inf) * (ONE + (time * _RATE) ** 2) ** ((n - 1) / 2)


def carreau_yasuda(mu0: Node, mu_inf: Node, time: Node, n: Node, a: Node) -> Node:
    return mu_inf + (mu0 - mu_inf) * (ONE + _power(time * _RATE, a)) ** ((n - 1) / a)


def cross(mu0: Node, mu_inf: Node, time: Node, m: Node) -> Node:
    return mu_inf + (mu0 - mu_inf) / (ONE + _power(time * _RATE, m))


def power_law(k: Node, n: Node, mu_min: Node, mu_max: Node) -> Node:
    return apply("min", apply("max", k * _RATE ** (n - 1), mu_min), mu_max)


def herschel_bulkley(yield_stress: Node, k: Node, n: Node, rate_min: Node) -> Node:
    rate = apply("hypot", _RATE, rate_min)
    return yield_stress / rate + k * rate ** (n - 1)


LAWS: dict[str, Callable[..., Node]] = {
    law.__name__: law for law in (carreau, carreau_yasuda, cross, power_law, herschel_bulkley)
}
_MAY_BE_ZERO = ("mu_inf", "time", "yield_stress", "mu_min")


def fault_in(arguments: dict[str, Node]) -> str | None:
    """What is wrong with a law's constant arguments, if anything."""
    known = {name: arg.value for name, arg in arguments.items() if arg.op == "number"}
    for name, value in known.items():
        if value < 0 or (value == 0 and name not in _MAY_BE_ZERO):
            return f"{name} must be {'0 or more' if name in _MAY_BE_ZERO else 'positive'}"
    if known.get("mu_min", 0) > known.get("mu_max", float("inf")):
        return "mu_min must not exceed mu_max"
    return None
