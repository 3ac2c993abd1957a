"""Sets of cells ("parts", a label for each cell): splitting them, and merging the small ones."""

from __future__ import annotations

import heapq

import numpy as np

from app.mesh.measures import face_measures
from app.mesh.mesh import Mesh
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Bools, Floats, Ints, leaders

NO_WALLS = np.empty(0, dtype=np.int64)


def thin_walls(mesh: Mesh) -> Ints:
    """The faces that have a name and lie between two cells. They must remain faces."""
    if not mesh.boundaries:
        return NO_WALLS
    named = np.unique(mesh.find_faces(np.concatenate(list(mesh.boundaries.values()))))
    return named[(named >= 0) & (mesh.faces.cells[named, 1] >= 0)]


def connected(mesh: Mesh, parts: Ints, walls: Ints = NO_WALLS) -> Ints:
    """Split each part into the pieces that are connected without crossing a wall, from 0."""
    a, b = mesh.faces.cells.T
    same = (b >= 0) & (parts[a] == parts[b])
    same[walls] = False
    return np.unique(leaders(len(parts), a[same], b[same]), return_inverse=True)[1]


def blocks_of(mesh: Mesh, walls: Ints) -> Ints:
    """Label the connected sets of cells that belong to just the same regions."""
    kinds = np.zeros(mesh.cell_count, dtype=np.int64)
    for members in mesh.regions.values():
        kinds *= 2
        kinds[members] |= 1
        kinds = np.unique(kinds, return_inverse=True)[1]
    return connected(mesh, kinds, walls)


def separate(mesh: Mesh, parts: Ints, walls: Ints) -> Ints:
    """Connected parts, where one that reaches round a wall's rim is cut along the wall's plane."""
    while True:
        parts = connected(mesh, parts, walls)
        a, b = parts[mesh.faces.cells[walls]].T
        faulty, first = np.unique(a[a == b], return_index=True)
        if not len(faulty):
            return parts
        knives = walls[a == b][first]
        corners = mesh.points[mesh.faces.points[knives]]
        cells = np.flatnonzero(np.isin(parts, faulty))
        knife = np.searchsorted(faulty, parts[cells])
        reach = mesh.centroids[cells] - corners[knife, 0]
        beyond = np.zeros(len(parts), dtype=bool)
        beyond[cells] = np.einsum("ij,ij->i", reach, area_vectors(corners)[knife]) > 0
        beyond[mesh.faces.cells[knives]] = False, True
        parts = 2 * parts + beyond


def on_outline(mesh: Mesh, parts: Ints) -> Bools:
    """The rows of the mesh's outline that have the boundary or another part beyond them."""
    a, b = mesh.faces.cells.T
    return ((b < 0) | (parts[a] != parts[b]))[mesh.faces.of_corner]


class _Neighbours:
    """Parts, with what merging two of them needs to know.

    ``shared[a][b]`` has the count and measure of their common faces. A wall counts as infinitely
    many. In 2D the parts are discs, and ``points`` has the corners of each.
    """

    def __init__(self, mesh: Mesh, parts: Ints, blocks: Ints, weights: Floats) -> None:
        faces, measures, rows = mesh.faces, face_measures(mesh), on_outline(mesh, parts)
        owner = parts[mesh.corner_cells[rows]]
        self.is_plane = mesh.dimension == 2
        self.weights = np.bincount(parts, weights).tolist()
        self.measures = np.bincount(parts, mesh.measures).tolist()
        self.perimeters = np.bincount(owner, measures[faces.of_corner[rows]]).tolist()
        self.merged_into = list(range(len(self.weights)))
        self.points: list[set[int]] = [set() for _ in self.weights]
        if self.is_plane:
            for part, point in zip(owner.tolist(), mesh.vertices[rows].tolist(), strict=True):
                self.points[part].add(point)
        self.shared: list[dict[int, tuple[float, float]]] = [{} for _ in self.weights]
        counts = np.ones(len(measures))
        counts[thin_walls(mesh)] = np.inf
        a, b = faces.cells.T
        between = (b >= 0) & (parts[a] != parts[b]) & (blocks[a] == blocks[b])
        pairs = np.sort(parts[faces.cells[between]], axis=1)
        _, first, pair = np.unique(pairs @ [len(self.weights), 1], True, True)
        totals = np.column_stack([np.bincount(pair, of[between]) for of in (counts, measures)])
        order = np.argsort(first)
        for ends, total in zip(pairs[first[order]].tolist(), totals[order].tolist(), strict=True):
            self._share(*ends, *total)

    def _share(self, a: int, b: int, faces: float, measure: float) -> None:
        before = self.shared[a].get(b, (0, 0.0))
        self.shared[a][b] = self.shared[b][a] = (before[0] + faces, before[1] + measure)

    def partner(self, a: int) -> int | None:
        """The neighbour whose union with ``a`` is the lightest and most compact, if any may be."""
        costs = {}
        for b, (faces, measure) in self.shared[a].items():
            weight = self.weights[a] + self.weights[b]
            if not self.is_plane and faces < np.inf:
                costs[b] = -(measure**2) / weight
            elif len(self.points[a] & self.points[b]) == faces + 1:  # they meet along one path only
                perimeter = self.perimeters[a] + self.perimeters[b] - 2 * measure
                costs[b] = (perimeter**2 / (self.measures[a] + self.measures[b])) ** 2 * weight
        return min(costs, key=costs.__getitem__, default=None)

    def merge(self, a: int, b: int) -> None:
        """Make ``a`` a piece of ``b``."""
        self.merged_into[a] = b
        self.weights[b] += self.weights[a]
        self.measures[b] += self.measures[a]
        self.perimeters[b] += self.perimeters[a] - 2 * self.shared[a][b][1]
        self.points[b] |= self.points[a]
        for other, (faces, measure) in self.shared[a].items():
            del self.shared[other][a]
            if other != b:
                self._share(b, other, faces, measure)
        self.shared[a], self.points[a] = {}, set()


def merge_parts(
    mesh: Mesh, parts: Ints, blocks: Ints, weights: Floats, count: int, below: float = np.inf
) -> Ints:
    """Merge parts of one block, lightest first, until ``count`` or none under ``below`` is left."""
    left = int(parts.max()) + 1
    if left <= count:
        return parts
    graph = _Neighbours(mesh, parts, blocks, weights)
    before = left + 1
    while count < left < before:  # a merger can free a part that had no partner
        before = left
        queue = sorted((weight, a) for a, weight in enumerate(graph.weights) if graph.shared[a])
        while queue and left > count and queue[0][0] < below:
            weight, a = heapq.heappop(queue)
            if weight == graph.weights[a] and (b := graph.partner(a)) is not None:
                graph.merge(a, b)
                heapq.heappush(queue, (graph.weights[b], b))
                left -= 1
    root = np.array(graph.merged_into)
    while (root[root] != root).any():
        root = root[root]
    return np.unique(root, return_inverse=True)[1][parts]
