"""A state is named fields. Their layouts are all that storing or moving them needs to know."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple

from app.runtime.arrays import Floats

State = dict[str, Floats]
"""One time level. Its arrays are never changed once it is made, so states may share them."""


class Layout(NamedTuple):
    """A field has a row for each owned cell, each face, or each simplex of the boundary.

    One of the whole ``run`` is a few numbers that all ranks have.
    On cells its modes go up to p + ``degree``; with None, its rows are no polynomials.
    """

    place: Literal["cells", "faces", "walls", "run"]
    degree: int | None = None


class Snapshot(NamedTuple):
    """All that later steps need: named states, the layout of each field, and plain numbers."""

    levels: dict[str, State]
    layouts: dict[str, Layout]
    numbers: dict[str, Any]


def blend(a: State, b: State, weight: float) -> State:
    """(1 - weight) a + weight b, on the fields that both have."""
    return {name: a[name] + weight * (b[name] - a[name]) for name in a if name in b}
