"""Where a state keeps the scalars, and their values for an expression."""

from __future__ import annotations

from collections.abc import Iterable

from app.dg.space import Space
from app.dg.state import State
from app.expressions.fields import Field
from app.runtime.arrays import Floats, Ints


def field_name(scalar: str) -> str:
    return f"scalar_{scalar}"


def scalars_at(
    field: Field | None,
    names: Iterable[str],
    space: Space,
    state: State,
    cells: Ints,
    points: Floats,
) -> dict[str, Floats]:
    """Those of some scalars that a field uses, or all, at ``points[i]`` in ``cells[i]``."""
    used = (name for name in names if field is None or field.uses(name))
    return {name: space.evaluate(state[field_name(name)], cells, points)[0] for name in used}
