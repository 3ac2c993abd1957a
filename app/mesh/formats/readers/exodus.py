"""Exodus II: element blocks are regions, and side sets and node sets are boundaries."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from app.mesh.formats import apart
from app.mesh.formats.draft import Draft, Elements, Group
from app.mesh.formats.readers.containers import text
from app.mesh.formats.shapes import CORNERS
from app.mesh.formats.source import Source, one_part, truncated
from app.mesh.repair import Labels
from app.runtime.arrays import Floats, Ints
from app.runtime.errors import InputError

#: The start of an element type's name: its dimension and corners.
_TYPES = {
    "tet": (3, 4),
    "pyr": (3, 5),
    "wed": (3, 6),
    "hex": (3, 8),
    "tri": (2, 3),
    "qua|she": (2, 4),
    "bar|bea|tru|edg|rod": (1, 2),
    "sph|cir|poi": (0, 1),
}
#: Exodus lists a prism's upright edges before those of its top.
_EDGE_ORDER = {6: [0, 1, 2, 6, 7, 8, 3, 4, 5], 8: [0, 1, 2, 3, 8, 9, 10, 11, 4, 5, 6, 7]}

Content = dict[str, Floats]


def _sets(content: Content, kind: str, array: str) -> Iterator[tuple[int, str, int]]:
    """The place from 1, the name and the number of each block or set that has members."""
    names = content.get(f"{kind}_names", ())
    for k, number in enumerate(content.get(f"{kind}_prop1", ())):
        if f"{array}{k + 1}" in content:
            yield k + 1, text(names[k]) if k < len(names) else "", int(number)
        elif f"{kind}_status" in content and content[f"{kind}_status"][k]:
            raise InputError(
                f"it lacks the array {array}{k + 1}; export it again, with standard elements"
            )


def _block(content: Content, k: int) -> Elements:
    table = content[f"connect{k}"].astype(np.int64) - 1
    kind = text(content[f"connect{k}@elem_type"]).lower()
    if kind == "nsided":
        return Elements.of(table, content[f"ebepecnt{k}"].astype(np.int64))
    shape = next((shape for start, shape in _TYPES.items() if re.match(start, kind)), None)
    if shape is None:
        raise InputError(f"the element type {kind!r} is not read; export standard elements")
    dimension, corners = shape
    if kind.startswith("she") and table.shape[1] in (2, 3, 6):
        dimension, corners = (1, 2) if table.shape[1] == 2 else (2, 3)
    size = table.shape[1]
    second = CORNERS.get(size) == corners != size if dimension == 3 else size // corners == 2
    return Elements.block(table, corners, int(second), dimension)


def _side_set(content: Content, k: int, elements: Elements, shells: Ints) -> Elements:
    """A shell's sides 1 and 2 are its two faces, and its edges follow."""
    members = content[f"elem_ss{k}"].astype(np.int64) - 1
    sides = content[f"side_ss{k}"].astype(np.int64) - 1
    if members.min() < 0 or members.max() >= len(elements):
        raise truncated("a side set refers to an element that is not defined")
    keep = elements.dimensions[members] == elements.dimension
    sides = sides - 2 * shells[members]
    keep &= (sides >= 0) | ~shells[members]
    return elements.sides(members[keep], sides[keep])


def read(source: Source) -> Draft:
    content = apart.load("readers.containers", source.data)
    if "el_blk_ids_global" in content:
        raise one_part("join the parts with `epu`")
    axes = [content[f"coord{axis}"] for axis in "xyz" if f"coord{axis}" in content]
    blocks = list(_sets(content, "eb", "connect"))
    if not blocks or not (axes or "coord" in content):
        raise truncated("it lacks the coordinates or the element blocks of an Exodus file")
    points = np.column_stack(axes or list(content["coord"])).astype(np.float64)
    parts = [_block(content, k) for k, _, _ in blocks]
    elements = Elements.join(parts)
    elements.reorder_edges(_EDGE_ORDER)
    draft = Draft(points, elements, labels=Labels("element {}", np.arange(len(elements)) + 1))
    block = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    for index, (_, name, number) in enumerate(blocks):
        draft.groups.append(Group(np.flatnonzero(block == index), name, number))
    kinds = [text(content[f"connect{k}@elem_type"]).lower() for k, _, _ in blocks]
    shells, taken = np.array(["shell" in kind for kind in kinds])[block], set()
    side_sets = list(_sets(content, "ss", "elem_ss"))
    # With three coordinates, a triangle is a shell by the standard, but not to every writer.
    if points.shape[1] == 3 and elements.dimension == 2:
        numbers = np.concatenate([[3], *(content[f"side_ss{k}"] for k, _, _ in side_sets)])
        shells |= (elements.corners == 3) & (numbers.min() > 2) & (numbers.max() > 3)
    for k, name, number in side_sets:
        sides = _side_set(content, k, elements, shells)
        draft.groups.append(Group(draft.append(sides), name, number))
        taken.add(name or number)
    for k, name, number in _sets(content, "ns", "node_ns"):
        nodes = content[f"node_ns{k}"].astype(np.int64) - 1
        if nodes.min() < 0 or nodes.max() >= len(points):
            raise truncated("a node set refers to a node that is not defined")
        if not name or name not in taken:
            draft.groups.append(Group(nodes, name or f"nodeset_{number}", of="points"))
    return draft
