"""The paper's figures, and the entries of its tables as cases of ours."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any

from app.case.build import build_case
from app.case.case import Case
from app.runtime import data
from app.settings.presets import read_preset

SOLVERS = ("cg", "deflated", "block-jacobi", "collective-jacobi")
VERSION = "0.1.0"
"""The last version of the program that changed an entry's value. Older entries are not used."""
EIGENVALUE_TOLERANCE = 1e-7
CELLS_3D = (25, 50, 100)
SOLVERS_3D = ("deflated", "collective-jacobi", "robust")

_PROBLEM = {"degree": "3", "bc_right_traction": "0,0", "bc_rest_div_stress": "0,0"}
_CUBE = {"mesh_box": "0,1,0,1,0,1", "bc_right_traction": "0,0,0", "bc_rest_div_stress": "0,0,0"}
_DISCRETISATION = {"basis": "box", "penalty": "diameter", "penalty_alpha": "10"}
_STOPPING = {"ksp_norm_type": "preconditioned"}


def block_components(dimension: int) -> dict[str, int]:
    """The preconditioners of the condition numbers, with the stress components in each block."""
    return {"cg": 0, "block-jacobi": 1, "collective-jacobi": dimension**2}


@cache
def published(dimension: int = 2) -> dict[str, Any]:
    """The paper's tables, keyed by solver, cells and time step. It has none in 3D."""
    if dimension == 3:
        return {"h": {}, "condition": {}, "iterations": {}}
    tables: dict[str, Any] = json.loads(Path(__file__).with_name("published.json").read_bytes())
    return tables


def mesh_of(cells: int) -> Path | str:
    """A Voronoi mesh of the unit square: the shipped one of this size, or else the generator's."""
    shipped = data.MESHES / f"voronoi-{cells}.vtu"
    return shipped if shipped.is_file() else f"voronoi:{cells}"


def dt_key(dt: float) -> str:
    """A time step as the tables spell it, with no digit lost: 1e-2, 2.5e-3, 1e0."""
    return f"{Decimal(repr(dt)).normalize():e}".replace("+", "")


@dataclass(frozen=True)
class Entry:
    """A solver's iterations on a mesh at a time step; with no solver, the condition numbers."""

    cells: int
    dt: float
    solver: str | None = None
    dimension: int = 2

    @property
    def name(self) -> str:
        prefix = "3d_" * (self.dimension == 3)
        return f"{prefix}{self.solver or 'condition'}_{self.cells}_{dt_key(self.dt)}"

    def __str__(self) -> str:
        return f"{self.solver or 'condition numbers'}, {self.cells} cells, dt {dt_key(self.dt)}"


def grid(
    cells: Sequence[int] | None,
    dts: Sequence[float] | None,
    solvers: Sequence[str | None],
    dimension: int = 2,
) -> list[Entry]:
    """The entries of a study; sizes and time steps that are None are those of the paper's table.

    Cheap and dear entries alternate, so that the time remaining can be estimated.
    """
    entries = []
    for solver in solvers:
        table = published()["iterations" if solver else "condition"]["cg"]
        entries += [
            Entry(size, dt, solver, dimension)
            for dt in dts or map(float, table["100"])
            for size in cells or (map(int, table) if dimension == 2 else CELLS_3D)
        ]
    return sorted(dict.fromkeys(entries), key=lambda entry: -entry.dt)


@dataclass(frozen=True)
class Setting:
    """How entries are posed: as in the paper, but for the user's ``ours`` and ``petsc`` options."""

    ours: Mapping[str, str | None]
    petsc: Mapping[str, str | None]
    ranks: int

    def options(self, entry: Entry) -> dict[str, Any]:
        options: dict[str, Any] = {
            "mesh": mesh_of(entry.cells),
            "dt": entry.dt,
            "final_time": entry.dt,
            "solver": entry.solver or "direct",
            "guess_size": 0,
            **_PROBLEM,
        }
        if entry.dimension == 3:
            options |= {"mesh": f"voronoi:{entry.cells}", **_CUBE}
        if entry.solver is None or entry.solver in SOLVERS:
            options |= _DISCRETISATION
            if "penalty" in self.ours:  # each rule has its own default for alpha
                del options["penalty_alpha"]
        if entry.solver in SOLVERS:
            options |= _STOPPING
        if entry.solver == "deflated":  # the paper projects, and has no coarse correction
            options["pc_deflation_correction"] = "false"
        given = {**self.ours, **(self.petsc if entry.solver else {})}
        return options | {name: True if text is None else text for name, text in given.items()}

    def case(self, entry: Entry) -> Case:
        return build_case(**self.options(entry))

    def record(self, entry: Entry) -> dict[str, Any]:
        """All that an entry's value depends on, beyond rounding."""
        options = self.options(entry)
        if isinstance(mesh := options["mesh"], Path):
            options["mesh"] = f"{mesh.name} {hashlib.sha256(mesh.read_bytes()).hexdigest()[:16]}"
        record: dict[str, Any] = {"version": VERSION, "options": options}
        if entry.solver is None:
            return record | {"tolerance": EIGENVALUE_TOLERANCE}
        if entry.solver != "auto":
            record["preset"] = read_preset(entry.solver)
        own_parts = any("pc_" in name for name in self.petsc)
        if own_parts or entry.solver not in (*SOLVERS, "deflated-jacobi", "robust", "direct"):
            record["ranks"] = self.ranks  # subdomains and aggregates follow the partition
        return record
