"""The arrays of lymph's struct ``region``, through SciPy's reader of MATLAB files."""

from __future__ import annotations

import io

import numpy as np
from scipy.io import loadmat

from app.runtime.arrays import Floats
from app.runtime.errors import InputError


def load(data: bytes) -> dict[str, Floats]:
    """The struct's fields as numbers; ``connectivity`` is flat, with each cell's in ``sizes``."""
    content = loadmat(io.BytesIO(data), variable_names=["region"])
    fields = content["region"].dtype.names or () if "region" in content else ()
    if not {"coord", "connectivity"} <= set(fields):
        raise InputError(
            "a .mat mesh needs lymph's struct `region`, with `coord` and `connectivity`; "
            "save the mesh from lymph"
        )
    region = {name: content["region"][name].flat[0] for name in fields}
    if "faces" in region and region["coord"].shape[-1] == 3:
        raise InputError("only lymph's meshes of polygons are read; save polyhedra as .vtu")
    table = region["connectivity"]
    cells = [np.ravel(cell) for cell in (table.ravel() if table.dtype == object else table)]
    region["connectivity"] = np.concatenate([np.zeros(0), *cells])
    names = ("coord", "connectivity", "id", "connectivity_bc", "bc_tag")
    arrays = {name: np.asarray(region.get(name, ()), dtype=np.float64) for name in names}
    return arrays | {"sizes": np.array([len(cell) for cell in cells])}
