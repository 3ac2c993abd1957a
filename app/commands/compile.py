"""``polystokes compile``: small runs that leave the usual kernels in the cache."""

from __future__ import annotations

import multiprocessing
import os
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from typing import Any

from app.settings.subcommand import Subcommand

COMMAND = Subcommand(
    "compile", "Compile the kernels of the usual degrees, so that no run waits for them.", ()
)


def _cases(d: int) -> Iterator[dict[str, Any]]:
    from app.loops.planning import HIGHEST

    flow = {
        "mesh": "voronoi:40",
        "mesh_box": [0, 1] * d,
        "bc_left_pressure": 1,
        "bc_right_pressure": 0,
        "bc_rest_velocity": 0,
        "force": ",".join(["sin(9*y)"] * d),
        "probes": [0.5] * d,
        "solver": "multigrid",
    }
    for degree in range(1, HIGHEST[d] + 1):
        yield flow | {"degree": degree, "steady": True}
    yield flow | {"dt": 1e-3, "final_time": 2e-3, "convection": True, "solver": "auto"}
    yield flow | {"degree": 3, "steady": True, "convection": True}
    few = flow | {"steady": True, "mesh_agglomerate": 6, "degree": 1, "convection": True}
    yield few | {"tolerance": 1e-3, "max_unknowns": 3000, "viscosity": "1 + shear_rate + x"}
    with tempfile.TemporaryDirectory() as folder:
        yield few | {"output": folder, "plot": True}


def _run_all(d: int) -> None:
    from app.api import run
    from app.case.build import build_case
    from app.runtime.petsc import PETSc

    for options in _cases(d):
        run(build_case(**options), PETSc.COMM_SELF)
    if d == 2:  # this process has less to do
        _scan()


def _scan() -> None:
    import numpy as np

    from app.runtime.petsc import PETSc
    from app.studies.permeability.study import permeability

    image = np.linalg.norm(np.indices((10, 10, 10)) - 4.3, axis=0) > 4
    permeability(image, PETSc.COMM_SELF, directions="x", solver="multigrid", max_unknowns=30_000)


def main(arguments: list[str]) -> int:
    """Run the command, and return its exit status."""
    COMMAND.parse(arguments)
    from app.runtime import jit

    with suppress(OSError):
        jit.INSTALLED.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=jit.INSTALLED).close()
        os.environ["NUMBA_CACHE_DIR"] = str(jit.INSTALLED.parent)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(_run_all, (2, 3)))
    print(f"the kernels are in {jit.cache_folder()}")
    return 0
