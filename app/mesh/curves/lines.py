"""Smooth curves through chains of edges: the walls of a 2D mesh, and the creases of a 3D one."""

from __future__ import annotations

import numpy as np

from app.runtime.arrays import Bools, Floats, Ints, leaders

SHARP = np.radians(40.1)
"""A wall that turns by more than this at a node or an edge has a corner there."""
STRAIGHT = 1e-5
"""One that turns by less, or by no more than the rounding of its coordinates, goes straight on."""
ABRUPT = 4.5
"""No smooth wall changes its curvature, or the length of its edges, by this factor at once."""


def unit(vectors: Floats) -> Floats:
    """The directions of some vectors, and 0 for those that have none."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def angle_between(a: Floats, b: Floats) -> Floats:
    a, b = unit(a), unit(b)
    return 2 * np.arctan2(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1))


def mates_of(keys: Ints) -> Ints:
    """The other entry with each one's key, or -1 unless just two have it."""
    order = np.argsort(keys, kind="stable")
    _, first, counts = np.unique(keys[order], return_index=True, return_counts=True)
    a, b = order[first[counts == 2]], order[first[counts == 2] + 1]
    mates = np.full(len(keys), -1)
    mates[a], mates[b] = b, a
    return mates


class Lines:
    """Edges between ``points``, of which those that are ``flat`` stay so.

    Entries 2e and 2e + 1 are the ends of edge e. One ``is_smooth`` if the curve goes on there,
    along the circle through it and the nodes on both sides.
    """

    def __init__(self, points: Floats, edges: Ints, flat: Bools, noise: float) -> None:
        self.mates = mates = mates_of(edges.ravel())
        joined, other = mates >= 0, np.arange(edges.size) ^ 1
        self.chords = points[edges[:, ::-1].ravel()] - points[edges.ravel()]
        self.lengths = lengths = np.linalg.norm(self.chords, axis=1)
        turns = angle_between(self.chords, -self.chords[mates])
        slack = STRAIGHT + np.minimum(4 * noise / np.minimum(lengths, lengths[mates]), 1e-3)
        is_gentle = joined & (turns < SHARP)
        straight = is_gentle & ((turns < slack) | (lengths > ABRUPT * lengths[mates]))
        straight = np.repeat(flat, 2) | straight | straight[other]
        smooth = is_gentle & ~straight & ~straight[mates]
        curvature = np.where(smooth, turns / (lengths + lengths[mates]), 0)
        beside = np.maximum(curvature[other], curvature[other[mates]])
        self.is_smooth = smooth & (curvature < ABRUPT * beside)

    def _slopes(self) -> tuple[Floats, Floats]:
        """At each end, the angle between the chord and the circle, and the way that it bulges."""
        behind, along = -self.chords[self.mates], unit(self.chords)
        angles = angle_between(behind, behind + self.chords) * self.is_smooth
        return angles, unit(behind - along * (behind * along).sum(axis=1, keepdims=True))

    def bulges(self) -> Floats:
        """From the middle of each edge to that of its curve: the mean of its ends' circles."""
        angles, outwards = self._slopes()
        bulges = outwards * (self.lengths / 2 * np.tan(angles / 2))[:, None]
        ends = np.maximum(self.is_smooth.reshape(-1, 2).sum(axis=1), 1)
        return (bulges[::2] + bulges[1::2]) / ends[:, None]

    def tangents(self) -> Floats:
        """The curve's direction at both ends of each edge, from its first point to its second."""
        angles, outwards = self._slopes()
        other = np.arange(len(angles)) ^ 1
        source = np.where(self.is_smooth, other ^ 1, other)
        angles, outwards = angles[source, None], outwards[source]
        inwards = np.cos(angles) * unit(self.chords) + np.sin(angles) * outwards
        return inwards.reshape(-1, 2, inwards.shape[1]) * np.array([[1], [-1]])

    def patches(self) -> Ints:
        """A label for each edge, which all those of one smooth curve share."""
        ends = np.flatnonzero(self.is_smooth)
        return leaders(len(self.mates) // 2, ends // 2, self.mates[ends] // 2)
