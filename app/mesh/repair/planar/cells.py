"""Check and mend cells one at a time: corners, shape, orientation and copies."""

from __future__ import annotations

import numpy as np
import shapely

from app.mesh.mesh import Mesh
from app.mesh.repair.planar.geometry import cross
from app.mesh.repair.planar.work import Work
from app.mesh.repair.work import (
    counted,
    first_equal,
    scramble,
)
from app.runtime.arrays import Bools, ranges
from app.runtime.errors import InputError

_CHUNK = 20_000


def _refuse_flat(work: Work, flat: Bools) -> None:
    for cell in np.flatnonzero(flat)[:1]:
        raise InputError(f"{work.describe(cell)} has zero area; remove it, or mesh again")


def drop_repeated_corners(work: Work) -> None:
    """Drop a corner that repeats the next, as in a closed ring or a collapsed quadrilateral."""
    mesh = work.mesh
    keep = mesh.vertices != mesh.next_vertices
    if not keep.all():
        sides = np.bincount(mesh.corner_cells[keep], minlength=mesh.cell_count)
        _refuse_flat(work, sides < 3)
        work.notes.append(f"dropped {counted(int((~keep).sum()), 'repeated corner')}")
        work.set_cells(sides, mesh.vertices[keep])


def check_and_orient(work: Work) -> None:
    """Refuse flat and self-intersecting cells, and turn the clockwise ones round."""
    mesh = work.mesh
    parts = [_shapes(mesh, start) for start in range(0, mesh.cell_count, _CHUNK)]
    flat, crossed, clockwise = np.concatenate(parts, axis=1)
    _refuse_flat(work, flat)
    for cell in np.flatnonzero(crossed)[:1]:
        raise InputError(
            f"{work.describe(cell)} is self-intersecting: its edges cross or touch; "
            "list its corners in order round the cell, or split it"
        )
    if clockwise.any():
        starts, counts = mesh.offsets[:-1][clockwise] + 1, mesh.sides[clockwise] - 1
        corners = ranges(starts, counts)
        vertices = mesh.vertices.copy()
        vertices[corners] = mesh.vertices[np.repeat(2 * starts + counts - 1, counts) - corners]
        work.set_cells(mesh.sides, vertices)
        work.notes.append(f"reversed {counted(int(clockwise.sum()), 'clockwise cell')}")


def _shapes(mesh: Mesh, start: int) -> Bools:
    """Rows that tell, for a run of cells, which are flat, self-intersecting and clockwise.

    A cell whose edges all turn one way about its centre, and go round it once, is simple. Only
    the others need the general test.
    """
    offsets = mesh.offsets[start : start + _CHUNK + 1]
    part = Mesh(mesh.points, offsets - offsets[0], mesh.vertices[offsets[0] : offsets[-1]])
    first, cell = part.offsets[:-1], part.corner_cells
    corners = part.points[part.vertices]
    centres = (np.add.reduceat(corners, first) / part.sides[:, None])[cell]
    a, b = corners - centres, part.points[part.next_vertices] - centres
    fan = cross(a, b)
    twice_area = np.add.reduceat(fan, first)
    perimeter = np.add.reduceat(np.hypot(*(b - a).T), first)
    round_off = perimeter * (1e-13 * perimeter + 4e-16 * np.abs(corners[first]).max(axis=1))
    turns = np.bincount(cell, (a[:, 1] <= 0) & (b[:, 1] > 0))
    least = np.minimum.reduceat(fan * np.sign(twice_area)[cell], first)
    doubtful = (turns != 1) | (least <= round_off)
    crossed = np.zeros(part.cell_count, dtype=bool)
    if doubtful.any():
        index = np.repeat(np.arange(doubtful.sum()), part.sides[doubtful])
        rings = shapely.linearrings(corners[doubtful[cell]], indices=index)
        crossed[doubtful] = ~shapely.is_simple(rings)
    collinear = np.add.reduceat(np.abs(fan), first) <= round_off
    flat = collinear | (~crossed & (np.abs(twice_area) <= round_off))
    return np.stack([flat, crossed, twice_area < 0])


def drop_repeated(work: Work) -> None:
    """Keep the first of several cells with the same edges; it joins the regions of them all."""
    mesh = work.mesh
    stand_in = first_equal(np.add.reduceat(scramble(mesh.faces.of_corner), mesh.offsets[:-1]))
    keep = stand_in == np.arange(mesh.cell_count)
    if not keep.all():
        work.notes.append(f"dropped {counted(int((~keep).sum()), 'repeated cell')}")
        work.keep_cells(keep, stand_in)
