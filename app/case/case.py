"""A case: everything that the user asked for, checked and converted."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from app.case.store import options_text
from app.expressions.fields import Field
from app.runtime.errors import InputError
from app.settings.option import Setting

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
    pressure: Field | None = None
    velocity_gradient: Field | None = None

    def divergence_check(self, x: Any, y: Any, t: float = 0.0) -> None:
        """Refuse a velocity whose divergence at these points is more than rounding error."""
        if self.velocity is None or self.velocity_gradient is None or np.size(x) == 0:
            return
        x, y = np.ravel(x), np.ravel(y)
        gradient = self.velocity_gradient(x, y, t)
        divergence = gradient[0] + gradient[3]
        worst = np.abs(divergence).argmax()
        if abs(divergence[worst]) > 1e-8 * np.abs(gradient).max():
            raise InputError(
                f"{self.velocity.name} is not divergence-free: div u = {divergence[worst]:.3g} at "
                f"x = {x[worst]:.6g}, y = {y[worst]:.6g}, t = {t:.6g}. Take u = (ds/dy, -ds/dx) "
                "for some stream function s."
            )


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
    warnings: tuple[str, ...] = field(default=(), compare=False)
    settings: dict[str, Setting] = field(default_factory=dict, compare=False, repr=False)

    @property
    def steps(self) -> int:
        """The number of steps from t = 0 that reaches the final time, to within rounding."""
        ratio = self.final_time / self.dt
        return max(1, math.ceil(ratio - 1e-9 - 1e-13 * ratio))

    def to_options_text(self) -> str:
        """The text of case.opts: every option with its value."""
        return options_text(self)

    def replace(self, **options: Any) -> Case:
        """This case with some options changed, and derived data made anew. None unsets one."""
        from app.case.build import changed_case

        return changed_case(self, options)
