"""Write a mesh in the format that the file's suffix names."""

from __future__ import annotations

import gzip
import os
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from app.mesh.formats.foreign.names import WRITTEN
from app.mesh.formats.source import split_suffix
from app.mesh.mesh import Mesh
from app.runtime.errors import InputError

#: The module of ``app.mesh.formats`` whose function of the suffix's name gives the file's bytes.
#: That for meshio has one function for all its formats.
WRITERS = {
    ".vtu": "vtk.own",
    ".vtp": "vtk.writer",
    ".vtk": "vtk.writer",
    **dict.fromkeys((".xdmf", ".msh", ".off", ".obj", ".ply", ".typ2"), "writers"),
    **dict.fromkeys(WRITTEN, "foreign.writer"),
}
_WITH_SOLIDS = (".vtu", ".vtk", ".xdmf", ".msh")
_WITHOUT_TAGS = (".off", ".obj", ".ply", ".typ2")


def write_mesh(mesh: Mesh, path: str | Path) -> list[str]:
    """Write ``mesh`` whole or not at all, and return a line for each thing the format loses."""
    path = Path(path)
    suffix, packed = split_suffix(path)
    if suffix not in WRITERS:
        raise InputError(
            f"cannot write {path}: end its name in one of {', '.join(WRITERS)}, with or without .gz"
        )
    if mesh.dimension == 3 and suffix not in (*_WITH_SOLIDS, *WRITTEN):
        raise InputError(
            f"cannot write {path}: {suffix} holds no 3D cells; use one of {', '.join(_WITH_SOLIDS)}"
        )
    partial = path.parent / f".mesh-{os.getpid()}.partial"
    try:
        module = import_module(f"app.mesh.formats.{WRITERS[suffix]}")
        if suffix in WRITTEN:
            data, lost = module.write(mesh, path.name, suffix)
        else:
            data, lost = getattr(module, suffix[1:])(mesh), []
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(gzip.compress(data, 6, mtime=0) if packed else data)
        partial.replace(path)
    except InputError as error:
        raise InputError(f"cannot write {path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from None
    finally:
        with suppress(OSError):
            partial.unlink()
    names = [*mesh.boundaries, *mesh.regions]
    if names and suffix in _WITHOUT_TAGS:
        return [f"{suffix} holds no tags, so {', '.join(names)} are not kept; .vtu keeps them"]
    return lost
