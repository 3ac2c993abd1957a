"""The penalty γ on interior and traction faces."""

import numpy as np

from app.dg.space import Space
from app.runtime.arrays import Floats, Ints, offsets_of, ranges


def trace_constants(boundary_mass: Floats, sizes: Ints) -> Floats:
    """The largest eigenvalue of the leading ``sizes[c]`` rows and columns of each matrix."""
    used = np.arange(boundary_mass.shape[1]) < sizes[:, None]
    return np.linalg.eigvalsh(boundary_mass * used[:, None] * used[:, :, None])[:, -1]


def trace_penalty(space: Space, constants: Floats) -> Floats:
    """The ``trace`` rule at α = 1. Any larger penalty makes A semi-definite, on any cell shape."""
    first, second = space.part.face_cells.T
    return np.where(second >= 0, (constants[first] + constants[second]) / 4, constants[first])


def _diameter(space: Space, cells: Ints, faces: Ints) -> Floats:
    """1 / the diameter of the cell."""
    part = space.part
    corners = np.arange(len(part.points))
    sides = np.diff(part.offsets)
    start, count = np.repeat(part.offsets[:-1], sides), np.repeat(sides, sides)
    longest = np.zeros(len(corners))
    for step in range(1, sides.max(initial=0) // 2 + 1):
        keep = count >= 2 * step
        corners, start, count = corners[keep], start[keep], count[keep]
        other = start + (corners - start + step) % count
        length = np.hypot(*(part.points[corners] - part.points[other]).T)
        longest[corners] = np.maximum(longest[corners], length)
    return 1 / np.maximum.reduceat(longest, part.offsets[:-1])[cells]


def _lymph(space: Space, cells: Ints, faces: Ints) -> Floats:
    """|F| / |T|, for the largest triangle T on the face F with its apex at a corner of the cell."""
    part = space.part
    sides = np.diff(part.offsets)[cells]
    face = np.repeat(faces, sides)
    reach = part.points[ranges(part.offsets[cells], sides)] - part.face_ends[face, 0]
    inward = np.where(cells == part.face_cells[faces, 0], -1.0, 1.0)
    heights = np.einsum("ij,ij->i", reach, part.face_normals[face]) * np.repeat(inward, sides)
    return 2 / np.maximum.reduceat(heights, offsets_of(sides)[:-1])


def penalty(rule: str, space: Space, constants: Floats) -> Floats:
    """γ / α on every face."""
    if rule == "trace":
        return trace_penalty(space, constants)
    pairs = space.part.face_cells
    faces, side = np.nonzero(pairs >= 0)
    cells = pairs[faces, side]
    inverse_length = {"diameter": _diameter, "lymph": _lymph}[rule](space, cells, faces)
    by_side = np.zeros(pairs.shape)
    by_side[faces, side] = space.degrees[cells] ** 2 * inverse_length
    return by_side.max(axis=1)
