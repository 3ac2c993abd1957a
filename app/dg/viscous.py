"""The stress that the momentum balance sees, for a viscosity that may vary.

The unknown X of the mixed formulation holds the pressure and the velocity gradient g:

    X = μ_K g - pI,    μ_K the cell's mean viscosity.

With a constant viscosity X is the pseudo-stress. Otherwise the balance sees

    Σ = μ g + (μ - μ₀) gᵀ - pI,    μ₀ a constant no larger than the least viscosity,

whose divergence is that of the true stress, as div gᵀ = 0.
"""

from __future__ import annotations

import numpy as np

from app.dg import tensors
from app.dg.calculus import Calculus
from app.dg.drag import Drag
from app.runtime.arrays import Bools, Floats


class Viscous:
    """The linear map from X to Σ. Building it is collective.

    ``mean`` is μ_K on the owned cells and ``floor`` is μ₀. ``matrices`` take μ_K g to the
    projection of μg: None where μ is constant on each cell, else one for all components or one
    for the whole tensor. A ``cauchy`` face has the Cauchy traction given, and a ``pseudo`` face
    (μg - pI)n. Those among them that are ``outlets`` have the normal part of Σn given instead:
    where μ falls steeply with the shear rate, that of (μg - pI)n leaves the flow undetermined.
    The ``drag`` of porous cells goes with the viscosity.
    """

    drag: Drag | None = None

    def __init__(
        self, calculus: Calculus, mean: Floats, floor: float, matrices: Floats | None,
        pseudo: Bools, cauchy: Bools, outlets: Bools, varies: bool = False,
    ) -> None:  # fmt: skip
        self._calculus, self.matrices, self.floor = calculus, matrices, floor
        self.mean, self.fluidity = mean, 1 / mean
        self.everywhere = calculus.halo.with_ghosts(mean)
        varies = varies or matrices is not None or bool((mean != floor).any())
        self.varies = bool(calculus.halo.comm.allreduce(int(varies)))
        self._faces = np.flatnonzero(cauchy | (pseudo & self.varies))
        self._is_cauchy, self._outlets = cauchy[self._faces, None, None], np.flatnonzero(outlets)

    def projected(self, scaled: Floats) -> Floats:
        """The projection of μg, from μ_K g."""
        if self.matrices is None:
            return scaled
        if self.matrices.shape[1] == scaled.shape[2]:
            product = scaled @ self.matrices
        else:
            product = self.matrices @ scaled.reshape(len(scaled), self.matrices.shape[2], 1)
        return product.reshape(scaled.shape) * self._calculus.space.active[:, None]

    def flux(self, unknown: Floats, viscous: Floats | None = None) -> tuple[Floats, Floats | None]:
        """Σ, and on the boundary Σn less the traction of the kind that is given, if they differ.

        ``viscous`` is the projection of μg, where that is not linear in g.
        """
        if not self.varies and not len(self._faces):
            return unknown, None
        calculus, flux = self._calculus, unknown
        part, d, faces = calculus.space.part, calculus.space.dimension, self._faces
        floor = tensors.deviator(calculus.on_boundary(unknown, faces))
        floor *= self.floor * self.fluidity[part.face_cells[faces, 0], None, None]
        if self.varies:
            scaled = tensors.deviator(unknown.copy())
            viscous = self.projected(scaled) if viscous is None else viscous
            rest = viscous - (self.floor * self.fluidity)[:, None, None] * scaled
            flux = unknown - scaled + viscous + tensors.transposed(rest)
        traces = floor if viscous is None else calculus.on_boundary(viscous, faces)
        traces = np.where(self._is_cauchy, 0.0, traces) - floor
        surplus = calculus.on_faces()
        traces = traces.reshape(len(faces), d, d, surplus.shape[2])
        surplus[faces] = np.einsum("fjik,fj->fik", traces, part.face_normals[faces])
        normals = part.face_normals[self._outlets, :, None]
        through = (normals * surplus[self._outlets]).sum(axis=1, keepdims=True)
        surplus[self._outlets] -= normals * through
        return flux, surplus
