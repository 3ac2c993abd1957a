"""The image or mesh whose permeability is wanted. Only rank 0 has it."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from app.domain.labels import SIDES, Boundaries
from app.mesh.generate.image.cuts import Cuts, Weights, cut_pores
from app.mesh.generate.image.outlines import Voxels
from app.mesh.generate.image.paths import carrying, throat_widths
from app.mesh.generate.image.pores import first_size, image_mesh, joined_axes, kinds_of
from app.mesh.generate.image.smooth import Shifts, wall_shifts
from app.mesh.image.read import Image
from app.mesh.load import is_image, load_image, load_mesh
from app.mesh.mesh import Mesh
from app.mesh.report import throat_warnings
from app.runtime.arrays import Floats, Ints, leaders
from app.runtime.errors import InputError
from app.studies.permeability.request import Request


@dataclass(frozen=True)
class Outline:
    """What every rank knows of the sample. A mesh has no ``voxel``."""

    low: Floats
    sizes: Floats
    voxel: Floats | None
    porosity: float
    notes: list[str]

    @property
    def is_scan(self) -> bool:
        return self.voxel is not None and len(self.sizes) == 3


@dataclass(frozen=True)
class Passage:
    """The fluid that carries a flow along an axis: its share of the box, and a digest of it."""

    porosity: float
    identity: str
    warnings: list[str]


class Sample:
    """After ``choose``, ``mesh`` makes cells for the flow along that axis."""

    def __init__(self, request: Request) -> None:
        self._request, case = request, request.base
        self._image: Image | None = None
        self._voxels: Voxels | None = None
        self._fluid = np.zeros(0, bool)
        if is_image(case.mesh, case.image):
            image = self._image = load_image(case.mesh, case.image, np.ravel(case.mesh_scale))
            if image.fluid.all() and not request.is_porous:
                raise InputError(
                    "the image has no solid, so nothing resists the flow; choose the fluid with "
                    "-image_fluid or -image_threshold"
                )
            voxel = np.full(image.fluid.ndim, case.mesh_scale, float)
            notes = [*image.notes] + [
                "warning: with no -mesh_scale a voxel is 1 m wide, so the permeability is in "
                "voxels squared; for millidarcies, give its size in metres"
            ] * ("mesh_scale" not in case.settings)
            sizes, porosity = voxel * image.fluid.shape, float(image.fluid.mean())
            self.outline = Outline(0 * voxel, sizes, voxel, porosity, notes)
        else:
            mesh = load_mesh(
                case.mesh, case.mesh_box, case.mesh_seed, case.mesh_agglomerate, case.mesh_scale,
                case.mesh_tags, case.mesh_keep_seams, (), case.image, case.mesh_walls,
                case.mesh_chords,
            )  # fmt: skip
            self._mesh, sizes = replace(mesh, is_refined=True), np.ptp(mesh.points, axis=0)
            porosity = float(mesh.measures.sum() / sizes.prod())
            self.outline = Outline(mesh.points.min(axis=0), sizes, None, porosity, mesh.notes)
        self._periodic = list(range(len(sizes))) * request.is_periodic
        self._throats = throat_widths(self._image.fluid, self._periodic) if self._image else ()

    def choose(self, axis: int) -> None:
        if self._image is not None:
            pores = ndimage.label(self._image.fluid)[0]
            fluid = carrying(pores, axis, self._periodic)[pores]
            if not np.array_equal(fluid, self._fluid):
                self._voxels = None
            self._fluid = fluid

    def survey(self, axis: int) -> Passage:
        digest, warnings = hashlib.sha256(self._request.shaping.encode()), []
        if self._image is None:
            mesh, cells = self._mesh, self._mesh.faces.cells
            piece = leaders(mesh.cell_count, *cells[cells[:, 1] >= 0].T)
            ends = [piece[cells[faces, 0]] for faces in self._sides(mesh)[2 * axis : 2 * axis + 2]]
            kept = np.isin(piece, np.intersect1d(*ends)) | (
                bool(self._periodic) and len(ends[0]) > 0
            )
            porosity = mesh.measures[kept].sum() / self.outline.sizes.prod()
            digest.update(mesh.identity().encode())
        else:
            self.choose(axis)
            porosity = self._fluid.mean()
            digest.update(np.packbits(self._fluid).tobytes())
            warnings = throat_warnings(self._throats, axis)
        return Passage(float(porosity), digest.hexdigest(), warnings)

    def mesh(self) -> Mesh:
        """The first cells of a mesh or a 2D image."""
        if self._image is None:
            return self._mesh
        case, image = self._request.base, replace(self._image, fluid=self._fluid)
        is_smooth = case.mesh_walls != "flat"
        mesh = image_mesh(image, case.mesh_agglomerate, self._periodic, is_smooth)
        regions = dict.fromkeys(self.regions, np.zeros(0, np.int64)) | mesh.regions
        points = mesh.points * self.outline.voxel
        return replace(mesh, points=points, regions=regions, is_refined=True, throats=())

    def cut(
        self, cells: int | None, weights: Weights | None, most: int = 2**62
    ) -> tuple[Voxels, Cuts]:
        """Of a 3D image: its walls, which are made once, and cells as ``cut_pores`` makes them."""
        assert self._image is not None
        kinds, periodic = kinds_of(self._image, self._fluid), self._periodic
        if self._voxels is None:
            shifts = Shifts(np.zeros(np.add(kinds.shape, 1), np.int32), np.zeros((1, 3)))
            if self._request.base.mesh_walls != "flat":
                shifts = wall_shifts(self._image, kinds, joined_axes(self._fluid, periodic))
            padded, repeats = np.pad(kinds, 1, "wrap"), (bool(periodic),) * 3
            self._voxels = Voxels((*shifts, (0, 0, 0)), padded, repeats)
        size = first_size(self._fluid, cells)
        return self._voxels, cut_pores(kinds, size, cells, periodic, weights, most=most)

    @property
    def regions(self) -> tuple[str, ...]:
        return () if self._image is None else self._image.regions

    def _sides(self, mesh: Mesh) -> list[Ints]:
        """The faces on each side of the box."""
        finder, outer = Boundaries(mesh, self._request.base), mesh.boundary_faces
        return [outer[finder.on_side(k // 2, 2 * (k % 2) - 1)] for k in range(2 * mesh.dimension)]

    def _open_sides(self, mesh: Mesh | None) -> list[str]:
        """Those that have fluid. A mesh's sides get their names here."""
        if mesh is None:
            ends = [self._fluid.take(-(k % 2), k // 2) for k in range(6)]
            facing = [ends[k ^ bool(self._periodic)] for k in range(6)]
            return [name for k, name in enumerate(SIDES) if (ends[k] & facing[k]).any()]
        if self._image is None:
            sides = (mesh.faces.points[faces] for faces in self._sides(mesh))
            mesh.boundaries, mesh.aliases = dict(zip(SIDES, sides, strict=False)), {}
        return [name for name in SIDES[: 2 * mesh.dimension] if len(mesh.boundaries[name])]

    def conditions(self, axis: int, mesh: Mesh | None = None) -> dict[str, str]:
        """The options for a unit gradient of the pressure, on a mesh or else on the voxels."""
        d, names = len(self.outline.sizes), self._open_sides(mesh)
        if self._periodic:
            pairs = zip(SIDES[::2], SIDES[1::2], strict=True)
            found = {f"bc_{low}_periodic": high for low, high in pairs if {low, high} <= {*names}}
            return found | {"force": ",".join(str(int(k == axis)) for k in range(d))}
        ends = dict(zip(SIDES[2 * axis :], (self.outline.sizes[axis], 0), strict=False))
        found = {f"bc_{name}_pressure": repr(float(ends[name])) for name in ends}
        return found | {f"bc_{name}_slip": "true" for name in names if name not in ends}
