"""A rank's cells, filled with simplices. Nothing here communicates.

Each is the cone from the centre of a star to one simplex of its outline. A cone's side i lies
opposite its corner i, and corner 0 is the centre. Cones match within a cell, but not across a face.
A "half" is 2·face + side.
"""

from __future__ import annotations

import numpy as np

from app.dg.assembly.rows import sides_by_cell
from app.dg.calculus import Calculus
from app.mesh.mesh import Mesh
from app.mesh.simplices import area_vectors, signed_measures
from app.mesh.stars import stars
from app.runtime.arrays import Floats, Ints, offsets_of, rows_of
from app.runtime.jit import jit

_SIDES = {2: [[1, 2], [2, 0], [0, 1]], 3: [[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]]}
"""The corners of each side of a simplex, in the order that makes its normal point outwards."""


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


@jit
def _nearest(
    points: Floats, directions: Floats, firsts: Ints, lasts: Ints, corners: Floats, normals: Floats,
    out: Ints,
) -> None:  # fmt: skip
    """For each point, the nearest of some flat simplices, among those that face its direction.

    A simplex's ``normals`` are its own, and then the outward one of its edge at each corner.
    """
    d = points.shape[1]
    for i in range(len(points)):
        least = np.inf
        for row in range(firsts[i], lasts[i]):
            facing, gap = 0.0, 0.0
            for axis in range(d):
                facing += normals[row, 0, axis] * directions[i, axis]
                gap += normals[row, 0, axis] * (points[i, axis] - corners[row, 0, axis])
            gap = abs(gap)
            for edge in range(d):
                beyond = 0.0
                for axis in range(d):
                    arm = points[i, axis] - corners[row, edge, axis]
                    beyond += normals[row, edge + 1, axis] * arm
                gap = max(gap, beyond)
            if gap < least and facing >= 0:
                least, out[i] = gap, row


class _Sheets:
    """Flat simplices in groups, among which points are looked up."""

    def __init__(self, corners: Floats, offsets: Ints) -> None:
        normal, edges = area_vectors(corners)[:, None], np.roll(corners, -1, axis=1) - corners
        rims = -edges if corners.shape[2] == 2 else np.cross(edges, normal)
        self._corners, self._offsets = np.ascontiguousarray(corners), offsets
        self._normals = _unit(np.concatenate([normal, rims], axis=1))
        self._corners[~normal.any(axis=(1, 2))] = np.nan

    def find(self, groups: Ints, points: Floats, directions: Floats) -> Ints:
        """-1 where a group has none."""
        out, ends = np.full(len(points), -1), (self._offsets[groups], self._offsets[groups + 1])
        _nearest(np.ascontiguousarray(points), directions, *ends, self._corners, self._normals, out)
        return out


class Cones:
    """``corners`` index ``points``, and ``cells`` has each cone's cell.

    ``neighbours`` has the cone beyond each side, and ``halves`` the half that side 0 lies on.
    Where both are -1, the side is that of a crumb which is no star, and counts as a wall.
    """

    def __init__(self, calculus: Calculus) -> None:
        part = self._part = calculus.space.part
        d, count = part.dimension, len(part.face_cells)
        self.shifts = np.zeros((2 * count, d))
        if part.face_shifts is not None:
            self.shifts = part.face_shifts.reshape(-1, d)
        halves, starts = sides_by_cell(calculus, np.ones(count, bool))
        offsets, corners = part.simplices_of(halves // 2)
        self._halves = np.repeat(halves, np.diff(offsets))
        corners = corners + self.shifts[self._halves, None]
        is_inward = (self._halves % 2 == 1) != part.turned[self._halves // 2]
        corners[is_inward] = corners[is_inward, ::-1]
        self._faces = _Sheets(corners, offsets[starts])

        self.points, self.corners = part.points, np.zeros((0, d + 1), np.int64)
        self.cells = self.halves = np.zeros(0, np.int64)
        if part.owned:
            self._fill()
        self.measures = signed_measures(self.points[self.corners]).clip(0)
        self.neighbours = self._pairs()
        self._outer = np.argsort(self.halves, kind="stable")[np.sum(self.halves < 0) :]
        offsets = offsets_of(np.bincount(self.halves[self._outer], minlength=2 * count))
        self._bases = _Sheets(self.points[self.corners[self._outer, 1:]], offsets)

    def _labels(self, mesh: Mesh, parents: Ints) -> Ints:
        """The half that each face of some pieces lies on; -1 inside a cell."""
        outer, labels = mesh.boundary_faces, np.full(len(mesh.faces.cells), -1)
        corners, cells = mesh.points[mesh.faces.points[outer]], parents[mesh.faces.cells[outer, 0]]
        found = self._faces.find(cells, corners.mean(axis=1), area_vectors(corners))
        labels[outer] = self._halves[found]
        return labels

    def _fill(self) -> None:
        part = self._part
        outline = part.outline[: part.offsets[part.owned]]
        vertices = outline[:, 0] if part.dimension == 2 else outline
        whole = Mesh(part.points, part.offsets[: part.owned + 1], vertices)
        mesh, parents, centres, is_star = stars(whole, self._labels)
        rows = rows_of(mesh.offsets, np.flatnonzero(is_star))[0]
        pieces = mesh.corner_cells[rows]
        self.points = np.vstack([mesh.points, centres])
        self.corners = np.column_stack([len(mesh.points) + pieces, mesh.outline[rows]])
        self.cells = parents[pieces]
        self.halves = self._labels(mesh, parents)[mesh.faces.of_corner[rows]]

    def _pairs(self) -> Ints:
        d = self._part.dimension
        sides = np.sort(self.corners[:, _SIDES[d]], axis=2).reshape(-1, d)
        order = np.lexsort(sides.T)
        first = np.flatnonzero(~np.diff(sides[order], axis=0).any(axis=1))
        out = np.full(len(sides), -1)
        out[order[first]], out[order[first + 1]] = order[first + 1], order[first]
        return out.reshape(-1, d + 1) // (d + 1)

    def vectors(self, cones: Ints | slice) -> Floats:
        """The outward normal times the area of each side: (cones, side, axis)."""
        d = self._part.dimension
        sides = self.points[self.corners[cones][:, _SIDES[d]]]
        return area_vectors(sides.reshape(-1, d, d)).reshape(-1, d + 1, d)

    def entered(self, halves: Ints, points: Floats) -> tuple[Ints, Floats]:
        """The cone, or -1, and the barycentric coordinates of points where their faces lie."""
        points = points + self.shifts[halves]
        cones = np.append(self._outer, -1)[self._bases.find(halves, points, 0 * points)]
        weights, is_found = np.zeros((len(cones), points.shape[1] + 1)), cones >= 0
        corners = self.points[self.corners[cones[is_found], 1:]]
        inverses = np.linalg.pinv(corners[:, 1:] - corners[:, :1])
        weights[is_found, 2:] = np.einsum("ni,nij->nj", points[is_found] - corners[:, 0], inverses)
        weights[:, 1] = 1 - weights.sum(axis=1)
        return cones, weights
