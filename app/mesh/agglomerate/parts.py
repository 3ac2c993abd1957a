"""Sets of cells ("parts", a label for each cell), mended until each is a simple polygon.

A connected part is a disc, and its outline a simple polygon, just when its points, edges and
cells have the Euler characteristic 1. That test is exact, so slivers cannot upset it.
"""

from __future__ import annotations

import heapq

import numpy as np

from app.mesh.measures import face_measures
from app.mesh.mesh import Mesh
from app.runtime.arrays import Bools, Floats, Ints, leaders, offsets_of


def connected(mesh: Mesh, parts: Ints) -> Ints:
    """Split each part into its connected pieces, numbered from 0."""
    a, b = mesh.faces.cells.T
    same = (b >= 0) & (parts[a] == parts[b])
    return np.unique(leaders(len(parts), a[same], b[same]), return_inverse=True)[1]


def _on_outline(mesh: Mesh, parts: Ints) -> Bools:
    """The corners whose edge has the boundary or another part beyond it."""
    a, b = mesh.faces.cells.T
    return ((b < 0) | (parts[a] != parts[b]))[mesh.faces.of_corner]


def bisect(mesh: Mesh, parts: Ints, which: Ints) -> Ints:
    """Halve the parts listed in ``which``, each across its longest direction."""
    cells = np.flatnonzero(np.isin(parts, which))
    local = np.unique(parts[cells], return_inverse=True)[1]
    sizes = np.bincount(local)
    x, y = (z - (np.bincount(local, z) / sizes)[local] for z in mesh.centroids[cells].T)
    angle = np.arctan2(np.bincount(local, 2 * x * y), np.bincount(local, x * x - y * y))[local] / 2
    order = np.lexsort((x * np.cos(angle) + y * np.sin(angle), local))
    upper = np.arange(len(cells)) >= (offsets_of(sizes)[:-1] + sizes // 2)[local[order]]
    halved = 2 * parts
    halved[cells[order[upper]]] += 1
    return halved


def make_discs(mesh: Mesh, parts: Ints) -> Ints:
    """Cut parts until each is connected, has no hole and does not touch itself."""
    while True:
        parts = connected(mesh, parts)
        owner = parts[mesh.corner_cells]
        points = np.bincount(
            np.unique(owner * len(mesh.points) + mesh.vertices) // len(mesh.points)
        )
        edges = np.bincount(owner, 1 + _on_outline(mesh, parts)) / 2
        sizes = np.bincount(parts)
        faulty = np.flatnonzero((points - edges + sizes != 1) & (sizes > 1))
        if not len(faulty):
            return parts
        parts = bisect(mesh, parts, faulty)


class _Discs:
    """Parts that are discs, with what merging two of them needs to know."""

    def __init__(self, mesh: Mesh, parts: Ints, blocks: Ints, weights: Floats) -> None:
        faces = mesh.faces
        lengths = face_measures(mesh)
        corners = _on_outline(mesh, parts)
        owner = parts[mesh.corner_cells[corners]]
        self.weights = np.bincount(parts, weights).tolist()
        self.areas = np.bincount(parts, mesh.areas).tolist()
        self.perimeters = np.bincount(owner, lengths[faces.of_corner[corners]]).tolist()
        self.merged_into = list(range(len(self.weights)))
        self.points: list[set[int]] = [set() for _ in self.weights]
        for part, point in zip(owner.tolist(), mesh.vertices[corners].tolist(), strict=True):
            self.points[part].add(point)
        self.shared: list[dict[int, tuple[int, float]]] = [{} for _ in self.weights]
        a, b = faces.cells.T
        between = (b >= 0) & (parts[a] != parts[b]) & (blocks[a] == blocks[b])
        pairs = parts[faces.cells[between]].tolist()
        for (one, other), length in zip(pairs, lengths[between].tolist(), strict=True):
            self._share(one, other, 1, length)

    def _share(self, a: int, b: int, edges: int, length: float) -> None:
        before = self.shared[a].get(b, (0, 0.0))
        self.shared[a][b] = self.shared[b][a] = (before[0] + edges, before[1] + length)

    def partner(self, a: int) -> int | None:
        """The neighbour whose union with ``a`` is the lightest and roundest disc, if any is one."""
        costs = {}
        for b, (edges, length) in self.shared[a].items():
            if len(self.points[a] & self.points[b]) == edges + 1:  # they meet along one path only
                perimeter = self.perimeters[a] + self.perimeters[b] - 2 * length
                roughness = perimeter**2 / (self.areas[a] + self.areas[b])
                costs[b] = roughness**2 * (self.weights[a] + self.weights[b])
        return min(costs, key=costs.__getitem__, default=None)

    def merge(self, a: int, b: int) -> None:
        """Make ``a`` a piece of ``b``."""
        self.merged_into[a] = b
        self.weights[b] += self.weights[a]
        self.areas[b] += self.areas[a]
        self.perimeters[b] += self.perimeters[a] - 2 * self.shared[a][b][1]
        self.points[b] |= self.points[a]
        for other, (edges, length) in self.shared[a].items():
            del self.shared[other][a]
            if other != b:
                self._share(b, other, edges, length)
        self.shared[a], self.points[a] = {}, set()


def merge_parts(
    mesh: Mesh, parts: Ints, blocks: Ints, weights: Floats, count: int, below: float = np.inf
) -> Ints:
    """Merge discs of one block, lightest first, until ``count`` or none under ``below`` is left."""
    left = int(parts.max()) + 1
    if left <= count:
        return parts
    discs = _Discs(mesh, parts, blocks, weights)
    before = left + 1
    while count < left < before:  # a merger can free a part that had no partner
        before = left
        queue = sorted((weight, a) for a, weight in enumerate(discs.weights) if discs.shared[a])
        while queue and left > count and queue[0][0] < below:
            weight, a = heapq.heappop(queue)
            if weight == discs.weights[a] and (b := discs.partner(a)) is not None:
                discs.merge(a, b)
                heapq.heappush(queue, (discs.weights[b], b))
                left -= 1
    root = np.array(discs.merged_into)
    while (root[root] != root).any():
        root = root[root]
    return np.unique(root, return_inverse=True)[1][parts]


def join(mesh: Mesh, parts: Ints) -> Mesh:
    """The mesh of the outlines of parts that are discs, with the same points and tags."""
    corners = np.flatnonzero(_on_outline(mesh, parts))
    base = parts[mesh.corner_cells[corners]] * len(mesh.points)
    order = np.argsort(base + mesh.vertices[corners])
    corners, base = corners[order], base[order]
    owner, start = base // len(mesh.points), mesh.vertices[corners]
    offsets = offsets_of(np.bincount(owner))
    ahead = np.searchsorted(base + start, base + mesh.next_vertices[corners])
    ahead[offsets[:-1]] = offsets[:-1]
    to_go = (ahead != np.arange(len(ahead))).astype(np.int64)
    while (ahead[ahead] != ahead).any():  # count the edges to each first corner, by doubling
        to_go, ahead = to_go + to_go[ahead], ahead[ahead]
    return Mesh(
        mesh.points,
        offsets,
        start[np.lexsort((-to_go, owner))],
        dict(mesh.boundaries),
        {name: np.unique(parts[cells]) for name, cells in mesh.regions.items()},
        dict(mesh.aliases),
        dict(mesh.region_aliases),
        list(mesh.notes),
    )
