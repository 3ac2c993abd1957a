"""An OpenFOAM case or its polyMesh folder: patches are boundaries, and cell zones are regions."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from app.mesh.formats.draft import Draft, Elements, Group
from app.mesh.formats.readers.openfoam.syntax import FoamFile
from app.mesh.formats.source import Source, naming, one_part, truncated
from app.mesh.repair.solid.polyhedra import Polyhedra
from app.mesh.repair.work import marked
from app.runtime.arrays import Ints
from app.runtime.errors import InputError

T = TypeVar("T")
_TIME = re.compile(r"-?[0-9]+(\.[0-9]*)?(e[-+]?[0-9]+)?")
_JOIN = "give the case's own folder, after `reconstructParMesh` if it has no mesh"


def _file(folder: Path, name: str) -> Path | None:
    return next((path for end in ("", ".gz") if (path := folder / (name + end)).is_file()), None)


def _read(folder: Path, name: str, take: Callable[[FoamFile], T]) -> T:
    if (path := _file(folder, name)) is None:
        raise InputError(f"{folder} lacks the file {name!r}; copy the whole polyMesh folder")
    with naming(path.name):
        return take(FoamFile(Source.load(path)))


def _zones(folder: Path, name: str, count: int) -> list[tuple[str, Ints]]:
    zones = _read(folder, name, lambda f: [*f.dictionaries()]) if _file(folder, name) else []
    for zone, _, labels in zones:
        if labels.min(initial=0) < 0 or labels.max(initial=0) >= count:
            raise truncated(f"the zone {zone!r} lists a face or cell that the mesh lacks")
    return [(zone, labels) for zone, _, labels in zones]


def _mesh_folder(case: Path) -> Path:
    for folder in (case, case / "polyMesh", case / "constant" / "polyMesh"):
        if any(_file(folder, name) for name in ("points", "faces", "owner")):
            return folder
    if (case / "processor0").is_dir():
        raise InputError("the case has only the parts of its mesh; run `reconstructParMesh`")
    raise InputError(
        "this folder is no OpenFOAM case with a constant/polyMesh, and holds no slices of an "
        "image; name a mesh file, the polyMesh folder itself, or the folder that has the slices"
    )


def read(source: Source) -> Draft:
    case = source.path if source.path.is_dir() else source.path.parent
    folder = _mesh_folder(case)
    points = _read(folder, "points", lambda file: file.numbers("f", 3).reshape(-1, 3))
    sizes, nodes = _read(folder, "faces", FoamFile.faces)
    owner, neighbour = (_read(folder, n, lambda f: f.numbers("i")) for n in ("owner", "neighbour"))
    neighbour = neighbour[neighbour >= 0]  # old versions list -1 for each boundary face
    cells = np.append(owner, neighbour)
    if not len(sizes) or len(owner) != len(sizes) or len(neighbour) > len(owner):
        raise truncated("its files faces, owner and neighbour do not agree in length")
    if cells.min() < 0 or cells.max() >= len(cells) or sizes.min() < 3:
        raise truncated("it has an impossible cell number, or a face of under three points")
    if nodes.min() < 0 or nodes.max() >= len(points):
        raise truncated(f"a face uses a point that is not among the {len(points):,} defined")
    faces, cell_count = Polyhedra.of(points, owner, sizes, nodes), int(cells.max()) + 1
    named, empty, at = [], np.zeros(len(faces), dtype=bool), len(neighbour)
    for name, entries, _ in _read(folder, "boundary", lambda file: [*file.dictionaries()]):
        if entries.get("type", "").startswith("processor"):
            raise one_part(_JOIN)
        count = int(entries["nFaces"])
        if int(entries["startFace"]) != at or not 0 <= count <= len(faces) - at:
            raise truncated(f"the faces of the patch {name!r} do not follow those before it")
        named.append((name, np.arange(at, at + count)))
        empty[at : at + count] = entries.get("type") == "empty"
        at += count
    if at != len(faces):
        raise truncated("its patches do not cover the boundary faces")
    named += _zones(folder, "faceZones", len(faces))
    draft = _slab(faces, empty, cell_count, named) if empty.any() else None
    if draft is None:
        rows = np.append(np.arange(len(owner)), np.arange(len(neighbour)))
        order = np.argsort(cells, kind="stable")
        listed = faces.take(rows[order]).flipped(order >= len(owner))
        draft = Draft(points, Elements.polyhedra(np.bincount(cells), listed.sizes, listed.nodes))
        for name, own in named:
            patch = faces.take(own)
            draft.groups.append(Group(draft.append(Elements.of(patch.nodes, patch.sizes)), name))
        if empty.any():
            draft.notes.append(
                "warning: its `empty` patches do not bound one layer of cells between two "
                "coordinate planes, so it is read as a 3D mesh"
            )
    draft.groups += [Group(own, name) for name, own in _zones(folder, "cellZones", cell_count)]
    times = [path for path in case.glob("*/polyMesh") if _TIME.fullmatch(path.parent.name)]
    for later in sorted(times, key=lambda path: float(path.parent.name))[-1:]:
        draft.notes.append(f"warning: took the mesh in constant; to take another, name {later}")
    return draft


def _slab(faces: Polyhedra, empty: Ints, count: int, named: list[tuple[str, Ints]]) -> Draft | None:
    """The polygons on one side of a mesh that is one cell thick; None if it is no such slab."""
    ends = faces.take(np.flatnonzero(empty))
    axis = int(np.abs(ends.vectors).sum(axis=0).argmax())
    heights = ends.centres[:, axis]
    low = heights < (heights.min() + heights.max()) / 2
    side = ends.take(np.flatnonzero(low))
    level = np.ptp(faces.points[side.nodes, axis]) <= 1e-3 * np.ptp(heights) if low.any() else False
    if (
        not level
        or len(ends) != 2 * count
        or not np.array_equal(np.unique(side.cells), range(count))
    ):
        return None
    side = side.take(np.argsort(side.cells))
    side = side.flipped(side.vectors[:, axis] * (-1) ** axis < 0)
    used = marked(len(faces.points), side.nodes)
    renumber = np.cumsum(used) - 1
    plane = " and ".join(np.delete([*"xyz"], axis))
    draft = Draft(
        np.delete(faces.points[used], axis, axis=1),
        Elements.of(renumber[side.nodes], side.sizes),
        notes=[f"the mesh is one cell thick between `empty` patches: took it as 2D, in {plane}"],
    )
    for name, own in named:
        patch = faces.take(own[~empty[own]])
        edges = np.column_stack([patch.nodes, patch.following])
        if len(patch) or not len(own):
            draft.groups.append(Group(renumber[edges[used[edges].all(axis=1)]], name, of="edges"))
    return draft
