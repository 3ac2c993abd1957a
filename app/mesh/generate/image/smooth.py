"""Where the voxels' corners lie on the smooth wall that an image samples.

A corner stays within the cube that the centres of its eight voxels span. So each centre stays on
its own side of the wall, no throat closes, and no voxel turns inside out.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from app.mesh.image.read import Image
from app.runtime.arrays import Bools, Floats, Ints
from app.runtime.jit import fast_jit

REACH = 0.48
"""How far a corner may move along each axis, in voxels."""
NEAR = 5
"""A corner moves only if a step is at most so many faces away."""
RELAXING = {2: (5, 10, 300), 3: (6, 2, 8)}
"""By dimension: the rounds, how often each averages the corners, and how often it then averages
the volume that the wall has swept, before giving it back."""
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
    faces = np.empty((len(low), 4), np.int32)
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
    free = _freedom(kinds, np.column_stack(np.unravel_index(used, lattice)))
    arms -= arms.mean(axis=1, keepdims=True)
    if (depths := _grey_depths(sample, axes, low)) is not None:
        vectors = _through(faces, facing, arms, depths, free)
    else:
        near = np.bincount(faces[is_step].ravel(), minlength=len(used)) > 0
        for _ in range(NEAR):
            near[faces[near[faces].any(axis=1)]] = True
        free &= near[:, None]
        vectors = _relaxed(faces, facing, arms, free, *RELAXING[2 if 1 in shape else 3])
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


def _freedom(kinds: Ints, corners: Ints) -> Bools:
    """The axes along which each corner may move; none where the wall touches itself."""
    free = (corners > 0) & (corners < np.array(kinds.shape) - 2)
    around = np.stack([kinds[tuple((corners + way).T)] for way in np.ndindex(2, 2, 2)], axis=1)
    cubes = np.unpackbits(np.arange(256, dtype=np.uint8)).reshape(-1, 2, 2, 2)
    is_sheet = np.array([ndimage.label(c)[1] + ndimage.label(1 - c)[1] == 2 for c in cubes])
    free &= is_sheet[np.packbits(around > 0, axis=1)]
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


def _relaxed(
    faces: Ints, facing: Ints, arms: Floats, free: Bools, rounds: int, sweeps: int, reach: int
) -> Floats:
    """Shifts that smooth the steps away, and keep the volume near each place."""
    shifts, limits = np.zeros(free.shape), REACH * free
    counts = np.bincount(faces.ravel(), minlength=len(free))[:, None]
    for spread in [reach] * rounds + [0] * 3 if free.any() else []:
        for _ in range(sweeps if spread else 0):
            _average(faces, facing, arms, shifts, total := np.zeros(free.shape))
            np.clip(total / counts, -limits, limits, out=shifts)
        normals, swept = np.zeros(free.shape), np.zeros((len(free), 2))
        _sweep(faces, facing, arms, shifts, normals, swept[:, 0])
        lengths = np.sqrt(np.einsum("ij,ij->i", normals, normals))[:, None]
        ways = normals / np.maximum(lengths, 1e-12) * free
        swept[:, 1] = np.einsum("ij,ij->i", ways * (abs(shifts) < REACH), normals) + 1e-9
        if spread:
            swept[:, 1] = lengths[:, 0] + 1e-9
        else:  # what is left is shared by the whole wall
            swept[:] = swept.sum(axis=0)
        for _ in range(spread):
            _share(faces, swept / counts, swept)
        shifts -= ways * np.clip(swept[:, :1] / swept[:, 1:], -REACH, REACH)
        np.clip(shifts, -limits, limits, out=shifts)
    return shifts


@fast_jit
def _average(faces: Ints, facing: Ints, arms: Floats, shifts: Floats, out: Floats) -> None:
    """Add up, for each corner, the ways from its first place to the middles of its faces."""
    for f in range(len(faces)):
        for axis in range(3):
            middle = 0.0
            for k in range(4):
                middle += shifts[faces[f, k], axis] / 4
            for k in range(4):
                out[faces[f, k], axis] += middle - arms[facing[f], k, axis]


@fast_jit
def _share(faces: Ints, portions: Floats, out: Floats) -> None:
    """Each face takes a portion from each of its corners, and gives them equal parts back."""
    out[:] = 0.0
    for f in range(len(faces)):
        for column in range(2):
            mean = 0.0
            for k in range(4):
                mean += portions[faces[f, k], column] / 4
            for k in range(4):
                out[faces[f, k], column] += mean


@fast_jit
def _sweep(
    faces: Ints, facing: Ints, arms: Floats, shifts: Floats, normals: Floats, swept: Floats
) -> None:
    """Each corner's share of the wall's area vector, and of the fluid that the shifts have added.

    The faces are bilinear, so Simpson's rule along the shifts is exact.
    """
    x = np.empty((4, 3))
    for f in range(len(faces)):
        for stage in range(3):
            for k in range(4):
                for a in range(3):
                    x[k, a] = arms[facing[f], k, a] + stage / 2 * shifts[faces[f, k], a]
            for a in range(3):
                b, c = (a + 1) % 3, (a + 2) % 3
                whole = (x[2, b] - x[0, b]) * (x[3, c] - x[1, c])
                whole -= (x[2, c] - x[0, c]) * (x[3, b] - x[1, b])
                for k in range(4):
                    i, j = (k + 1) % 4, (k + 3) % 4
                    own = (x[i, b] - x[k, b]) * (x[j, c] - x[k, c])
                    own -= (x[i, c] - x[k, c]) * (x[j, b] - x[k, b])
                    area = (whole + own) / 12
                    swept[faces[f, k]] += (
                        area * shifts[faces[f, k], a] * (4 if stage == 1 else 1) / 6
                    )
                    if stage == 2:
                        normals[faces[f, k], a] += area
