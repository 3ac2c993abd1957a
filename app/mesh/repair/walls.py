"""Thin walls: faces whose two sides came with points of their own.

The repairs join all cells that touch. Here the mesh is cut open again where the joint is a wall.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from app.mesh.mesh import Mesh
from app.mesh.repair.work import Record, counted, first_equal, marked, place
from app.runtime.arrays import Bools, Ints, leaders

#: The name of the walls that are kept apart only at the user's request.
SEAM = "seam"
#: The group in which most formats put whatever has no tag.
UNTAGGED = "0"


@dataclass(frozen=True)
class Origins:
    """For each row of a mesh's outline: its original points (or -1) and a key of its original face.

    The two rows of an interior face have equal keys if their cells shared it from the start.
    """

    points: Ints
    faces: Ints


def look_up(keys: Ints, values: Ints, wanted: Ints) -> Ints:
    """The least value that is given for each wanted key, or -1."""
    if not len(keys):
        return np.full(len(wanted), -1)
    order = np.lexsort((values, keys))
    found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    return np.where(keys[found] == wanted, values[found], -1)


def keep_walls(
    work: Record, mesh: Mesh, tagged: dict[str, Ints], origins: Origins, keep_seams: bool
) -> tuple[Mesh, str]:
    """The mesh with its walls open, and words about the seams that stay closed, if any.

    ``tagged`` has the rows of the outline that carry each name, and gains the kept seams.
    """
    outline = mesh.outline
    twin = first_equal(mesh.faces.of_corner)
    second = np.flatnonzero(twin != np.arange(len(twin)))
    rows = np.stack([twin[second], second])
    joints = np.flatnonzero(origins.faces[rows[0]] != origins.faces[rows[1]])
    sides = rows[:, joints]
    points = outline[sides]
    near, far = np.take_along_axis(origins.points[sides], points.argsort(axis=2), axis=2)
    doubled = ((near != far) & (near >= 0) & (far >= 0)).any(axis=1)
    names = [name for name in tagged if name != UNTAGGED]
    named = marked(len(outline), np.concatenate([rows[0, :0], *(tagged[n] for n in names)]))[sides]
    # Where the sides do not match, only some faces of a sheet have doubled points.
    sheet = leaders(len(mesh.points), points[0, :, :-1].ravel(), points[0, :, 1:].ravel())
    sheet = sheet[points[0, :, 0]]
    seam = np.isin(sheet, sheet[doubled | named.all(axis=0)])
    wall = seam & (named.any(axis=0) | keep_seams)

    def where(chosen: Bools) -> str:
        middle = mesh.points[points[0, chosen.argmax()]].mean(axis=0)
        return f"{counted(int(chosen.sum()), 'face')}, the first near {place(middle)}"

    closed = where(seam & ~wall) if (doubled & ~wall).any() else ""
    if not wall.any():
        return mesh, closed
    if len(bare := sides[:, wall & ~named.any(axis=0)].ravel()):
        tagged[SEAM] = np.append(tagged.get(SEAM, bare[:0]), bare)
    walls = [repr(name) for name, own in tagged.items() if np.isin(own, sides[:, wall]).any()]
    work.notes.append(f"kept the doubled points of {', '.join(walls)} as a wall of {where(wall)}")
    shut = np.delete(rows, joints[wall], axis=1)
    return _cut(mesh, marked(len(mesh.points), points[0, wall]), shut, origins.points), closed


def _cut(mesh: Mesh, on_wall: Bools, shut: Ints, sources: Ints) -> Mesh:
    """Give each side of a wall its own points; ``shut`` pairs the rows that stay one face."""
    outline, count = mesh.outline.copy(), len(mesh.points)
    row, column = np.nonzero(on_wall[outline])
    point, source = outline[row, column], sources[row, column]
    corner = np.full(outline.shape, -1)
    corner[row, column] = np.arange(len(row))
    shut = shut[:, on_wall[outline[shut[0]]].any(axis=1)]
    near, far = np.take_along_axis(corner[shut], outline[shut].argsort(axis=2), axis=2)
    in_cell = first_equal(mesh.corner_cells[row] * count + np.where(source < 0, point, source))
    side = leaders(
        len(row), np.append(near[near >= 0], np.arange(len(row))), np.append(far[far >= 0], in_cell)
    )
    # A side takes back the first of its own points, unless another side has taken it.
    _, first, side = np.unique(side, return_index=True, return_inverse=True)
    own = np.full(len(first), count)
    np.minimum.at(own, side[source >= 0], source[source >= 0])
    fresh = (own == count) | (first_equal(own) != np.arange(len(own)))
    own[fresh] = count + np.arange(fresh.sum())
    outline[row, column] = own[side]
    points = np.concatenate([mesh.points, mesh.points[point[first[fresh]]]])
    return Mesh(points, mesh.offsets, outline if mesh.dimension == 3 else outline[:, 0])
