"""Data tested against the basis: the pieces from which every load is made."""

from __future__ import annotations

import numpy as np

from app.dg.accumulate import accumulate
from app.dg.operator import Operator
from app.dg.quadrature import on_segments, segment_modes
from app.dg.space import Function, spans
from app.runtime.arrays import Bools, Floats, Ints

BOUNDARY_NODES = 24
"""Boundary faces are few, and their data often has kinks, so they get a generous rule."""


class FaceSet:
    """Some faces, with a quadrature rule."""

    def __init__(self, operator: Operator, faces: Ints, nodes: int = BOUNDARY_NODES) -> None:
        part = operator.space.part
        self.operator, self.faces = operator, faces
        self.points, self.weights = on_segments(part.face_ends[faces], nodes)
        self.normals, self.lengths = part.face_normals[faces], part.face_measures[faces]
        self.cells = part.face_cells[faces, 0]

    def values(self, function: Function) -> Floats:
        """A vector at the nodes, (2, faces, nodes). A tensor is applied to the normal."""
        values = function(self.points[..., 0], self.points[..., 1])
        return self.times_normal(values) if len(values) == 4 else values

    def times_normal(self, tensor: Floats) -> Floats:
        return tensor[::2] * self.normals[:, :1] + tensor[1::2] * self.normals[:, 1:]

    def against_modes(self, values: Floats, side: int = 0) -> Floats:
        """<g_r, φ_m> for the cell on one side: (faces, row, mode)."""
        along = segment_modes(values.shape[2], self.operator.space.degree)
        coefficients = (values.swapaxes(0, 1) @ along) * np.sqrt(self.lengths)[:, None, None]
        return coefficients @ self.operator.traces[self.faces, side]

    def normal_term(self, moments: Floats) -> Floats:
        """<g, τn> from ``against_modes``, with the normal of the first cell: (faces, 4, mode)."""
        term = moments[:, :, None] * self.normals[:, None, :, None]
        return term.reshape(len(term), 4, moments.shape[2])

    def traction_term(self, moments: Floats) -> Floats:
        """<g, γ τn - div τ> from ``against_modes``."""
        penalty = self.operator.penalty[self.faces, None, None]
        return penalty * self.normal_term(moments) - _against_divergence(
            self.operator.gradient[self.cells], moments
        )


def _against_divergence(gradient: Floats, moments: Floats) -> Floats:
    """(g, div τ), given (g_r, φ_i)."""
    count, lower, modes, _ = gradient.shape
    term = moments[:, :, :lower] @ gradient.reshape(count, lower, 2 * modes)
    return term.reshape(count, 2, modes, 2).swapaxes(2, 3).reshape(count, 4, modes)


def weak_gradient(operator: Operator, function: Function, skip: Bools) -> tuple[Floats, Floats]:
    """(∇v, τ) by parts, -(v, div τ) + <{v}, [τ]>, without the boundary faces ``skip``; and (v, φ₀).

    It needs no derivative of v, which may jump across faces.
    """
    space, part = operator.space, operator.space.part
    moments = space.project(function, 2, space.degree - 1)
    out = np.zeros((part.cell_count, 4, space.modes))
    out[: part.owned] -= _against_divergence(operator.gradient[: part.owned], moments)

    interior = np.flatnonzero(part.face_cells[:, 1] >= 0)
    for span in spans(len(interior), 4_000):
        faces = FaceSet(operator, interior[span], space.degree + 2)
        step = 1e-9 * (faces.lengths[:, None] * faces.normals)[:, None]
        sides = np.stack([faces.points - step, faces.points + step])
        mean = function(sides[..., 0], sides[..., 1]).mean(axis=1)
        for side, sign in enumerate((1, -1)):
            term = faces.normal_term(sign * faces.against_modes(mean, side))
            accumulate(out, part.face_cells[faces.faces, side], term)
    faces = FaceSet(operator, np.flatnonzero((part.face_cells[:, 1] < 0) & ~skip))
    accumulate(out, faces.cells, faces.normal_term(faces.against_modes(faces.values(function))))
    return out[: part.owned], moments[:, :, 0]
