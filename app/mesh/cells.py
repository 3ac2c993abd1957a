"""Make a mesh from arrays or lists of cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from app.mesh.formats.build.mesh import to_mesh
from app.mesh.formats.draft import Draft, Elements, Group
from app.mesh.formats.numbers import whole
from app.mesh.formats.shapes import CORNERS
from app.mesh.mesh import Mesh
from app.mesh.repair.work import checked_indices
from app.runtime.arrays import Ints
from app.runtime.errors import InputError

Rows = Sequence[Any] | Ints


def mesh_from_cells(
    points: ArrayLike,
    cells: Rows,
    boundaries: Mapping[str, Rows] | None = None,
    regions: Mapping[str, ArrayLike] | None = None,
    keep_seams: bool = False,
) -> Mesh:
    """The repaired mesh of some cells, in the dimension of the points.

    In 2D a cell lists its corners. In 3D it lists the 4, 5, 6 or 8 corners of a tetrahedron,
    pyramid, prism or hexahedron in VTK's order, or else its faces, each a list of points in order
    round it. ``boundaries`` gives each name such faces (in 2D, edges), and ``regions`` its cells.
    """
    try:
        coordinates = np.array(points, dtype=np.float64)
        if coordinates.ndim != 2 or coordinates.shape[1] not in (2, 3) or not len(cells):
            raise InputError("a mesh needs cells, and points with two or three coordinates each")
        dimension = coordinates.shape[1]
        elements = _solids(cells) if dimension == 3 else Elements.of(*_flat(cells, "a cell"))
        checked_indices("a cell", elements.nodes, len(coordinates))
        draft = Draft(coordinates, elements)
        for name, members in (regions or {}).items():
            members = np.flatnonzero(members) if np.asarray(members).dtype == bool else members
            own = checked_indices(f"region '{name}'", np.ravel(members), len(cells))
            draft.groups.append(Group(own, str(name)))
        for name, faces in (boundaries or {}).items():
            nodes, sizes = _flat(faces, f"boundary '{name}'")
            checked_indices(f"boundary '{name}'", nodes, len(coordinates))
            own = draft.append(Elements.of(nodes, sizes, dimension - 1))
            draft.groups.append(Group(own, str(name)))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"give the points, cells and faces as lists of numbers ({error})"
        ) from None
    with np.errstate(all="ignore"):
        return to_mesh(draft, keep_seams)


def _flat(rows: Rows, what: str) -> tuple[Ints, Ints]:
    """The indices of all rows in turn, and the length of each row."""
    if isinstance(rows, np.ndarray) and rows.ndim == 2:
        values, sizes = rows.ravel(), np.full(len(rows), rows.shape[1])
    else:
        values = np.concatenate([np.zeros(0), *rows])
        sizes = np.array([len(row) for row in rows], dtype=np.int64)
    return whole(values, lambda _: what), sizes


def _solids(cells: Rows) -> Elements:
    by_faces = np.zeros(len(cells), dtype=bool)
    if not (isinstance(cells, np.ndarray) and cells.ndim == 2):
        by_faces = np.array([len(cell) > 0 and np.ndim(cell[0]) > 0 for cell in cells])
    listed = [cells[k] for k in np.flatnonzero(by_faces).tolist()]
    if listed:
        cells = [() if skip else cell for cell, skip in zip(cells, by_faces, strict=True)]
    nodes, sizes = _flat(cells, "a cell")
    for cell in np.flatnonzero(~by_faces & ~np.isin(sizes, list(CORNERS)))[:1]:
        raise InputError(
            f"cell {cell} has {sizes[cell]} points; give a solid 4, 5, 6 or 8 corners, or a list "
            "of faces, and give the points of a 2D mesh two coordinates"
        )
    face_nodes, face_sizes = _flat([face for cell in listed for face in cell], "a face")
    counts = np.array([len(cell) for cell in listed], dtype=np.int64)
    return Elements.solids(nodes, sizes).with_polyhedra(by_faces, counts, face_sizes, face_nodes)
