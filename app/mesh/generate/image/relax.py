"""How the corners of a wall of voxels move: to the grey values' level, or to smooth the steps.

Each of the wall's ``faces`` has four corners, which lie at ``arms[facing]`` from its middle. A
corner is ``free`` to move along some of the axes.
"""

from __future__ import annotations

import numpy as np

from app.mesh.generate.image.vectors import Vector, at, cross, dot, less, plus
from app.runtime.arrays import Bools, Floats, Ints
from app.runtime.jit import plain_jit

REACH = 0.48
"""How far a corner may move along each axis, in voxels."""


def through(faces: Ints, facing: Ints, arms: Floats, depths: Floats, free: Bools) -> Floats:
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


def relaxed(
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
