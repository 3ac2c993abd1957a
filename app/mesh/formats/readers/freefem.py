"""FreeFEM's .msh: three counts, then points, cells and boundary faces, each with a label."""

from __future__ import annotations

import numpy as np

from app.mesh.formats.draft import Draft, Elements, numbered_groups
from app.mesh.formats.lists import note_last_line
from app.mesh.formats.numbers import Text
from app.mesh.formats.source import Source, truncated
from app.mesh.repair import Labels


def read(source: Source) -> Draft:
    numbers = Text(source.text)
    points, cells, faces = map(int, numbers.take(3, "i8"))
    dimension = 3 if len(numbers.widths) > 1 and numbers.widths[1] == 4 else 2
    if min(points, cells) < 1:
        raise truncated("its first line states no points or no cells")
    draft = Draft(numbers.table(points, dimension + 1, "f8")[:, :-1], Elements.join([]))
    for count, corners in ((cells, dimension + 1), (faces, dimension)):
        table = numbers.table(count, corners + 1, "i8")
        own = draft.append(Elements.block(table[:, :-1] - 1, corners, 0, corners - 1))
        draft.groups += numbered_groups(table[:, -1], own)
    numbers.finish()
    draft.labels = Labels("element {} (counting from 1)", np.arange(cells + faces) + 1)
    return note_last_line(draft, source.text)
