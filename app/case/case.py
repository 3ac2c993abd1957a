"""A case: everything that the user asked for, checked and converted."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from app.case.fields import Field

if TYPE_CHECKING:
    from app.mesh.mesh import Mesh


@dataclass(frozen=True)
class Condition:
    """A boundary condition. The value of an ``exact`` traction is the whole stress tensor."""

    name: str
    kind: Literal["velocity", "traction", "div_stress"]
    value: Field


@dataclass(frozen=True)
class Exact:
    """A manufactured solution; ``velocity`` is known only when it was stated as a flow."""

    stress: Field
    div_stress: Field
    velocity: Field | None = None


@dataclass(frozen=True)
class Case:
    """The problem, its discretisation, its solver and its output. Data that is zero is None."""

    mesh: str | Mesh
    mesh_box: tuple[float, float, float, float]
    mesh_seed: int
    mesh_agglomerate: int | None
    degree: Field
    basis: str
    penalty: str
    penalty_alpha: float
    viscosity: Field
    region_viscosity: dict[str, Field]
    density: float
    dt: float
    final_time: float
    time_scheme: str
    theta: float
    steady_tol: float | None
    force: Field | None
    initial_velocity: Field | None
    source: Field | None
    initial_stress: Field | None
    conditions: tuple[Condition, ...]
    where: dict[str, Field]
    exact: Exact | None
    is_flow: bool
    solver: str
    guess_size: int | None
    assemble: bool
    probes: tuple[tuple[float, float], ...]
    lines: dict[str, tuple[float, float, float, float, int]]
    moment_centre: tuple[float, float]
    output: Path | None
    output_every: int | None
    output_subdivisions: int | None
    plot: bool
    overwrite: bool
    checkpoint_every: int
    restart: Path | None
    max_wall_time: float | None
    petsc_options: dict[str, str | None] = field(default_factory=dict)
