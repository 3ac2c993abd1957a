"""Time per cell of reading, repairing and partitioning a mesh, at two sizes.

A ratio near 1 means a cost in proportion to size.
"""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import numpy as np

from app.mesh.distribute.partition import partition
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


def _seconds_per_cell(cells: int, path: Path) -> dict[str, float]:
    """The best of two runs."""
    raw = faulty_mesh(cells)
    write_mesh(raw, path)
    runs = []
    for _ in range(2):
        start = time.perf_counter()
        mesh = read_mesh(path)
        read = time.perf_counter()
        partition(mesh, PARTS)
        runs.append((read - start, time.perf_counter() - read))
        if mesh.cell_count != raw.cell_count or abs(mesh.boundary_length - 6) > 1e-9:
            raise RuntimeError("the repair did not join the two blocks")
    reading, partitioning = np.min(runs, axis=0) / raw.cell_count
    return {"read": reading, "partition": partitioning, "total": reading + partitioning}


def measure(sizes: tuple[int, int] = SIZES, suffix: str = ".msh") -> dict[str, float]:
    """Microseconds per cell at each size, and the large size's over the small one's."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh" + suffix)
        _seconds_per_cell(100, path)  # imports
        small, large = (_seconds_per_cell(cells, path) for cells in sizes)
    figures = {}
    for stage in small:
        figures[f"{stage}_us_per_cell_{sizes[0]}"] = float(1e6 * small[stage])
        figures[f"{stage}_us_per_cell_{sizes[1]}"] = float(1e6 * large[stage])
        figures[f"{stage}_ratio"] = float(large[stage] / small[stage])
    return figures
