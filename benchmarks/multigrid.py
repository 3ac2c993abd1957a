"""The iterations of ``multigrid`` to 1e-8 from a zero guess. No times are taken."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

from app.mesh.load import load_mesh
from app.mesh.mesh import Mesh
from app.mesh.write import write_mesh
from benchmarks.counts import solves
from benchmarks.runs import channel, cube

STEPS = (1e-8, 1e-4, 1e-2, None)
INCLUSION = "where(abs(x-0.5) < 0.125 and abs(y-0.5) < 0.125, {:g}, 1)"


def _square(cells: int, **options: Any) -> dict[str, Any]:
    timing = {} if "dt" in options else {"steady": True, "dt": None, "final_time": None}
    case = channel(cells, options.get("dt", 1.0)) | timing | options
    return {name: value for name, value in case.items() if value is not None}


def _row(make: Any, size: Any, ranks: int = 1, **options: Any) -> str:
    options |= {"solver": "multigrid", "ksp_rtol": 1e-8}
    cases = [make(size, **options, **({"dt": dt} if dt else {})) for dt in STEPS]
    return " ".join(f"{result['iterations']:6}" for result in solves(cases, ranks))


def _saved(mesh: Mesh, folder: str) -> str:
    path = Path(tempfile.mkdtemp(dir=folder), "mesh.vtu")
    write_mesh(Mesh(mesh.points, mesh.offsets, mesh.vertices), path)
    return str(path)


def measure() -> dict[str, str]:
    figures = {"dt": " ".join(f"{dt or 'steady':>6}" for dt in STEPS)}
    with tempfile.TemporaryDirectory() as folder:
        for dimension, sizes in ((2, (200, 3_200, 50_000)), (3, (200, 2_000, 20_000))):
            for cells in sizes:
                mesh = _saved(load_mesh(f"voronoi:{cells}", box=(0, 1) * dimension), folder)
                for ranks in (1, 2, 8):
                    figures[f"{dimension}D, {cells} Voronoi cells, {ranks} rank(s)"] = (
                        _row(_square, cells, ranks, mesh=mesh)
                        if dimension == 2
                        else _row(cube, mesh, ranks)
                    )
    for length in (10, 100):
        figures[f"channel of {length}:1"] = _row(_square, 2_000, mesh_box=f"0,{length},0,1")
    for degree in (1, 6):
        figures[f"degree {degree}"] = _row(_square, 800, degree=degree)
    figures["2048 triangles"] = _row(_square, 0, mesh="tri:2048")
    for mesh in ("hex:4096", "tet:3072"):
        figures[mesh] = _row(cube, mesh)
    for cells in (1_024, 16_384):
        for contrast in (1e3, 1e6):
            options = {"mesh": f"quad:{cells}", "viscosity": INCLUSION.format(contrast)}
            (found,) = solves([_square(0, solver="multigrid", **options)])
            figures[f"inclusion of {contrast:g}, {cells} cells, steady"] = str(found["iterations"])
    return figures
