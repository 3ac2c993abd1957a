"""Make the shipped meshes that no one command can: ``python scripts/make_meshes.py [NAME ...]``."""

from __future__ import annotations

import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import meshio
import numpy as np

from app.mesh.agglomerate.solids import without_unused_points
from app.mesh.generate.domain import BOX_SIDES, Domain, box_outline
from app.mesh.generate.voronoi.graded import domain_mesh
from app.mesh.load import load_mesh
from app.mesh.mesh import Mesh
from app.mesh.periodic import conform
from app.mesh.triangulate import triangulate
from app.mesh.write import write_mesh
from app.runtime.arrays import Floats, offsets_of

SECTORS, STEPS = 12, 6
"""The sphere's mesh has this many cells round its axis, and each this many facets on a wall."""
TURN = SECTORS * STEPS
FACET = 2 * np.pi / TURN


def stenosis() -> Mesh:
    """A vessel 40 mm long and 4 mm wide, narrowed to half by a cosine from x = -4 mm to 4 mm."""
    x = np.linspace(-4, 4, 161)
    lower = np.vstack([[-12, -2], np.column_stack([x, np.cos(np.pi * x / 4) / 2 - 1.5]), [28, -2]])
    walls = ["walls"] * (len(lower) - 1)
    outline = 1e-3 * np.vstack([lower, lower[::-1] * [1, -1]])
    domain = Domain(outline, side_names=[*walls, "outlet", *walls, "inlet"])
    return domain_mesh(domain, 600, lambda x, y: np.minimum(1 + 120 * abs(x), 2.5))


def aneurysm() -> Mesh:
    """An artery 4 mm wide and 28 mm long along x, whose upper wall bulges by 3 mm about x = 0.

    A section has 3 by 3 cells in its middle and two rings of 12, of which the outer one is thin.
    """
    x = np.array([-12, -8.5, -6, -4, -2.4, -0.8, 0.8, 2.4, 4, 6, 8.5, 12, 16])
    grid = np.arange(16).reshape(4, 4)
    rim = np.concatenate([grid[:3, 0], grid[3, :3], grid[:0:-1, 3], grid[0, :0:-1]])
    square = (np.linspace(-1, 1, 4)[:, None] + 1j * np.linspace(-1, 1, 4)).ravel()
    circle = np.exp(1j * np.pi * (np.arange(12) / 6 - 0.75))
    section = np.concatenate([0.45 * square / np.abs(square) ** 0.25, 0.8 * circle, circle])
    rings = np.array([rim, 16 + np.arange(12), 28 + np.arange(12)])
    rings = np.column_stack([rings, rings[:, 0]])
    quads = np.vstack(
        [np.stack([a[:-1, :-1], a[1:, :-1], a[1:, 1:], a[:-1, 1:]], 2).reshape(-1, 4)
         for a in (grid, rings)]
    )  # fmt: skip
    bulge = 1.5 * np.exp(-((x[:, None] / 3.6) ** 2))
    across = (2 + bulge) * section + bulge
    points = np.stack(np.broadcast_arrays(x[:, None], across.real, across.imag), 2).reshape(-1, 3)
    cells = np.vstack([np.hstack([quads, quads + 40]) + 40 * k for k in range(len(x) - 1)])
    with tempfile.TemporaryDirectory() as folder:
        meshio.write_points_cells(path := f"{folder}/a.vtu", points, [("hexahedron", cells)])
        mesh = load_mesh(path)
    outer = mesh.faces.points[mesh.boundary_faces]
    inlet, outlet = ((mesh.points[outer, 0] == end).all(axis=1) for end in x[[0, -1]])
    mesh.boundaries = {
        "inlet": outer[inlet],
        "outlet": outer[outlet],
        "walls": outer[inlet == outlet],
    }
    return mesh


def pores() -> Mesh:
    """The unit square round a cylinder that fills 0.2 of it, with opposite sides that match."""
    hole = (0.5, 0.5, np.sqrt(0.2 / np.pi))
    domain = Domain(box_outline((0, 1, 0, 1)), [hole], BOX_SIDES, ["cylinder"], 512)
    mesh = domain_mesh(domain, 250, lambda x, y: np.hypot(x - 0.5, y - 0.5))
    for pair in (("left", "right"), ("bottom", "top")):
        mesh = conform(mesh, *(mesh.find_faces(mesh.boundaries[name]) for name in pair))
    return mesh


def _graded(count: int, ratio: float) -> Floats:
    """From 0 to 1, in steps that grow smoothly by about that ``ratio`` in all."""
    return (ratio ** np.linspace(0, 1, count + 1) - 1) / (ratio - 1)


def wake(fineness: float = 1.0, is_half: bool = False) -> Mesh:
    """The cylinder's channel, in quadrilaterals that are thin along the cylinder and its wake."""

    def steps(count: int, ratio: float) -> Floats:
        return _graded(round(count * fineness), ratio)

    behind, before = 2 * steps(8, 40), 2 * steps(4, 1.5)
    rim = np.concatenate(
        [2 + 1j * behind, 2j + 2 - 4 * steps(10, 1.01)[1:-1], 1j * before[::-1] - 2]
    )
    circle, out = rim / abs(rim), steps(8, 1.01)[:, None]
    blocks = [
        circle + (rim - circle) * (0.4 - 0.4 * np.cos(np.pi * out) + 0.2 * out**2),
        2 + 8 * steps(6, 10)[:, None] + 1j * behind,
        -2 - 8 * steps(4, 8)[:, None] + 1j * before[::-1],
    ]
    rings = []
    for block in blocks:
        for i, j in np.ndindex(len(block) - 1, block.shape[1] - 1):
            ring = [block[i, j], block[i + 1, j], block[i + 1, j + 1], block[i, j + 1]]
            if block is blocks[0] and i == 0:
                ends = np.angle(circle[[j + 1, j]])
                ring += [*np.exp(1j * np.linspace(*ends, int(80 * np.ptp(ends)) + 2))[1:-1]]
            rings += [np.array(ring), *[np.conj(ring[::-1])] * (not is_half)]
    points, corners = np.unique(np.concatenate(rings).round(12) + 0.0, return_inverse=True)
    offsets = offsets_of(np.array([len(ring) for ring in rings]))
    mesh = Mesh(np.column_stack([points.real, points.imag]), offsets, corners)
    edges = mesh.faces.points[mesh.faces.cells[:, 1] < 0]
    x, y = mesh.points[edges].mean(axis=1).T
    sides = {"inlet": x == -10, "outlet": x == 10, "walls": abs(y) == 2, "axis": y == 0}
    sides["cylinder"] = np.hypot(x, y) < 1
    named = {name: edges[chosen] for name, chosen in sides.items() if chosen.any()}
    return Mesh(mesh.points, offsets, corners, named)


def _section(cells: int, size: Callable[[Floats, Floats], Floats]) -> Mesh:
    turn = np.linspace(np.pi, 0, 181)
    arc = np.column_stack([np.cos(turn), np.sin(turn).round(15)]) / 2
    names = ["axis", *["sphere"] * 180, "axis", "outlet", "wall", "inlet"]
    domain = Domain([(-3, 0), *arc, (3, 0), (3, 1), (-3, 1)], side_names=names)
    return domain_mesh(domain, cells, size)


def sphere() -> Mesh:
    """A sphere of radius 1/2 in a tube of radius 1 along x, from -3 to 3."""
    return _in_a_tube(_section(64, lambda x, r: np.minimum(np.hypot(x, r), 1.8)), SECTORS, STEPS)


def wedge(cells: int) -> Mesh:
    """An eighteenth of that tube, finest at the sphere and in its wake."""

    def size(x: Floats, r: Floats) -> Floats:
        gap = np.minimum(np.hypot(x, r) - 0.5, np.hypot(x - x.clip(0.5, 1.2), r) + 0.1)
        return np.minimum(0.15 + gap, 1.2)

    return _in_a_tube(_section(cells, size), 1, TURN // 18)


def _in_a_tube(section: Mesh, sectors: int, steps: int) -> Mesh:
    """The facets' corners lie a little outside both surfaces, so that both volumes are exact."""
    radii = {"sphere": 0.5, "wall": np.sqrt(FACET / np.sin(FACET))}
    for _ in range(4):
        mesh = Revolved(section, radii, steps).mesh(sectors)
        fluid = mesh.measures.sum() * TURN / (sectors * steps)
        solid = np.pi * np.ptp(section.points[:, 0]) - fluid
        radii["sphere"] *= (np.pi / 6 / solid) ** (1 / 3)
    return mesh


class Revolved:
    """A section in (x, r) turned round the x axis, with one flat face between any two cells.

    Those faces are continued until they meet the sphere or the wall, which have fine facets.
    """

    def __init__(self, section: Mesh, radii: dict[str, float], steps: int) -> None:
        self.section, self.radii, self.steps = section, radii, steps
        self.names = {
            frozenset(edge): name
            for name, edges in section.boundaries.items()
            for edge in edges.tolist()
        }
        self.surface = {p: name for edge, name in self.names.items() if name in radii for p in edge}
        inner = section.faces.points[section.faces.cells[:, 1] >= 0].tolist()
        self.inward = dict(inner) | {b: a for a, b in inner}
        self.numbers: dict[tuple[float, ...], int] = {}

    def place(self, point: int, step: int) -> Floats:
        """Where a point of the section lies in the half plane of a step round the axis."""
        squeeze = [
            1,
            np.cos(FACET * self.steps / 2) / np.cos(FACET * (step % self.steps - self.steps / 2)),
        ]
        here, surface = self.section.points[point] * squeeze, self.surface.get(point)
        if surface is None:
            return here
        way = np.array([0, -1]) if surface == "wall" else here
        if point in self.inward:
            way = self.section.points[self.inward[point]] * squeeze - here
        if surface == "wall":
            return here + way * (self.radii["wall"] - here[1]) / way[1]
        gap = here @ here - self.radii["sphere"] ** 2
        return here + way * np.roots([way @ way, 2 * here @ way, gap]).max()

    def path(self, a: int, b: int, name: str | None, step: int) -> list[int]:
        """The numbers of the points along an edge of the section, at a step round the axis."""
        places = np.array([self.place(a, step), self.place(b, step)])
        if name == "sphere":
            span = np.ptp(np.angle(self.section.points[[a, b]] @ [1, 1j]))
            turn = np.linspace(*np.angle(places @ [1, 1j]), int(span / FACET) + 2)
            places = self.radii["sphere"] * np.column_stack([np.cos(turn), np.sin(turn)])
        x, r = places.T
        angle = FACET * (step % TURN)
        points = np.column_stack([x, r * np.cos(angle), r * np.sin(angle)]).round(13) + 0.0
        return [self.numbers.setdefault(tuple(point), len(self.numbers)) for point in points]

    def polygons(self, ring: list[int], sector: int) -> list[tuple[str | None, list[int]]]:
        """The faces of one cell, each with its boundary's name and its points."""
        steps = range(sector * self.steps, (sector + 1) * self.steps + 1)
        fine = [p for p in ring if self.surface.get(p) == "sphere" and p not in self.inward]
        ring = [p for p in ring if p not in fine or self.section.points[p, 1] == 0]
        faces: list[tuple[str | None, list[int]]] = []
        first, last = [], []
        for a, b in zip(ring, ring[1:] + ring[:1], strict=True):
            on_sphere = self.surface.get(a) == self.surface.get(b) == "sphere"
            name = "sphere" if on_sphere else self.names.get(frozenset((a, b)))
            paths = [self.path(a, b, name, step) for step in steps]
            first, last = first + paths[0], last + paths[-1]
            if name in self.radii:
                grid = np.array(paths)
                quads = np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], 2)
                faces += [(name, quad) for quad in quads.reshape(-1, 4).tolist()]
            elif name != "axis":
                at_a, at_b = (paths[:: 1 if p in self.surface else self.steps] for p in (a, b))
                faces.append((name, [p[1] for p in at_b] + [p[0] for p in at_a[::-1]]))
        return [*faces, (None, first[::-1]), (None, last)]

    def mesh(self, sectors: int) -> Mesh:
        rings = np.split(self.section.vertices, self.section.offsets[1:-1])
        cells = [self.polygons(ring.tolist(), turn) for ring in rings for turn in range(sectors)]
        points = np.array(list(self.numbers))
        cut: dict[frozenset[int], Floats] = {}
        outlines, boundaries = [], defaultdict(list)
        for faces in cells:
            outline = []
            for name, corners in faces:
                key, ring = frozenset(corners), np.array(list(dict.fromkeys(corners)))
                cut[key] = cut[key][:, ::-1] if key in cut else ring[_triangles(points[ring])]
                outline.append(cut[key])
                boundaries[name].append(cut[key])
            outlines.append(np.concatenate(outline))
        named = {name: np.concatenate(faces) for name, faces in boundaries.items() if name}
        sides = np.array([len(outline) for outline in outlines])
        mesh = Mesh(points, offsets_of(sides), np.concatenate(outlines), named)
        return without_unused_points(mesh)


def _triangles(corners: Floats) -> Floats:
    """Triangles that fill a polygon in space, and turn the same way."""
    arms = corners - corners[0]
    normal = np.cross(arms[:-1], arms[1:]).sum(axis=0)
    across = np.cross(normal / np.linalg.norm(normal), arms[1])
    return triangulate(np.array([0, len(arms)]), arms @ np.column_stack([arms[1], across]))


if __name__ == "__main__":
    recipes = {recipe.__name__: recipe for recipe in (stenosis, aneurysm, pores, sphere, wake)}
    for name in sys.argv[1:] or recipes:
        made = recipes[name]()
        made.notes.clear()
        write_mesh(made, Path(__file__).parents[1] / "meshes" / f"{name}.vtu")
