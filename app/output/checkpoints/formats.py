"""Reading the checkpoints of earlier formats.

Format 1 had the table of cells alone, and no gradient. Formats 1 and 2 put a field's level into its
name, and summed the walls' values with no weight.
"""

from __future__ import annotations

import re
from typing import Any

from app.case.changes import with_stored_viscosity
from app.dg import tensors
from app.dg.operator import weighted
from app.dg.state import State
from app.physics.fluid import Fluid
from app.physics.model import Model
from app.runtime.collective import collective


def _name(old: str) -> str:
    if old.startswith("rate_"):
        return f"{old}.velocity"
    if old.startswith("wall_"):
        return f"walls.{old.removeprefix('wall_')}"
    return f"previous.{old.replace('previous_', '')}" if "previous_" in old else f"now.{old}"


def upgraded_header(header: dict[str, Any]) -> dict[str, Any]:
    """The header with all of today's entries."""
    if header["format"] == 1:
        cells = {key: header[key] for key in ("arrays", "block_rows", "pieces")}
        header["tables"] = {"cells": cells | {"index_crc32": header["cells_crc32"]}}
    if header["format"] < 3:
        for table in header["tables"].values():
            table["arrays"] = [(_name(name), shape) for name, shape in table["arrays"]]
        dt, start = (
            header["discretisation"]["dt"],
            re.search(r"\n-average_from (\S+)", header["options"]),
        )
        numbers = {"stale": False, "continued": True, "clock": [[0, 0.0, dt]]} | header["numbers"]
        first, time, length = [span for span in numbers["clock"] if span[0] <= header["step"]][-1]
        time += (header["step"] - first) * length
        header["numbers"] = numbers | {
            "last_dt": dt,
            "means_from": start and float(start[1]),
            "means_interval": [time - numbers.get("wall_steps", 0) * dt, time],
        }
    return header


def upgrade_levels(
    levels: dict[str, State], header: dict[str, Any], model: Model, is_changed: bool
) -> None:
    """Add what a checkpoint's fields lack, for a case that ``is_changed`` or not. Collective."""
    if header["format"] < 3:
        dt = header["discretisation"]["dt"]
        levels["walls"] = {name: dt * sums for name, sums in levels.get("walls", {}).items()}
        if "carried" in (previous := levels.get("previous", {})):  # it had one more degree
            previous["carried"] = previous["carried"][:, :, : model.dg.space.modes].copy()
            if "face_velocity" in previous:
                previous["face_carried"] = previous["face_velocity"]
    if header["format"] == 1 and model.case.is_flow:
        with collective(model.comm):
            fluid = Fluid(with_stored_viscosity(header["options"], model.case), model.dg.space)
            fluidity = fluid.matrices(inverse=True)[0] / fluid.density
        for state in (state for state in levels.values() if "stress" in state):
            state["gradient"] = tensors.deviator(
                weighted(model.dg.space, fluidity, state["stress"])
            )
        if is_changed:  # it holds only with the conditions and the density of that run
            del levels["now"]["conserved"]
