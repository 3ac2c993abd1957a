"""Smooth surfaces through the triangles of a 3D wall, between its creases and its planes."""

from __future__ import annotations

import numpy as np

from app.mesh.curves.lines import ABRUPT, SHARP, STRAIGHT, Lines, angle_between, mates_of, unit
from app.mesh.repair.solid.polyhedra import dot, length, plane_axes
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Bools, Floats, Ints, leaders

_BLOCK = 20_000
"""So many nodes are fitted at a time."""
_DAMPING = 2e-2
"""Keeps the triangles' mean normal where the nodes leave it free, as two rings of them do."""


class Sheets:
    """Triangles between ``points``, of which those that are ``flat`` stay so.

    Entry 3f + k is corner k of triangle f, and also the side that leaves it. A side ``is_crease``
    if the wall ends, branches, turns sharply or meets a plane there. A fit reaches across no
    crease, and across no border between ``names``. The triangles may face either way.
    """

    def __init__(self, points: Floats, faces: Ints, flat: Bools, names: Ints, noise: float) -> None:
        self.points, self.faces, self.noise = points, faces, noise
        self.start, self.end = start, end = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
        self.keys = np.minimum(start, end) * len(points) + np.maximum(start, end)
        self.mates = mates = mates_of(self.keys)
        self.vectors = area_vectors(points[faces])
        face = np.arange(len(start)) // 3
        sign = np.where(start == start[mates], -1, 1)[:, None]
        self.turns = angle_between(self.vectors[face], sign * self.vectors[face[mates]])
        self.lengths = length(points[end] - points[start])
        is_gentle = (mates >= 0) & (self.turns < SHARP)
        self.flat = flat = flat | self._planes(is_gentle)
        self.is_crease = ~is_gentle | (flat[face] != flat[face[mates]])
        self.is_smooth = ~self.is_crease & ~flat[face]
        self.is_joined = self.is_smooth & (names[face] == names[face[mates]])

    def _planes(self, is_gentle: Bools) -> Bools:
        """Coplanar triangles make a plane if they surround a node, or dwarf the facet beside."""
        mates, areas = self.mates, length(self.vectors)
        heights = 2 * np.repeat(areas, 3) / self.lengths
        slack = STRAIGHT + np.minimum(4 * self.noise / np.minimum(heights, heights[mates]), 1e-3)
        is_level = is_gentle & (self.turns < slack)
        level = np.flatnonzero(is_level)
        plane = np.repeat(leaders(len(areas), level // 3, mates[level] // 3), 3)
        on_rim = np.isin(self.start, [self.start[~is_level], self.end[~is_level]])
        widths = np.bincount(plane[::3], areas)[plane] / np.bincount(plane, self.lengths)[plane]
        is_wide = is_gentle & ~is_level & (widths > ABRUPT * widths[mates])
        is_wide &= np.isin(plane, plane[level])
        return np.isin(plane[::3], plane[~on_rim | is_wide])

    def patches(self) -> Ints:
        """A label for each triangle, which all those of one smooth surface share."""
        sides = np.flatnonzero(self.is_smooth)
        return leaders(len(self.faces), sides // 3, self.mates[sides] // 3)

    def _nodes(self) -> tuple[Ints, Ints]:
        """The point of each node, and each corner's node: a point has one on each of its sheets."""
        sides = np.flatnonzero(self.is_joined)
        mates = self.mates[sides]
        is_along = self.start[sides] == self.start[mates]
        ours = np.append(sides, _following(sides))
        theirs = np.where(is_along, [mates, _following(mates)], [_following(mates), mates])
        joined = leaders(len(self.start), ours, theirs.ravel())
        first, node = np.unique(joined, return_inverse=True)
        return self.start[first], node

    def normals(self, ignored: Ints | None = None) -> Floats:
        """The unit normal at each corner (triangles, 3, 3), on the side that its triangle faces.

        It is that of a quadric through the node, fitted to two rings of nodes but the ``ignored``.
        """
        from scipy.sparse import coo_array

        point, node = self._nodes()
        own = np.repeat(self.vectors, 3, axis=0)
        some = np.zeros((len(point), 3))
        some[node] = own
        rough = np.zeros_like(some)
        np.add.at(rough, node, own * np.sign(dot(own, some[node]))[:, None])
        rough, sides = unit(rough), np.flatnonzero(np.repeat(~self.flat, 3))
        links = node[sides], node[_following(sides)]
        ring = coo_array((np.ones(len(sides)), links), shape=(len(point),) * 2).tocsr()
        ring = ring + ring.T
        is_sample = ~np.isin(point, () if ignored is None else ignored)
        wanted = np.unique(links[0])
        for block in np.array_split(wanted, 1 + len(wanted) // _BLOCK) if len(wanted) else ():
            near = (ring[block] @ ring).tocoo()
            kept = (block[near.row] != near.col) & is_sample[near.col]
            row, arms = near.row[kept], self.points[point[near.col[kept]]]
            rough[block] = _fitted(rough[block], row, arms - self.points[point[block[row]]])
        return (rough[node] * np.where(dot(rough[node], own) < 0, -1, 1)[:, None]).reshape(-1, 3, 3)

    def bulges(self) -> tuple[Ints, Floats, Ints]:
        """The edges' points, the vectors from their middles to the wall, and each side's edge.

        A crease follows its own nodes, so that the rim of a plane stays in that plane.
        """
        _, first, edge = np.unique(self.keys, return_index=True, return_inverse=True)
        ends, normals = np.column_stack([self.start, self.end]), self.normals().reshape(-1, 3)
        along = unit(self.points[self.end] - self.points[self.start])
        here, there = normals, normals[_following(np.arange(len(edge)))]
        half_turn = np.arcsin(np.clip(dot(there - here, along) / 2, -0.5, 0.5))
        outwards = unit(here + there - along * dot(here + there, along)[:, None])
        sides = outwards * (self.is_smooth * self.lengths / 2 * np.tan(half_turn / 2))[:, None]
        bulges = np.column_stack([np.bincount(edge, part) / 2 for part in sides.T])
        creases = np.unique(edge[self.is_crease])
        rims = Lines(self.points, ends[first[creases]], np.zeros(len(creases), bool), self.noise)
        bulges[creases] = rims.bulges()
        self._keep_planes(bulges, edge)
        return ends[first], bulges, edge

    def _keep_planes(self, bulges: Floats, edge: Ints) -> None:
        """A crease that goes on from the rim of a plane must not lift that rim out of it."""
        sides = np.flatnonzero(self.is_crease & np.repeat(self.flat, 3))
        lift = abs(dot(bulges[edge[sides]], unit(self.vectors[sides // 3])))
        slack = STRAIGHT * self.lengths[sides] + 4 * self.noise
        bulges[edge[sides[lift > slack]]] = 0


def _following(corners: Ints) -> Ints:
    return corners + np.where(corners % 3 == 2, -2, 1)


def _fitted(normals: Floats, row: Ints, arms: Floats) -> Floats:
    """Better normals, from the ``arms`` that lead from the node of each ``row`` to those near it.

    The height z is a quadratic in x and y plus κz²/2, with κ the greatest curvature of the round
    before. That is exact on a sphere and a cylinder, and near nodes count most.
    """
    count, reach = len(normals), length(arms)
    size = np.bincount(row, reach, count) / np.maximum(np.bincount(row, minlength=count), 1)
    arms, bend = arms / size[row, None], np.zeros(count)
    weights = (0.1 + dot(arms, arms)) ** -3
    weights /= np.bincount(row, weights, count)[row]
    for _ in range(4):
        axes = plane_axes(normals)
        plane, z = dot(axes[row], arms[:, None]), dot(normals[row], arms)
        spread = [[np.bincount(row, weights * u * v, count) for u in plane.T] for v in plane.T]
        even = np.linalg.inv(np.linalg.cholesky(np.transpose(spread) + 1e-12 * np.eye(2)))
        x, y = dot(even[row], plane[:, None]).T  # so that long cells are fitted as well as others
        terms = [x, y, x * x / 2, x * y / 2**0.5, y * y / 2, z - bend[row] * z * z / 2]
        sums = np.zeros((count, 5, 6))
        for i, j in zip(*np.triu_indices(5, m=6), strict=True):
            sums[:, i, j] = np.bincount(row, weights * terms[i] * terms[j], count)
        matrix = sums[..., :5] + np.triu(sums[..., :5], 1).swapaxes(1, 2)
        metric = even @ even.swapaxes(1, 2)
        matrix[:, :2, :2] += _DAMPING * metric / np.einsum("nii->n", metric)[:, None, None]
        matrix += 1e-9 * np.eye(5)
        a, b, xx, xy, yy = np.linalg.solve(matrix, sums[..., 5:])[..., 0].T
        form = even.swapaxes(1, 2) @ np.transpose([[xx, xy / 2**0.5], [xy / 2**0.5, yy]]) @ even
        low, high = np.linalg.eigvalsh(form).T
        bend = np.clip(np.where(low + high > 0, high, low), -1.5, 1.5)
        tilt = np.einsum("in,nia->na", [a, b], even)
        tilt /= np.maximum(1, 2 * length(tilt))[:, None]
        normals = unit(normals - np.einsum("na,nax->nx", tilt, axes))
    return normals
