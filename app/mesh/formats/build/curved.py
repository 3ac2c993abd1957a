"""Bend the faces of second-order solids along their curved edges."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.mesh.curves.facets import Curves, Detail, bent_faces, even_counts, turns_of
from app.mesh.formats.draft import Elements, by_value
from app.mesh.formats.shapes import SHAPES
from app.mesh.repair.finish import Groups
from app.mesh.repair.precision import rounding_noise
from app.mesh.repair.solid.points import edge_keys
from app.mesh.repair.solid.polyhedra import Polyhedra
from app.mesh.repair.walls import look_up
from app.mesh.repair.work import counted, marked
from app.runtime.arrays import Bools, Floats, Ints, offsets_of

#: The parts of a triangle whose first 1, 2 or 3 edges are curved. The even places are its corners.
_PARTS = {
    1: ([0, 1, 4], [1, 2, 4]),
    2: ([1, 2, 3], [0, 1, 3, 4]),
    3: ([0, 1, 5], [1, 2, 3], [3, 4, 5], [1, 3, 5]),
}


def off_the_chord(points: Floats, start: Ints, end: Ints, node: Ints) -> tuple[Bools, Floats]:
    """Whether each node bends its edge by more than rounding, and how far along it lies."""
    chord, offset = points[end] - points[start], points[node] - points[start]
    length = np.linalg.norm(chord, axis=1)
    fraction = (chord * offset).sum(axis=1) / length**2
    bulge = np.linalg.norm(offset - fraction[:, None] * chord, axis=1)
    noise = rounding_noise(points) if np.isfinite(points).all() else 0.0
    return (length > 0) & ~(bulge <= np.clip(noise, 1e-6 * length, 1e-3 * length)), fraction


def with_curved_faces(
    faces: Polyhedra, groups: Groups, elements: Elements, detail: Detail
) -> Polyhedra:
    """The faces, each curved one in parts; ``groups`` is changed to suit.

    The parts follow the quadratic surface, or as chords just join its nodes.
    """
    solid, points = elements.dimensions == 3, faces.points
    higher = solid & (elements.corners > 0) & (elements.sizes > elements.corners)
    if plain := int((higher & (elements.edge_nodes != 1)).sum()):
        groups.notes.append(f"took only the corners of {counted(plain, 'cell')} of high order")
    second = np.flatnonzero(higher & (elements.edge_nodes == 1))
    starts, found = offsets_of(elements.sizes)[second], [np.zeros((0, 3), dtype=np.int64)]
    for corners, own in by_value(elements.corners[second]):
        places = [[*edge, corners + k] for k, edge in enumerate(SHAPES[corners].edges)]
        found.append(elements.nodes[starts[own, None, None] + np.array(places)].reshape(-1, 3))
    edges = np.concatenate(found)
    edges = edges[np.unique(edges[:, 2], return_index=True)[1]]
    edges = edges[off_the_chord(points, *edges.T)[0]]
    if not len(edges):
        return faces
    keys = edges[:, :2].min(axis=1) * len(points) + edges[:, :2].max(axis=1)
    middles = look_up(keys, edges[:, 2], edge_keys(faces))
    rows = np.unique(faces.owners[middles >= 0])
    triangles, others = rows[faces.sizes[rows] == 3], rows[faces.sizes[rows] > 3]
    if detail.chords or not np.isfinite(points[edges]).all():  # the repair names such a node
        parts = _triangle_parts(faces.take(triangles), middles[faces.entries(triangles)])
        parts += _polygon_parts(faces.take(others), middles[faces.entries(others)])
    else:
        edges = edges[np.unique(keys, return_index=True)[1]]
        parts = _facets(faces, edges, detail, triangles, others)
    curved = faces.exchange(rows, *parts)
    for name, own in groups.boundaries.items():
        groups.boundaries[name] = np.flatnonzero(marked(len(faces), own)[curved.origin])
    groups.notes.append(
        f"curved the faces of second-order cells through {counted(len(edges), 'node')} on edges"
    )
    return curved


def _facets(faces: Polyhedra, edges: Ints, detail: Detail, *by_size: Ints) -> list[Polyhedra]:
    """The facets of some rows of triangles and of quadrilaterals; ``edges`` ends in the middles."""
    start, end, middle = faces.points[edges.T]
    bulges = middle - (start + end) / 2
    curves = Curves(faces.points, edges[:, :2], bulges[:, None], np.full(len(edges), 2))
    edge, heights = curves.find(faces.nodes, faces.following), np.linalg.norm(bulges, axis=1)
    rows, edge = faces.owners[edge >= 0], edge[edge >= 0]
    on_wall = marked(len(edges), edge[faces.lone[rows]])
    counts = detail.counts(turns_of(end - start, bulges), 3, len(faces.thickness), on_wall)
    counts = even_counts(counts, heights, edge, faces.cells[rows], faces.thickness)
    curves, parts = replace(curves, counts=counts), []
    points = curves.all_points
    for rows in filter(len, by_size):
        table = faces.nodes[faces.entries(rows)].reshape(len(rows), -1)
        points, facets, parents = bent_faces(curves, points, table)
        part = faces.pieces(rows[parents], np.full(len(facets), 3), facets.ravel())
        parts.append(replace(part, points=points))
    return parts


def _triangle_parts(faces: Polyhedra, middles: Ints) -> list[Polyhedra]:
    curved = (middles >= 0).reshape(-1, 3)
    first = (curved & ~np.roll(curved, 1, axis=1)).argmax(axis=1)
    ring = np.column_stack([faces.nodes, middles]).reshape(-1, 6)
    ring = np.take_along_axis(ring, (2 * first[:, None] + np.arange(6)) % 6, axis=1)
    return [
        faces.pieces(rows, np.full(len(rows), len(part)), ring[rows][:, part].ravel())
        for count, rows in by_value(curved.sum(axis=1))
        for part in _PARTS[count]
    ]


def _polygon_parts(faces: Polyhedra, middles: Ints) -> list[Polyhedra]:
    """One that stays flat is whole. Others fan from the middle of the quadratic surface."""
    points, curved = faces.points, np.flatnonzero(middles >= 0)
    chords = (points[faces.nodes[curved]] + points[faces.following[curved]]) / 2
    centres = faces.centres.copy()
    np.add.at(centres, faces.owners[curved], (points[middles[curved]] - chords) / 2)
    sizes = faces.sizes + np.bincount(faces.owners[curved], minlength=len(faces))
    faces = replace(faces, sizes=sizes, nodes=np.insert(faces.nodes, curved + 1, middles[curved]))
    radii, warps = faces.spread
    bent = warps > 1e-5 * radii
    fans = faces.take(np.flatnonzero(bent))
    _, first, hub = np.unique(fans.keys, return_index=True, return_inverse=True)
    nodes = np.column_stack([fans.nodes, fans.following, len(points) + hub[fans.owners]])
    spokes = fans.pieces(fans.owners, np.full(len(nodes), 3), nodes.ravel())
    points = np.concatenate([points, centres[bent][first]])
    return [faces.take(np.flatnonzero(~bent)), replace(spokes, points=points)]
