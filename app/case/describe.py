"""The conditions of a case in words, as they were understood."""

from __future__ import annotations

from app.case.case import Case
from app.case.conditions import Condition, Inflow, Periodic, Resistance, Slip, Windkessel
from app.expressions.fields import Field

_WIDTH = 70


def _components(text: str) -> list[str]:
    """The parts of an expression between the commas that are outside all brackets."""
    parts, depth = [""], 0
    for letter in text:
        depth += (letter == "(") - (letter == ")")
        if letter == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += letter
    return [part.strip() for part in parts]


def shown(value: Field, is_scalar: bool) -> str:
    if value.text is None:
        return "from a Python function"
    parts = _components(value.text)
    if is_scalar and value.components > 1:  # a pressure, whose field is -p n
        return parts[0]
    texts = [
        f"{root.value:.12g}" if root.op == "number" else parts[min(index, len(parts) - 1)]
        for index, root in enumerate(value.nodes)
    ]
    texts = [part if len(part) <= _WIDTH else f"{part[: _WIDTH - 3]}..." for part in texts]
    return texts[0] if is_scalar else f"({', '.join(texts)})"


def _described(case: Case, condition: Condition) -> str:
    if isinstance(condition, Slip | Periodic):
        return condition.kind + f" with {condition.partner}" * bool(condition.partner)
    if isinstance(condition, Resistance):
        *parts, drain = condition.circuit[0 if isinstance(condition, Windkessel) else 2 :]
        return f"{condition.kind} {', '.join(f'{x:g}' for x in parts)}, to the pressure {drain:g}"
    if case.exact is not None and condition.value.name != condition.option:
        return f"{condition.kind} of the exact solution"
    text = f"{condition.kind} {shown(condition.value, condition.is_scalar)}"
    if isinstance(condition, Inflow) and condition.profile != "developed":
        return f"{text}, {condition.profile} profile"
    return text


def describe_conditions(case: Case) -> dict[str, str]:
    """For the name of each condition, its kind and its value, such as ``velocity (0, 5)``."""
    return {condition.name: _described(case, condition) for condition in case.conditions}
