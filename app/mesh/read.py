"""Read a mesh file of any known format."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from app.mesh.curves.facets import Detail
from app.mesh.formats.build.mesh import to_mesh
from app.mesh.formats.build.tag_file import add_tags
from app.mesh.formats.foreign.names import READ
from app.mesh.formats.source import Source, naming, plain_text, split_suffix, truncated
from app.mesh.image.names import SUFFIXES
from app.mesh.mesh import Mesh
from app.runtime.errors import InputError

#: The module of ``app.mesh.formats`` that reads each suffix; it is imported only when needed.
READERS = {
    ".msh": "readers.gmsh.reader",
    **dict.fromkeys((".vtu", ".vtp", ".vtk", ".vts", ".vtr", ".vti"), "vtk.reader"),
    **dict.fromkeys((".pvtu", ".pvtp"), "vtk.reader"),
    **dict.fromkeys((".xdmf", ".xmf"), "readers.xdmf"),
    **dict.fromkeys((".mesh", ".meshb"), "readers.medit"),
    ".inp": "readers.abaqus.reader",
    ".foam": "readers.openfoam.reader",
    **dict.fromkeys((".e", ".exo", ".ex2", ".g", ".gen"), "readers.exodus"),
    ".med": "readers.med",
    ".vol": "readers.netgen",
    ".su2": "readers.su2",
    ".xml": "readers.dolfin",
    **dict.fromkeys((".ele", ".node"), "readers.ele"),
    ".off": "readers.off",
    ".obj": "readers.obj",
    ".ply": "readers.ply",
    **dict.fromkeys((".typ1", ".typ2"), "readers.fvca"),
    ".mat": "readers.lymph.reader",
    **dict.fromkeys(READ, "foreign.reader"),
}
#: The formats that share a suffix with one above, and how their files start.
NAMESAKES = (
    (".msh", rb"\s*\d+\s+\d+\s+\d+\s", "readers.freefem"),
    (".msh", rb"\s*\(\d+\s", "foreign.reader"),
    (".mesh", rb"\s*MFEM", "readers.mfem"),
)


def read_mesh(
    path: str | Path,
    tags: str | Path | None = None,
    keep_seams: bool = False,
    detail: Detail | None = None,
) -> Mesh:
    """The repaired and checked mesh in a file, or an ``InputError`` that names the file.

    ``tags`` is a further file with its groups. ``keep_seams`` keeps all doubled points apart.
    ``detail`` says how closely the faces follow curved cells.
    """
    path = Path(path)
    with naming(f"mesh {path}"), np.errstate(all="ignore"):
        try:
            with _reader(path) as (module, source):
                draft = module.read(replace(source, has_tag_file=tags is not None))
            del source
            if tags is not None:
                with naming(f"its tags {tags}"), _reader(Path(tags)) as (module, source):
                    if hasattr(module, "add_tags"):
                        module.add_tags(draft, source)
                    else:
                        add_tags(draft, module.read(source))
            return to_mesh(draft, keep_seams, detail)
        except MemoryError:
            raise InputError(
                "there is too little memory to read it; check that the file is undamaged, or use "
                "a coarser mesh"
            ) from None


@contextmanager
def _reader(path: Path) -> Iterator[tuple[ModuleType, Source]]:
    """A file's reader and content; whatever then goes wrong becomes an ``InputError``."""
    try:
        suffix = ".foam" if path.is_dir() else split_suffix(path)[0]
        source = Source(path, b"") if suffix == ".foam" and path.exists() else Source.load(path)
    except (OSError, ValueError) as error:
        raise _unopened(error) from None
    if suffix not in READERS:
        raise InputError(
            f"the suffix {suffix!r} names no known format; use one of {', '.join(READERS)}, "
            f"or for an image {', '.join(SUFFIXES)} or .zip, with or without .gz; voxels with no "
            "header need -image_shape"
        )
    name = READERS[suffix]
    for shared, start, other in NAMESAKES:
        if suffix == shared and re.match(start, plain_text(source.data[:4096])):
            name = other
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield import_module(f"app.mesh.formats.{name}"), source
    except (InputError, MemoryError):
        raise
    except PermissionError as error:
        raise _unopened(error) from None
    except ImportError as error:
        raise InputError(f"reading {suffix} needs a package that is missing ({error})") from None
    except Exception as error:  # libraries report a damaged file with exceptions of any kind
        cause = " ".join(str(error).split())[:200]
        raise truncated(f"it is not valid {suffix} ({cause})") from error


def _unopened(error: Exception) -> InputError:
    cause = getattr(error, "strerror", error)
    return InputError(f"it cannot be opened ({cause}); check the path and its rights")
