"""Carry the groups over to the repaired mesh, and drop the points that it does not use."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from app.mesh.mesh import Faces, Mesh, Tiling
from app.mesh.repair.walls import UNTAGGED, Origins, keep_walls
from app.mesh.repair.work import Record, checked_indices, counted, marked
from app.runtime.arrays import Bools, Ints
from app.runtime.errors import InputError


@dataclass
class Groups:
    """What a ``Mesh`` holds beside its cells, for cells that are not yet a mesh."""

    boundaries: dict[str, Ints] = field(default_factory=dict)
    regions: dict[str, Ints] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    region_aliases: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    tiling: Tiling | None = None
    degrees: Ints | None = None


def finish(
    work: Record,
    mesh: Mesh,
    raw: Mesh | Groups,
    was_used: Bools,
    tagged: dict[str, Ints],
    origins: Origins | None,
    keep_seams: bool,
) -> Mesh:
    """``tagged`` has the rows of the outline for each name; ``origins`` is None with no joints."""
    seams = ""
    if origins is not None:
        mesh, seams = keep_walls(work, mesh, tagged, origins, keep_seams)
    used, faces = marked(len(mesh.points), mesh.vertices), mesh.faces
    tiling = _tiling(work, raw.tiling, used) if mesh.dimension == 3 else None
    if tiling is not None:
        used[tiling.points] = True
    _note_points(work, was_used, used[: len(was_used)], seams)
    renumber = np.cumsum(used) - 1
    boundaries, regions = {}, {}
    for name, rows in tagged.items():
        own = np.unique(faces.of_corner[rows])
        if len(own := own[(name != UNTAGGED) | (faces.cells[own, 1] < 0)]):
            boundaries[name] = renumber[faces.points[own]]
    for name, cells in raw.regions.items():
        cells = work.cell_map[checked_indices(f"region '{name}'", cells, len(work.cell_map))]
        if (cells >= 0).any():
            regions[name] = np.unique(cells[cells >= 0])
    result = Mesh(
        mesh.points[used],
        mesh.offsets,
        renumber[mesh.vertices],
        boundaries,
        regions,
        {alias: name for alias, name in raw.aliases.items() if name in boundaries},
        {alias: name for alias, name in raw.region_aliases.items() if name in regions},
        work.notes,
        tiling and Tiling(renumber[tiling.points], tiling.cells),
        degrees=_degrees(work, raw.degrees),
    )
    # Renumbering keeps the order of the points, and so that of the faces: no second sort is needed.
    vars(result)["faces"] = Faces(renumber[faces.points], faces.cells, faces.of_corner)
    return result


def _degrees(work: Record, degrees: Ints | None) -> Ints | None:
    """The degrees of the cells that remain."""
    if degrees is None:
        return None
    degrees = np.asarray(degrees)
    if degrees.shape != work.cell_map.shape or not ((degrees >= 1) & (degrees % 1 == 0)).all():
        raise InputError("the mesh's degrees must be whole numbers from 1, one for each cell")
    cells, first = np.unique(work.cell_map, return_index=True)
    return degrees[first[cells >= 0]].astype(np.int64)


def _tiling(work: Record, tiling: Tiling | None, used: Bools) -> Tiling | None:
    """The tetrahedra of the cells that remain."""
    if tiling is None or not len(tiling.cells):
        return None
    points = checked_indices("the tiling", tiling.points, len(work.point_map))
    cells = checked_indices("the tiling", tiling.cells, len(work.cell_map))
    kept = (np.diff(np.maximum.accumulate(work.cell_map), prepend=-1) > 0)[cells]
    points = np.where(used[points], points, work.point_map[points])
    return Tiling(points[kept], work.cell_map[cells[kept]])


def _note_points(work: Record, was_used: Bools, used: Bools, seams: str) -> None:
    if merged := int((was_used & ~used & (work.point_map != np.arange(len(used)))).sum()):
        note = f"merged {counted(merged, 'duplicate point')}"
        if work.widest:
            note += f", up to {work.widest:.2g} apart"
        if seams:
            note = (
                f"warning: {note}, and so joined {seams}; if that is a thin wall, give it a name "
                "in the mesh, or add -mesh_keep_seams"
            )
        work.notes.append(note)
    if unused := int((~was_used & ~used).sum()):
        work.notes.append(f"dropped {counted(unused, 'unused point')}")
