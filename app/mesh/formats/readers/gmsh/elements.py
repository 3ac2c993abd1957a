"""Gmsh's types of element."""

from __future__ import annotations

from app.mesh.formats.shapes import CORNERS
from app.runtime.errors import InputError

#: Element type: (nodes, corners, nodes inside each edge).
_TYPES = {
    15: (1, 1, 0),
    **{kind: (k + 2, 2, 0) for k, kind in enumerate((1, 8, 26, 27, 28, 62, 63, 64, 65, 66))},
    **{
        kind: ((k + 2) * (k + 3) // 2, 3, k)
        for k, kind in enumerate((2, 9, 21, 23, 25, 42, 43, 44, 45, 46))
    },
    **{
        kind: ((k + 2) ** 2, 4, k) for k, kind in enumerate((3, 10, 36, 37, 38, 47, 48, 49, 50, 51))
    },
    **{kind: (3 * k + 3, 3, k) for k, kind in enumerate((20, 22, 24, 52, 53, 54, 55, 56), 2)},
    **{kind: (4 * k + 4, 4, k) for k, kind in enumerate((16, 39, 40, 41, 57, 58, 59, 60, 61), 1)},
}
#: The same for solids, of which only those of second order have their edges' nodes used.
_SOLIDS = {
    **{kind: (size, size, 0) for kind, size in ((4, 4), (5, 8), (6, 6), (7, 5))},
    **{
        kind: (size, CORNERS[size], 1)
        for kind, size in ((11, 10), (12, 27), (13, 18), (14, 14), (17, 20), (18, 15), (19, 13))
    },
    **{kind: (size, 4, 0) for kind, size in ((29, 20), (30, 35), (31, 56), (71, 84), (137, 16))},
    **{kind: (size, 8, 0) for kind, size in ((92, 64), (93, 125), (94, 216), (99, 32))},
    **{90: (40, 6, 0), 91: (75, 6, 0), 118: (30, 5, 0), 119: (55, 5, 0)},
}


def shape_of(kind: int) -> tuple[int, int, int, int]:
    """The nodes, corners, nodes inside each edge, and dimension of an element type."""
    if kind in _SOLIDS:
        return (*_SOLIDS[kind], 3)
    if kind not in _TYPES:
        raise InputError(f"Gmsh element type {kind} is not read; mesh it with `-order 1` or 2")
    return (*_TYPES[kind], min(_TYPES[kind][1] - 1, 2))
