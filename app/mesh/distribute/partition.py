"""Graph partition of a mesh with METIS, and the cutting out of each rank's part."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymetis

from app.mesh.distribute.part import Part
from app.mesh.mesh import Mesh
from app.runtime.arrays import Ints, offsets_of, ranges


def _graph(pairs: Ints, count: int) -> Any:
    """METIS's form of the graph with the given edges, which may repeat."""
    keys = np.concatenate([pairs[:, 0] * count + pairs[:, 1], pairs[:, 1] * count + pairs[:, 0]])
    keys.sort()
    rows, columns = np.divmod(keys[np.diff(keys, prepend=-1) != 0], count)
    return pymetis.CSRAdjacency(offsets_of(np.bincount(rows, minlength=count)), columns)


def partition(mesh: Mesh, ranks: int) -> Ints:
    """The rank of each cell. With more ranks than cells, the last ranks get none."""
    count = mesh.cell_count
    pairs = mesh.faces.cells[mesh.faces.cells[:, 1] >= 0]
    if ranks == 1 or count < 4 * ranks or len(pairs) == 0:  # too few cells for METIS to balance
        return np.arange(count) * min(ranks, count) // count
    result = pymetis.part_graph(ranks, adjacency=_graph(pairs, count))
    return np.asarray(result[1], dtype=np.int64)


def dissection_order(pairs: Ints, count: int) -> Ints:
    """Nodes in nested-dissection order, which keeps factors small and neighbours near in memory."""
    if len(pairs) == 0:
        return np.arange(count)
    order, _ = pymetis.nested_dissection(adjacency=_graph(pairs, count))
    return np.asarray(order, dtype=np.int64)


def split(
    mesh: Mesh, owner: Ints, ranks: int, cell_data: dict[str, Ints], face_data: dict[str, Ints]
) -> Iterator[Part]:
    """The part of each rank in turn, given the ``owner`` of every cell."""
    faces, sides = mesh.faces, mesh.sides
    starts = offsets_of(np.bincount(owner, minlength=ranks))
    if ranks == 1:  # on several ranks a parallel factorisation finds its own order
        order = dissection_order(faces.cells[faces.cells[:, 1] >= 0], mesh.cell_count)
    else:
        order = np.lexsort((_curve_order(mesh), owner))
    position = np.empty_like(order)
    position[order] = np.arange(len(order))

    local = np.full(mesh.cell_count + 1, -1)  # the last entry serves the boundary's -1
    for rank in range(ranks):
        mine = order[starts[rank] : starts[rank + 1]]
        kept = np.unique(faces.of_corner[ranges(mesh.offsets[mine], sides[mine])])
        touched = faces.cells[kept].ravel()
        touched = touched[touched >= 0]
        ghosts = order[np.unique(position[touched[owner[touched] != rank]])]
        cells = np.concatenate([mine, ghosts])
        local[cells] = np.arange(len(cells))

        pairs, ends = local[faces.cells[kept]], mesh.points[faces.points[kept]]
        turn = (pairs[:, 1] >= 0) & (pairs[:, 1] < pairs[:, 0])
        pairs[turn], ends[turn] = pairs[turn, ::-1], ends[turn, ::-1]
        crosses = pairs[:, 1] >= len(mine)
        by_cell = np.lexsort((pairs[:, 0], crosses))
        yield Part(
            owned=len(mine),
            cell_ids=cells,
            positions=position[cells],
            ghost_ranks=owner[ghosts],
            offsets=offsets_of(sides[cells]),
            corners=mesh.points[mesh.vertices[ranges(mesh.offsets[cells], sides[cells])]],
            areas=mesh.areas[cells],
            face_cells=pairs[by_cell],
            face_ends=ends[by_cell],
            inner_faces=int(np.count_nonzero(~crosses)),
            cell_data={name: values[cells] for name, values in cell_data.items()},
            face_data={name: values[kept[by_cell]] for name, values in face_data.items()},
        )


def _curve_order(mesh: Mesh) -> Ints:
    """Each cell's place along a Z-shaped space-filling curve."""
    centres = mesh.centroids - mesh.points.min(axis=0)
    grid = (centres * ((2**24 - 1) / np.ptp(mesh.points, axis=0).max())).astype(np.int64)
    key = np.zeros(mesh.cell_count, dtype=np.int64)
    for bit in range(24):
        key |= ((grid[:, 0] >> bit) & 1) << (2 * bit) | ((grid[:, 1] >> bit) & 1) << (2 * bit + 1)
    return key
