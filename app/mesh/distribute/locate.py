"""Finding the cell that holds a point."""

import numpy as np

from app.mesh.distribute.part import Part
from app.runtime.arrays import Floats, Ints
from app.runtime.jit import jit

TOLERANCE = 1e-6
"""How far outside a cell a point may lie, relative to the cell's size."""


@jit
def _dot(a: Floats, b: Floats) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@jit
def _touches_edge(arms: Floats, i: int, j: int, slack: float) -> bool:
    """Whether the origin is within ``slack`` of the segment between two rows of ``arms``."""
    a, ab, b = _dot(arms[i], arms[i]), _dot(arms[i], arms[j]), _dot(arms[j], arms[j])
    along = min(1.0, max(0.0, (a - ab) / (a - 2 * ab + b)))
    return bool((1 - along) ** 2 * a + 2 * along * (1 - along) * ab + along**2 * b <= slack**2)


@jit
def _turns(arms: Floats, d: int, slack: float) -> float:
    """The share of all directions from the origin that a face covers; infinite on the face."""
    for i in range(2 * d - 3):
        if _touches_edge(arms, i, (i + 1) % d, slack):
            return np.inf
    if d == 2:
        cross = arms[0, 0] * arms[1, 1] - arms[0, 1] * arms[1, 0]
        return np.arctan2(cross, _dot(arms[0], arms[1])) / (2 * np.pi)
    for k in range(3):
        i, j = (k + 1) % 3, (k + 2) % 3
        arms[3, k] = (arms[1, i] - arms[0, i]) * (arms[2, j] - arms[0, j])
        arms[3, k] -= (arms[1, j] - arms[0, j]) * (arms[2, i] - arms[0, i])
    a, b, c = (
        np.sqrt(_dot(arms[0], arms[0])),
        np.sqrt(_dot(arms[1], arms[1])),
        np.sqrt(_dot(arms[2], arms[2])),
    )
    below = (
        a * b * c
        + a * _dot(arms[1], arms[2])
        + b * _dot(arms[0], arms[2])
        + c * _dot(arms[0], arms[1])
    )
    height = _dot(arms[0], arms[3])
    if below < 0 and height**2 <= slack**2 * _dot(arms[3], arms[3]):
        return np.inf
    return np.arctan2(height, below) / (2 * np.pi)


@jit
def _search(
    offsets: Ints, outline: Ints, corners: Floats, cell_ids: Ints, spans: Ints, low: Floats,
    high: Floats, slack: Floats, points: Floats, out: Ints,
) -> None:  # fmt: skip
    d, arms = points.shape[1], np.zeros((4, 3))
    for cell in range(len(spans)):
        for p in range(spans[cell, 0], spans[cell, 1]):
            is_near = out[p] < 0 or cell_ids[cell] < cell_ids[out[p]]
            for axis in range(1, d):
                is_near = is_near and low[cell, axis] <= points[p, axis] <= high[cell, axis]
            if not is_near:
                continue
            winding = 0.0
            for row in range(offsets[cell], offsets[cell + 1]):
                for k in range(d):
                    for axis in range(d):
                        arms[k, axis] = corners[outline[row, k], axis] - points[p, axis]
                winding += _turns(arms, d, slack[cell])
            if winding > 0.5:
                out[p] = cell


def locate(part: Part, points: Floats) -> Ints:
    """The owned cell that holds each point, or -1. On a face, the lowest-numbered cell wins."""
    cells = np.full(len(points), -1, dtype=np.int64)
    if len(points) == 0:
        return cells
    low, high = (corner[: part.owned] for corner in part.bounding_boxes())
    slack = TOLERANCE * np.linalg.norm(high - low, axis=1)
    low, high = low - slack[:, None], high + slack[:, None]
    order, found = np.argsort(points[:, 0]), cells.copy()
    by_x = np.ascontiguousarray(points[order])
    spans = np.searchsorted(by_x[:, 0], np.column_stack([low[:, 0], high[:, 0]]))
    shapes = part.offsets, part.outline, part.points
    _search(*shapes, part.cell_ids, spans, low, high, slack, by_x, found)
    cells[order] = found
    return cells
