"""Cut curved edges, and the faces that they bound, into flat facets that keep the volume.

An edge is its chord plus a bulge, 4 t (1 - t) times the vector to its middle node. The n chords
of that parabola miss 1/n² of the area under it, and so the bulge is raised by n² / (n² - 1).
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from app.mesh.mesh import Mesh
from app.mesh.repair.walls import look_up
from app.mesh.simplices import signed_measures
from app.runtime.arrays import Bools, Floats, Ints, leaders, offsets_of, ranges

GAP = {2: 5.03e-4, 3: 2.06e-3}
"""By dimension, how far a piece may stray from its curve, as a share of the whole edge."""
MOST_PIECES = {2: 16, 3: 6}
_SLIP = 3
_THIN = 12
"""A cell is thin if it is under this many times as thick as its facets stray from their curves."""
_ASKEW = np.array([0.8191725, 0.5497005, 0.1636289])
_CORNERS = {
    3: np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]]),
    4: np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]),
}


def turns_of(chords: Floats, bulges: Floats) -> Floats:
    """The angle through which each edge turns, if it is an arc with this bulge at its middle."""
    squares = (chords**2).sum(axis=1)
    across = bulges - chords * ((bulges * chords).sum(axis=1) / squares)[:, None]
    return 4 * np.arctan(2 * np.sqrt((across**2).sum(axis=1) / squares))


@dataclass(frozen=True)
class Detail:
    """How closely facets follow a curve: as ``chords`` between its nodes, or as the cells need.

    ``cells`` is the number into which the mesh will be merged, if it will. A plane mesh that
    ``slips`` gets finer facets, since their corners drag on the fluid.
    """

    chords: bool = False
    cells: int | None = None
    slips: bool = False

    def counts(
        self, turns: Floats, dimension: int, cells: int, on_wall: Bools | None = None
    ) -> Ints:
        """The pieces of each curved edge, in a mesh that has so many ``cells``.

        The wall shear feels the gap between facets and wall as a share of the cell's size, so
        agglomerates need fewer. In 3D the edges ``on_wall``, or all, are cut alike: the facets of
        a face then have its own shape, and thin ones would tilt.
        """
        turns = np.nan_to_num(turns)
        if dimension == 3:
            on_wall = np.ones(len(turns), bool) if on_wall is None else on_wall
            usual = np.quantile(turns[on_wall] if on_wall.any() else turns, 0.9)
            turns = np.where(on_wall, usual, np.minimum(turns, usual))
        merging = np.clip((self.cells or cells) / cells, 0, 1) ** 0.2
        wanted = np.ceil(merging * np.sqrt(turns / (8 * GAP[dimension])))
        finer = _SLIP if self.slips and dimension == 2 else 1
        return finer * np.clip(wanted, 2, MOST_PIECES[dimension]).astype(np.int64)


def even_counts(counts: Ints, heights: Floats, edges: Ints, cells: Ints, thickness: Floats) -> Ints:
    """Cut all curved edges of a layer of thin cells alike, since their facets would else cross.

    ``edges`` and ``cells`` pair each curved edge with the cells that have it.
    """
    thin = np.isin(cells, cells[thickness[cells] < _THIN * (heights / counts**2)[edges]])
    layer = leaders(len(counts) + len(thickness), edges[thin], len(counts) + cells[thin])
    most = np.zeros(len(layer), dtype=np.int64)
    np.maximum.at(most, layer[: len(counts)], counts)
    return most[layer[: len(counts)]]


@dataclass(frozen=True)
class Curves:
    """Edge ``e`` runs from the point ``ends[e, 0]`` to ``ends[e, 1]``, in ``counts[e]`` pieces.

    At k even steps along it, it lies ``bulges[e]`` (k, dimension) off its chord.
    """

    points: Floats
    ends: Ints
    bulges: Floats
    counts: Ints

    @functools.cached_property
    def all_points(self) -> Floats:
        """``points``, and then those inside each edge in turn."""
        edge = np.repeat(np.arange(len(self.counts)), self.counts - 1)
        n = self.counts[edge, None]
        t = ranges(np.ones_like(self.counts), self.counts - 1)[:, None] / n
        start, end = self.points[self.ends[edge].T]
        shapes = lagrange(self.bulges.shape[1], t[:, 0])
        bulge = np.einsum("pk,pkx->px", shapes, self.bulges[edge]) * n**2 / (n**2 - 1)
        return np.vstack([self.points, start + t * (end - start) + bulge])

    def find(self, start: Ints, end: Ints) -> Ints:
        """The curve between each two points, or -1."""
        low, high, size = *np.sort(self.ends).T, len(self.points)
        wanted = np.minimum(start, end) * size + np.maximum(start, end)
        found = look_up(low * size + high, np.arange(len(low)), wanted.ravel())
        return found.reshape(start.shape)

    def inside(self, edges: Ints, start: Ints, step: Ints) -> Ints:
        """The point of ``all_points`` that lies some steps along an edge, from one of its ends."""
        step = np.where(self.ends[edges, 0] == start, step, self.counts[edges] - step)
        return len(self.points) + offsets_of(self.counts - 1)[edges] + step - 1


def lagrange(nodes: int, t: Floats) -> Floats:
    """At each ``t``, the weights of some even steps inside (0, 1), in a polynomial with 0 ends."""
    at, powers = np.arange(1, nodes + 1) / (nodes + 1), np.arange(nodes)
    known, wanted = ((s * (1 - s))[:, None] * (2 * s[:, None] - 1) ** powers for s in (at, t))
    return wanted @ np.linalg.inv(known)


def _chains(curves: Curves, start: Ints, end: Ints) -> tuple[Ints, Ints]:
    """The first point of each piece of some edges, in order, and how many pieces each has."""
    edges = curves.find(start, end)
    counts = np.append(curves.counts, 1)[edges]
    steps, first = ranges(0 * counts, counts), np.repeat(start, counts)
    new = steps > 0
    first[new] = curves.inside(np.repeat(edges, counts)[new], first[new], steps[new])
    return first, counts


def bent_polygons(mesh: Mesh, curves: Curves) -> Mesh:
    """The 2D mesh in which these edges are curved."""
    vertices, counts = _chains(curves, mesh.vertices, mesh.next_vertices)
    boundaries = {}
    for name, edges in mesh.boundaries.items():
        first, pieces = _chains(curves, *edges.T)
        second = np.roll(first, -1)
        second[np.cumsum(pieces) - 1] = edges[:, 1]
        boundaries[name] = np.column_stack([first, second])
    return replace(
        mesh,
        points=curves.all_points,
        offsets=offsets_of(counts)[mesh.offsets],
        vertices=vertices,
        boundaries=boundaries,
        notes=list(mesh.notes),
    )


def _inner_weights(counts: tuple[int, ...]) -> Floats:
    """The corners' weights at the points inside a face. One with a straight edge needs none."""
    if len(counts) == 3:
        n = sorted(counts)[1] if min(counts) > 1 else 1
        rows = [(i, j, n - i - j) for i in range(1, n) for j in range(1, n - i)]
        return np.reshape(rows, (-1, 3)) / n
    across, up = min(counts[::2]), min(counts[1::2])
    u, v = (w.ravel() for w in np.meshgrid(np.arange(1, across) / across, np.arange(1, up) / up))
    return np.column_stack([(1 - u) * (1 - v), u * (1 - v), u * v, (1 - u) * v])


def _shapes(weights: Floats) -> Floats:
    """The share of each edge's bulge at some points of a face. Its mean on the face is 1/3."""
    following = np.roll(weights, -1, axis=1)
    if weights.shape[1] == 3:
        return 4 * weights * following
    return 4 * weights * (following + np.roll(weights, -2, axis=1))


@functools.cache
def _pattern(counts: tuple[int, ...]) -> tuple[Ints, Floats, Floats]:
    """The facets of a face whose edges have so many pieces, and the points inside it.

    Points are numbered round the rim and then inside. Each inner one is given by the weights of
    the corners and of the bulges, which make up for the volume that the rim's points leave.
    """
    from scipy.spatial import Delaunay

    pieces, corners = np.array(counts), _CORNERS[len(counts)]
    side = np.repeat(np.arange(len(counts)), pieces)
    t = (ranges(0 * pieces, pieces) / pieces[side])[:, None]
    own = np.eye(len(counts))
    weights = np.vstack(
        [(1 - t) * own[side] + t * np.roll(own, -1, 0)[side], _inner_weights(counts)]
    )
    places, shapes = weights @ corners, _shapes(weights)
    bowed = places.copy()  # or three points of one edge might make a triangle
    bowed[: len(t)] += 1e-3 * t * (1 - t) * (places[: len(t)] - corners.mean(axis=0))
    triangles = Delaunay(bowed).simplices.astype(np.int64)
    areas = signed_measures(places[triangles])
    triangles[areas < 0] = triangles[areas < 0, ::-1]
    shares = np.bincount(triangles.ravel(), np.repeat(abs(areas), 3)) / (3 * abs(areas).sum())
    shapes *= pieces**2 / np.maximum(pieces**2 - 1, 1)
    inner = slice(len(t), None)
    if len(weights) > len(t):
        shapes[inner] += (1 / 3 - shares @ shapes) / shares[inner].sum()
    return triangles, weights[inner], shapes[inner]


def bent_faces(curves: Curves, points: Floats, faces: Ints) -> tuple[Floats, Ints, Ints]:
    """Cut triangles or quadrilaterals, a row each: more ``points``, the facets, and their rows.

    ``points`` starts with ``curves.all_points``. A face is cut by its shape alone, whichever way
    round it is listed, so two cells agree on it, and so do periodic sides.
    """
    size = faces.shape[1]
    level = curves.points[faces] @ _ASKEW
    places = (level.argmin(axis=1)[:, None] + np.arange(size)) % size
    level, faces = (np.take_along_axis(table, places, axis=1) for table in (level, faces))
    turned = level[:, 1] > level[:, -1]
    faces[turned, 1:] = faces[turned, :0:-1]
    faces, face_of = np.unique(faces, axis=0, return_inverse=True)
    edges = curves.find(faces, np.roll(faces, -1, axis=1))
    bulges = np.vstack([curves.bulges[:, 0], np.zeros(3)])
    kinds, kind_of = np.unique(np.append(curves.counts, 1)[edges], axis=0, return_inverse=True)
    rims, counts = _chains(curves, faces.ravel(), np.roll(faces, -1, axis=1).ravel())
    starts = offsets_of(counts)[::size]
    found, parents, added, total = (
        [np.zeros((0, 3), np.int64)],
        [face_of[:0]],
        [points],
        len(points),
    )
    for kind, pieces in enumerate(kinds):
        own = np.flatnonzero(kind_of == kind)
        triangles, weights, shapes = _pattern(tuple(pieces.tolist()))
        corners = points[faces[own]]
        inner = corners[:, :1] + (
            weights @ (corners - corners[:, :1]) + shapes @ bulges[edges[own]]
        )
        numbers = total + np.arange(len(own) * len(weights)).reshape(len(own), len(weights))
        nodes = np.hstack([rims[starts[own, None] + np.arange(pieces.sum())], numbers])
        found.append(nodes[:, triangles].reshape(-1, 3))
        parents.append(np.repeat(own, len(triangles)))
        added.append(inner.reshape(-1, 3))
        total += numbers.size
    parent = np.concatenate(parents)
    counts, order = np.bincount(parent), np.argsort(parent, kind="stable")
    facets = np.concatenate(found)[order[ranges(offsets_of(counts)[face_of], counts[face_of])]]
    rows = np.repeat(np.arange(len(face_of)), counts[face_of])
    facets[turned[rows]] = facets[turned[rows], ::-1]
    return np.concatenate(added), facets, rows


def bent_polyhedra(mesh: Mesh, curves: Curves) -> tuple[Mesh, Ints]:
    """The 3D mesh in which these edges are curved, and the old row of each of its triangles."""
    tables = [mesh.vertices, *mesh.boundaries.values()]
    rows = np.concatenate(tables)
    near = np.flatnonzero(np.isin(rows, curves.ends).sum(axis=1) > 1)
    cut = near[(curves.find(rows[near], np.roll(rows[near], -1, axis=1)) >= 0).any(axis=1)]
    points, facets, parents = bent_faces(curves, curves.all_points, rows[cut])
    parents = np.append(np.delete(np.arange(len(rows)), cut), cut[parents])
    order = np.argsort(parents, kind="stable")
    facets, parents = np.vstack([np.delete(rows, cut, axis=0), facets])[order], parents[order]
    ends = np.searchsorted(parents, np.cumsum([len(table) for table in tables]))
    vertices, *named = np.split(facets, ends[:-1])
    return replace(
        mesh,
        points=points,
        offsets=np.searchsorted(parents, mesh.offsets),
        vertices=vertices,
        boundaries=dict(zip(mesh.boundaries, named, strict=True)),
        notes=list(mesh.notes),
    ), parents[: len(vertices)]
