"""The repairs and checks of polyhedra, in their order."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.mesh.mesh import Mesh
from app.mesh.repair.finish import Groups, finish
from app.mesh.repair.precision import rounding_noise
from app.mesh.repair.solid import cells, hanging, overlaps, points, triangles
from app.mesh.repair.solid.polyhedra import Polyhedra
from app.mesh.repair.solid.work import Work
from app.mesh.repair.walls import Origins, look_up
from app.mesh.repair.work import (
    Labels,
    check_range,
    checked_indices,
    counted,
    equal_points,
    marked,
)
from app.runtime.arrays import Ints, leaders, offsets_of
from app.runtime.errors import InputError
from app.runtime.memory import available_bytes

#: The repair takes up to about this much memory for each triangle of each cell.
BYTES_PER_TRIANGLE = 500
#: The most points that one face may have.
MOST_CORNERS = 1000


def check_size(cell_count: int, triangle_count: int) -> None:
    """Refuse at once a mesh whose repair would not fit in memory."""
    memory = available_bytes()
    if triangle_count * BYTES_PER_TRIANGLE > memory:
        most = cell_count * memory // (triangle_count * BYTES_PER_TRIANGLE)
        raise InputError(
            f"its {cell_count:,} cells do not fit in the {memory / 1e9:.1f} GB of memory that is "
            f"free; the limit is {most:,} such cells, so use a coarser mesh"
        )


def named_rows(
    faces: Polyhedra, polygons: dict[str, tuple[Ints, Ints]], notes: list[str]
) -> dict[str, Ints]:
    """The rows that are each name's polygons, which are given by their sizes and their points.

    A polygon that is no face is tried with the cells' copies of its points, and else dropped.
    """
    if not polygons:
        return {}
    sizes, nodes = map(np.concatenate, zip(*polygons.values(), strict=True))
    polygon, rows = faces.find(sizes, nodes)
    found = marked(len(sizes), polygon)
    if not found.all():
        same = equal_points(faces.points, marked(len(faces.points), faces.nodes))
        merged = Polyhedra.of(faces.points, faces.cells, faces.sizes, same[faces.nodes])
        more, their_rows = merged.find(sizes, same[nodes])
        polygon, rows = (
            np.append(polygon, more[~found[more]]),
            np.append(rows, their_rows[~found[more]]),
        )
        found[more] = True
    bounds = offsets_of(np.array([len(own) for own, _ in polygons.values()]))
    order = np.argsort(polygon)
    parts = np.split(rows[order], np.searchsorted(polygon[order], bounds[1:-1]))
    for name, own in zip(polygons, np.split(found, bounds[1:-1]), strict=True):
        if lost := int((~own).sum()):
            notes.append(f"warning: dropped from '{name}' {counted(lost, 'face')} that no cell has")
    return dict(zip(polygons, parts, strict=True))


def from_triangles(mesh: Mesh) -> tuple[Polyhedra, Groups]:
    """Check that the arrays describe cells closed by triangles at all."""
    offsets, corners = mesh.offsets, mesh.vertices
    if mesh.points.ndim != 2 or mesh.points.shape[1] != 3 or corners.shape[1] != 3:
        raise InputError("a 3D mesh needs three coordinates to a point, and three points to a face")
    if offsets.ndim != 1 or len(offsets) < 2:
        raise InputError("the mesh has no cells; it needs tetrahedra or other polyhedra")
    if offsets[0] or offsets[-1] != len(corners) or mesh.sides.min() < 1:
        raise InputError("cell offsets must rise from 0 to the number of triangles")
    checked_indices("a cell", corners, len(mesh.points))
    faces = Polyhedra.of(mesh.points, mesh.corner_cells, np.full(len(corners), 3), corners.ravel())
    polygons = {}
    for name, own in mesh.boundaries.items():
        own = checked_indices(f"boundary '{name}'", own, len(mesh.points)).ravel()
        if len(own) % 3:
            raise InputError(f"boundary '{name}' needs three points for each of its triangles")
        polygons[name] = np.full(len(own) // 3, 3), own
    notes = list(mesh.notes)
    rows = named_rows(faces, polygons, notes)
    aliases = mesh.aliases, mesh.region_aliases
    return faces, Groups(rows, mesh.regions, *aliases, notes, mesh.tiling, mesh.degrees)


def _start(raw: Polyhedra, groups: Groups, labels: Labels | None) -> Work:
    count = int(raw.cells[-1]) + 1
    check_size(count, len(raw.nodes) - 2 * len(raw))
    work = Work(
        Polyhedra.of(raw.points, raw.cells, raw.sizes, raw.nodes),
        dict(groups.boundaries),
        raw.origin,
        labels=labels or Labels.in_order(count),
        point_map=np.arange(len(raw.points)),
        cell_map=np.arange(count),
        notes=list(groups.notes),
    )
    for face in np.flatnonzero((raw.sizes < 3) | (raw.sizes > MOST_CORNERS))[:1]:
        raise InputError(
            f"{work.label(raw.cells[face])} has a face of {raw.sizes[face]:,} points; "
            f"a face needs 3 to {MOST_CORNERS:,}"
        )
    work.check_points(raw.points, raw.nodes, np.repeat(raw.cells, raw.sizes))
    used = raw.points[marked(len(raw.points), raw.nodes)]
    check_range(used)
    work.noise, work.shared = rounding_noise(used), work.faces.keys
    return work


def repair_polyhedra(
    raw: Polyhedra, groups: Groups, labels: Labels | None = None, keep_seams: bool = False
) -> Mesh:
    """The conforming mesh of ``raw``, in which the boundaries of ``groups`` are rows of it."""
    with np.errstate(all="ignore"):
        work = _start(raw, groups, labels)
        points.merge_equal(work)
        points.merge_close(work)
        cells.close(work)
        cells.drop_repeated(work)
        cells.drop_flat(work)
        hanging.join_faces(work)
        triangles.triangulate(work)
        work.faces = faces = replace(work.faces)  # frees what it had worked out
        mesh = Mesh(faces.points, offsets_of(np.bincount(faces.cells)), faces.nodes.reshape(-1, 3))
        overlaps.check_faces(work, mesh)
        overlaps.check_overlaps(work, mesh)
        inner = mesh.faces.cells[mesh.faces.cells[:, 1] >= 0]
        gaps = np.reshape(work.gaps, (-1, 3)).T
        first, second = gaps[:2].astype(np.int64)
        work.report_gaps(leaders(mesh.cell_count, *inner.T), first, second, gaps[2])
        tagged = {
            name: np.flatnonzero(marked(len(raw), rows)[faces.origin])
            for name, rows in work.tagged.items()
        }
        was_used = marked(len(raw.points), raw.nodes)
        return finish(work, mesh, groups, was_used, tagged, _origins(work, raw, mesh), keep_seams)


def _origins(work: Work, raw: Polyhedra, mesh: Mesh) -> Origins | None:
    """Where the corners of the triangles at the joints came from; None if there is no joint."""
    faces, count = work.faces, len(mesh.points)
    keys, face = work.shared[faces.origin], mesh.faces.of_corner
    one_side = np.empty(len(mesh.faces.cells), dtype=np.int64)
    one_side[face] = keys
    if not len(joints := np.flatnonzero(one_side[face] != keys)):
        return None
    near = marked(count, mesh.vertices[joints])
    entries = np.flatnonzero(near[work.point_map[raw.nodes]])
    rows, nodes = raw.owners[entries], raw.nodes[entries]
    row, column = np.nonzero(near[mesh.vertices])
    point, merged = mesh.vertices[row, column], work.point_map[nodes]
    in_cell = work.cell_map[raw.cells[rows]] * count + merged, faces.cells[row] * count + point
    by_cell = look_up(in_cell[0], nodes, in_cell[1])
    # A cell that reaches round the rim of a wall has both copies of a point, in different faces.
    by_face = look_up(rows * count + merged, nodes, faces.origin[row] * count + point)
    was_closed = ~points.open_cells(raw)[raw.cells[faces.origin[row]]]
    sources = np.full(mesh.vertices.shape, -1)
    sources[row, column] = np.where(was_closed & (by_face >= 0), by_face, by_cell)
    return Origins(sources, keys)
