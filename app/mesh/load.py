"""The mesh that a ``-mesh`` option names: a file, a generator, or a script's own mesh."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence

from app.mesh.generate.box import UNIT_BOX, UNIT_CUBE, check_box, check_request
from app.mesh.generate.grid import GRIDS, grid_mesh
from app.mesh.mesh import Mesh
from app.runtime.errors import InputError

GENERATORS = ("voronoi", *GRIDS)
MeshSpec = str | os.PathLike[str] | Mesh


def parse_generator(spec: MeshSpec) -> tuple[str, int] | None:
    """The kind and size of a spec such as ``voronoi:100``; None for a file or a mesh."""
    if not isinstance(spec, str):
        return None
    kind, _, count = (part.strip() for part in spec.lower().partition(":"))
    if kind in GENERATORS and re.fullmatch(r"[+-]?[0-9]{1,30}", count):
        check_request(int(count))
        return kind, int(count)
    if (kind in GENERATORS or re.fullmatch(r"\w+:\d+", spec)) and not os.path.exists(spec):
        raise InputError(
            f"-mesh {spec}: no such file or generator; write voronoi:N, quad:N, tri:N, hex:N or "
            "tet:N, with N a whole number of cells, as in voronoi:100"
        )
    return None


def requested_cells(spec: MeshSpec) -> int | None:
    """The N of a generator spec, without generating; None for a file or a mesh."""
    generator = parse_generator(spec)
    return generator[1] if generator else None


def load_mesh(
    spec: MeshSpec,
    box: Sequence[float] = UNIT_BOX,
    seed: int = 0,
    agglomerate: int | None = None,
) -> Mesh:
    """Read, repair or generate a mesh, and merge it into about ``agglomerate`` cells if asked."""
    mesh = _source(spec, box, seed)
    if agglomerate is None:
        return mesh
    from app.mesh.agglomerate.merge import agglomerate_mesh

    return agglomerate_mesh(mesh, agglomerate)


def _source(spec: MeshSpec, box: Sequence[float], seed: int) -> Mesh:
    if isinstance(spec, Mesh):
        from app.mesh.repair import repair

        return repair(spec)
    generator = parse_generator(spec)
    if generator is None:
        from app.mesh.read import read_mesh

        return read_mesh(os.fspath(spec))
    kind, cells = generator
    if kind == "voronoi":
        from app.mesh.generate.voronoi.polygons import voronoi_mesh

        return voronoi_mesh(cells, box, seed)
    check_box(box, 1)
    dimension = GRIDS[kind].dimension
    if dimension == 3 and tuple(box) == UNIT_BOX:
        box = UNIT_CUBE
    if len(box) != 2 * dimension:
        cure = "x0,x1,y0,y1,z0,z1" if dimension == 3 else "x0,x1,y0,y1, or ask for hex:N or tet:N"
        raise InputError(
            f"-mesh {spec} is {dimension}D, but -mesh_box has {len(box)} numbers; give {cure}"
        )
    return grid_mesh(kind, cells, box)
