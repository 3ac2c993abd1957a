"""Finding the cell that holds a point."""

import numpy as np

from app.mesh.distribute.part import Part
from app.runtime.arrays import Floats, Ints
from app.runtime.jit import jit

TOLERANCE = 1e-6
"""How far outside a cell a point may lie, relative to the cell's size."""


@jit
def _search(
    offsets: Ints, xy: Floats, cell_ids: Ints, spans: Ints, boxes: Floats, points: Floats, out: Ints
) -> None:
    for cell in range(len(spans)):
        low, high, slack = boxes[cell, 0], boxes[cell, 1], boxes[cell, 2]
        for p in range(spans[cell, 0], spans[cell, 1]):
            x, y = points[p, 0], points[p, 1]
            if y < low or y > high or (out[p] >= 0 and cell_ids[out[p]] < cell_ids[cell]):
                continue
            inside, a = False, offsets[cell + 1] - 1
            for b in range(offsets[cell], offsets[cell + 1]):
                dx, dy = xy[b, 0] - xy[a, 0], xy[b, 1] - xy[a, 1]
                rx, ry = x - xy[a, 0], y - xy[a, 1]
                along = min(1.0, max(0.0, (rx * dx + ry * dy) / (dx * dx + dy * dy)))
                if (rx - along * dx) ** 2 + (ry - along * dy) ** 2 <= slack * slack:
                    inside = True
                    break
                if (xy[a, 1] > y) != (xy[b, 1] > y) and rx < ry * dx / dy:
                    inside = not inside
                a = b
            if inside:
                out[p] = cell


def locate(part: Part, points: Floats) -> Ints:
    """The owned cell that holds each point, or -1. On an edge, the lowest-numbered cell wins."""
    low, high = (corner[: part.owned] for corner in part.bounding_boxes())
    slack = TOLERANCE * np.linalg.norm(high - low, axis=1)
    order = np.argsort(points[:, 0])
    by_x = np.ascontiguousarray(points[order])
    spans = np.searchsorted(by_x[:, 0], np.column_stack([low[:, 0] - slack, high[:, 0] + slack]))
    boxes = np.column_stack([low[:, 1] - slack, high[:, 1] + slack, slack])
    found = np.full(len(points), -1, dtype=np.int64)
    _search(part.offsets, part.corners, part.cell_ids, spans, boxes, by_x, found)
    cells = np.empty_like(found)
    cells[order] = found
    return cells
