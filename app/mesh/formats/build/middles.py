"""Find the middle nodes of second-order cells whose format has an order of its own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.mesh.formats.draft import Elements
from app.mesh.formats.shapes import CORNERS, SHAPES
from app.runtime.arrays import Floats, offsets_of

#: The dimension, the nodes and the corners of each kind of second-order cell.
_KINDS = [(2, 6, 3), (2, 7, 3), (2, 8, 4), (2, 9, 4), *((3, *k) for k in CORNERS.items())]


def with_middles(elements: Elements, points: Floats) -> Elements:
    """Give each edge the node nearest to its middle, in those cells where no two edges share it."""
    unknown = (elements.edge_nodes == 0) & (elements.sizes > elements.corners)
    if not (unknown := unknown & (elements.dimensions == elements.dimension)).any():
        return elements
    nodes, edge_nodes = elements.nodes.copy(), elements.edge_nodes.copy()
    starts = offsets_of(elements.sizes)
    for dimension, size, corners in _KINDS:
        is_kind = (elements.sizes == size) & (elements.corners == corners)
        if not len(own := np.flatnonzero(unknown & is_kind & (elements.dimensions == dimension))):
            continue
        ring = [[k, (k + 1) % corners] for k in range(corners)]
        edges = SHAPES[corners].edges if dimension == 3 else ring
        table = nodes[starts[own, None] + np.arange(size)]
        others = points[table[:, corners:]]
        middles = (points[table[:, edge]].mean(axis=1, keepdims=True) for edge in edges)
        nearest = np.column_stack([((others - m) ** 2).sum(axis=2).argmin(axis=1) for m in middles])
        is_clear = np.diff(np.sort(nearest)).all(axis=1)
        places = starts[own[is_clear], None] + corners + np.arange(len(edges))
        nodes[places] = np.take_along_axis(table, corners + nearest, axis=1)[is_clear]
        edge_nodes[own[is_clear]] = 1
    return replace(elements, nodes=nodes, edge_nodes=edge_nodes)
