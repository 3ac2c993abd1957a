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

from app.mesh.generate.image.relax import relaxed, through
from app.mesh.image.read import Image
from app.runtime.arrays import Bools, Floats, Ints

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
        vectors = through(faces, facing, arms, depths, free)
    else:
        near = np.bincount(faces[is_step].ravel(), minlength=len(used)) > 0
        for _ in range(NEAR):
            near[faces[near[faces].any(axis=1)]] = True
        free &= near[:, None]
        vectors = relaxed(faces, facing, arms, free, is_rim, *RELAXING[2 if 1 in shape else 3])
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
