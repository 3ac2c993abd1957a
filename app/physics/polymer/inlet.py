"""The polymer that comes in where the velocity is given.

It has come down a long straight duct with the same profile. So each point of such a face has seen
nothing but the simple shear of that profile, for all time, or since the fluid was at rest.
"""

from __future__ import annotations

import numpy as np

from app.case.conditions import Wall
from app.dg.faces import FaceSet
from app.physics.model import Model
from app.physics.polymer.material import Material
from app.physics.polymer.models import NUDGE, Conformation, OldroydB
from app.runtime.arrays import Bools, Floats
from app.runtime.errors import SolverError

_GRAZING = 0.1
"""A face that is crossed by less than this share of its speed is a moving wall."""
_MOST_STEPS = 300


def sheared(
    model: OldroydB, d: int, gradient: Floats, time: Floats, history: Floats, rate: float
) -> Floats:
    """Solve ``rate`` (ψ - ``history``) = Dψ/Dt at some points, by steps in a false time."""
    now, eye = history.copy(), np.eye(len(history))
    for _ in range(_MOST_STEPS):
        present = Conformation(model, d, now)
        change = present.rate(gradient, time)
        slopes = np.array([one.rate(gradient, time) - change for one in present.nudged()]) / NUDGE
        change -= rate * (now - history)
        damping = rate + np.linalg.norm(change, axis=0)[:, None, None]
        step = np.linalg.solve(damping * eye - slopes.T, change.T[..., None])[..., 0].T
        now += step / np.maximum(np.abs(step).max(axis=0), 1)
        if np.abs(step).max(initial=0) <= 1e-9 * np.abs(now).max(initial=0):
            return now
    raise SolverError(
        "the polymer's stress at an inlet was not found; smooth the profile, or lower -polymer_time"
    )


class Inlets:
    """Nothing here communicates."""

    def __init__(self, model: Model, material: Material) -> None:
        self._space, self._material = model.dg.space, material
        self._is_wall = model.domain.faces_of(Wall)
        self._rule: FaceSet | None = None

    def crossed(self, velocity: Floats) -> Bools:
        """The faces through which a given velocity passes."""
        normal = self._space.part.face_normals[:, None] @ velocity
        squares = (np.einsum("fik,fik->f", a, a) for a in (normal, _GRAZING * velocity))
        return self._is_wall & np.greater(*squares)

    def _shear(self, rule: FaceSet, velocity: Floats, is_crossed: Bools) -> Floats:
        """g, for a flow along each face's mean direction."""
        normals = self._space.part.face_normals[rule.faces]
        along = np.einsum("fik,fjk,fj->fi", velocity, velocity, normals)
        along = np.where(is_crossed[:, None], along, normals)
        along /= np.linalg.norm(along, axis=1, keepdims=True)
        slopes = rule.basis.derivatives(rule.degree, slice(None))
        steep = np.einsum("fi,fik,fkjl->fjl", along * is_crossed[:, None], velocity, slopes)
        tilt = along / (along * normals).sum(axis=1, keepdims=True)
        steep -= normals[:, :, None] * (tilt[:, None] @ steep)
        gradient = (along[:, :, None, None] * steep[:, None]).reshape(
            len(along), -1, steep.shape[2]
        )
        return rule.basis.evaluate(gradient, rule.owners, rule.points)

    def developed(self, velocity: Floats, history: Floats, rate: float, share: float) -> Floats:
        """ψ on the faces after a step from ``history``, for a ``share`` of the relaxation time."""
        space, is_crossed, out = self._space, self.crossed(velocity), np.zeros(history.shape)
        history = history * bool(rate)
        if not len(faces := np.flatnonzero(is_crossed | history.any(axis=(1, 2)))):
            return out
        if (rule := self._rule) is None or not np.array_equal(rule.faces, faces):
            rule = self._rule = FaceSet(space, faces, space.degree + 4 - space.dimension)
        gradient = self._shear(rule, velocity[faces], is_crossed[faces])
        before = rule.basis.evaluate(history[faces], rule.owners, rule.points)
        time = share * self._material.time(rule.points).ravel()
        gradient, start = (a.reshape(len(a), -1) for a in (gradient, before))
        found = sheared(self._material.model, space.dimension, gradient, time, start, rate)
        out[faces] = rule.project(found.reshape(before.shape))
        return out
