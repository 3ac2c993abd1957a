"""A case: everything that the user asked for, checked and converted."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from app.case.conditions import Condition
from app.case.formulation import TIME_OPTIONS, may_drag
from app.case.manufactured import Exact
from app.case.polymer import Polymer
from app.case.resolve import data_of, resolve, step_count
from app.case.scalars import Scalar
from app.case.store import options_text
from app.expressions.fields import Field
from app.expressions.timeline import Timeline
from app.runtime.arrays import Floats
from app.settings.given import settings_from_keywords
from app.settings.images import ImageArray, ImageOptions
from app.settings.option import Setting
from app.settings.sources import gather, is_generated, is_unset, latest

if TYPE_CHECKING:
    from app.mesh.mesh import Mesh

__all__ = ["Case", "Condition", "Exact"]

_MOST_TIMES = 20_000


@dataclass(frozen=True)
class Material:
    """What fills a region of the mesh; the one with no ``region`` fills the rest."""

    region: str | None
    viscosity: Field


@dataclass(frozen=True)
class Case:
    """The problem, its discretisation, its solver and its output. Data that is zero is None.

    A mesh file is read after the case is built. Until ``for_dimension`` has been told what it
    held, the case ``is_provisional``: its ``dimension`` is a guess, and it must not be solved.

    A ``steady`` case takes its data at ``steady_time``. ``force`` includes the fluid's weight;
    if it depends on ``scalars``, it is the ``scalar_force`` instead. With a ``time_tolerance``,
    ``dt`` is only the first step.
    """

    dimension: int
    is_provisional: bool = field(compare=False)
    mesh: str | Mesh | ImageArray
    mesh_box: tuple[float, ...]
    mesh_seed: int
    mesh_agglomerate: int | None
    mesh_scale: float | tuple[float, ...]
    mesh_tags: str | None
    mesh_keep_seams: bool
    image: ImageOptions
    mesh_walls: str | None
    mesh_chords: bool
    formulation: str
    formulation_reason: str = field(compare=False)
    formulation_is_free: bool = field(compare=False)
    degree: Field
    basis: str
    penalty: str
    penalty_alpha: float
    full_penalty: bool
    tolerance: float | None
    goal: str | None
    max_unknowns: int | None
    viscosity: Field
    region_viscosity: dict[str, Field]
    permeability: Field | None
    region_permeability: dict[str, Field]
    polymer: Polymer | None
    density: float
    convection: bool
    steady: bool
    steady_time: float
    dt: float
    final_time: float
    time_scheme: str
    theta: float
    steady_tol: float | None
    time_tolerance: float | None
    period: float | None
    force: Field | None
    initial_velocity: Field | None
    source: Field | None
    initial_stress: Field | None
    conditions: tuple[Condition, ...]
    scalars: tuple[Scalar, ...]
    scalar_force: Field | None
    age: bool
    steady_flow: bool
    coupling_tol: float
    coupling_max_it: int
    coupling_monitor: bool
    where: dict[str, Field]
    exact: Exact | None
    is_flow: bool
    solver: str
    guess_size: int | None
    assemble: bool
    probes: tuple[tuple[float, ...], ...]
    lines: dict[str, tuple[Any, ...]]
    paths_from: tuple[str, int] | None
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
    has_mesh_degrees: bool = field(default=False, compare=False)
    has_bare_walls: bool = field(default=False, compare=False)
    """Whether walls at rest get no faces. That saves memory, and leaves their forces unknown."""
    petsc_options: dict[str, str | None] = field(default_factory=dict)
    warnings: tuple[str, ...] = field(default=(), compare=False)
    settings: dict[str, Setting] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Setting], dimension: int | None = None) -> Case:
        """The case for the winning settings, and for the mesh's dimension if that is known."""
        values = resolve(settings, dimension)
        return cls(**{member.name: values[member.name] for member in dataclasses.fields(cls)})

    @property
    def known_dimension(self) -> int | None:
        """The dimension, unless it is still a guess."""
        return None if self.is_provisional else self.dimension

    @property
    def has_steady_flow(self) -> bool:
        """Whether the flow has no time derivative, even if what it carries has."""
        return self.steady or self.steady_flow

    @property
    def goals(self) -> list[str]:
        """What ``-tolerance`` is about, if it was given."""
        usual = [
            "dissipation",
            *(f"deviation_{s.name}" for s in self.scalars if not s.enters_at_zero),
        ]
        names = map(str.strip, re.split("[,;]", self.goal or ",".join(usual)))
        return [*dict.fromkeys(filter(None, names))] if self.tolerance else []

    @property
    def materials(self) -> list[Material]:
        regions = self.region_viscosity.items()
        return [Material(None, self.viscosity), *(Material(*region) for region in regions)]

    @property
    def is_porous(self) -> bool:
        return any(map(may_drag, [self.permeability, *self.region_permeability.values()]))

    @property
    def steps(self) -> int:
        """The number of steps from t = 0 that reaches the final time, to within rounding."""
        return 1 if self.steady else step_count(self.dt, self.final_time)

    @functools.cached_property
    def _timelines(self) -> list[Timeline]:
        return [Timeline(datum) for datum in data_of(vars(self)) if datum.varies_in_time]

    @functools.cached_property
    def _sample_points(self) -> Floats:
        """Points in the mesh's box, or of many sizes where that is not known."""
        spread = np.random.default_rng(0).random((64, self.dimension))
        if isinstance(self.mesh, ImageArray) or (
            isinstance(self.mesh, str) and not is_generated(self.mesh)
        ):
            return (spread - 0.25) * np.logspace(-4, 4, len(spread))[:, None]
        corners = (
            np.reshape(self.mesh_box, (-1, 2)).T if isinstance(self.mesh, str) else self.mesh.points
        )
        low, high = corners.min(axis=0), corners.max(axis=0)
        return (low + (high - low) * np.clip(1.4 * spread - 0.2, 0, 1)) * self.mesh_scale

    def jumps_between(self, t0: float, t1: float, points: Floats | None = None) -> bool:
        """Whether the force or any boundary datum jumps in time in [t0, t1].

        A Python function can only be sampled: at ``points`` (n, d), or else in the mesh's box.
        """
        points = self._sample_points if points is None else points
        return any(line.jumps_between(t0, t1, points) for line in self._timelines)

    def first_jump(self, t0: float, t1: float) -> float | None:
        """The earliest time in [t0, t1] at which the data jump."""
        found = [line.jump_between(t0, t1, self._sample_points) for line in self._timelines]
        first = min((time for time in found if time is not None), default=None)
        if first is None or (before := first - 1e-6 * (t1 - t0)) <= t0:
            return first
        return self.first_jump(t0, before) or first

    def time_factors(self, times: Floats) -> Floats:
        """A row of values for each part of the data that depends on the time alone."""
        return np.vstack([0 * times, *(line.factors(times) for line in self._timelines)])

    def data_changes_after(self, t: float) -> bool:
        """False only if the force and all boundary data surely stay as they are from ``t`` on."""
        end = self.final_time if self.time_tolerance else self.steps * self.dt
        if self.steady or t >= end or not self._timelines:
            return False
        steps = np.arange(np.ceil(t / self.dt), self.steps + 1, 1 + self.steps // _MOST_TIMES)
        times = np.union1d(np.linspace(t, end, 4099), np.clip(steps * self.dt, t, end))
        return not all(line.is_constant(times) for line in self._timelines)

    def for_dimension(self, dimension: int) -> Case:
        """The final case, for a mesh of this dimension; a value that does not fit is refused."""
        if dimension == self.known_dimension:
            return self
        return self.rebuilt(self.settings, dimension)

    def rebuilt(self, settings: Mapping[str, Setting], dimension: int | None) -> Case:
        """As ``from_settings``, but keeps the warnings that a caller has added to this case."""
        new = self.from_settings(settings, dimension)
        own = resolve(self.settings, self.known_dimension)["warnings"]
        added = [warning for warning in self.warnings if warning not in own]
        return dataclasses.replace(new, warnings=(*new.warnings, *added))

    def to_options_text(self, folder: Path | None = None) -> str:
        """The text of case.opts: every option with its value, and paths in ``folder`` relative."""
        return options_text(vars(self), folder)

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
        if any(name in new and not is_unset(new[name]) for name in TIME_OPTIONS):
            kept.pop("steady", None)
            kept |= {"steady_flow": Setting("steady_flow", "true")} if self.steady_flow else {}
        elif "steady" in new and self.scalars and options.get("steady"):  # all of it, then
            kept = {n: s for n, s in kept.items() if n not in ("dt", "time_tolerance")}
        is_open = new.keys() & {"mesh", "mesh_box"}
        settings = latest([*kept.values(), *new.values()])
        return self.from_settings(settings, None if is_open else self.known_dimension)
