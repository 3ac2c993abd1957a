"""The mesh that a ``-mesh`` option names: a file, an image, a generator, or a script's own mesh."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from app.mesh.curves.choice import NOT_SMOOTHED, with_walls
from app.mesh.curves.facets import Detail
from app.mesh.generate.box import UNIT_BOX, UNIT_CUBE, check_box, check_request
from app.mesh.generate.grid import GRIDS, grid_mesh
from app.mesh.image.names import names_an_image, suffix_of
from app.mesh.mesh import Mesh
from app.runtime.arrays import Floats
from app.runtime.errors import InputError
from app.settings.images import ImageArray, ImageOptions

if TYPE_CHECKING:
    from app.mesh.image.read import Image

GENERATORS = ("voronoi", *GRIDS)
MeshSpec = str | os.PathLike[str] | Mesh | np.ndarray | ImageArray
_PLAIN = ImageOptions()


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


def is_image(spec: MeshSpec, image: ImageOptions = _PLAIN) -> bool:
    """Whether a spec is an image. With ``-image_shape``, so is a file of any name but .vtu."""
    if not isinstance(spec, str | os.PathLike):
        return not isinstance(spec, Mesh)
    if image.shape and os.path.isfile(spec):
        return suffix_of(Path(spec).name) != ".vtu"  # a run's own mesh
    return names_an_image(Path(spec))


def requested_cells(spec: MeshSpec) -> int | None:
    """The N of a generator spec, without generating; None for a file or a mesh."""
    generator = parse_generator(spec)
    return generator[1] if generator else None


def load_mesh(
    spec: MeshSpec,
    box: Sequence[float] = UNIT_BOX,
    seed: int = 0,
    agglomerate: int | None = None,
    scale: float | Sequence[float] = 1.0,
    tags: str | os.PathLike[str] | None = None,
    keep_seams: bool = False,
    periodic: Sequence[int] = (),
    image: ImageOptions = _PLAIN,
    walls: str | None = None,
    chords: bool = False,
    slips: bool = False,
) -> Mesh:
    """Read, repair or generate a mesh, and merge it into about ``agglomerate`` cells if asked.

    ``scale`` multiplies the coordinates. ``tags`` and ``keep_seams`` are those of ``read_mesh``.
    A generated mesh or an image has matching sides along each axis (0, 1 or 2) in ``periodic``.
    An image is read as ``image`` says, and may have a ``scale`` for each axis.
    ``walls`` and ``chords`` are the values of ``-mesh_walls`` and ``-mesh_chords``, and
    ``slips`` says that a wall may have slip.
    """
    factors, generator, is_voxels = np.ravel(scale), parse_generator(spec), is_image(spec, image)
    _check_scale(factors)
    if len(factors) > 1 and not is_voxels:
        raise InputError(
            "-mesh_scale takes one number unless the mesh is an image; the decimal mark is a point"
        )
    detail = Detail(chords, agglomerate, slips)
    if tags is not None and (generator or isinstance(spec, Mesh) or is_voxels):
        raise InputError("-mesh_tags goes with a mesh file; give one to -mesh, or leave it out")
    if isinstance(spec, Mesh):
        from app.mesh.repair import repair

        mesh = (
            replace(spec, notes=list(spec.notes))
            if spec.is_refined
            else repair(spec, keep_seams=keep_seams)
        )
    elif generator:
        mesh = _generate(*generator, box, seed, periodic)
    elif is_voxels or not isinstance(spec, str | os.PathLike):
        from app.mesh.generate.image.pores import image_mesh

        sample = load_image(spec, image, factors)
        mesh, agglomerate = image_mesh(sample, agglomerate, periodic, walls != "flat"), None
    else:
        from app.mesh.read import read_mesh

        tags = None if tags is None else os.fspath(tags)
        mesh = read_mesh(os.fspath(spec), tags, keep_seams, detail)
    if generator:
        mesh.notes += [NOT_SMOOTHED] * (walls == "smooth")
    elif not is_voxels:
        mesh = with_walls(mesh, walls, detail, isinstance(spec, Mesh) and spec.is_curved)
    if agglomerate is not None:
        from app.mesh.agglomerate.merge import agglomerate_mesh

        mesh = agglomerate_mesh(mesh, agglomerate)
        if generator and periodic:  # agglomerates cut the boundary's triangles
            from app.mesh.periodic import conform_box

            mesh = conform_box(mesh, periodic)
    if image.given and not is_voxels:
        unused = f"warning: the option {image.given[0]} was not used; the mesh is no image"
        mesh = replace(mesh, notes=[*mesh.notes, unused])
    if (factors == 1).all():
        return mesh
    stretch = factors if len(factors) > 1 else factors.item()
    fine = mesh.fine and replace(mesh.fine, scale=stretch * mesh.fine.scale)
    return replace(mesh, points=stretch * mesh.points, fine=fine)


def load_image(spec: Any, options: ImageOptions, scale: Floats) -> Image:
    """The voxels of an image that is to be meshed with this ``-mesh_scale``."""
    from app.mesh.generate.image.pores import BYTES_PER_VOXEL
    from app.mesh.image.read import read_image

    _check_scale(scale)
    image = read_image(spec, options, BYTES_PER_VOXEL)
    if len(scale) not in (1, d := image.fluid.ndim):
        raise InputError(
            f"the image is {d}D, so -mesh_scale takes 1 or {d} numbers, not {len(scale)}; "
            "the decimal mark is a point"
        )
    return replace(image, notes=(*image.notes, *image.scale_notes(scale.tolist())))


def _check_scale(factors: Floats) -> None:
    for factor in factors:
        if not 1e-30 <= factor <= 1e30:
            raise InputError(
                f"-mesh_scale must be 1e-30 to 1e30, not {factor:g}; millimetres need 0.001"
            )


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
