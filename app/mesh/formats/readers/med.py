"""Salome's MED: each element has a family, and each family lies in some named groups."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from app.mesh.formats import apart
from app.mesh.formats.draft import Draft, Elements, Group, by_value
from app.mesh.formats.readers.containers import text
from app.mesh.formats.source import Source, one_part, truncated
from app.mesh.repair import Labels
from app.runtime.arrays import Floats, Ints
from app.runtime.errors import InputError

#: Element type: (dimension, nodes, corners). MED orders corners and edges as a mirror image of VTK.
_TYPES = {
    "PO1": (0, 1, 1),
    **{f"SE{size}": (1, size, 2) for size in (2, 3, 4)},
    **{f"TR{size}": (2, size, 3) for size in (3, 6, 7)},
    **{f"QU{size}": (2, size, 4) for size in (4, 8, 9)},
    **{"TE4": (3, 4, 4), "PY5": (3, 5, 5), "PE6": (3, 6, 6), "HE8": (3, 8, 8), "O12": (3, 12, 12)},
    **{"T10": (3, 10, 4), "P13": (3, 13, 5), "P15": (3, 15, 6), "P18": (3, 18, 6)},
    **{"H20": (3, 20, 8), "H27": (3, 27, 8)},
}
_NAME_LENGTH = 80


def _sizes(index: Ints, total: int) -> Ints:
    sizes = np.diff(index.astype(np.int64))
    if index[0] != 1 or sizes.min() < 1 or sizes.sum() != total:
        raise truncated("the index of its polygons or polyhedra does not fit their nodes")
    return sizes


def _elements(content: dict[str, Floats], path: str) -> Elements:
    kind, nodes = path[-3:], content[f"{path}/NOD"].astype(np.int64) - 1
    if kind in ("POG", "PO2"):
        sizes, order = _sizes(content[f"{path}/INN"], len(nodes)), 1 + (kind == "PO2")
        return Elements.of(nodes, sizes, 2, sizes // order, order - 1)
    if kind == "POE":
        sizes = _sizes(content[f"{path}/INN"], len(nodes))
        return Elements.polyhedra(_sizes(content[f"{path}/IFN"], len(sizes)), sizes, nodes)
    if kind not in _TYPES:
        raise InputError(f"the element type {kind!r} is not read; export standard elements")
    dimension, size, corners = _TYPES[kind]
    return Elements.block(nodes.reshape(size, -1).T, corners, int(size > corners), dimension)


def _families(content: dict[str, Floats], mesh: str) -> dict[int, list[str]]:
    """The groups of each family of elements, which has a negative number, and of nodes."""
    families = {}
    for key, names in content.items():
        if key.startswith((f"FAS/{mesh}/", f"ENS_MAA/{mesh}/FAS/")) and key.endswith("/GRO/NOM"):
            rows = np.frombuffer(names.tobytes(), np.uint8).reshape(-1, _NAME_LENGTH)
            families[int(content[key.removesuffix("/GRO/NOM") + "@NUM"])] = [*map(text, rows)]
    return families


def read(source: Source) -> Draft:
    content = apart.load("readers.containers", source.data)
    steps = [
        match for key in content if (match := re.fullmatch("(ENS_MAA/([^/]+).*)/NOE/COO", key))
    ]
    if not steps:
        raise InputError("it holds no unstructured MED mesh; export the mesh itself")
    root, name = steps[0].groups()
    if any(key.startswith(("JNT/", f"ENS_MAA/{name}/JNT/")) for key in content):
        raise one_part("export the mesh before it is split")
    coordinates = content[f"{root}/NOE/COO"].astype(np.float64)
    points = coordinates.reshape(-1, int(content[f"{root}/NOE/COO@NBR"])).T
    paths = [key[:-4] for key in content if re.fullmatch(re.escape(root) + "/MAI/.../NOD", key)]
    parts = [_elements(content, path) for path in paths]
    draft = Draft(points, Elements.join(parts))
    cells_so_far = np.cumsum(draft.elements.dimensions == draft.elements.dimension)
    draft.labels = Labels("cell {} (counting from 1)", cells_so_far)
    if len({step[2] for step in steps}) > 1:
        draft.notes.append(f"warning: the file holds several meshes; took the first, {name!r}")
    numbers = [
        content.get(f"{path}/FAM", np.zeros(len(part))).reshape(len(part))
        for path, part in zip(paths, parts, strict=True)
    ]
    families, members = _families(content, name), defaultdict(list)
    for family, own in by_value(np.concatenate([np.zeros(0), *numbers])):
        for group in families.get(family, ()):
            members[group].append(own)
    draft.groups = [Group(np.concatenate(own), group) for group, own in members.items()]
    nodes = defaultdict(list)
    for family, own in by_value(content.get(f"{root}/NOE/FAM", np.zeros(0))[: len(points)]):
        for group in set(families.get(family, ())) - set(members):
            nodes[group].append(own)
    draft.groups += [Group(np.concatenate(nodes[key]), key, of="points") for key in sorted(nodes)]
    return draft
