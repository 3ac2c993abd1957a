"""What a run says of its scalars, before and after the steps."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from app.case.case import Case
from app.case.describe import shown
from app.measure.columns import OF_A_SCALAR, SCALAR_BY_BOUNDARY

_WORDS = {"scalar": "value", "flux": "flux", "entering": "entering at"}


def describe_scalars(case: Case) -> Iterator[str]:
    """Each scalar's conditions, as they were understood."""
    for scalar in case.scalars:
        parts = [f"{c.name} {_WORDS[c.kind]} {shown(c.value, True)}" for c in scalar.conditions]
        rest = "entering at 0" if scalar.enters_at_zero else "no diffusive flux"
        yield f"{scalar.name}: " + "; ".join([*parts, rest + " elsewhere" * bool(parts)])


def scalar_tables(summary: dict[str, Any]) -> Iterator[str]:
    for name, found in summary.get("scalars", {}).items():
        yield f"scalar {name}: " + ", ".join(f"{key} {found[key]:.7g}" for key in OF_A_SCALAR)
        width = max(map(len, ["boundary", *found["fluxes"]]))
        titles = (title.replace("_", " ") for title in SCALAR_BY_BOUNDARY.values())
        yield "boundary".ljust(width) + "".join(f"{title:>17}" for title in titles)
        for side in found["fluxes"]:
            yield side.ljust(width) + "".join(f"{found[k][side]:17.7g}" for k in SCALAR_BY_BOUNDARY)
