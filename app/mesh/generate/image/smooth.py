"""Where the voxels' corners lie on the smooth wall that an image samples.

A corner stays within the cube that the centres of its eight voxels span. So each centre stays on
its own side of the wall, no throat closes, and no voxel turns inside out.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from app.mesh.generate.image.vectors import Vector, at, cross, dot, less, plus
from app.mesh.image.read import Image
from app.runtime.arrays import Bools, Floats, Ints
from app.runtime.jit import plain_jit

REACH = 0.48
"""How far a corner may move along each axis, in voxels."""
NEAR = 5
"""A corner moves only if a step is at most so many faces away."""
RELAXING = {2: (5, 10, 300), 3: (6, 2, 4)}
"""By dimension: the rounds, how often each averages the corners, and how often it then averages
the volume that the wall has swept, before giving it back. In a rock, a wider spread takes volume
from the pores to the throats."""
SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


class Shifts(NamedTuple):
    """Corner (i, j, k) moves by ``vectors[rows[i, j, k]]``. Row 0 is for those that must stay."""

    rows: Ints
    vectors: Floats


def wall_shifts(sample: Image, kinds: Ints, joined: Sequence[int]) -> Shifts:
    """The shifts for 3D voxels of some ``kinds``, which are 0 in the solid.

    A corner stays on the image's sides and on the faces between two kinds. It moves alike on the
    two sides of each axis in ``joined``.
    """
    modes = ["wrap" if axis in joined else "edge" for axis in range(3)]
    for axis, mode in enumerate(modes):
        kinds = np.pad(kinds, [(int(a == axis),) * 2 for a in range(3)], mode)  # type: ignore
    shape = np.array(kinds.shape) - 2
    lattice = tuple(shape + [axis not in joined for axis in range(3)])
    axes, low, signs, is_step = _wall_faces(kinds > 0, joined)
    arms = np.zeros((6, 4, 3))
    for axis in range(3):
        arms[2 * axis][:, [(axis + 1) % 3, (axis + 2) % 3]] = SQUARE
        arms[2 * axis + 1] = arms[2 * axis][[0, 3, 2, 1]]
    facing = 2 * axes + (signs < 0)
    faces = np.empty((len(low), 4), np.uint32)  # which spares compiled code a test of the sign
    rows = np.zeros(lattice, np.int32)
    keys = [
        np.ravel_multi_index((low + arms[:, k].astype(np.int32)[facing]).T, lattice, "wrap")
        for k in range(4)
    ]
    for key in keys:
        rows.flat[key] = 1
    used = np.flatnonzero(rows)
    rows.flat[used] = np.arange(len(used))
    for k in range(4):
        faces[:, k] = rows.flat[keys[k]]
    del keys
    corners, ends = (
        np.column_stack(np.unravel_index(used, lattice)),
        [axis for axis in range(3) if axis not in joined],
    )
    free, is_rim = _freedom(kinds, corners), (corners[:, ends] % shape[ends] == 0).any(axis=1)
    del corners
    arms -= arms.mean(axis=1, keepdims=True)
    if (depths := _grey_depths(sample, axes, low)) is not None:
        vectors = _through(faces, facing, arms, depths, free)
    else:
        near = np.bincount(faces[is_step].ravel(), minlength=len(used)) > 0
        for _ in range(NEAR):
            near[faces[near[faces].any(axis=1)]] = True
        free &= near[:, None]
        vectors = _relaxed(faces, facing, arms, free, is_rim, *RELAXING[2 if 1 in shape else 3])
    rows.flat[used] = np.where(free.any(axis=1), np.arange(1, len(used) + 1), 0)
    rows = np.pad(rows, [(0, int(axis in joined)) for axis in range(3)], "wrap")
    return Shifts(rows, np.vstack([np.zeros(3), vectors]))


def _wall_faces(fluid: Bools, joined: Sequence[int]) -> tuple[Ints, Ints, Ints, Bools]:
    """Each face's axis, lowest corner and outward sign, and whether it is a step one voxel high.

    ``fluid`` has a layer more on each side.
    """
    found = []
    for axis in range(3):
        unit = np.eye(3, dtype=np.int32)
        window = [slice(1, -1)] * 3
        window[axis] = slice(0, -1 if axis in joined else None)
        low = np.argwhere(np.diff(fluid[tuple(window)], axis=axis)).astype(np.int32)
        above, below = low + 1, low + 1 - unit[axis]
        is_step = np.zeros(len(low), dtype=bool)
        for aside in np.delete(unit, axis, axis=0):
            back, ahead = (
                fluid[tuple((above + way).T)].astype(np.int8) + fluid[tuple((below + way).T)]
                for way in (-aside, aside)
            )
            is_step |= abs(back - ahead) == 2
        signs = np.where(fluid[tuple(below.T)], 1, -1).astype(np.int8)
        found.append((np.full(len(low), axis, np.int8), low, signs, is_step))
    axes, low, signs, is_step = (np.concatenate(column) for column in zip(*found, strict=True))
    return axes, low, signs, is_step


@cache
def _sheets() -> Bools:
    """For each pattern of eight voxels, whether one sheet of wall parts its fluid and its solid."""
    cubes = np.unpackbits(np.arange(256, dtype=np.uint8)).reshape(-1, 2, 2, 2)
    within = np.pad(ndimage.generate_binary_structure(3, 1)[None], [(1, 1), *[(0, 0)] * 3])
    highest = [ndimage.label(c, within)[0].max(axis=(1, 2, 3)) for c in (cubes, 1 - cubes)]
    return np.diff(np.maximum.accumulate(highest, axis=1), prepend=0).sum(axis=0) == 2


def _freedom(kinds: Ints, corners: Ints) -> Bools:
    """The axes along which each corner may move; none where the wall touches itself."""
    free = (corners > 0) & (corners < np.array(kinds.shape) - 2)
    around = np.stack([kinds[tuple((corners + way).T)] for way in np.ndindex(2, 2, 2)], axis=1)
    free &= _sheets()[np.packbits(around > 0, axis=1)]
    for axis in range(3):
        low, high = (around.reshape(-1, 2, 2, 2).take(end, axis + 1) for end in (0, 1))
        free[:, axis] &= ~((low != high) & (low > 0) & (high > 0)).any(axis=(1, 2))
    return free


def _grey_depths(sample: Image, axes: Ints, low: Ints) -> Floats | None:
    """How far up its axis from each face the grey values pass the threshold, if they tell."""
    if sample.grey is None or sample.threshold is None:
        return None
    grey = np.atleast_3d(sample.grey)
    below, above = (
        grey[tuple((voxels % grey.shape).T)].astype(np.float64)
        for voxels in (low - np.eye(3, dtype=np.int32)[axes], low)
    )
    if np.isin([below, above], [grey.min(), grey.max()]).all():
        return None
    with np.errstate(all="ignore"):  # a pore that was dropped has no crossing
        depths = (sample.threshold - below) / (above - below) - 0.5
    return np.where(abs(depths) <= 0.5, depths, 0.0)


def _through(faces: Ints, facing: Ints, arms: Floats, depths: Floats, free: Bools) -> Floats:
    """Shifts that bring the middle of each face near its depth."""
    shifts, counts = np.zeros(free.shape), np.bincount(faces.ravel())[:, None]
    _average(faces, facing, arms, np.zeros(free.shape), shifts)
    shifts = np.clip(shifts / counts, -REACH, REACH) * free
    wanted = np.eye(3)[facing // 2] * depths[:, None]
    for _ in range(4):
        missed = wanted - sum(shifts[corner] for corner in faces.T) / 4
        pulls = [np.bincount(faces.ravel(), np.repeat(part, 4)) for part in missed.T]
        shifts = np.clip(shifts + np.column_stack(pulls) / counts, -REACH, REACH) * free
    return shifts


def _run_on(
    faces: Ints, facing: Ints, arms: Floats, free: Bools, is_rim: Bools, shifts: Floats
) -> None:
    """Move the corners on the image's sides onto the tangent planes of those next to them.

    Left alone, a wall would turn to meet each side squarely, and so widen a throat that lies there.
    """
    touches = is_rim[faces].any(axis=1)
    (is_near := np.zeros(len(free), bool))[faces[touches]] = True
    inner, normals = is_near[faces].any(axis=1) & ~touches, np.zeros(shifts.shape)
    _sweep(faces[inner], facing[inner], arms, shifts, normals, np.zeros(len(free)))
    quads, places = faces[touches], arms[facing[touches]] + shifts[faces[touches]]
    rows, outer, beside = np.nonzero(is_rim[quads][:, :, None] & ~is_rim[quads][:, None])
    moved, owners = np.unique(quads[rows, outer], return_inverse=True)
    normals = normals[quads[rows, beside]]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    gaps = np.einsum("ij,ij->i", places[rows, beside] - places[rows, outer], normals)
    normals *= free[moved[owners]]
    firmness = np.bincount(owners, (normals**2).sum(axis=1) + 0.01, len(moved))
    for axis, parts in enumerate(normals.T):
        steps = np.bincount(owners, gaps * parts, len(moved)) / firmness
        shifts[moved, axis] = np.clip(shifts[moved, axis] + steps, -REACH, REACH)


def _relaxed(
    faces: Ints, facing: Ints, arms: Floats, free: Bools, is_rim: Bools, rounds: int, sweeps: int,
    reach: int,
) -> Floats:  # fmt: skip
    """Shifts that smooth the steps away, and keep the volume near each place."""
    shifts, work, (swept, spare) = (
        np.zeros(free.shape),
        np.zeros(free.shape),
        np.zeros((2, len(free), 2)),
    )
    counts = np.bincount(faces.ravel(), minlength=len(free))[:, None]
    for turn, spread in enumerate([reach] * rounds + [0] * 3 if free.any() else []):
        if turn == rounds:
            _run_on(faces, facing, arms, free, is_rim, shifts)
        for _ in range(sweeps if spread else 0):
            work[:] = 0.0
            _average(faces, facing, arms, shifts, work)
            _settle(work, counts, free, shifts)
        work[:], swept[:] = 0.0, 0.0
        _sweep(faces, facing, arms, shifts, work, swept[:, 0])
        _weigh(work, shifts, free, spread > 0, swept[:, 1])
        if not spread:  # what is left is shared by the whole wall
            swept[:] = swept[:, 0].sum(), swept[:, 1].sum()
        _share(faces, counts, spread, swept, spare)
        _give_back(work, swept, free, shifts)
    return shifts


@plain_jit
def _within_reach(shift: float) -> float:
    return min(max(shift, -REACH), REACH)


@plain_jit
def _settle(totals: Floats, counts: Ints, free: Bools, shifts: Floats) -> None:
    for corner in range(len(shifts)):
        for a in range(3):
            shifts[corner, a] = (
                _within_reach(totals[corner, a] / counts[corner, 0]) * free[corner, a]
            )


@plain_jit
def _weigh(normals: Floats, shifts: Floats, free: Bools, is_whole: bool, areas: Floats) -> None:
    """Make the normals unit vectors, and find each corner's area, or that which can still move."""
    for corner in range(len(shifts)):
        length, movable = np.sqrt(dot(at(normals, corner), at(normals, corner))), 0.0
        for a in range(3):
            normals[corner, a] /= max(length, 1e-12)
            movable += normals[corner, a] ** 2 * (
                free[corner, a] and abs(shifts[corner, a]) < REACH
            )
        areas[corner] = length * (1.0 if is_whole else movable) + 1e-9


@plain_jit
def _give_back(normals: Floats, swept: Floats, free: Bools, shifts: Floats) -> None:
    for corner in range(len(shifts)):
        depth = _within_reach(swept[corner, 0] / swept[corner, 1])
        for a in range(3):
            moved = shifts[corner, a] - depth * normals[corner, a]
            shifts[corner, a] = _within_reach(moved) * free[corner, a]


@plain_jit
def _average(faces: Ints, facing: Ints, arms: Floats, shifts: Floats, out: Floats) -> None:
    """Add up, for each corner, the ways from its first place to the middles of its faces."""
    for f in range(len(faces)):
        middle = 0.0, 0.0, 0.0
        for k in range(4):
            middle = plus(middle, 0.25, at(shifts, faces[f, k]))
        for k in range(4):
            corner, way = faces[f, k], less(middle, at(arms[facing[f]], k))
            out[corner, 0], out[corner, 1], out[corner, 2] = plus(at(out, corner), 1.0, way)


@plain_jit
def _share(faces: Ints, counts: Ints, times: int, values: Floats, portions: Floats) -> None:
    """So many times, each face takes a portion from its corners, and gives equal parts back."""
    for _ in range(times):
        for corner in range(len(values)):
            for column in range(2):
                portions[corner, column] = values[corner, column] / (4 * counts[corner, 0])
                values[corner, column] = 0.0
        for f in range(len(faces)):
            first = second = 0.0
            for k in range(4):
                first, second = first + portions[faces[f, k], 0], second + portions[faces[f, k], 1]
            for k in range(4):
                values[faces[f, k], 0] += first
                values[faces[f, k], 1] += second


@plain_jit
def _areas(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """Twelve times each corner's share of the area vector of a bilinear face."""
    whole = cross(less(c, a), less(d, b))
    at_a, at_b = cross(less(b, a), less(d, a)), cross(less(c, b), less(a, b))
    twice = plus(whole, 1.0, whole)
    return plus(whole, 1.0, at_a), plus(whole, 1.0, at_b), less(twice, at_a), less(twice, at_b)


@plain_jit
def _sweep(
    faces: Ints, facing: Ints, arms: Floats, shifts: Floats, normals: Floats, swept: Floats
) -> None:
    """Each corner's share of the wall's area vector, and of the fluid that the shifts have added.

    The faces are bilinear, so Simpson's rule along the shifts is exact.
    """
    for f in range(len(faces)):
        q, own = faces[f], arms[facing[f]]
        a, b, c, d = at(own, 0), at(own, 1), at(own, 2), at(own, 3)
        s = at(shifts, q[0]), at(shifts, q[1]), at(shifts, q[2]), at(shifts, q[3])
        first = _areas(a, b, c, d)
        half = _areas(
            plus(a, 0.5, s[0]), plus(b, 0.5, s[1]), plus(c, 0.5, s[2]), plus(d, 0.5, s[3])
        )
        last = _areas(
            plus(a, 1.0, s[0]), plus(b, 1.0, s[1]), plus(c, 1.0, s[2]), plus(d, 1.0, s[3])
        )
        for k in range(4):
            swept[q[k]] += dot(s[k], plus(plus(first[k], 4.0, half[k]), 1.0, last[k])) / 72
            total = plus(at(normals, q[k]), 1 / 12, last[k])
            normals[q[k], 0], normals[q[k], 1], normals[q[k], 2] = total
