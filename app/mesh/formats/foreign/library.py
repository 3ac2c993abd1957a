"""The arrays of a mesh file, through meshio's readers. It runs in a process of its own."""

from __future__ import annotations

import io
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import meshio
import numpy as np

from app.runtime.arrays import Floats
from app.runtime.errors import InputError

#: The dimension and the corners of the kinds of element, which may have further nodes.
_KINDS = {
    **{"vertex": (0, 1), "line": (1, 2), "triangle": (2, 3), "quad": (2, 4)},
    **{"tetra": (3, 4), "pyramid": (3, 5), "wedge": (3, 6), "hexahedron": (3, 8)},
}


def _check_cgns(path: Path) -> None:
    """meshio takes the first section of the first zone for the whole mesh, and for tetrahedra."""
    import h5py

    with h5py.File(path) as file:
        names: list[str] = []
        file.visit(names.append)
        sections = [name for name in names if name.endswith("/ElementConnectivity")]
        kind = file.get("Base/Zone1/GridElements/ data", [10])[0]
    if sections != ["Base/Zone1/GridElements/ElementConnectivity"] or kind != 10:
        raise InputError(
            "of CGNS, only one section GridElements of tetrahedra in Base/Zone1 is read; save the "
            "mesh as .vtu, for instance from ParaView"
        )


def load(data: bytes, form: str, name: str) -> dict[str, Floats]:
    """``points``, the columns of ``Elements.of``, ``cell:NAME`` and the members of ``set:NAME``."""
    meshio.ugrid._ugrid.file_types["ascii"]["float_type"] = "d"  # and not single precision
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        (path := Path(folder, name)).write_bytes(data)
        if form == "cgns":
            _check_cgns(path)
        mesh = getattr(meshio, form).read(str(path))
    if np.any(mesh.point_data.get("nastran:ref", 0)):
        raise InputError("some GRID points have a coordinate system; export them in the basic one")
    rows = []
    for block in mesh.cells:
        if (kind := _KINDS.get(block.type.rstrip("0123456789"))) is None:
            raise InputError(f"its cells of the kind {block.type} are not read; save it as .vtu")
        size = block.data.shape[1]
        # Only of Nastran's nodes on edges is meshio known to make VTK's order.
        rows.append([size, *kind, form == "nastran" and kind[0] > 1 and size > kind[1]])
    counts = np.array([len(block) for block in mesh.cells], dtype=np.int64)
    arrays = {
        "points": np.asarray(mesh.points, dtype=float),
        "nodes": np.concatenate([[], *(block.data.ravel() for block in mesh.cells)]),
        "columns": np.repeat(np.reshape(rows, (-1, 4)), counts, axis=0),
    }
    for key, parts in mesh.cell_data.items():
        if key != "cell_ids":
            arrays[f"cell:{key.removeprefix(f'{form}:')}"] = np.concatenate(parts)
    for key, parts in mesh.cell_sets.items():
        if form == "flac3d":  # it has zone:NAME:SLOT, and counts through all the blocks
            arrays[f"set:{key}"] = np.concatenate(parts)
    return arrays
