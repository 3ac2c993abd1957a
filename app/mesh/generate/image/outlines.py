"""Triangles round the cells of an image and on their faces, for any few cells by themselves.

They do not make a conforming mesh. A wall has two triangles for each face of a voxel. A flat patch
is the fan over its rim, in which a triangle may be inverted, and then takes area away.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from app.mesh.distribute.part import BARE, INVERTED
from app.mesh.generate.image.places import Lattice, halve, position
from app.mesh.generate.image.runs import Contacts, Runs, across
from app.mesh.generate.image.vectors import at, cross, dot, less, plus
from app.runtime.arrays import Floats, Ints, offsets_of, runs
from app.runtime.jit import jit, plain_jit

_BATCH, _SLOTS = 100_000, 4096
_STEPS = (1, 0), (0, 1), (-1, 0), (0, -1)
_LEFT = (0, 0), (-1, 0), (-1, -1), (0, -1)
"""For each heading along a rim, the voxel that lies ahead of a corner and to the left."""
Buffers = tuple[Floats, Ints, Ints, Ints]
"""Points, triangles, their roles, and how many of the first two are in use."""


class Voxels(NamedTuple):
    """A block of an image: its ``lattice``, and its ``kinds`` with a layer more on each side."""

    lattice: Lattice
    kinds: Ints
    periodic: tuple[bool, ...]

    def around(self, boxes: Ints) -> Voxels:
        """Of a whole image, as little as the pieces with these boxes need."""
        low = boxes[:, 0].min(axis=0, initial=2 * max(self.kinds.shape)) // 2
        high = (boxes[:, 1].max(axis=0, initial=0) + 1) // 2
        rows = self.lattice[0][tuple(map(slice, low, high + 1))].copy()
        used = np.append(0, rows[rows > 0])
        rows[rows > 0] = np.arange(1, len(used))
        kinds = self.kinds[tuple(map(slice, low, high + 2))].copy()
        return Voxels((rows, self.lattice[1][used], tuple(low.tolist())), kinds, self.periodic)


def _buffers(size: int) -> Buffers:
    triangles = np.empty((size, 3), np.int32)
    return np.empty((size, 3)), triangles, np.empty(size, np.uint8), np.zeros(2, np.int64)


def _joined(batches: list[Buffers]) -> list[Any]:
    """The points, the triangles and the roles. It lets go of each batch once that is copied."""
    sizes = np.array([used for *_, used in batches], np.int64).reshape(-1, 2)
    before, out = offsets_of(sizes[:, 0]), list(_buffers(sizes[:, 1].sum())[:3])
    out[0], rows = np.empty((before[-1], 3)), offsets_of(sizes[:, 1])
    for n in range(len(batches) - 1, -1, -1):
        points, triangles, roles, _ = batches.pop()
        out[0][before[n] : before[n + 1]], out[2][rows[n] : rows[n + 1]] = points, roles
        out[1][rows[n] : rows[n + 1]] = triangles + int(before[n])
    return out


def _filled(buffers: Buffers) -> Buffers:
    (points, triangles, roles, _), (few, some) = buffers, buffers[3]
    used, buffers[3][:] = buffers[3].copy(), 0
    return points[:few].copy(), triangles[:some].copy(), roles[:some].copy(), used


def cell_outlines(pieces: Runs, firsts: Ints, voxels: Voxels) -> dict[str, Any]:
    """The fields of a ``Part`` for the cells whose pieces start at ``firsts``."""
    lengths = offsets_of(pieces.runs[:, 3] - pieces.runs[:, 2])[pieces.starts[firsts]]
    spans, batches = list(runs(lengths, _BATCH)), []
    buffers = _buffers(25 * max((lengths[s.stop] - lengths[s.start] for s in spans), default=0))
    counts, measures = np.empty((len(firsts) - 1, 2), np.int64), np.empty(len(firsts) - 1)
    for span in spans:
        own = firsts[span.start : span.stop + 1]
        _cells(*pieces, own, *voxels, buffers, counts[span], measures[span])
        batches.append(_filled(buffers))
    found = dict(zip(("points", "outline", "roles"), _joined(batches), strict=True))
    offsets = {"point_offsets": offsets_of(counts[:, 0]), "offsets": offsets_of(counts[:, 1])}
    return found | offsets | {"measures": measures}


def face_triangles(contacts: Contacts, chosen: Ints, voxels: Voxels) -> tuple[Ints, Floats, Ints]:
    """The offsets, points and triangles of some patches, which face away from their first piece."""
    sides = contacts.rectangles
    lengths = np.diff(offsets_of((sides[:, 3] - sides[:, 2]) // 2 + 1)[contacts.starts])[chosen]
    spans, batches = list(runs(offsets_of(lengths), _BATCH)), []
    buffers = _buffers(5 * max((lengths[span].sum() for span in spans), default=0))
    counts = np.empty(len(chosen), np.int64)
    for span in spans:
        _faces(*contacts, chosen[span], voxels.lattice, buffers, counts[span])
        batches.append(_filled(buffers))
    points, triangles, _ = _joined(batches)
    return offsets_of(counts), points, triangles


@plain_jit
def _add_point(lattice: Lattice, axis: int, level: int, u: int, v: int, out: Buffers) -> int:
    x, y, z = (level, u, v) if axis == 0 else (u, level, v) if axis == 1 else (u, v, level)
    points, number = out[0], out[3][0]
    points[number, 0], points[number, 1], points[number, 2] = position(lattice, x, y, z)
    out[3][0] += 1
    return number


@plain_jit
def _fan(first: int, axis: int, is_up: bool, out: Buffers) -> None:
    """The triangles of the rim whose points begin at ``first``."""
    (points, triangles, roles, used), (u, v) = out, across(axis)
    flips = int((axis == 1) == is_up)
    for p in range(first + 1, used[0] - 1):
        area = (points[p, u] - points[first, u]) * (points[p + 1, v] - points[first, v])
        area -= (points[p, v] - points[first, v]) * (points[p + 1, u] - points[first, u])
        if area:
            row, used[1] = used[1], used[1] + 1
            triangles[row, 0], triangles[row, 1 + flips], triangles[row, 2 - flips] = (
                first,
                p,
                p + 1,
            )
            roles[row] = INVERTED * (area < 0)


@plain_jit
def _patch(
    sides: Ints, axis: int, level: int, is_up: bool, lattice: Lattice, room: Ints, out: Buffers
) -> None:
    """Add the triangles of some rectangles, which face up or down their axis."""
    u0, u1, v0, v1 = sides[0, 0], sides[0, 1], sides[0, 2], sides[0, 3]
    for n in range(len(sides)):
        u0, u1 = min(u0, sides[n, 0]), max(u1, sides[n, 1])
        v0, v1 = min(v0, sides[n, 2]), max(v1, sides[n, 3])
    (u, v), points, used, left, bottom = across(axis), out[0], out[3], u0 // 2 - 1, v0 // 2 - 1
    mask = room[: (u1 + 1) // 2 - left + 1, : (v1 + 1) // 2 - bottom + 1]
    mask[:] = 0
    for n in range(len(sides)):
        for j in range(sides[n, 2] // 2, (sides[n, 3] + 1) // 2):
            mask[sides[n, 0] // 2 - left, j - bottom] = 1
    for start_i in range(1, mask.shape[0] - 1):
        for start_j in range(1, mask.shape[1] - 1):
            if mask[start_i, start_j] != 1 or mask[start_i, start_j - 1]:
                continue
            i, j, heading, first, is_closed = start_i, start_j, 0, used[0], False
            while True:  # round the rim, with the patch on the left
                a, b = min(max(2 * (i + left), u0), u1), min(max(2 * (j + bottom), v0), v1)
                p = _add_point(lattice, axis, level, a, b, out)
                for w in (u, v):
                    if p > first + 1 and points[p, w] == points[p - 1, w] == points[p - 2, w]:
                        points[p - 1, u], points[p - 1, v] = points[p, u], points[p, v]
                        used[0] -= 1
                        break
                if is_closed:
                    break
                if heading == 0:
                    mask[i, j] = 2
                i, j, right = i + _STEPS[heading][0], j + _STEPS[heading][1], (heading + 3) & 3
                if not mask[i + _LEFT[heading][0], j + _LEFT[heading][1]]:
                    heading = (heading + 1) & 3
                elif mask[i + _LEFT[right][0], j + _LEFT[right][1]]:
                    heading = right
                is_closed = i == start_i and j == start_j and heading == 0
            used[0] -= 1
            _fan(first, axis, is_up, out)


@jit
def _faces(
    patches: Ints, starts: Ints, sides: Ints, chosen: Ints, lattice: Lattice, out: Buffers,
    counts: Ints,
) -> None:  # fmt: skip
    room = np.empty((max(lattice[0].shape[:2]) + 2, max(lattice[0].shape[1:]) + 2), np.uint8)
    for n, patch in enumerate(chosen):
        axis, level, before = patches[patch, 2], patches[patch, 3], out[3][1]
        _patch(sides[starts[patch] : starts[patch + 1]], axis, level, level > 0, lattice, room, out)
        counts[n] = out[3][1] - before


@plain_jit
def _square(
    side: Ints, axis: int, level: int, is_up: bool, role: int, lattice: Lattice, known: Ints,
    first: int, out: Buffers,
) -> None:  # fmt: skip
    """Add two triangles. The points from ``first`` on are shared where they are still ``known``."""
    square, flips = known[2], (axis == 1) == is_up
    for k in range(4):
        u, v = side[int(0 < k < 3)], side[2 + k // 2]
        x, y, z = (level, u, v) if axis == 0 else (u, level, v) if axis == 1 else (u, v, level)
        key, slot = (x << 42) + (y << 21) + z, (1031 * x + 33 * y + z) & (_SLOTS - 1)
        if known[0, slot] != key or known[1, slot] < first:
            known[0, slot], known[1, slot] = key, _add_point(lattice, axis, level, u, v, out)
        square[3 - k if flips else k] = known[1, slot]
    row = out[3][1]
    halve(out[0], square, out[1], row)
    out[2][row], out[2][row + 1], out[3][1] = role, role, row + 2


@plain_jit
def _piece(
    shape: tuple[int, int, int], own: Ints, box: Ints, lattice: Lattice, kinds: Ints,
    periodic: tuple[bool, bool, bool], caps: Ints, known: Ints, room: Ints, out: Buffers,
) -> None:  # fmt: skip
    """Add a piece's outline: squares where the kind changes, and patches on its box."""
    first, origin = out[3][0], lattice[2]
    for side in range(6):
        axis, up, count = side // 2, side % 2, 0
        (u, v), sign = across(axis), 2 * up - 1
        di, dj, dk = sign * (axis == 0), sign * (axis == 1), sign * (axis == 2)
        for r in range(len(own)):
            low, high = own[r, 2], own[r, 3]
            low, high = (low, high) if axis < 2 else (high - 1, high) if up else (low, low + 1)
            i, j = own[r, 0] + 1 - origin[0], own[r, 1] + 1 - origin[1]
            kind, row = kinds[i, j, low + 1 - origin[2]], kinds[i + di, j + dj]
            level = 2 * (low if axis == 2 else own[r, axis]) + 2 * up
            level = min(max(level, box[0, axis]), box[1, axis])
            is_edge = level == 2 * shape[axis] * up
            for k in range(low, high):
                beyond = row[k + 1 - origin[2] + dk]
                is_cap = level % 2 == 1 or (is_edge and (beyond > 0 or not periodic[axis]))
                if beyond == kind and not is_cap:
                    continue
                a, b = 2 * own[r, u], 2 * (own[r, 1] if axis == 2 else k)
                caps[count, 0], caps[count, 1] = max(a, box[0, u]), min(a + 2, box[1, u])
                caps[count, 2], caps[count, 3] = max(b, box[0, v]), min(b + 2, box[1, v])
                if not is_cap:
                    role = BARE * (beyond == 0)
                    _square(caps[count], axis, level, up == 1, role, lattice, known, first, out)
                count += is_cap
        if count:
            _patch(caps[:count], axis, box[up, axis], up == 1, lattice, room, out)


@plain_jit
def _close(first: int, top: int, out: Buffers) -> float:
    """The volume of the cell whose points and triangles start here. Its centroid is added."""
    points, triangles, _, used = out
    origin, moment, total = at(points, first), (0.0, 0.0, 0.0), 0.0
    for t in range(top, used[1]):
        a, b = less(at(points, triangles[t, 0]), origin), less(at(points, triangles[t, 1]), origin)
        c = less(at(points, triangles[t, 2]), origin)
        signed = dot(a, cross(b, c))
        total, moment = total + signed, plus(moment, signed, plus(plus(a, 1.0, b), 1.0, c))
    points[used[0], 0], points[used[0], 1], points[used[0], 2] = plus(origin, 0.25 / total, moment)
    used[0] += 1
    return total / 6


@jit
def _cells(
    shape: tuple[int, int, int], all_runs: Ints, starts: Ints, boxes: Ints, firsts: Ints,
    lattice: Lattice, kinds: Ints, periodic: tuple[bool, bool, bool], out: Buffers, counts: Ints,
    measures: Floats,
) -> None:  # fmt: skip
    room = np.empty((max(kinds.shape[:2]) + 1, max(kinds.shape[1:]) + 1), np.uint8)
    caps, known = np.empty((room.size + 1, 4), np.int32), np.full((3, _SLOTS), -1)
    for cell in range(len(measures)):
        first, top = out[3][0], out[3][1]
        for n in range(firsts[cell], firsts[cell + 1]):
            own = all_runs[starts[n] : starts[n + 1]]
            _piece(shape, own, boxes[n], lattice, kinds, periodic, caps, known, room, out)
        measures[cell] = _close(first, top, out)
        counts[cell, 0], counts[cell, 1] = out[3][0] - first, out[3][1] - top
