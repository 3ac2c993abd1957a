"""What the repairs of polygons and of polyhedra share: cell labels, tolerances and notes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from app.runtime.arrays import Bools, Floats, Ints
from app.runtime.errors import InputError

#: Points closer than this fraction of the local cell thickness are always one point.
LEAST_TOLERANCE = 1e-4
#: However coarsely the coordinates are rounded, no wider gap than this fraction is closed.
GREATEST_TOLERANCE = 0.05
#: A gap narrower than this fraction of the face beside it is reported.
NARROW = 0.02


@dataclass(frozen=True)
class Labels:
    """What a file calls its cells: ``pattern.format(numbers[cell])``."""

    pattern: str
    numbers: Ints

    @classmethod
    def in_order(cls, count: int) -> Labels:
        return cls("cell {} (counting from 0)", np.arange(count))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def place(point: Floats) -> str:
    return "(" + ", ".join(f"{x:.8g}" for x in point) + ")"


def marked(count: int, indices: Ints) -> Bools:
    mask = np.zeros(count, dtype=bool)
    mask[indices] = True
    return mask


def scramble(keys: Ints) -> Ints:
    """The SplitMix64 hash, so that a sum of 64-bit values identifies a set of keys."""
    bits = keys.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))


def first_equal(keys: Ints) -> Ints:
    """For each key, the place of the first that equals it."""
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    return first[same]


def equal_points(points: Floats, used: Bools) -> Ints:
    """For each point, the first with its coordinates. A point in use leads its copies."""
    order = np.lexsort((~used, *points.T))
    new = np.append(True, (np.diff(points[order], axis=0) != 0).any(axis=1))
    target = np.empty_like(order)
    target[order] = order[new][np.cumsum(new) - 1]
    return target


def checked_indices(group: str, members: Ints, count: int) -> Ints:
    members = np.asarray(members, dtype=np.int64)
    if members.size and (members.min() < 0 or members.max() >= count):
        raise InputError(f"{group} refers to a point or cell that the mesh lacks; correct it")
    return members


def check_range(points: Floats) -> None:
    if np.abs(points).max() > 1e50 or 0 < np.ptp(points, axis=0).max() < 1e-50:
        raise InputError("the mesh's size is outside the range 1e-50 to 1e50; rescale it")


@dataclass(kw_only=True)
class Record:
    """What has been done to a mesh, which keeps all its original points to the end.

    ``point_map`` and ``cell_map`` lead from the original indices to the present ones, or to -1.
    ``noise`` is the distance by which rounding may have moved two points apart, and ``widest`` is
    the greatest distance between points that were merged.
    """

    labels: Labels
    point_map: Ints
    cell_map: Ints
    notes: list[str]
    noise: float = 0.0
    widest: float = 0.0

    def label(self, cell: int) -> str:
        return self.labels.pattern.format(self.labels.numbers[cell])

    def corners(self, cell: int) -> Floats:
        raise NotImplementedError

    def describe(self, cell: int) -> str:
        """A cell's label and position."""
        return f"{self.label(cell)} near {place(self.corners(cell).mean(axis=0))}"

    def tolerance(self, thickness: Floats) -> Floats:
        """The distance within which things touch, among cells of this thickness."""
        return np.clip(self.noise, LEAST_TOLERANCE * thickness, GREATEST_TOLERANCE * thickness)

    def renumber_cells(self, keep: Bools, stand_in: Ints) -> None:
        """``stand_in`` gives for every cell a kept one that equals it, or -1."""
        self.labels = Labels(self.labels.pattern, self.labels.numbers[keep])
        new = np.where(stand_in < 0, -1, (np.cumsum(keep) - 1)[stand_in])
        self.cell_map = np.append(new, -1)[self.cell_map]

    def check_points(self, points: Floats, nodes: Ints, cells: Ints) -> None:
        """Refuse ``nodes``, each of one of ``cells``, that are no points or not finite ones."""
        for corner in np.flatnonzero((nodes < 0) | (nodes >= len(points)))[:1]:
            raise InputError(
                f"{self.label(cells[corner])} uses a point that is not among the "
                f"{len(points):,} defined; check its point numbers, which start at 0"
            )
        for point in np.flatnonzero(~np.isfinite(points).all(axis=1))[:1]:
            users = cells[nodes == point]
            owner = f"of {self.label(users[0])}" if len(users) else "that no cell uses"
            raise InputError(
                f"a point {owner} has a coordinate that is not finite, {place(points[point])}; "
                "correct it"
            )

    def overlap(self, first: int, second: int) -> InputError:
        return InputError(
            f"{self.describe(first)} overlaps {self.describe(second)}; cells may share only their "
            "sides and corners, so mesh the domain as one piece, with no cell inside out"
        )

    def report_gaps(self, piece: Ints, first: Ints, second: Ints, widths: Floats) -> None:
        """Refuse pieces that a hairline separates; note other narrow gaps and separate pieces.

        ``piece`` is the lowest cell that each is connected to; a gap lies between two cells.
        """
        for k in np.flatnonzero(piece[first] != piece[second])[:1]:
            raise InputError(
                f"a gap of only {widths[k]:.2g} cuts the mesh into pieces, between "
                f"{self.describe(first[k])} and {self.label(second[k])}; make the pieces share "
                "their points, or save the coordinates with more digits"
            )
        if len(first):
            self.notes.append(
                f"left a gap of only {widths[0]:.2g} open between {self.describe(first[0])} and "
                f"{self.label(second[0])}: both of its sides are boundary"
            )
        firsts = np.flatnonzero(piece == np.arange(len(piece)))
        if len(firsts) > 1:
            self.notes.append(
                f"the mesh is in {len(firsts):,} pieces that share no face; "
                f"the second is near {place(self.corners(firsts[1]).mean(axis=0))}"
            )
