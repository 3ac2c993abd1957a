"""Quadrature and polynomials on faces.

A field on faces is an array (faces, components, face modes), in orthonormal modes that depend on
nothing but the face, and so are the same on every rank.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from app.dg.basis.broken import broken_rule
from app.dg.basis.modes import Basis, mode_count
from app.dg.basis.quadrature import on_simplices
from app.dg.space import CHUNK_POINTS, Function, Space, coordinates
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Floats, Ints, offsets_of, runs

_ASKEW = np.array([0.8309, 0.4703, 0.2973])
"""A direction that no mesh favours; its shadow on a face in 3D is that face's first axis."""


class FaceSet:
    """Some faces, with a rule of ``nodes`` along each direction of each of their simplices.

    ``points``, ``weights``, ``normals`` and ``cells`` have a row for each simplex, and ``owners``
    gives its face's place in ``faces``. The faces' modes go up to ``degree``, by default the mesh's
    highest.
    """

    def __init__(self, space: Space, faces: Ints, nodes: int, degree: int | None = None) -> None:
        self.space, self.faces, self._nodes = space, faces, nodes
        self.degree = space.degree if degree is None else degree
        self._offsets, self._corners = space.part.simplices_of(faces)
        self.owners = np.repeat(np.arange(len(faces)), np.diff(self._offsets))
        self.points, self.weights = on_simplices(self._corners, nodes)
        self.normals = space.part.face_normals[faces[self.owners]]
        self.cells = space.part.face_cells[faces[self.owners], 0]
        if len(self.owners) > len(faces):
            facing = np.einsum("ij,ij->i", area_vectors(self._corners), self.normals)
            self.weights[(facing < 0) != space.part.turned[faces[self.owners]]] *= -1

    @cached_property
    def basis(self) -> Basis:
        part, d = self.space.part, self.space.dimension
        normals = part.face_normals[self.faces] * np.where(part.turned[self.faces, None], -1, 1)
        if d == 2:
            axes = normals[:, None, ::-1] * [-1, 1]
        else:
            across = np.cross(normals, _ASKEW)
            across /= np.linalg.norm(across, axis=1, keepdims=True)
            axes = np.stack([np.cross(across, normals), across], axis=1)
        basis = Basis(d * self._offsets, self._corners.reshape(-1, d), axes, self.degree)
        if len(self.faces):
            basis.orthonormalise(self.owners, self.points, self.weights)
        return basis

    def on_side(self, side: int) -> tuple[Ints, Floats]:
        """The cell on one side of each row, and the points as that cell has them."""
        part, faces = self.space.part, self.faces[self.owners]
        cells = np.maximum(part.face_cells[faces, side], 0)
        if part.face_shifts is None:
            return cells, self.points
        return cells, self.points + part.face_shifts[faces, side, None]

    def values(self, function: Function) -> Floats:
        """A vector at the nodes, (d, rows, nodes). A tensor is applied to the normal."""
        values = function(*coordinates(self.points), normals=self.normals.T[..., None])
        return self.times_normal(values) if len(values) > self.space.dimension else values

    def times_normal(self, tensor: Floats) -> Floats:
        d = self.space.dimension
        return np.einsum("ijrq,rj->irq", tensor.reshape(d, d, *tensor.shape[1:]), self.normals)

    def project(self, values: Floats) -> Floats:
        """The field on these faces that is nearest to ``values`` at the nodes."""
        found = self.basis.moments(self.owners, self.points, values * self.weights, self.degree)
        if len(found) == len(self.faces):
            return found
        out = np.zeros((len(self.faces), *found.shape[1:]))
        out[np.unique(self.owners)] = found
        return out

    def cut_at(self, breaks: Callable[[Floats, Floats], Floats]) -> list[FaceSet]:
        """Rules that add up to one for data that are smooth only where ``breaks`` is.

        That takes points and the normal of each row. The rules serve ``values`` and ``project``.
        """
        rows, points, weights = broken_rule(
            lambda rows, points: breaks(points, self.normals[rows]), self._corners, self._nodes
        )
        if not len(rows):
            return [self]
        whole = np.setdiff1d(np.arange(len(self.owners)), rows)
        rules = []
        for chosen, *rule in (
            (rows, points, weights),
            (whole, self.points[whole], self.weights[whole]),
        ):
            if len(chosen):
                rules.append(part := copy.copy(self))
                part.basis, (part.points, part.weights) = self.basis, rule
                part.owners, part.normals = self.owners[chosen], self.normals[chosen]
        return rules

    def traces(self, degree: int) -> Floats:
        """The cells' modes up to ``degree`` in the faces': (2·face + side, mode, face mode)."""
        weighted = self.basis.tabulate(self.owners, self.points, self.degree) * self.weights
        out = np.zeros(
            (len(self.faces), 2, mode_count(degree, self.space.dimension), len(weighted))
        )
        is_inner = self.space.part.face_cells[self.faces, 1] >= 0
        for side, kept in enumerate((np.ones_like(is_inner), is_inner)):
            (cells, points), rows = (
                self.on_side(side),
                slice(None) if kept.all() else kept[self.owners],
            )
            offsets = offsets_of(np.diff(self._offsets)[kept])
            found = self.space.basis.moments(
                cells[rows], points[rows], weighted[:, rows], degree, offsets
            )
            out[kept, side] = found.swapaxes(1, 2)
        return out.reshape(-1, *out.shape[2:])


def face_sets(
    space: Space, faces: Ints, nodes: int, degree: int | None = None
) -> Iterator[FaceSet]:
    """The given faces, a few at a time."""
    offsets = offsets_of(np.diff(space.part.face_offsets)[faces])
    for span in runs(offsets, CHUNK_POINTS // nodes ** (space.dimension - 1)):
        yield FaceSet(space, faces[span], nodes, degree)


def face_groups(space: Space, extra: int = 0) -> Iterator[tuple[int, FaceSet]]:
    """A degree p and some faces of it, with modes up to p + ``extra`` and a rule for pairs."""
    for p in np.unique(space.face_degrees).tolist():
        for faces in face_sets(
            space, np.flatnonzero(space.face_degrees == p), p + extra + 1, p + extra
        ):
            yield p, faces


def halves_of(faces: Ints) -> Ints:
    """2·face + side, for both sides of each face."""
    return (2 * faces[:, None] + np.arange(2)).ravel()
