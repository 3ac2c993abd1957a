"""Read a mesh file of any known format."""

from __future__ import annotations

import warnings
from importlib import import_module
from pathlib import Path

import numpy as np

from app.mesh.formats.build.polygons import to_mesh
from app.mesh.formats.draft import Draft
from app.mesh.formats.source import Source, split_suffix, truncated
from app.mesh.mesh import Mesh
from app.runtime.errors import InputError

#: The module of ``app.mesh.formats`` that reads each suffix; it is imported only when needed.
READERS = {
    ".msh": "readers.gmsh",
    ".vtu": "vtk.reader",
    ".vtp": "vtk.reader",
    ".vtk": "vtk.reader",
    ".vts": "vtk.reader",
    ".vtr": "vtk.reader",
    ".vti": "vtk.reader",
    ".pvtu": "vtk.reader",
    ".pvtp": "vtk.reader",
    ".xdmf": "readers.xdmf",
    ".xmf": "readers.xdmf",
    ".mesh": "readers.medit",
    ".meshb": "readers.medit",
    ".inp": "readers.abaqus.reader",
    ".off": "readers.off",
    ".obj": "readers.obj",
    ".ply": "readers.ply",
    ".typ1": "readers.fvca",
    ".typ2": "readers.fvca",
    ".mat": "readers.lymph.reader",
}


def read_mesh(path: str | Path) -> Mesh:
    """The repaired and checked mesh in a file, or an ``InputError`` that names the file."""
    path = Path(path)
    try:
        with np.errstate(all="ignore"):
            return to_mesh(_read_draft(path))
    except InputError as error:
        raise InputError(f"mesh {path}: {error}") from None
    except MemoryError:
        raise InputError(
            f"mesh {path}: there is too little memory to read it; check that the file is "
            "undamaged, or use a coarser mesh"
        ) from None


def _read_draft(path: Path) -> Draft:
    try:
        source = Source.load(path)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"it cannot be opened ({cause}); check the path and its rights") from None
    suffix, _ = split_suffix(path)
    if suffix not in READERS:
        raise InputError(
            f"the suffix {suffix!r} names no known format; use one of {', '.join(READERS)}, "
            "with or without .gz"
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return import_module(f"app.mesh.formats.{READERS[suffix]}").read(source)
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(f"reading {suffix} needs a package that is missing ({error})") from None
    except Exception as error:  # libraries report a damaged file with exceptions of any kind
        cause = " ".join(str(error).split())[:200]
        raise truncated(f"it is not valid {suffix} ({cause})") from error
