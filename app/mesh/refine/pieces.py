"""The connected pieces that closed surfaces of triangles bound."""

from __future__ import annotations

import numpy as np

from app.mesh.refine.flat import edges_of, keys_of, rims
from app.mesh.refine.planes import ASKEW, unit
from app.runtime.arrays import Floats, Ints, leaders
from app.runtime.jit import jit

CRUMB = 0.249
"""A piece needs this share of the volume of its cell's second largest."""


def shells(triangles: Ints, sides: Ints) -> Ints:
    """Number the closed surfaces within each of two ``sides``. One edge joins no two of them."""
    keys = 2 * keys_of(edges_of(triangles)) + np.repeat(sides, 3)
    _, first, edge, uses = np.unique(keys, True, True, True)
    links = uses[edge] == 2
    for _ in range(2):  # what is not closed yet needs the edges that four triangles share
        rows = np.flatnonzero(links)
        shell = leaders(len(triangles), rows // 3, first[edge[rows]] // 3)
        if links.all() or not len(gaps := rims(triangles, shell)[0]):
            break
        links |= np.isin(keys >> 1, keys_of(gaps))
    return np.unique(shell, return_inverse=True)[1]


def without_crumbs(volumes: Floats, cells: Ints, pairs: Ints) -> Ints:
    """For each piece, the one that it is merged into: a crumb joins the largest that it touches.

    ``cells`` has the cell of each piece, and the two rows of ``pairs`` the pieces that touch.
    """
    merged = np.arange(len(volumes))
    volumes = volumes * (1 + 1e-9 * merged)
    order = np.lexsort((-volumes, cells))
    second = order[np.minimum(np.searchsorted(cells[order], cells) + 1, len(order) - 1)]
    while True:
        sizes = np.bincount(merged, volumes, len(merged))
        crumbs, others = merged[np.hstack([pairs, pairs[::-1]])]
        rows = np.flatnonzero(
            (sizes[crumbs] < CRUMB * volumes[second[crumbs]]) & (crumbs != others)
        )
        if not len(rows):
            return merged
        rows = rows[np.argsort(-sizes[others[rows]], kind="stable")]
        rows = rows[np.unique(crumbs[rows], return_index=True)[1]]
        merged = leaders(len(merged), crumbs[rows], others[rows])[merged]


def enclosing(places: Floats, homes: Ints, corners: Floats, cells: Ints, pieces: Ints) -> Ints:
    """The piece that holds each place, among those of the cell that is its home, or -1.

    The triangles with these ``corners`` close the ``pieces`` of the ``cells``.
    """
    across = unit(np.cross(ASKEW, ASKEW[::-1]))
    axes = np.column_stack([across, np.cross(unit(ASKEW), across), unit(ASKEW)])
    order, found = np.lexsort((pieces, cells)), np.full(len(places), -1)
    spans, corners = np.searchsorted(cells[order], [homes, homes + 1]), corners[order] @ axes
    boxes = np.hstack([corners.min(axis=1), corners.max(axis=1)])
    _cast(places @ axes, spans, corners, boxes, pieces[order], found)
    return found


@jit
def _cast(
    places: Floats, spans: Ints, corners: Floats, boxes: Floats, pieces: Ints, found: Ints
) -> None:
    """A ray up the third axis leaves the piece that it starts in once more than it enters."""
    for i in range(len(places)):
        x, y, z, exits = places[i, 0], places[i, 1], places[i, 2], 0
        for row in range(spans[0, i], spans[1, i]):
            if boxes[row, 0] <= x <= boxes[row, 3] and boxes[row, 1] <= y <= boxes[row, 4]:
                turns, height = 0, 0.0
                for k in range(3):
                    a, b = corners[row, k], corners[row, (k + 1) % 3]
                    turn = (a[0] - x) * (b[1] - y) - (a[1] - y) * (b[0] - x)
                    turns += 1 if turn > 0 else -1
                    height += turn * (corners[row, (k + 2) % 3, 2] - z)
                if abs(turns) == 3 and height * turns > 0:
                    exits += turns // 3
            if exits > 0 and (row + 1 == spans[1, i] or pieces[row + 1] != pieces[row]):
                found[i] = pieces[row]
                break
