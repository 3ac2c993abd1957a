"""The standard solids, by their number of corners, in VTK's order of corners and of edges."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Shape:
    """``faces`` point outwards if the first corners go anticlockwise as seen from the others."""

    faces: list[list[int]]
    edges: list[list[int]]


def _ring(size: int, first: int = 0) -> list[list[int]]:
    return [[first + k, first + (k + 1) % size] for k in range(size)]


def _pyramid(size: int) -> Shape:
    faces = [[*edge, size] for edge in _ring(size)] + [[0, *range(size - 1, 0, -1)]]
    return Shape(faces, _ring(size) + [[k, size] for k in range(size)])


def _prism(size: int) -> Shape:
    faces = [[a, b, b + size, a + size] for a, b in _ring(size)]
    faces += [[0, *range(size - 1, 0, -1)], [*range(size, 2 * size)]]
    return Shape(faces, _ring(size) + _ring(size, size) + [[k, k + size] for k in range(size)])


#: Each lists its side faces in turn, then its base, then its top.
SHAPES = {4: _pyramid(3), 5: _pyramid(4), **{2 * size: _prism(size) for size in range(3, 7)}}
#: The corners of the solids that have these numbers of nodes, up to second order.
CORNERS = {4: 4, 5: 5, 6: 6, 8: 8, 10: 4, 13: 5, 14: 5, 15: 6, 18: 6, 20: 8, 27: 8}
#: By a solid's corners, the place in Gmsh's order of each of our edges.
GMSH_EDGE_ORDER = {
    4: [0, 1, 2, 3, 5, 4],
    5: [0, 3, 5, 1, 2, 4, 6, 7],
    6: [0, 3, 1, 6, 8, 7, 2, 4, 5],
    8: [0, 3, 5, 1, 8, 10, 11, 9, 2, 4, 6, 7],
}
