"""Check and mend cells one at a time: closure, orientation, copies and slivers."""

from __future__ import annotations

import numpy as np

from app.mesh.repair.solid.points import close_edges, edges_in_cells, loose_edges, open_cells
from app.mesh.repair.solid.polyhedra import length
from app.mesh.repair.solid.work import Work
from app.mesh.repair.work import counted, first_equal, place, scramble
from app.runtime.arrays import Bools, Floats, leaders
from app.runtime.errors import InputError

#: A sliver is thinner than this fraction of its thickest neighbour.
SLIVER = 1e-3


def close(work: Work) -> None:
    """Make the faces of each cell meet edge to edge, and turn them all outwards."""
    before = work.faces
    work.faces = close_edges(before, work.tolerance(before.thickness))
    if changed := len(np.unique(before.cells[work.faces.sizes != before.sizes])):
        work.notes.append(f"inserted hanging nodes into the edges of {counted(changed, 'cell')}")
    mixed = open_cells(work.faces)
    if mixed.any():
        work.faces = work.faces.flipped(_against_the_rest(work, mixed))
        check_closed(work)
        work.notes.append(f"turned the faces of {counted(int(mixed.sum()), 'cell')} outwards")
    faces = work.faces
    inside_out = np.bincount(faces.cells, faces.cones) < 0
    if inside_out.any():
        work.faces = faces.flipped(inside_out[faces.cells])
    if 0 < inside_out.sum() < len(inside_out):  # if all are, that is the format's convention
        work.notes.append(f"reversed {counted(int(inside_out.sum()), 'inside-out cell')}")


def check_closed(work: Work) -> None:
    for cell in np.flatnonzero(open_cells(work.faces))[:1]:
        part = work.faces.take(np.flatnonzero(work.faces.cells == cell))
        cause = "its faces cannot all be turned outwards"
        for entry in loose_edges(part)[:1]:
            start, end = part.points[[part.nodes[entry], part.following[entry]]]
            cause = f"the edge from {place(start)} to {place(end)} has a face on one side only"
        raise InputError(
            f"{work.describe(cell)} does not close: {cause}; give the cell all its faces, each "
            "once and with its points in order round it"
        )


def _against_the_rest(work: Work, mixed: Bools) -> Bools:
    """The faces to turn over, so that each edge of the ``mixed`` cells is passed both ways.

    A cell's largest shell faces outwards, and any other is a cavity.
    """
    rows = np.flatnonzero(mixed[work.faces.cells])
    part = work.faces.take(rows)
    order, starts, counts = edges_in_cells(part)
    entries = order[starts[counts == 2] + np.array([[0], [1]])]
    (a, b), clash = 2 * part.owners[entries], np.equal(*part.nodes[entries])
    # Items 2f and 2f + 1 are face f as it is and turned over; linked items agree.
    side = leaders(2 * len(part), np.append(a, a + 1), np.append(b + clash, b + 1 - clash))[::2]
    shell, turn = side // 2, side % 2 == 1
    volumes = np.bincount(shell, np.where(turn, -1, 1) * work.faces.cones[rows])[shell]
    largest = np.zeros(work.cell_count)
    np.maximum.at(largest, part.cells, np.abs(volumes))
    chosen = np.zeros(len(work.faces), dtype=bool)
    chosen[rows] = turn ^ (volumes < 0) ^ (np.abs(volumes) < largest[part.cells])
    return chosen


def drop_repeated(work: Work) -> None:
    """Keep the first of several cells with the same faces; it takes the groups of them all."""
    faces = work.faces
    starts = np.flatnonzero(np.diff(faces.cells, prepend=-1))
    stand_in = first_equal(np.add.reduceat(scramble(faces.twins), starts))
    keep = stand_in == np.arange(work.cell_count)
    if not keep.all():
        copies, kept = np.flatnonzero(~keep[faces.cells]), np.flatnonzero(keep[faces.cells])
        work.pass_names(copies, faces.twins[copies], kept, faces.twins[kept])
        work.notes.append(f"dropped {counted(int((~keep).sum()), 'repeated cell')}")
        work.keep_cells(keep, stand_in)


def _thickest_beside(work: Work, thickness: Floats) -> Floats:
    faces = work.faces
    on_face, beside = np.zeros(len(faces)), np.zeros(work.cell_count)
    np.maximum.at(on_face, faces.twins, thickness[faces.cells])
    np.maximum.at(beside, faces.cells, on_face[faces.twins])
    return beside


def drop_flat(work: Work) -> None:
    """Drop the slivers that are flat to within rounding; their neighbours then meet directly.

    A Delaunay mesh of points on a grid has many. Any other cell with no volume is refused.
    """
    faces = work.faces
    thickness, areas = faces.thickness, np.bincount(faces.cells, length(faces.vectors))
    beside = _thickest_beside(work, _thickest_beside(work, thickness))
    round_off = 1e-13 * np.sqrt(areas) + 1e-15 * np.abs(faces.centres).max()
    sliver = (thickness < SLIVER * beside) & (beside > 1e3 * round_off)
    flat = sliver & (thickness <= work.noise)
    volumes = np.bincount(faces.cells, faces.cones)
    for cell in np.flatnonzero(~flat & ~(6 * volumes > round_off * areas))[:1]:
        raise InputError(
            f"{work.describe(cell)} has no volume: it is flat, or twisted through itself; "
            "check the order of its points, or mesh again"
        )
    for cell in (thin := np.flatnonzero(sliver & ~flat))[:1]:
        work.notes.append(
            f"kept {counted(len(thin), 'sliver')}, first {work.describe(cell)}; "
            "they may slow the solver, and -mesh_agglomerate removes them"
        )
    if not flat.any():
        return
    on_flat = flat[faces.cells]
    own = np.flatnonzero(on_flat)
    others = np.flatnonzero(~on_flat & np.isin(faces.twins, faces.twins[own]))
    sheet = leaders(len(faces) + work.cell_count, faces.twins[own], len(faces) + faces.cells[own])
    work.pass_names(own, sheet[faces.twins[own]], others, sheet[faces.twins[others]])
    work.shared[faces.origin[others]] = 0
    first = work.describe(int(flat.argmax()))
    work.notes.append(f"dropped {counted(int(flat.sum()), 'flat cell')}, first {first}")
    work.keep_cells(~flat, np.where(flat, -1, np.arange(work.cell_count)))
