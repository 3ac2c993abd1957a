"""Write through meshio. Its writers drop what they cannot hold, so the file is read back."""

from __future__ import annotations

import io
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from app.mesh.formats.foreign.names import WRITTEN
from app.mesh.formats.writers import group_numbers, simple_cells
from app.mesh.mesh import Mesh
from app.mesh.read import read_mesh
from app.runtime.arrays import Ints, ranges
from app.runtime.errors import InputError

#: The cell array in which a format keeps its tags.
_TAGS = {
    **{"nastran": "nastran:ref", "avsucd": "avsucd:material", "medit": "medit:ref"},
    **{"netgen": "netgen:index", "med": "cell_tags", "abaqus": "tag", "ugrid": "ugrid:ref"},
}
_KINDS = {(1, 2): "line", (2, 3): "triangle", (2, 4): "quad", (3, 4): "tetra"}
_IN_SPACE = ("mdpa", "permas", "h5m", "ugrid", "wkt")
"""These need three coordinates."""
Numbers = dict[str, int]


def _blocks(mesh: Mesh, faces: Numbers, cells: Numbers) -> list[tuple[str, Ints, Ints]]:
    """The kind, the corners and the tags of the cells, and then of the tagged faces."""
    top, corners = mesh.dimension, simple_cells(mesh, np.arange(mesh.cell_count), "this format")
    tags = np.zeros(mesh.cell_count, dtype=np.int64)
    for name, number in cells.items():
        tags[mesh.regions[name]] = number
    blocks = []
    for size in np.unique(mesh.sides):
        own = np.flatnonzero(mesh.sides == size)
        table = corners[ranges(mesh.offsets[own], mesh.sides[own])].reshape(-1, size)
        blocks.append((_KINDS[top, size], table, tags[own]))
    if faces:
        groups = [np.reshape(mesh.boundaries[name], (-1, top)) for name in faces]
        numbers = np.repeat([*faces.values()], [*map(len, groups)])
        blocks.append((_KINDS[top - 1, top], np.concatenate(groups), numbers))
    return blocks


def _for_meshio(mesh: Mesh, form: str, faces: Numbers, cells: Numbers) -> Any:
    has_faces = form in _TAGS and (form, mesh.dimension) != ("ugrid", 2)
    blocks = _blocks(mesh, faces if has_faces else {}, cells)
    points = np.pad(mesh.points, ((0, 0), (0, (3 - mesh.dimension) * (form in _IN_SPACE))))
    found = meshio.Mesh(points, [block[:2] for block in blocks])
    tags = [block[2] for block in blocks]
    names = {number: name for numbers in (faces, cells) for name, number in numbers.items()}
    if form == "abaqus":
        found.cell_sets = {
            name: [np.flatnonzero(t == n) for t in tags] for n, name in names.items()
        }
    elif form == "med":  # the families of elements are negative
        found.cell_data = {_TAGS[form]: [-own for own in tags]}
        found.cell_tags = {-number: [name] for number, name in names.items()}
    elif form == "ugrid":  # its writer takes one array, for the faces
        found.cell_data = {_TAGS[form]: tags[-1]} if has_faces and faces else {}
    elif form in _TAGS:
        found.cell_data = {_TAGS[form]: tags}
    if form == "netgen":
        for dimension, numbers in ((mesh.dimension - 1, faces), (mesh.dimension, cells)):
            found.field_data |= {name: [number, dimension] for name, number in numbers.items()}
    return found


def _losses(mesh: Mesh, back: Mesh, suffix: str, faces: Numbers, cells: Numbers) -> list[str]:
    lost, numbered = [], []
    for numbers, before, after in (
        (faces, mesh.boundaries, back.boundaries),
        (cells, mesh.regions, back.regions),
    ):
        for name, number in numbers.items():
            same = [
                key for key in (name, str(number)) if len(after.get(key, ())) == len(before[name])
            ]
            lost += [name] * (not same)
            numbered += [f"{name} is {number}"] * (bool(same) and name not in same)
    lines = [f"{suffix} keeps tags as numbers: {', '.join(numbered)}"] * bool(numbered)
    return lines + [f"{suffix} does not keep {', '.join(lost)}; .vtu keeps them"] * bool(lost)


def write(mesh: Mesh, name: str, suffix: str) -> tuple[bytes, list[str]]:
    """The content of a file called ``name``, and a line for each thing that it loses."""
    form = WRITTEN[suffix]
    faces = group_numbers(mesh.boundaries, mesh.aliases)
    cells = group_numbers(mesh.regions, mesh.region_aliases)
    if form == "netgen":  # it lists a name for every number up to the highest
        faces, cells = ({key: k for k, key in enumerate(own, 1)} for own in (faces, cells))
    if form in ("abaqus", "med"):  # these keep names, of faces and cells in one list
        cells = {key: number + max(faces.values(), default=0) for key, number in cells.items()}
    content, said = _for_meshio(mesh, form, faces, cells), io.StringIO()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name.lower().removesuffix(".gz"))
        try:
            with redirect_stdout(said), redirect_stderr(said):
                meshio.write(path, content, form)
            back = read_mesh(path)
        except OSError:
            raise
        except Exception:  # meshio refuses a kind of cell with errors of any kind
            back = None
        if (
            back is None
            or (back.dimension, back.cell_count) != (mesh.dimension, mesh.cell_count)
            or not np.allclose(np.sort(back.measures), np.sort(mesh.measures), 1e-4, 0)
        ):
            raise InputError(f"meshio cannot write these cells as {suffix}; write .vtu instead")
        return path.read_bytes(), _losses(mesh, back, suffix, faces, cells)
