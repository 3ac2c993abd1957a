"""Pieces of an image's fluid, each as runs of voxels and a box that clips them.

A run (i, j, k0, k1) is the voxels [i, j, k0:k1]. A box is its lowest and its highest corner in half
voxels. So an odd bound is a plane through the voxels' centres, and both sides of it list them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from app.runtime.arrays import Ints, offsets_of, ranges
from app.runtime.jit import jit, plain_jit


class Contacts(NamedTuple):
    """Flat patches where pieces touch. A row of ``patches`` has two pieces, an axis and a level.

    The second piece lies further up the axis. Side s of the image, counted as the sides of a box
    are, has -1 - s in its place. Patch n is the ``rectangles`` from ``starts[n]`` on, each of which
    has its bounds along the two other axes in turn.
    """

    patches: Ints
    starts: Ints
    rectangles: Ints


class Runs(NamedTuple):
    """Piece n is ``runs[starts[n]:starts[n + 1]]``, in lexical order, within ``boxes[n]``."""

    shape: tuple[int, ...]
    runs: Ints
    starts: Ints
    boxes: Ints

    def only(self, pieces: Ints) -> Runs:
        counts = np.diff(self.starts)[pieces]
        runs = self.runs.take(ranges(self.starts[pieces], counts), axis=0)
        return Runs(self.shape, runs, offsets_of(counts), self.boxes[pieces])

    def paint(self, values: Ints, out: Ints) -> Ints:
        """Raise each voxel of ``out`` to the values of the pieces that have a part of it."""
        _paint(self.runs, self.starts, values.astype(out.dtype), out)
        return out

    def contacts(self, periodic: tuple[bool, ...], is_mixed: bool) -> Contacts:
        """Only if the fluid ``is_mixed``, of several kinds, can pieces meet between two voxels."""
        rows = self.runs[:, 0] * self.shape[1] + self.runs[:, 1]
        firsts = offsets_of(np.bincount(rows, minlength=self.shape[0] * self.shape[1]))
        return Contacts(*_contacts(*self, firsts, periodic, is_mixed))


@jit
def runs_of(kinds: Ints, kind: int) -> Ints:
    """Those of the voxels that have one value."""
    out, count = np.empty((0, 4), np.int32), 0
    for is_counted in range(2):
        out, count = np.empty((count, 4), np.int32), 0
        for i in range(kinds.shape[0]):
            for j in range(kinds.shape[1]):
                row, first = kinds[i, j], -1
                for k in range(len(row) + 1):
                    if (k < len(row) and row[k] == kind) == (first >= 0):
                        continue
                    if first >= 0 and is_counted:
                        out[count, 0], out[count, 1], out[count, 2], out[count, 3] = i, j, first, k
                    count, first = count + (first >= 0), k if first < 0 else -1
    return out


@plain_jit
def bounds(runs: Ints, r: int, box: Ints, axis: int) -> tuple[int, int]:
    """Those of a run within a box, along an axis."""
    end = runs[r, 3] if axis == 2 else runs[r, axis] + 1
    return max(2 * runs[r, axis], box[0, axis]), min(2 * end, box[1, axis])


@plain_jit
def across(axis: int) -> tuple[int, int]:
    """The two other axes, in ascending order."""
    return int(axis == 0), 2 - int(axis == 2)


@plain_jit
def _paint(runs: Ints, starts: Ints, values: Ints, out: Ints) -> None:
    for piece in range(len(values)):
        for r in range(starts[piece], starts[piece + 1]):
            row = out[runs[r, 0], runs[r, 1]]
            for k in range(runs[r, 2], runs[r, 3]):
                row[k] = max(row[k], values[piece])


@jit
def _by_row(width: int, runs: Ints, starts: Ints, boxes: Ints, firsts: Ints) -> Ints:
    """The runs' bounds and pieces, sorted by their rows of voxels."""
    out, ends = np.empty((len(runs), 7), np.int32), firsts.copy()
    for piece in range(len(boxes)):
        for r in range(starts[piece], starts[piece + 1]):
            row = runs[r, 0] * width + runs[r, 1]
            for axis in range(3):
                low, high = bounds(runs, r, boxes[piece], axis)
                out[ends[row], 2 * axis], out[ends[row], 2 * axis + 1] = low, high
            out[ends[row], 6] = piece
            ends[row] += 1
    return out


@plain_jit
def _touching(
    shape: tuple[int, int, int], runs: Ints, piece: int, box: Ints, axis: int, others: Ints,
    firsts: Ints, is_periodic: bool, is_mixed: bool, out: Ints,
) -> int:  # fmt: skip
    """List the other piece, the level and the rectangle of each contact of a piece's runs."""
    (u, v), end, count = across(axis), 2 * shape[axis], 0
    for r in range(len(runs)):
        low, high = bounds(runs, r, box, axis)
        (u0, u1), (v0, v1) = bounds(runs, r, box, u), bounds(runs, r, box, v)
        for side in range(0 if is_periodic else 2):
            if (high if side else low) == side * end:
                for k, value in enumerate((-1 - 2 * axis - side, side * end, u0, u1, v0, v1)):
                    out[count, k] = value
                count += 1
        if not (is_periodic if high == end else is_mixed or high % 2):
            continue
        level = high % end
        row = (level // 2 if axis == 0 else runs[r, 0]) * shape[1]
        row += level // 2 if axis == 1 else runs[r, 1]
        for s in range(firsts[row], firsts[row + 1]):
            if others[s, 2 * axis] != level or (level and others[s, 6] == piece):
                continue
            a0, a1 = max(u0, others[s, 2 * u]), min(u1, others[s, 2 * u + 1])
            b0, b1 = max(v0, others[s, 2 * v]), min(v1, others[s, 2 * v + 1])
            if a0 < a1 and b0 < b1:
                for k, value in enumerate((np.int64(others[s, 6]), high, a0, a1, b0, b1)):
                    out[count, k] = value
                count += 1
    return count


@jit
def _with_room(array: Ints, rows: int) -> Ints:
    if rows <= len(array):
        return array
    larger = np.empty((2 * rows, array.shape[1]), array.dtype)
    for row in range(len(array)):
        for k in range(array.shape[1]):
            larger[row, k] = array[row, k]
    return larger


@jit
def _contacts(
    shape: tuple[int, int, int], runs: Ints, starts: Ints, boxes: Ints, firsts: Ints,
    periodic: tuple[bool, bool, bool], is_mixed: bool,
) -> tuple[Ints, Ints, Ints]:  # fmt: skip
    others, found = _by_row(shape[1], runs, starts, boxes, firsts), np.empty((1, 6), np.int64)
    patches, rectangles = np.empty((len(boxes), 5), np.int64), np.empty((len(runs), 4), np.int32)
    count = total = 0
    for piece in range(len(boxes)):
        own, most = runs[starts[piece] : starts[piece + 1]], 0
        for r in range(len(own)):
            most += 2 + 4 * (own[r, 3] - own[r, 2])
        found = _with_room(found, most)
        for axis in range(3):
            size = _touching(
                shape, own, piece, boxes[piece], axis, others, firsts, periodic[axis], is_mixed,
                found,
            )  # fmt: skip
            patches, rectangles = (
                _with_room(patches, count + size + 1),
                _with_room(rectangles, total + size),
            )
            for n in range(size):
                other, level = found[n, 0], found[n, 1]
                if level < 0:
                    continue
                for k, value in enumerate((piece, other, axis, level, total)):
                    patches[count, k] = value
                count += 1
                for m in range(n, size):
                    if found[m, 0] == other and found[m, 1] == level:
                        for k in range(4):
                            rectangles[total, k] = found[m, 2 + k]
                        found[m, 1], total = -1, total + 1
    patches[count, 4] = total
    return patches[:count, :4].copy(), patches[: count + 1, 4].copy(), rectangles[:total]
