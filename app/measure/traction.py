"""The Cauchy traction on the boundary, as the scheme's own balance of momentum has it.

The scheme's flux is Σn - j, and the Cauchy stress is Σ + μ₀gᵀ. As div u = 0, gᵀn follows from the
velocity û on the face alone,

    gᵀn = ∇ₜ(û·n) - n divₜ û,

and is zero on a wall at rest. Over all the boundary it adds up to zero, but for the jumps of û from
face to face. The faces share that remainder by their own parts, so that the forces balance.
"""

from __future__ import annotations

import numpy as np

from app.case.conditions import Load
from app.dg import tensors
from app.dg.faces import face_sets
from app.dg.state import State
from app.physics.model import Model
from app.physics.polymer.material import EXTRA
from app.runtime.arrays import Floats, Ints


class Tractions:
    """Calling it is collective."""

    def __init__(self, model: Model) -> None:
        self._model, part = model, model.domain.part
        faces = self._faces = np.flatnonzero(~model.dg.calculus.interior)
        self._cells, self._roots = (
            part.face_cells[faces, 0],
            np.sqrt(part.face_measures[faces, None]),
        )
        self._is_given = model.domain.faces_of(Load)[faces]
        is_outlet = [condition.is_outlet for condition in model.case.conditions]
        self._is_closed = ~model.domain.faces_where(is_outlet)[faces, None, None]
        self._moving: Ints = faces[:0]

    def _turning(self, on_faces: Floats) -> Floats:
        """gᵀn."""
        space, velocity = self._model.dg.space, on_faces[self._faces]
        out, moving = np.zeros_like(velocity), np.flatnonzero(velocity[:, :, 1:].any(axis=(1, 2)))
        if not len(moving):
            return out
        if not np.array_equal(moving, self._moving):
            sets = face_sets(space, self._faces[moving], space.degree + 1)
            parts = [some.basis.derivatives(space.degree, slice(None)) for some in sets]
            self._moving, self._slopes = moving, np.concatenate(parts)
        slopes = np.einsum("fik,fkjl->fijl", velocity[moving], self._slopes)
        normals = space.part.face_normals[self._faces[moving]]
        along = np.einsum("fijl,fi->fjl", slopes, normals)
        out[moving, :, : slopes.shape[3]] = along - np.einsum("fiil,fj->fjl", slopes, normals)
        return out

    def __call__(self, state: State) -> tuple[Floats, float]:
        """The traction on the fluid, as a field on the faces, and this rank's dissipation.

        Of that, the part μ₀ g:gᵀ is taken from the boundary, and not from outlets. So in a steady
        Stokes flow it is the power of the loads, such as a pressure drop times its flow rate.
        """
        model, calculus, faces, given = (
            self._model,
            self._model.dg.calculus,
            self._faces,
            self._is_given,
        )
        turning = self._turning(state["face_velocity"])
        if given.any():
            turning[given] = calculus.normal_part(
                tensors.transposed(state["gradient"]), faces[given]
            )
        parts, labels = turning[:, :, 0] * self._roots, model.dg.pieces.labels[self._cells]
        weights = (np.abs(parts) + 1e-14 * np.abs(parts).sum(axis=1, keepdims=True)) * ~given[
            :, None
        ]
        weights += 1e-100 * self._roots**2 * ~calculus.coupled[faces, None]
        net, gross = model.dg.pieces.total(np.stack([parts, weights], axis=1), labels).swapaxes(
            0, 1
        )
        turning[:, :, 0] -= weights / (gross[labels] + 1e-300) * net[labels] / self._roots
        out = state["face_flux"].copy() if "face_flux" in state else calculus.on_faces()
        out[faces] += calculus.normal_part(state["stress"], faces)
        floor, gradient = model.floor_in(state)[:, None, None], state["gradient"]
        out[faces] += (turning := floor[self._cells] * turning)
        viscous = tensors.deviator(state["stress"].copy())
        viscous += tensors.transposed(viscous - floor * gradient) + state.get(EXTRA, 0.0)
        inside = np.vdot(viscous, gradient)
        return out, float(
            inside + np.vdot(turning, state["face_velocity"][faces] * self._is_closed)
        )
