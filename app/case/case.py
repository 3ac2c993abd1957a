"""A case: everything that the user asked for, checked and converted."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app.case.conditions import Condition
from app.case.manufactured import Exact
from app.case.resolve import resolve, step_count
from app.case.store import options_text
from app.expressions.fields import Field
from app.settings.given import settings_from_keywords
from app.settings.option import Setting
from app.settings.sources import gather, latest

if TYPE_CHECKING:
    from app.mesh.mesh import Mesh

__all__ = ["Case", "Condition", "Exact"]


@dataclass(frozen=True)
class Case:
    """The problem, its discretisation, its solver and its output. Data that is zero is None.

    A mesh file is read after the case is built. Until ``for_dimension`` has been told what it
    held, the case ``is_provisional``: its ``dimension`` is a guess, and it must not be solved.
    """

    dimension: int
    is_provisional: bool = field(compare=False)
    mesh: str | Mesh
    mesh_box: tuple[float, ...]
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
    probes: tuple[tuple[float, ...], ...]
    lines: dict[str, tuple[Any, ...]]
    moment_centre: tuple[float, ...]
    average_from: float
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

    @classmethod
    def from_settings(cls, settings: Mapping[str, Setting], dimension: int | None = None) -> Case:
        """The case for the winning settings, and for the mesh's dimension if that is known."""
        values = resolve(settings, dimension)
        return cls(**{member.name: values[member.name] for member in dataclasses.fields(cls)})

    @property
    def steps(self) -> int:
        """The number of steps from t = 0 that reaches the final time, to within rounding."""
        return step_count(self.dt, self.final_time)

    def for_dimension(self, dimension: int) -> Case:
        """The final case, for a mesh of this dimension; a value that does not fit is refused."""
        if dimension == self.dimension and not self.is_provisional:
            return self
        final = self.from_settings(self.settings, dimension)
        warnings = tuple(dict.fromkeys([*self.warnings, *final.warnings]))
        return dataclasses.replace(final, warnings=warnings)

    def to_options_text(self) -> str:
        """The text of case.opts: every option with its value."""
        return options_text(vars(self))

    def replace(self, **options: Any) -> Case:
        """This case with some options changed, and derived data made anew. None unsets one."""
        changes = settings_from_keywords(options)
        names = {setting.name for setting in changes}
        kept = dict(self.settings)
        if names & {"theta", "time_scheme"}:  # a new scheme, and no contradiction of the old one
            kept.pop("time_scheme", None)
            if options.get("time_scheme") != "theta":
                kept.pop("theta", None)
        new = gather(changes, default_case=False)
        is_open = self.is_provisional or new.keys() & {"mesh", "mesh_box"}
        settings = latest([*kept.values(), *new.values()])
        return self.from_settings(settings, None if is_open else self.dimension)
