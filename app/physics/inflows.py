"""The velocity on an opening with a given flow rate Q, for each kind of profile."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from app.case.case import Case
from app.case.conditions import Inflow
from app.dg.faces import face_sets
from app.dg.space import Space, coordinates
from app.domain.sections import Section
from app.expressions.fields import Field
from app.expressions.timeline import values_over
from app.expressions.vocabulary import SHEAR_RATE
from app.runtime.arrays import Floats, Ints
from app.runtime.errors import InputError

_RUNG = math.log(2) / 2
"""A law's profile is found at flow rates whose logarithms are so far apart."""
_LAGS, _FADED = 4000, 14.0
"""The past of Q is sampled at so many times, until the slowest mode has faded by this exponent."""


def _viscosity(case: Case, section: Section, shear: Floats) -> Floats:
    """At the section's points, with the scalars at their initial values."""
    out = np.empty(shear.shape)
    for index, material in enumerate(case.materials, -1):
        rows, law = section.regions == index, material.viscosity
        at = coordinates(section.points[rows])
        scalars = {s.name: s.initial(*at)[0] for s in case.scalars if law.uses(s.name)}
        out[rows] = values = law(*at, shear_rate=shear[rows], scalars=scalars)[0]
        if (values <= 0).any():
            raise InputError(f"{law.name} is {values.min():g} on an inflow; it must be positive")
    return out


class _Memory:
    """Q̄ for each mode: the mean of Q's past, with weights that fade at the mode's rate.

    If Q's formula goes on before t = 0 as it does after, that is its past, so that a periodic Q has
    Womersley's profile from the start. Otherwise Q was constant until then.
    """

    def __init__(self, flow: Field, rates: Floats, end: float) -> None:
        self._flow = flow
        self._lags = np.append(0, np.geomspace(1e-3 / rates.max(), _FADED / rates.min(), _LAGS))
        exponents = rates[:, None] * np.diff(self._lags)
        means = np.exp(-rates[:, None] * self._lags[:-1]) * -np.expm1(-exponents) / exponents
        self._weights = -np.diff(means, prepend=1, append=0)
        before = values_over(flow, -self._lags)
        after = values_over(flow, np.append(self._lags, np.linspace(0, end, _LAGS)))
        low, high = np.nanmin(after), np.nanmax(after)
        self._has_past = (np.abs(before - (low + high) / 2) <= 0.51 * (high - low)).all()

    def __call__(self, time: float) -> Floats:
        times = time - self._lags
        past = values_over(self._flow, times if self._has_past else np.maximum(times, 0))
        if not np.isfinite(past).all():
            self._flow(t=max(0.0, times[~np.isfinite(past)][0]))
        return self._weights @ past


def inflow_velocity(
    case: Case, inflow: Inflow, section: Section, space: Space, faces: Ints
) -> Callable[[float], Floats]:
    """The velocity on some of the opening's faces, as a function of the time."""
    nodes = max(space.degree, int(section.powers.max())) + 1
    sets, flow = list(face_sets(space, faces, nodes)), inflow.value
    viscosity = functools.partial(_viscosity, case, section)

    def rate(time: float) -> float:
        return float(flow(t=time)[0])

    def projected(speeds: Floats) -> Floats:
        values = (section.at(speeds, space.part.face_ids[some.faces], nodes) for some in sets)
        pairs = zip(sets, values, strict=True)
        return np.concatenate([some.project(-some.normals.T[..., None] * v) for some, v in pairs])

    steady = projected(section.plug if inflow.profile == "plug" else section.newtonian)
    is_law = any(material.viscosity.uses(SHEAR_RATE) for material in case.materials)
    is_shaped = inflow.profile != "plug" and section.is_duct

    @functools.cache
    def own(size: float) -> Floats:
        return projected(section.developed(viscosity, size))

    def developed(time: float) -> Floats:
        if not (now := rate(time)) or not (is_law and is_shaped):
            return now * steady
        if case.steady or not flow.varies_in_time:
            return now * own(abs(now))
        rung, share = divmod(math.log(abs(now)) / _RUNG, 1)
        low, high = (own(math.exp((rung + k) * _RUNG)) for k in (0, 1))
        return now * (low + share * (high - low))

    is_driven = is_shaped and flow.varies_in_time and not case.has_steady_flow
    if inflow.profile != "womersley" or not is_driven or not len(section.modes[0]):
        return developed
    end = case.period or case.final_time
    usual = math.sqrt(np.nanmean(values_over(flow, np.linspace(0, end, _LAGS)) ** 2))
    diffusivity = section.mean_viscosity(viscosity, usual) / case.density
    memory = _Memory(flow, diffusivity * section.modes[0], end)
    shapes = np.array([projected(shape) for shape in section.modes[1]])
    return lambda time: developed(time) - np.tensordot(rate(time) - memory(time), shapes, 1)
