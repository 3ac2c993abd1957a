"""The names of the numbers that a run measures, as its tables and ``-goal`` have them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from app.runtime.arrays import Floats

AXES = "xyz"


def tensor_components(count: int) -> list[str]:
    """The names of a tensor's 4 or 9 components, row by row."""
    indices = "123"[: math.isqrt(count)]
    return [row + column for row in indices for column in indices]


def _component_names(name: str, count: int) -> list[str]:
    if count == 1:
        return [name]
    if name == "velocity":
        return list("uvw"[:count])
    return [f"{name}_{part}" for part in (AXES[:count] if count <= 3 else tensor_components(count))]


def field_columns(fields: Mapping[str, Any], points: int) -> Iterator[tuple[str, Floats]]:
    """A named column for each component of each field."""
    order = ("velocity", "pressure", "stress", "cauchy_stress", "vorticity")
    for name in dict.fromkeys([*(name for name in order if name in fields), *fields]):
        columns = np.reshape(fields[name], (points, -1)).T
        yield from zip(_component_names(name, len(columns)), columns, strict=True)


BY_BOUNDARY = {
    "forces": "force",
    "moments": "moment",
    "flow_rates": "flow_rate",
    "mean_pressures": "mean_pressure",
    "mean_wall_shear": "mean_wall_shear",
    "capacitor_pressures": "capacitor_pressure",
}
"""The summary's key and the history's prefix for each measurement of a boundary."""
SCALAR_BY_BOUNDARY = {
    "fluxes": "flux",
    "diffused_fluxes": "diffused_flux",
    "mixed_means": "mixed_mean",
    "mixed_deviations": "mixed_deviation",
}
OF_A_SCALAR = ("integral", "least", "greatest", "deviation")
_OF_THE_FLOW = ("kinetic_energy", "reynolds", "weissenberg", "dissipation")


def boundary_columns(measured: Mapping[str, Any], boundary: str) -> dict[str, float]:
    """What was measured on one boundary, with a number for each component."""
    row: dict[str, float] = {}
    for key, prefix in BY_BOUNDARY.items():
        if (value := measured.get(key, {}).get(boundary)) is not None:
            parts = value if isinstance(value, list) else [value]
            row.update(zip(_component_names(prefix, len(parts)), parts, strict=True))
    return row


def scalar_columns(measured: Mapping[str, Any]) -> dict[str, tuple[str, str, str | None, float]]:
    """For each column of a scalar: that scalar, the kind of number, any boundary, and the value."""
    row: dict[str, tuple[str, str, str | None, float]] = {}
    for name, found in measured.get("scalars", {}).items():
        row |= {f"{kind}_{name}": (name, kind, None, found[kind]) for kind in OF_A_SCALAR}
        for key, kind in SCALAR_BY_BOUNDARY.items():
            row |= {
                f"{kind}_{name}_{side}": (name, kind, side, v) for side, v in found[key].items()
            }
    return row


def measured_columns(measured: Mapping[str, Any]) -> dict[str, float]:
    """What ``Simulation.measure`` returns, as columns of the history."""
    row = {key: measured[key] for key in _OF_THE_FLOW if key in measured}
    row |= zip((f"drag_{axis}" for axis in AXES), measured.get("drag", ()), strict=False)
    for name, force in measured.get("region_drags", {}).items():
        row |= zip((f"drag_{axis}_{name}" for axis in AXES), force, strict=False)
    for name in measured["forces"]:
        row |= {f"{key}_{name}": value for key, value in boundary_columns(measured, name).items()}
    row |= {column: value for column, (*_, value) in scalar_columns(measured).items()}
    for number, probe in enumerate(measured.get("probes", ()), start=1):
        fields = {name: value for name, value in probe.items() if name != "point"}
        row |= {f"probe{number}_{name}": values[0] for name, values in field_columns(fields, 1)}
    return row
