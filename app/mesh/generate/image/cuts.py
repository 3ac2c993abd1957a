"""Cells that follow the pores: the worst piece of fluid is cut at its narrowest, again and again.

The cuts are planes through the voxels' centres. No corner of a smoothed wall passes such a plane,
so the faces between cells stay flat whatever the wall does.
"""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.mesh.generate.image.runs import Runs, bounds, runs_of
from app.runtime.arrays import Floats, Ints, leaders, offsets_of
from app.runtime.jit import jit, plain_jit

SCRAP = 0.02
"""A piece with less than this share of the size that is asked for joins a neighbour."""


class Weights(NamedTuple):
    """Each voxel weighs as much as the entry of ``values`` that its byte in ``levels`` names."""

    levels: Ints
    values: Floats


_EVEN = Weights(np.zeros((0, 0, 0), np.uint8), np.ones(1))


class Cuts(NamedTuple):
    """Cell c is the ``pieces`` from ``firsts[c]`` on, and ``pairs`` are the cells that touch.

    The other arrays have a row for each cell, and take the voxels for cubes.
    """

    pieces: Runs
    firsts: Ints
    pairs: Ints
    kinds: Ints
    volumes: Floats
    centres: Floats
    badness: Floats
    weights: Floats

    @property
    def cells(self) -> Ints:
        """That of each piece."""
        return np.repeat(np.arange(len(self.kinds)), np.diff(self.firsts))


def cut_pores(
    kinds: Ints, size: float, count: int | None, periodic: Sequence[int] = (),
    weights: Weights | None = None, spacing: int = 1, most: int = 2**62,
) -> Cuts:  # fmt: skip
    """About ``count`` cells, or else as many as leave none worse than a cube of volume ``size``.

    ``kinds`` is 0 in the solid, and no cell has two of them. The next piece to be cut is the worst,
    or with ``weights``, that with the largest product of its badness and their sum. One plane in
    every ``spacing`` may be a cut. There are about ``most`` cells at most.
    """
    whole = [runs_of(kinds, kind) for kind in range(1, int(kinds.max()) + 1)]
    scrap, offsets = max(SCRAP * size, 1.0), offsets_of(np.array([len(runs) for runs in whole]))
    limits = 0.0 if count else float(size), min(count or most, most), scrap, spacing
    *arrays, facts = _cut(kinds.shape, np.vstack(whole), offsets, limits, *(weights or _EVEN))
    pieces, (kind, volumes, badness, weight, *centres) = Runs(kinds.shape, *arrays), facts.T
    patches, starts, sides = pieces.contacts(tuple(a in periodic for a in range(3)), len(whole) > 1)
    areas = np.add.reduceat((sides[:, 1] - sides[:, 0]) * (sides[:, 3] - sides[:, 2]), starts[:-1])
    is_cut = patches[:, 3] % 2 == 1
    merged = _without_scraps(volumes, patches[is_cut, :2], areas[is_cut], scrap)
    kept, cells = np.unique(merged, return_inverse=True)
    worst, totals = np.zeros(len(kept)), np.bincount(cells, volumes)
    np.maximum.at(worst, cells, np.maximum(badness, volumes))
    return Cuts(
        pieces.only(np.argsort(cells, kind="stable")),
        offsets_of(np.bincount(cells)),
        cells[patches[patches[:, 1] >= 0, :2]],
        kind[kept].astype(np.int64) + 1,
        totals,
        np.column_stack([np.bincount(cells, volumes * x) / totals for x in centres]),
        worst,
        np.bincount(cells, weight),
    )


def _without_scraps(volumes: Floats, pairs: Ints, areas: Floats, scrap: float) -> Ints:
    """The piece that each one joins: a scrap goes to the neighbour that it touches most."""
    count, merged = len(volumes), np.arange(len(volumes))
    pairs, areas = np.vstack([pairs, pairs[:, ::-1]]), np.tile(areas, 2)
    while True:
        own, other = merged[pairs].T
        rows = (own != other) & (np.bincount(merged, volumes, count)[own] < scrap)
        if not rows.any():
            return merged
        keys, pair = np.unique(own[rows] * count + other[rows], return_inverse=True)
        own, other = np.divmod(
            keys[np.argsort(-np.bincount(pair, areas[rows]), kind="stable")], count
        )
        best = np.unique(own, return_index=True)[1]
        merged = leaders(count, own[best], other[best])[merged]


@plain_jit
def _overlaps(spans: Ints, step: int, out: Ints) -> int:
    """List where ascending spans overlap those a ``step`` before: the ends, and the two runs."""
    count = first = 0
    for r in range(len(spans)):
        low, high = spans[r, 0] - step, spans[r, 1] - step
        while spans[first, 1] <= low:
            first += 1
        s = first
        while spans[s, 0] < high:
            out[count, 0], out[count, 1] = max(low, spans[s, 0]), min(high, spans[s, 1])
            out[count, 2], out[count, 3] = spans[r, 2], spans[s, 2]
            count, s = count + 1, s + 1
    return count


@plain_jit
def _leader(links: Ints, r: int) -> int:
    while links[r] != r:
        links[r] = links[links[r]]
        r = links[r]
    return r


@jit
def _components(shape: tuple[int, int, int], runs: Ints) -> tuple[Ints, Ints]:
    """The connected set of each run, and each set's number of runs and Euler characteristic."""
    size, row = len(runs), shape[2] + 1
    spans, links = np.empty((size, 4), np.int64), np.empty(size, np.int64)
    for r in range(size):
        start = (runs[r, 0] * (shape[1] + 1) + runs[r, 1]) * row
        spans[r, 0], spans[r, 1], spans[r, 2] = start + runs[r, 2], start + runs[r, 3], r
        links[r] = r
    pairs, slab = np.empty((8 * size, 4), np.int64), row * (shape[1] + 1)
    beside = _overlaps(spans, row, pairs)
    joints = beside + _overlaps(spans, slab, pairs[beside:])
    squares = joints + _overlaps(pairs[:beside], slab, pairs[joints:])
    for k in range(joints):
        a, b = _leader(links, pairs[k, 2]), _leader(links, pairs[k, 3])
        links[max(a, b)] = min(a, b)
    sets, count = np.empty(size, np.int64), 0
    for r in range(size):
        sets[r] = count if links[r] == r else sets[links[r]]
        count += links[r] == r
    counts = np.zeros((count, 2), np.int64)
    for r in range(size):
        counts[sets[r], 0] += 1
        counts[sets[r], 1] += 1
    for k in range(squares):
        counts[sets[pairs[k, 2]], 1] += 1 if k >= joints else -1
    return sets, counts


@plain_jit
def _measure(
    runs: Ints, box: Ints, levels: Ints, values: Floats, areas: Floats, sums: Floats
) -> float:
    """Shrink the box to the runs, and return their weight.

    ``areas`` gets that of each layer of voxels, and ``sums`` the moments about the box's corner.
    """
    for a in range(3):
        low, high = box[1, a], box[0, a]
        for r in range(len(runs)):
            first, last = bounds(runs, r, box, a)
            low, high = min(low, first), max(high, last)
        box[0, a], box[1, a] = low, high
        areas[a, low // 2 : high // 2 + 1] = 0.0
    sums[:] = weight = 0.0
    for r in range(len(runs)):
        (x0, x1), (y0, y1) = bounds(runs, r, box, 0), bounds(runs, r, box, 1)
        z0, z1 = bounds(runs, r, box, 2)
        w = (x1 - x0) / 2, (y1 - y0) / 2, (z1 - z0) / 2
        x = (
            (x0 - box[0, 0] + w[0]) / 2,
            (y0 - box[0, 1] + w[1]) / 2,
            (z0 - box[0, 2] + w[2]) / 2,
            1.0,
        )
        volume = w[0] * w[1] * w[2]
        for a in range(4):
            sums[a, a] += volume * w[a] ** 2 / 12 if a < 3 else 0.0
            for b in range(a + 1):
                sums[a, b] += volume * x[a] * x[b]
        areas[0, runs[r, 0]] += w[1] * w[2]
        areas[1, runs[r, 1]] += w[0] * w[2]
        for k in range(runs[r, 2], runs[r, 3]):
            areas[2, k] += w[0] * w[1]
            if len(levels):
                part = w[0] * w[1] * (min(2 * k + 2, z1) - max(2 * k, z0)) / 2
                weight += part * values[levels[runs[r, 0], runs[r, 1], k]]
    return weight


@plain_jit
def _assess(
    box: Ints, areas: Floats, sums: Floats, scrap: float, spacing: int
) -> tuple[float, int, int]:
    """A piece's badness, and its best cut's axis and level.

    The best cut has the greatest 4 V₁V₂/(V A), for the volumes on its sides and its area. That is
    the length of a box, and far more for a piece with a throat. The badness is the geometric mean
    of its cube and of the volume of a box with the piece's inertia, which is large if it is bent.
    """
    volume, length, axis, best = sums[3, 3], 0.0, -1, 0
    for a in range(3):
        below = 0.0
        for level in range(box[0, a] + 1, box[1, a]):
            below += areas[a, (level - 1) // 2] / 2
            is_allowed = level % 2 and level // 2 % spacing == spacing // 2
            if is_allowed and min(below, volume - below) >= scrap:
                merit = 4 * below * (volume - below) / (volume * areas[a, level // 2])
                if merit > length * (1 + 1e-9):
                    length, axis, best = merit, a, level
    inertia = 1.0
    for a in range(3, -1, -1):  # the pivots of the moments give their determinant
        inertia *= 12 * sums[a, a] / volume if a < 3 else 1.0
        for b in range(a):
            for c in range(b + 1):
                sums[b, c] -= sums[a, b] * sums[a, c] / sums[a, a]
    return np.sqrt(np.sqrt(inertia) * length**3), axis, best


@jit
def _half(runs: Ints, box: Ints, axis: int, level: int, side: int) -> tuple[Ints, Ints]:
    """The runs and the box below a cut, or for ``side`` 1, above it."""
    out, count, box = np.empty_like(runs), 0, box.copy()
    box[1 - side, axis] = level
    for r in range(len(runs)):
        low, high = bounds(runs, r, box, axis)
        if low < high:
            low, high = bounds(runs, r, box, 2)
            out[count, 0], out[count, 1] = runs[r, 0], runs[r, 1]
            out[count, 2], out[count, 3] = low // 2, (high + 1) // 2
            count += 1
    return out[:count], box


@jit
def _cut(
    shape: tuple[int, int, int], whole: Ints, offsets: Ints, limits: tuple[float, int, float, int],
    levels: Ints, values: Floats,
) -> tuple[Ints, Ints, Ints, Floats]:  # fmt: skip
    """The pieces' runs, starts and boxes, and each one's kind, volume, badness, weight and centre.

    ``whole`` has the runs of each kind in turn.
    """
    (size, count, scrap, spacing), box = limits, np.zeros((2, 3), np.int64)
    box[1, 0], box[1, 1], box[1, 2] = 2 * shape[0], 2 * shape[1], 2 * shape[2]
    areas, sums, made = np.empty((3, max(shape) + 1)), np.empty((4, 4)), 0
    parts = [(whole[offsets[k] : offsets[k + 1]], box, float(k)) for k in range(len(offsets) - 1)]
    pieces = [(whole, box, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)) for _ in range(0)]
    waiting = [(0.0, 0, 0, 0) for _ in range(0)]
    while True:
        for runs, outer, kind in parts:
            sets, counts = _components(shape, runs)
            found = [np.empty((counts[n, 0], 4), np.int32) for n in range(len(counts))]
            for r in range(len(runs) - 1, -1, -1):
                counts[sets[r], 0] -= 1
                own = found[sets[r]]
                for k in range(4):
                    own[counts[sets[r], 0], k] = runs[r, k]
            for n, own in enumerate(found):
                box, has_hole = outer.copy(), counts[n, 1] != 1
                weight, volume = _measure(own, box, levels, values, areas, sums), sums[3, 3]
                x, y, z = [box[0, a] / 2 + sums[3, a] / volume for a in range(3)]
                badness, axis, level = _assess(box, areas, sums, scrap, spacing)
                if axis >= 0 and (has_hole or badness > size):
                    urge = badness * (weight if len(levels) else 1.0) * (8 if has_hole else 1)
                    heapq.heappush(waiting, (-urge, len(pieces), axis, level))
                pieces.append((own, box, (kind, volume, badness, weight, x, y, z)))
                made += volume >= scrap
        if not waiting or count <= made:
            break
        _, parent, axis, level = heapq.heappop(waiting)
        (runs, box, facts), made = pieces[parent], made - 1
        pieces[parent] = whole[:0], box, facts
        halves = [_half(runs, box, axis, level, side) for side in range(2)]
        parts = [(half, its_box, facts[0]) for half, its_box in halves]
    return _listed([piece for piece in pieces if len(piece[0])])


@jit
def _listed(pieces: list[tuple[Ints, Ints, tuple[float, ...]]]) -> tuple[Ints, Ints, Ints, Floats]:
    starts = np.zeros(len(pieces) + 1, np.int64)
    for n, (own, _, _) in enumerate(pieces):
        starts[n + 1] = starts[n] + len(own)
    runs, boxes = np.empty((starts[-1], 4), np.int32), np.empty((len(pieces), 2, 3), np.int64)
    table = np.empty((len(pieces), 7))
    for n, (own, box, facts) in enumerate(pieces):
        for k in range(own.size):
            runs[starts[n] + k // 4, k % 4] = own[k // 4, k % 4]
        for k in range(6):
            boxes[n, k // 3, k % 3] = box[k // 3, k % 3]
        for k in range(7):
            table[n, k] = facts[k]
    return runs, starts, boxes, table
