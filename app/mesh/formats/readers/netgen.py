"""Netgen's .vol, through meshio. The names are read here, as meshio loses those that repeat."""

from __future__ import annotations

import io
import re

import numpy as np
from meshio.netgen._netgen import read_buffer

from app.mesh.formats.draft import Draft, Elements, Group, by_value
from app.mesh.formats.lists import sections, uncommented
from app.mesh.formats.source import Source, decode, truncated
from app.mesh.repair import Labels

_KEYWORD = re.compile(rb"(?m)^[ \t]*[a-z]\w{3}.*")
_READ = re.compile(rb"dimension|points|(?:surface|volume)elements.*|edgesegments.*")
_CORNERS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6}


def read(source: Source) -> Draft:
    text, end, _ = uncommented(source.text).partition(b"endmesh")
    if not end:
        raise truncated("it has no line `endmesh`")
    kept, names = [b"mesh3d"], {}
    for word, body, line in sections(text, _KEYWORD):
        word, rows = word.strip(), [row.strip() for row in body.split(b"\n") if row.strip()]
        if word in (b"materials", b"bcnames"):
            for first, *rest in (row.split(None, 1) for row in rows[1:]):
                names[word == b"materials", int(first)] = decode(b"".join(rest))
        elif _READ.fullmatch(word):
            if word != b"dimension" and int(rows[0]) != len(rows) - 1:
                raise truncated(f"line {line}: {decode(word)} has not the rows that it states")
            kept += [word, *rows]
    mesh = read_buffer(io.StringIO(decode(b"\n".join([*kept, end])).replace("\t", " ")))
    parts = []
    for block in mesh.cells:
        corners = _CORNERS.get(block.type.rstrip("0123456789"), 8)
        table = block.data.astype(np.int64)
        parts.append(Elements.block(table, corners, int(table.shape[1] > corners), block.dim))
    draft = Draft(mesh.points, Elements.join(parts))
    tags, top = np.concatenate(mesh.cell_data["netgen:index"]), draft.elements.dimension
    for dimension in (top - 1, top):
        own = np.flatnonzero(draft.elements.dimensions == dimension)
        for number, members in by_value(tags[own]):
            name = names.get((dimension == top, number), "")
            draft.groups.append(Group(own[members], name, number))
    draft.labels = Labels("cell {} (counting from 1)", np.cumsum(draft.elements.dimensions == top))
    return draft
