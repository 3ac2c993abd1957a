"""Graph partition of a mesh with METIS, and the cutting out of each rank's part."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymetis

from app.mesh.distribute.part import BARE, Part
from app.mesh.distribute.skeleton import Skeleton
from app.mesh.mesh import Mesh, Tiling
from app.runtime.arrays import Bools, Floats, Ints, offsets_of, ranges
from app.runtime.jit import jit


def _graph(pairs: Ints, count: int) -> Any:
    """METIS's form of the graph with the given edges, which may repeat."""
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    keys = np.concatenate([pairs[:, 0] * count + pairs[:, 1], pairs[:, 1] * count + pairs[:, 0]])
    keys.sort()
    rows, columns = np.divmod(keys[np.diff(keys, prepend=-1) != 0], count)
    return pymetis.CSRAdjacency(offsets_of(np.bincount(rows, minlength=count)), columns)


def partition(mesh: Mesh, ranks: int, pairs: Ints | None = None, costs: Ints | None = None) -> Ints:
    """The rank of each cell. With more ranks than cells, the last ranks get none.

    ``pairs`` are the neighbouring cells, where they are not simply the mesh's. ``costs`` weigh
    the cells.
    """
    if pairs is None:
        pairs = mesh.faces.cells[mesh.faces.cells[:, 1] >= 0]
    return partition_graph(mesh.cell_count, ranks, pairs, costs)


def partition_graph(count: int, ranks: int, pairs: Ints, costs: Ints | None) -> Ints:
    """As ``partition``, for so many cells."""
    if ranks == 1 or count < 4 * ranks or len(pairs) == 0:  # too few cells for METIS to balance
        return np.arange(count) * min(ranks, count) // count
    result = pymetis.part_graph(ranks, adjacency=_graph(pairs, count), vweights=costs)
    return np.asarray(result[1], dtype=np.int64)


def dissection_order(pairs: Ints, count: int) -> Ints:
    """Nodes in nested-dissection order, which keeps factors small and neighbours near in memory."""
    if (pairs[:, 0] == pairs[:, 1]).all():
        return np.arange(count)
    order, _ = pymetis.nested_dissection(adjacency=_graph(pairs, count))
    return np.asarray(order, dtype=np.int64)


@jit
def _number_points(
    starts: Ints, outline: Ints, tile_starts: Ints, tiles: Ints, spare: int, slot: Ints,
    points: Ints, offsets: Ints,
) -> None:  # fmt: skip
    """List each cell's points once, then ``spare`` times -1, and renumber its simplices."""
    count = 0
    for cell in range(len(starts) - 1):
        first = count
        for simplices in (
            outline[starts[cell] : starts[cell + 1]],
            tiles[tile_starts[cell] : tile_starts[cell + 1]],
        ):
            for i in range(len(simplices)):
                for k in range(simplices.shape[1]):
                    if slot[simplices[i, k]] < first:
                        slot[simplices[i, k]], points[count] = count, simplices[i, k]
                        count += 1
                    simplices[i, k] = slot[simplices[i, k]]
        count += spare
        offsets[cell + 1] = count


def _geometry(mesh: Mesh, outlines: Ints, cells: Ints, bare: Bools | None) -> dict[str, Any]:
    """The fields of a Part that give the shapes of some cells."""
    d, sides = mesh.dimension, mesh.offsets[cells + 1] - mesh.offsets[cells]
    offsets, rows = offsets_of(sides), ranges(mesh.offsets[cells], sides)
    outline = outlines[rows]
    tiling = mesh.tiling or Tiling(np.empty((0, d + 1), np.int64), cells[:0])
    first, last = np.searchsorted(tiling.cells, [cells, cells + 1])
    tiles = tiling.points[ranges(first, last - first)].astype(np.int64)
    chosen = np.full(len(outline) * (d - 1) + tiles.size + len(cells), -1)
    starts, slots = np.zeros(len(cells) + 1, np.int64), np.full(len(mesh.points), -1)
    _number_points(offsets, outline, offsets_of(last - first), tiles, d - 2, slots, chosen, starts)
    points = mesh.points[chosen[: starts[-1]]]
    if d == 3:
        points[starts[1:] - 1] = mesh.centroids[cells]
    is_bare = np.zeros(len(rows), bool) if bare is None else bare[mesh.faces.of_corner[rows]]
    return {
        "point_offsets": starts,
        "points": points,
        "offsets": offsets,
        "outline": outline.astype(np.int32),
        "roles": np.uint8(BARE) * is_bare,
        "tiling": Tiling(tiles, np.repeat(np.arange(len(cells)), last - first)),
        "measures": mesh.measures[cells],
    }


def face_fields(
    faces: Skeleton, points: Floats, kept: Ints, pairs: Ints, owned: int
) -> dict[str, Any]:
    """The fields of a Part for the ``kept`` faces, whose cells are ``pairs`` in its numbering."""
    turned = (pairs[:, 1] >= 0) & (pairs[:, 1] < pairs[:, 0])
    pairs[turned] = pairs[turned, ::-1]
    crosses = pairs[:, 1] >= owned
    by_cell = np.lexsort((pairs[:, 0], crosses))
    kept, turned = kept[by_cell], turned[by_cell]
    counts, shifts = faces.offsets[kept + 1] - faces.offsets[kept], None
    if faces.shifts is not None:
        shifts = faces.shifts[kept, None] * np.column_stack([turned, ~turned])[..., None]
    return {
        "face_ids": kept,
        "face_cells": pairs[by_cell],
        "face_labels": faces.labels[kept],
        "face_marks": np.empty((len(kept), 0), int) if faces.marks is None else faces.marks[kept],
        "face_offsets": offsets_of(counts),
        "face_corners": points[faces.points[ranges(faces.offsets[kept], counts)]],
        "face_shifts": shifts,
        "turned": turned,
        "inner_faces": int(np.count_nonzero(~crosses)),
    }


def split(
    mesh: Mesh,
    faces: Skeleton,
    owner: Ints,
    ranks: int,
    cell_data: dict[str, Ints],
    dissect: bool = True,
) -> Iterator[Part]:
    """The part of each rank in turn, given the ``owner`` of every cell.

    Cells follow a space-filling curve, or on one rank, if ``dissect``, the order for a Cholesky
    factorisation. On several ranks a parallel factorisation finds its own order.
    """
    starts, outlines = offsets_of(np.bincount(owner, minlength=ranks)), mesh.outline
    if ranks == 1 and dissect:
        order = dissection_order(faces.pairs, mesh.cell_count)
    else:
        order = np.lexsort((curve_order(mesh.centroids, mesh.points), owner))
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    side_owners = np.append(owner, ranks)[faces.cells.ravel()]
    by_owner = np.argsort(side_owners, kind="stable") // 2
    side_starts = offsets_of(np.bincount(side_owners, minlength=ranks))

    local = np.full(mesh.cell_count + 1, -1)  # the last entry serves the boundary's -1
    for rank in range(ranks):
        mine = order[starts[rank] : starts[rank + 1]]
        kept = np.unique(by_owner[side_starts[rank] : side_starts[rank + 1]])
        touched = faces.cells[kept].ravel()
        touched = touched[touched >= 0]
        ghosts = order[np.unique(position[touched[owner[touched] != rank]])]
        cells = np.concatenate([mine, ghosts])
        local[cells] = np.arange(len(cells))
        yield Part(
            owned=len(mine),
            cell_ids=cells,
            positions=position[cells],
            ghost_ranks=owner[ghosts],
            cell_data={name: values[cells] for name, values in cell_data.items()},
            **face_fields(faces, mesh.points, kept, local[faces.cells[kept]], len(mine)),
            **_geometry(mesh, outlines, cells, faces.left_out),
        )


def curve_order(centres: Floats, corners: Floats) -> Ints:
    """Each centre's place along a Z-shaped curve that fills the box round some ``corners``."""
    d, centres = centres.shape[1], centres - corners.min(axis=0)
    grid = (centres * ((2**20 - 1) / np.ptp(corners, axis=0).max())).astype(np.int64)
    key = np.zeros(len(centres), dtype=np.int64)
    for bit in range(20):
        for axis in range(d):
            key |= ((grid[:, axis] >> bit) & 1) << (d * bit + axis)
    return key
