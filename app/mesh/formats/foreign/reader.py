"""A file that meshio reads. What it would pass over in silence is refused first."""

from __future__ import annotations

import re

import numpy as np

from app.mesh.formats import apart, cell_tags
from app.mesh.formats.draft import Draft, Elements, Group
from app.mesh.formats.foreign.names import READ
from app.mesh.formats.source import Source, split_suffix, truncated
from app.runtime.errors import InputError

_CONVERT = "save the mesh as .vtu, for instance from ParaView"
_ALWAYS_TEXT = ("nastran", "avsucd", "mdpa", "permas", "tecplot", "wkt")
_LAST_WORDS = {"nastran": "ENDDATA", "permas": "$END STRUCTURE", "mdpa": "End Elements"}
_KRATOS_SHAPES = {
    **{b"2D3N": b"Triangle2D3", b"2D4N": b"Quadrilateral2D4", b"3D4N": b"Tetrahedra3D4"},
    **{b"3D6N": b"Prism3D6", b"3D8N": b"Hexahedra3D8"},
}


def _with_shapes(text: bytes) -> bytes:
    """Kratos's elements named by their shape, which meshio would guess, and no conditions."""
    text = re.sub(rb"(?s)Begin Conditions.*?End Conditions", b"", text)
    for ending, shape in _KRATOS_SHAPES.items():
        text = re.sub(rb"Begin Elements[ \t]+\w*" + ending, b"Begin Elements " + shape, text)
    return text


def _check_text(form: str, text: bytes) -> None:
    if (word := _LAST_WORDS.get(form)) and word.encode().upper() not in text.upper():
        raise truncated(f"it has no line `{word}`")
    if form == "nastran" and re.search(rb"(?mi)^INCLUDE\b", text):
        raise InputError("its INCLUDE lines are not followed; export the mesh as one file")
    if form == "nastran" and b"BEGIN BULK" not in text:
        raise InputError("it has no line `BEGIN BULK`; put one before its first card")
    if form == "tecplot" and text.startswith(b"#!TDV"):
        raise InputError(f"Tecplot's binary files are not read; {_CONVERT}")
    if form == "tecplot" and len(re.findall(rb"(?mi)^\s*ZONE\b", text)) > 1:
        raise InputError(f"it has several zones, and only a file of one is read; {_CONVERT}")
    if form == "stl" and re.match(rb"\s*solid[^\0]*\Z", text) and b"endsolid" not in text:
        raise truncated("it has no line `endsolid`")
    if form == "mdpa":
        if len(re.findall(rb"(?m)^\s*Begin ", text)) != len(re.findall(rb"(?m)^\s*End ", text)):
            raise truncated("a block has no end")
        blocks = re.findall(rb"(?s)Begin Nodes(.*?)End Nodes", text)
        numbers = [int(n) for block in blocks for n in re.findall(rb"(?m)^\s*(\d+)\s", block)]
        if len(blocks) != 1 or numbers != list(range(1, len(numbers) + 1)):
            raise InputError("its nodes must be one block, numbered 1, 2, 3, ...; renumber them")


def read(source: Source) -> Draft:
    suffix = split_suffix(source.path)[0]
    form = READ.get(suffix, "ansys")
    data = source.text if form in _ALWAYS_TEXT else source.data
    _check_text(form, data)
    data = _with_shapes(data) if form == "mdpa" else data
    layout = re.search(r"\.l?[br][48]l?(?=\.ugrid)", source.path.name.lower())  # as in a.b8.ugrid
    arrays = apart.load("foreign.library", data, form, f"mesh{layout[0] if layout else ''}{suffix}")
    elements = Elements.of(arrays["nodes"], *arrays["columns"].T)
    draft = Draft(arrays["points"], elements)
    if form == "ansys" and elements.dimension < draft.points.shape[1]:
        raise InputError(f"Fluent's cells that are given by their faces are not read; {_CONVERT}")
    tags = {key[5:]: values for key, values in arrays.items() if key.startswith("cell:")}
    cell_tags.add_foreign(draft, tags)
    for key in (key for key in arrays if key.startswith("set:")):
        draft.groups.append(Group(arrays[key].astype(np.int64), key.split(":")[2].strip("'\"")))
    if form == "flac3d":  # it has no count of its cells, and no mark of its end
        draft.stranded = len(draft.points) - len(np.unique(elements.nodes))
    if form in ("ansys", "cgns", "h5m", "mdpa", "permas"):
        draft.notes.append(f"the names and tags in a {suffix} file are not read")
    return draft
