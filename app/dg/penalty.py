"""The penalty γ on coupled faces."""

import numpy as np

from app.dg.space import Space
from app.runtime.arrays import Floats, Ints, offsets_of, ranges


def trace_constants(space: Space) -> Floats:
    """The largest ‖v‖²(∂K)/‖v‖²(K) over each cell's polynomials of degree p - 1, ghosts too."""
    out = np.empty(space.part.cell_count)
    for degree, cells in space.groups(ghosts=True):
        out[cells] = np.linalg.eigvalsh(space.boundary_mass(degree - 1, cells))[:, -1]
    return out


def trace_penalty(space: Space, constants: Floats) -> Floats:
    """The ``trace`` rule at α = 1. Any larger penalty makes A semi-definite, on any cell shape."""
    first, second = space.part.face_cells.T
    return np.where(second >= 0, (constants[first] + constants[second]) / 4, constants[first])


def _diameter(space: Space, faces: Ints, sides: Ints) -> Floats:
    """1 / the diameter of the cell."""
    part = space.part
    corners, counts = np.arange(len(part.points)), np.diff(part.point_offsets)
    start, count = np.repeat(part.point_offsets[:-1], counts), np.repeat(counts, counts)
    longest = np.zeros(len(corners))
    for step in range(1, counts.max(initial=0) // 2 + 1):
        keep = count >= 2 * step
        corners, start, count = corners[keep], start[keep], count[keep]
        other = start + (corners - start + step) % count
        length = np.linalg.norm(part.points[corners] - part.points[other], axis=1)
        longest[corners] = np.maximum(longest[corners], length)
    return 1 / np.maximum.reduceat(longest, part.point_offsets[:-1])[part.face_cells[faces, sides]]


def _lymph(space: Space, faces: Ints, sides: Ints) -> Floats:
    """|F| / |T|, for the largest cone T on the face F with its apex at a corner of the cell."""
    part = space.part
    cells = part.face_cells[faces, sides]
    counts = np.diff(part.point_offsets)[cells]
    face = np.repeat(faces, counts)
    reach = part.points[ranges(part.point_offsets[cells], counts)]
    reach -= part.face_corners[part.face_offsets[face], 0]
    heights = np.einsum("ij,ij->i", reach, part.face_normals[face])
    heights *= np.repeat(2.0 * sides - 1, counts)
    return space.dimension / np.maximum.reduceat(heights, offsets_of(counts)[:-1])


def penalty(rule: str, space: Space, constants: Floats) -> Floats:
    """γ / α on every face."""
    if rule == "trace":
        return trace_penalty(space, constants)
    pairs = space.part.face_cells
    faces, sides = np.nonzero(pairs >= 0)
    inverse_length = {"diameter": _diameter, "lymph": _lymph}[rule](space, faces, sides)
    by_side = np.zeros(pairs.shape)
    by_side[faces, sides] = space.degrees[pairs[faces, sides]] ** 2 * inverse_length
    return by_side.max(axis=1)
