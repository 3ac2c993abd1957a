"""The mesh that a ``-mesh`` option names: a file, an image, a generator, or a script's own mesh."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from app.mesh.curves.choice import NOT_SMOOTHED, with_walls
from app.mesh.curves.facets import Detail
from app.mesh.generate.box import UNIT_BOX, UNIT_CUBE, check_box, check_request
from app.mesh.generate.grid import GRIDS, grid_mesh
from app.mesh.mesh import Mesh
from app.runtime.errors import InputError

GENERATORS = ("voronoi", *GRIDS)
IMAGES = (".npy", ".tif", ".tiff")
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


def is_image(spec: MeshSpec) -> bool:
    """Whether a spec names a segmented image."""
    return not isinstance(spec, Mesh) and Path(spec).suffix.lower() in IMAGES


def requested_cells(spec: MeshSpec) -> int | None:
    """The N of a generator spec, without generating; None for a file or a mesh."""
    generator = parse_generator(spec)
    return generator[1] if generator else None


def load_mesh(
    spec: MeshSpec,
    box: Sequence[float] = UNIT_BOX,
    seed: int = 0,
    agglomerate: int | None = None,
    scale: float = 1.0,
    tags: str | os.PathLike[str] | None = None,
    keep_seams: bool = False,
    periodic: Sequence[int] = (),
    walls: str | None = None,
    chords: bool = False,
) -> Mesh:
    """Read, repair or generate a mesh, and merge it into about ``agglomerate`` cells if asked.

    ``scale`` multiplies the coordinates. ``tags`` and ``keep_seams`` are those of ``read_mesh``.
    A generated mesh or an image has matching sides along each axis (0, 1 or 2) in ``periodic``.
    ``walls`` and ``chords`` are the values of ``-mesh_walls`` and ``-mesh_chords``.
    """
    if not 1e-30 <= scale <= 1e30:
        raise InputError(
            f"-mesh_scale must be 1e-30 to 1e30, not {scale:g}; millimetres need 0.001"
        )
    generator, detail = parse_generator(spec), Detail(chords, agglomerate)
    if tags is not None and (generator or isinstance(spec, Mesh) or is_image(spec)):
        raise InputError("-mesh_tags goes with a mesh file; give one to -mesh, or leave it out")
    if isinstance(spec, Mesh):
        from app.mesh.repair import repair

        mesh = repair(spec, keep_seams=keep_seams)
    elif generator:
        mesh = _generate(*generator, box, seed, periodic)
    elif is_image(spec):
        from app.mesh.generate.image.pores import image_mesh

        mesh, agglomerate = image_mesh(Path(spec), agglomerate, periodic), None
    else:
        from app.mesh.read import read_mesh

        tags = None if tags is None else os.fspath(tags)
        mesh = read_mesh(os.fspath(spec), tags, keep_seams, detail)
    if generator or is_image(spec):
        mesh.notes += [NOT_SMOOTHED] * (walls == "smooth")
    else:
        mesh = with_walls(mesh, walls, detail, isinstance(spec, Mesh) and spec.is_curved)
    if agglomerate is not None:
        from app.mesh.agglomerate.merge import agglomerate_mesh

        mesh = agglomerate_mesh(mesh, agglomerate)
        if generator and periodic:  # agglomerates cut the boundary's triangles
            from app.mesh.periodic import conform_box

            mesh = conform_box(mesh, periodic)
    return mesh if scale == 1 else replace(mesh, points=scale * mesh.points)


def _generate(
    kind: str, cells: int, box: Sequence[float], seed: int, periodic: Sequence[int]
) -> Mesh:
    if kind == "voronoi":
        from app.mesh.generate.voronoi.box import voronoi_mesh

        return voronoi_mesh(cells, box, seed, periodic)
    check_box(box, 1)
    dimension = GRIDS[kind].dimension
    if dimension == 3 and tuple(box) == UNIT_BOX:
        box = UNIT_CUBE
    if len(box) != 2 * dimension:
        cure = "x0,x1,y0,y1,z0,z1" if dimension == 3 else "x0,x1,y0,y1, or ask for hex:N or tet:N"
        raise InputError(
            f"-mesh {kind}:{cells} is {dimension}D, but -mesh_box has {len(box)} numbers; "
            f"give {cure}"
        )
    return grid_mesh(kind, cells, box)
