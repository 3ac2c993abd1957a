"""Tags held in arrays of cell data, as in VTK, XDMF and PLY files."""

from __future__ import annotations

import json
import re

import numpy as np

from app.mesh.formats.draft import Draft, Group, by_value, numbered_groups
from app.mesh.formats.source import truncated
from app.mesh.mesh import Mesh
from app.runtime.arrays import Floats, Ints
from app.runtime.errors import InputError

#: The version of our own files, by the dimension of their mesh.
FORMATS = {2: 1, 3: 2}
#: The field-data array that holds the table, as the bytes of a JSON document.
TABLE = "polystokes"

#: Names under which other tools store tags, without case or punctuation, most telling first.
_KNOWN = (
    r"gmshphysical|physical(group|id|tag)?s?|meditref|cellentityids?|nametoread",
    r"(boundary|bc|facet|edge|face|cell|mesh)?(tag|marker|label|attribute|ref)s?|boundary(ids?)?",
    r"(region|material|mat|subdomain|domain|zone|elementblock|block)(id|index)?s?",
)


def add_foreign(draft: Draft, arrays: dict[str, Floats], any_name: bool = False) -> None:
    """Take numbered groups from the likeliest array: one for the faces, one for the cells.

    An array of unknown name serves for faces if it is the only one of whole numbers, and for
    cells too if ``any_name``.
    """
    ranked = []
    for name, values in arrays.items():
        if values.shape == (len(draft.elements),):
            plain = re.sub("[^a-z]", "", name.lower())
            rank = next((k for k, known in enumerate(_KNOWN) if re.fullmatch(known, plain)), None)
            if rank is not None or values.dtype.kind in "iu":
                ranked.append((len(_KNOWN) if rank is None else rank, values))
    top = max(draft.elements.dimension, 2)
    for dimension in (top - 1, top):
        members = np.flatnonzero(draft.elements.dimensions == dimension)
        for rank, values in sorted(ranked, key=lambda entry: entry[0]):
            tags = values[members]
            if tags.dtype.kind == "u":  # FEniCS marks what has no tag by the largest integer
                tags = np.where(tags == np.iinfo(np.uint64).max, 0, tags)
            trusted = rank < len(_KNOWN) or (len(ranked) == 1 and (any_name or dimension < top))
            if trusted and (np.abs(tags) < 2**53).all() and (tags == np.rint(tags)).all():
                groups = numbered_groups(tags.astype(np.int64), members)
                draft.groups += groups
                if groups:
                    break


def add_own(draft: Draft, table: bytes, arrays: dict[str, Floats], is_sealed: bool = False) -> None:
    """Take the groups of a file that ``encode`` described; one that ``is_sealed`` is unchanged."""
    content = json.loads(table)
    if content["format"] not in FORMATS.values():
        raise InputError(
            f"its tags have format {content['format']!r}, and this version reads up to format "
            f"{max(FORMATS.values())}; update polystokes"
        )
    for array, key in (("boundary", "boundaries"), ("region", "regions")):
        if array not in arrays or arrays[array].shape != (len(draft.elements),):
            raise truncated(f"it lacks the cell array '{array}' that holds its tags")
        members = dict(by_value(arrays[array]))
        for name, values in content[key].items():
            parts = [members[value] for value in values if value in members]
            draft.groups += [Group(part, name) for part in parts]
    draft.aliases, draft.region_aliases = content["aliases"], content["region_aliases"]
    if is_sealed and content.get("refined"):
        draft.refined = list(content["boundaries"])
    if content.get("degrees") and "degree" in arrays:
        draft.degrees = arrays["degree"][draft.elements.dimensions == draft.elements.dimension]


def encode(mesh: Mesh) -> tuple[Ints, dict[str, Ints], bytes]:
    """The tagged faces, arrays over the cells followed by those faces, and the table.

    A face is listed once for each of its boundaries. Cells that lie in the same regions share a
    value of ``region``. The table gives each name its values; 0 is no group.
    """
    groups = [np.reshape(faces, (-1, mesh.dimension)) for faces in mesh.boundaries.values()]
    faces = np.concatenate([np.zeros((0, mesh.dimension), dtype=np.int64), *groups]).astype(
        np.int64
    )
    boundary = np.repeat(np.arange(len(groups) + 1), [mesh.cell_count, *map(len, groups)])
    region = np.zeros(len(boundary), dtype=np.int64)
    highest = 0
    for cells in mesh.regions.values():
        before, which = np.unique(region[cells], return_inverse=True)
        region[cells] = highest + 1 + which
        highest += len(before)
    table = {
        "format": FORMATS[mesh.dimension],
        "boundaries": {name: [k] for k, name in enumerate(mesh.boundaries, 1)},
        "regions": {name: np.unique(region[c]).tolist() for name, c in mesh.regions.items()},
        "aliases": mesh.aliases,
        "region_aliases": mesh.region_aliases,
    }
    arrays = {"boundary": boundary.astype(np.int32), "region": region.astype(np.int32)}
    if mesh.is_refined:
        table["refined"] = True
    if mesh.degrees is not None:
        if np.shape(mesh.degrees) != (mesh.cell_count,):
            raise InputError("the mesh's degrees must be one for each cell")
        table["degrees"] = True
        arrays["degree"] = np.pad(mesh.degrees, (0, len(faces))).astype(np.int32)
    return faces, arrays, json.dumps(table).encode()
