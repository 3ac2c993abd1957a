"""Cells that follow the pores: the worst piece of fluid is cut at its narrowest, again and again.

The cuts are planes through the voxels' centres. No corner of a smoothed wall passes such a plane,
so the faces between cells stay flat whatever the wall does.
"""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np

from app.runtime.arrays import Floats, Ints, leaders
from app.runtime.jit import jit

SMALL, MODEST = 20_000, 600_000
"""With so few voxels of fluid, every plane of centres may be a cut: always, or with weights.
That suits throats of one voxel, and doubles the cost."""
SCRAP = 0.02
"""A piece with less than this share of the size that is asked for joins a neighbour."""
NO_WEIGHTS = np.ones((1, 1, 1), np.float32)


class Bricks(NamedTuple):
    """The voxels, halved by each plane that may be a cut.

    ``levels`` has the planes along each axis, in half voxels. ``cells`` has each brick's cell, or
    -1, and a layer of -1 more on each side. Each cell has one of ``kinds``, and a ``badness``.
    """

    levels: list[Ints]
    cells: Ints
    kinds: Ints
    badness: Floats


def cut_pores(kinds: Ints, size: float, count: int | None, weights: Floats = NO_WEIGHTS) -> Bricks:
    """About ``count`` cells, or else as many as leave none worse than a cube of volume ``size``.

    ``kinds`` is 0 in the solid, and no cell has two of them. With ``weights`` for the voxels, the
    next piece to be cut is the one with the largest product of its badness and their sum.
    """
    is_weighted = weights is not NO_WEIGHTS
    spacing = 2 if is_weighted else max(2, round(size ** (1 / 3) / 2.5))
    spacing = (
        1 if np.count_nonzero(kinds) < (MODEST if is_weighted else SMALL) or size < 8 else spacing
    )
    levels = [
        np.union1d(
            np.arange(0, 2 * n + 1, 2), 2 * np.arange(spacing // 2, n * (n > 1), spacing) + 1
        )
        for n in kinds.shape
    ]
    voxels = np.ix_(*(level[:-1] // 2 for level in levels))
    cells = np.pad(kinds[voxels], 1).astype(np.int32)
    cells -= 1
    table = np.zeros((3, max(cells.shape) + 1))
    for axis, level in enumerate(levels):
        table[axis, 1 : len(level) + 1] = level / 2
    bricks, scrap = np.flatnonzero(cells >= 0), max(SCRAP * size, 1.0)
    grid = cells.ravel(), cells.shape, bricks, table
    found = _cut(*grid, int(kinds.max()), size, count or 0, scrap, weights, is_weighted)
    volumes, kind, badness = np.array(found).T
    touching = np.array(_contacts(*grid, volumes < scrap))
    merged = _without_scraps(volumes, kind, touching[1:], scrap)
    kept, numbers = np.unique(merged[volumes > 0], return_inverse=True)
    merged[volumes > 0], worst = numbers, np.zeros(len(kept))
    np.maximum.at(worst, numbers, np.maximum(badness, volumes)[volumes > 0])
    cells.flat[bricks] = merged.astype(np.int32)[cells.flat[bricks]]
    return Bricks(levels, cells, kind[kept].astype(np.int64) + 1, worst)


def _without_scraps(volumes: Floats, kinds: Floats, touching: Floats, scrap: float) -> Ints:
    """The piece that each one joins: a scrap goes to the neighbour that it touches most."""
    count, merged = len(volumes), np.arange(len(volumes))
    pairs = touching[:, :2].astype(np.int64)
    alike = kinds[pairs[:, 0]] == kinds[pairs[:, 1]]
    pairs, areas = pairs[alike], touching[alike, 2]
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


@jit
def _place(brick: int, shape: tuple[int, int, int]) -> tuple[int, int, int]:
    row, k = divmod(brick, shape[2])
    return row // shape[1], row % shape[1], k


@jit
def _widths(table: Floats, at: tuple[int, int, int]) -> tuple[float, float, float]:
    i, j, k = at
    return (
        table[0, i + 1] - table[0, i],
        table[1, j + 1] - table[1, j],
        table[2, k + 1] - table[2, k],
    )


@jit
def _contacts(
    cells: Ints, shape: tuple[int, int, int], bricks: Ints, table: Floats, is_scrap: Ints
) -> list[tuple[float, float, float]]:
    """After a dummy, the scrap, the other piece and the area of each face that a scrap shares."""
    found, strides = [(0.0, 0.0, 0.0)], (shape[1] * shape[2], shape[2], 1)
    for brick in bricks:
        own = cells[brick]
        if is_scrap[own]:
            w = _widths(table, _place(brick, shape))
            for side in range(6):
                other = cells[brick + strides[side // 2] * (2 * (side % 2) - 1)]
                if other >= 0 and other != own:
                    found.append((float(own), float(other), w[0] * w[1] * w[2] / w[side // 2]))
    return found


@jit
def _assess(
    cells: Ints, shape: tuple[int, int, int], bricks: Ints, table: Floats, scrap: float,
    layers: Floats,
) -> tuple[float, float, bool, int, int]:  # fmt: skip
    """A piece's volume and badness, whether it has a hole, and its best cut's axis and layer.

    The best cut has the greatest 4 V₁V₂/(V A), for the volumes on its sides and its area. That is
    the length of a box, and far more for a piece with a throat. The badness is the geometric mean
    of its cube and of the volume of a box with the piece's inertia, which is large if it is bent.
    """
    own, strides = cells[bricks[0]], (shape[1] * shape[2], shape[2], 1)
    origin, sums, euler = _place(bricks[0], shape), np.zeros((4, 4)), 0
    low, high, x = np.array(origin), np.array(origin), np.ones(4)
    for brick in bricks:
        at = _place(brick, shape)
        w = _widths(table, at)
        volume, is_full = w[0] * w[1] * w[2], cells[brick - strides[0] - strides[1] - 1] == own
        euler += 1
        for a in range(3):
            x[a] = table[a, at[a]] + w[a] / 2 - table[a, origin[a]]
            low[a], high[a] = min(low[a], at[a]), max(high[a], at[a])
            layers[0, a, at[a]] += volume
            sums[a, a] += volume * w[a] ** 2 / 12
            back, aside, is_square = brick - strides[a], strides[(a + 1) % 3], False
            if cells[back] == own:
                layers[1, a, at[a]] += volume / w[a]
                is_square = cells[brick - aside] == own and cells[back - aside] == own
                euler -= not is_square
            is_full = is_full and is_square
        euler -= is_full
        for a in range(4):
            for b in range(a + 1):
                sums[a, b] += volume * x[a] * x[b]
    volume, length, axis, layer = sums[3, 3], 0.0, -1, 0
    for a in range(3):
        below = 0.0
        for i in range(low[a], high[a] + 1):
            if table[a, i] % 1 and min(below, volume - below) >= scrap:
                merit = 4 * below * (volume - below) / (volume * layers[1, a, i])
                if merit > length * (1 + 1e-9):
                    length, axis, layer = merit, a, i
            below += layers[0, a, i]
            layers[0, a, i] = layers[1, a, i] = 0.0
    box = 1.0
    for a in range(3, -1, -1):  # the pivots of the moments give their determinant
        box *= 12 * sums[a, a] / volume if a < 3 else 1.0
        for b in range(a):
            for c in range(b + 1):
                sums[b, c] -= sums[a, b] * sums[a, c] / sums[a, a]
    return volume, np.sqrt(np.sqrt(box) * length**3), euler != 1, axis, layer


@jit
def _flood(cells: Ints, shape: tuple[int, int, int], seed: int, number: int, queue: Ints) -> int:
    """Give a new number to the like bricks that hang together with one, and list and count them."""
    strides, old, done, end = (shape[1] * shape[2], shape[2], 1), cells[seed], 0, 1
    queue[0], cells[seed] = seed, number
    while done < end:
        for side in range(6):
            other = queue[done] + strides[side // 2] * (2 * (side % 2) - 1)
            if cells[other] == old:
                queue[end], cells[other] = other, number
                end += 1
        done += 1
    return end


@jit
def _cut(
    cells: Ints, shape: tuple[int, int, int], bricks: Ints, table: Floats, first: int, size: float,
    count: int, scrap: float, weights: Floats, is_weighted: bool,
) -> list[tuple[float, float, float]]:  # fmt: skip
    """Number the pieces from ``first``, and list their volumes (0 once cut), kinds and badness."""
    layers, queue, made = np.zeros((2, 3, table.shape[1])), np.empty_like(bricks), 1
    pieces = [(0.0, 0.0, 0.0)] * first
    waiting = [(0.0, 0, len(bricks), -1, 0)]
    while waiting and (made < count or not count or len(pieces) == first):
        _, start, stop, axis, layer = heapq.heappop(waiting)
        parent, newest, end, made = cells[bricks[start]], len(pieces), start, made - 1
        pieces[parent] = 0.0, pieces[parent][1], 0.0
        for brick in bricks[start:stop]:
            if axis >= 0 and _place(brick, shape)[axis] >= layer:
                cells[brick] = -2
        for seed in bricks[start:stop]:
            if cells[seed] >= newest:
                continue
            begin, kind = end, pieces[parent][1] if axis >= 0 else float(cells[seed])
            end += _flood(cells, shape, seed, len(pieces), queue[begin:])
            own = queue[begin:end]
            volume, badness, has_hole, a, i = _assess(cells, shape, own, table, scrap, layers)
            pieces.append((volume, kind, badness))
            made += volume >= scrap
            if a >= 0 and (count or has_hole or badness > size):
                badness *= _weight(own, shape, table, weights) if is_weighted else 1.0
                heapq.heappush(waiting, (-badness * (8 if has_hole else 1), begin, end, a, i))
        for k in range(start, stop):
            bricks[k] = queue[k]
    return pieces


@jit
def _weight(bricks: Ints, shape: tuple[int, int, int], table: Floats, weights: Floats) -> float:
    total = 0.0
    for brick in bricks:
        i, j, k = at = _place(brick, shape)
        x, y, z = _widths(table, at)
        total += x * y * z * weights[int(table[0, i]), int(table[1, j]), int(table[2, k])]
    return total
