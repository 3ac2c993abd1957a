"""The XML of legacy DOLFIN, with tags inline or in mesh functions of their own."""

from __future__ import annotations

from xml.etree.ElementTree import Element

import numpy as np

from app.mesh.formats.draft import Draft, Elements, numbered_groups
from app.mesh.formats.numbers import Text, find_numbers, whole
from app.mesh.formats.source import Source, naming, truncated
from app.mesh.repair.work import first_equal, scramble
from app.runtime.arrays import Floats, Ints
from app.runtime.errors import InputError

#: Cell type: its dimension, and its corners in our order.
_TYPES = {
    "triangle": (2, [0, 1, 2]),
    "quadrilateral": (2, [0, 1, 3, 2]),
    "tetrahedron": (3, [0, 1, 2, 3]),
    "hexahedron": (3, [0, 1, 3, 2, 4, 5, 7, 6]),
}


def _table(parent: Element | None, *names: str) -> Floats:
    """Some attributes of each child, whose number the parent states."""
    if parent is None or int(parent.get("size", -1)) != len(parent):
        raise truncated("a list of vertices, cells or values is missing, or not of its stated size")
    words = " ".join(child.get(name, "") for child in parent for name in names)
    try:
        return Text(words.encode()).values.reshape(len(parent), len(names))
    except (InputError, ValueError):
        raise truncated(f"its {parent.tag} lack a number for one of {', '.join(names)}") from None


def _integers(parent: Element | None, *names: str) -> Ints:
    table = _table(parent, *names)
    if names[-1] == "value":  # DOLFIN marks an entity with no tag by the largest integer
        table[table[:, -1] >= 2**31 - 1, -1] = 0
    return whole(table, lambda _: f"in the attributes {', '.join(names)}")


def read(source: Source) -> Draft:
    mesh = source.xml().find("mesh")
    if mesh is None:
        raise InputError("it holds no DOLFIN <mesh>; give a file of tags to -mesh_tags")
    if (kind := mesh.get("celltype")) not in _TYPES:
        raise InputError(f"the cell type {kind!r} is not read; use triangles or tetrahedra")
    dimension, corners = _TYPES[kind]
    vertices = _table(mesh.find("vertices"), "index", *"xyz"[: int(mesh.get("dim", 3))])
    cells = _integers(mesh.find("cells"), "index", *(f"v{k}" for k in corners))
    cells = cells[find_numbers(cells[:, 0], np.arange(len(cells)), "cell", lambda _: "the mesh")]
    known = whole(vertices[:, 0], lambda _: "a vertex")
    order = find_numbers(known, np.arange(len(known)), "vertex", lambda _: "the mesh")
    draft = Draft(vertices[order, 1:], Elements.block(cells[:, 1:], len(corners), 0, dimension))
    for values in mesh.iterfind("domains/mesh_value_collection"):
        _add(draft, values)
    stem, _, ending = source.path.name.rpartition(".xml")
    for name in (f"{stem}_{part}_region.xml{ending}" for part in ("facet", "physical")):
        path = source.path.with_name(name)
        if path.is_file() and not (source.has_tag_file and "_facet_region" in name):
            with naming(name):
                add_tags(draft, Source.load(path))
            draft.notes.append(f"took the tags in {name}")
    return draft


def add_tags(draft: Draft, source: Source) -> None:
    root = source.xml()
    lists = [*root.iter("mesh_value_collection")] or [*root.iter("mesh_function")]
    if not lists:
        raise InputError("it holds no DOLFIN <mesh_function>; check the path")
    for values in lists:
        _add(draft, values)


def _add(draft: Draft, values: Element) -> None:
    elements, top = draft.elements, draft.elements.dimension
    cells, dimension = np.flatnonzero(elements.dimensions == top), int(values.get("dim", -1))
    if dimension < top - 1:
        draft.notes.append("dropped the tags of points or edges, which are no faces or cells")
        return
    if values.tag == "mesh_function":
        index, tags = _integers(values, "index", "value").T
        local = 0 * index
    else:
        index, local, tags = _integers(values, "cell_index", "local_entity", "value").T
    if dimension < top:
        if (elements.sizes[cells] != top + 1).any():
            raise InputError("facet tags are read only on triangles and tetrahedra; use XDMF")
        # DOLFIN sorts the corners of each cell, and its facet k lies opposite corner k.
        corners = np.sort(elements.take(cells).nodes.reshape(len(cells), -1), axis=1)
        facets = corners[:, [np.delete(np.arange(top + 1), k) for k in range(top + 1)]]
        if values.tag == "mesh_function":
            index, local = np.divmod(_numbered(facets.reshape(-1, top), index, tags), top + 1)
    if dimension > top or ((index < 0) | (index >= len(cells)) | (local < 0) | (local > top)).any():
        raise InputError("it tags cells that the mesh lacks; give the tags of this mesh")
    if dimension == top:
        draft.groups += numbered_groups(tags, cells[index])
    else:
        tagged = Elements.block(facets[index, local][tags != 0], top)
        draft.groups += numbered_groups(tags[tags != 0], draft.append(tagged))


def _numbered(facets: Ints, index: Ints, tags: Ints) -> Ints:
    """The row of ``facets`` for each of DOLFIN's numbers.

    Its versions number facets in lexical order, or as they first occur. The right order puts all
    the tags on the boundary, or a tag on all of it.
    """
    first, uses = np.unique(first_equal(scramble(facets).sum(axis=1)), return_counts=True)
    if np.array_equal(np.sort(index), np.arange(len(first))):
        orders = (np.lexsort(facets[first].T[::-1]), np.arange(len(first)))
        for order in orders:
            outer, tagged = uses[order[index]] == 1, tags != 0
            if outer[tagged].all() or (tagged[outer].all() and not tagged.all()):
                return first[order[index]]
    raise InputError(
        "its facet numbers do not fit the mesh; read both in FEniCS and write the function again, "
        "which lists the facets by their cells"
    )
