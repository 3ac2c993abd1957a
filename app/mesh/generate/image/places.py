"""Where the places of an image's lattice of half voxels lie, once its walls are smooth."""

from __future__ import annotations

from app.mesh.generate.image.vectors import Vector, at, cross, dot, less
from app.runtime.arrays import Floats, Ints
from app.runtime.jit import plain_jit

Lattice = tuple[Ints, Floats, tuple[int, int, int]]
"""The two arrays of some ``Shifts``, which may be cropped to begin at a later corner."""


@plain_jit
def _corner(lattice: Lattice, i: int, j: int, k: int) -> Vector:
    rows, vectors, origin = lattice
    row = rows[i - origin[0], j - origin[1], k - origin[2]]
    return i + vectors[row, 0], j + vectors[row, 1], k + vectors[row, 2]


@plain_jit
def _between(a: Vector, b: Vector, axis: int, level: int) -> Vector:
    share = (level / 2 - a[axis]) / (b[axis] - a[axis])
    return (
        level / 2 if axis == 0 else a[0] + share * (b[0] - a[0]),
        level / 2 if axis == 1 else a[1] + share * (b[1] - a[1]),
        level / 2 if axis == 2 else a[2] + share * (b[2] - a[2]),
    )


@plain_jit
def _on_line(lattice: Lattice, x: int, j: int, k: int) -> Vector:
    first = _corner(lattice, x >> 1, j, k)
    return _between(first, _corner(lattice, (x >> 1) + 1, j, k), 0, x) if x & 1 else first


@plain_jit
def _on_plane(lattice: Lattice, x: int, y: int, k: int) -> Vector:
    first = _on_line(lattice, x, y >> 1, k)
    return _between(first, _on_line(lattice, x, (y >> 1) + 1, k), 1, y) if y & 1 else first


@plain_jit
def position(lattice: Lattice, x: int, y: int, z: int) -> Vector:
    """A place between corners lies where its plane cuts the line between the shifted corners."""
    first = _on_plane(lattice, x, y, z >> 1)
    return _between(first, _on_plane(lattice, x, y, (z >> 1) + 1), 2, z) if z & 1 else first


@plain_jit
def halve(points: Floats, square: Ints, triangles: Ints, row: int) -> None:
    """Cut a square along the diagonal that leaves the smaller half larger, seen square on."""
    a, b = at(points, square[0]), at(points, square[1])
    c, d = at(points, square[2]), at(points, square[3])
    normal = cross(less(c, a), less(d, b))
    whole, at_a = dot(normal, normal), dot(normal, cross(less(b, a), less(d, a)))
    at_b = dot(normal, cross(less(c, b), less(a, b)))
    first = int(min(at_a, whole - at_a) > min(at_b, whole - at_b) * (1 + 1e-9))
    for half in range(2):
        for k in range(3):
            triangles[row + half, k] = square[(first + 2 * half + k) & 3]
