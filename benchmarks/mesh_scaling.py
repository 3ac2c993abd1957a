"""Time and memory per cell of reading, repairing and partitioning a mesh, at two sizes.

A ratio near 1 means a cost in proportion to size.
"""

from __future__ import annotations

import tempfile
import time
import tracemalloc
from pathlib import Path

import meshio
import numpy as np

from app.mesh.distribute.partition import partition
from app.mesh.load import load_mesh
from app.mesh.mesh import Mesh
from app.mesh.read import read_mesh
from app.mesh.write import write_mesh

SIZES = (100_000, 1_000_000)
PARTS = 8


def faulty_mesh(cells: int) -> Mesh:
    """About ``cells`` quadrilaterals in two blocks, with duplicate points and hanging nodes on
    their seam, every other cell clockwise, and a tagged side."""
    side = round((cells / 5) ** 0.5)
    points: list[np.ndarray] = []
    quads = []
    for block, n in enumerate((side, 2 * side)):
        x, y = np.meshgrid(np.linspace(0, 1, n + 1), np.linspace(0, 1, n + 1), indexing="ij")
        first = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1) + sum(map(len, points))
        quads.append(first + [0, n + 1, n + 2, 1])
        points.append(np.column_stack([x.ravel() + block, y.ravel()]))
    corners = np.concatenate(quads)
    corners[::2] = corners[::2, ::-1]
    inlet = np.arange(side)[:, None] + [0, 1]
    offsets = 4 * np.arange(len(corners) + 1)
    return Mesh(np.concatenate(points), offsets, corners.ravel(), {"inlet": inlet})


def _write_polygons(cells: int, path: Path) -> None:
    write_mesh(faulty_mesh(cells), path)


def _write_tetrahedra(cells: int, path: Path) -> None:
    """About ``cells`` tetrahedra in two cubes, with duplicate points on their seam, and every other
    cell inside out."""
    side = round((cells / 12) ** (1 / 3))
    cube = load_mesh(f"tet:{6 * side**3}")
    corners = np.column_stack([cube.vertices[1::4, 0], cube.vertices[::4]])
    corners = np.vstack([corners, corners + len(cube.points)])
    corners[::2] = corners[::2, [1, 0, 2, 3]]
    points = np.vstack([cube.points, cube.points + [1, 0, 0]])
    tags = dict.fromkeys(("gmsh:physical", "gmsh:geometrical"), [np.ones(len(corners), dtype=int)])
    meshio.write(path, meshio.Mesh(points, [("tetra", corners)], cell_data=tags), "gmsh22")


#: Each kind of mesh, with what writes it and the size of its boundary once it is repaired.
KINDS = {"2d": (_write_polygons, 6), "3d": (_write_tetrahedra, 10)}


def _costs_per_cell(kind: str, cells: int, path: Path) -> dict[str, float]:
    """Microseconds of processor time, the best of two runs, and the peak bytes of arrays."""
    write, boundary = KINDS[kind]
    write(cells, path)
    runs = []
    for _ in range(2):
        start = time.process_time()
        mesh = read_mesh(path)
        read = time.process_time()
        partition(mesh, PARTS)
        runs.append((read - start, time.process_time() - read))
        if abs(mesh.boundary_measure - boundary) > 1e-9:
            raise RuntimeError("the repair did not join the two blocks")
    tracemalloc.start()
    partition(read_mesh(path), PARTS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    reading, partitioning = 1e6 * np.min(runs, axis=0)
    costs = {"read_us": reading, "partition_us": partitioning, "total_us": reading + partitioning}
    return {name: cost / mesh.cell_count for name, cost in (costs | {"bytes": peak}).items()}


def measure(sizes: tuple[int, int] = SIZES) -> dict[str, float]:
    """Each cost per cell at both sizes, and the large size's over the small one's."""
    figures = {}
    for kind in KINDS:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "mesh.msh")
            _costs_per_cell(kind, 100, path)  # imports
            small, large = (_costs_per_cell(kind, cells, path) for cells in sizes)
        for cost in small:
            figures[f"{kind}_{cost}_per_cell_{sizes[0]}"] = float(small[cost])
            figures[f"{kind}_{cost}_per_cell_{sizes[1]}"] = float(large[cost])
            figures[f"{kind}_{cost}_ratio"] = float(large[cost] / small[cost])
    return figures
