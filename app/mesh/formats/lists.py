"""What the plain formats share: comments, keyword sections and lists of polygons."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import shapely

from app.mesh.formats.draft import Draft, Elements
from app.mesh.formats.numbers import Text
from app.mesh.formats.source import truncated
from app.runtime.arrays import Bools, Floats, Ints, offsets_of, ranges
from app.runtime.errors import InputError

NO_LINE_END = "the last line has no line end: check that the file is whole"
_KEYWORD = re.compile(rb"(?<!\S)(?!(?i:nan|inf|infinity)\b)[A-Za-z]{3}\w*(?:[ \t]+[A-Za-z]{2}.*)?")


def uncommented(text: bytes) -> bytes:
    return re.sub(rb"#.*", b"", text)


def sections(
    text: bytes, keyword: re.Pattern[bytes] = _KEYWORD
) -> Iterator[tuple[bytes, bytes, int]]:
    """Each keyword, with the text up to the next and the line on which that text starts."""
    found = list(keyword.finditer(text))
    line, counted_to = 1, 0
    for match, following in zip(found, [*found[1:], None], strict=False):
        line, counted_to = line + text.count(b"\n", counted_to, match.end()), match.end()
        yield match[0], text[match.end() : following.start() if following else None], line


def point_rows(numbers: Text, rows: Ints) -> Floats:
    """The first two or three numbers of equally long rows."""
    widths = numbers.widths[rows]
    width = int(np.median(widths)) if len(rows) else 3
    numbers.require(rows, widths == width, f"the other points have {width} numbers each")
    return numbers.columns(rows, 0, min(width, 3))


def counted_polygons(numbers: Text, starts: Ints, base: int) -> Elements:
    """Polygons stored from each of ``starts`` as a count and that many indices from ``base``."""
    sizes = numbers.integers(starts)
    return Elements.of(numbers.integers(ranges(starts + 1, sizes)) - base, sizes)


def typed_rows(
    numbers: Text, rows: Ints, column: int, types: dict[int, tuple[int, int]], spare: int = 0
) -> Elements:
    """Rows with a type in one column, then corners from 0, then up to ``spare`` more numbers.

    ``types`` gives each type's dimension and corners.
    """
    kinds = numbers.integers(numbers.offsets[rows] + column)
    numbers.require(rows, np.isin(kinds, list(types)), "the element's type is unknown")
    dimensions, sizes = np.array([types.get(k, (0, 0)) for k in range(max(types) + 1)])[kinds].T
    same = dimensions == dimensions.max(initial=0)
    numbers.require(rows, same, "the element has fewer dimensions than the others in its list")
    extra = numbers.widths[rows] - column - 1 - sizes
    fits = (extra >= 0) & (extra <= spare)
    numbers.require(rows, fits, "the element has the wrong number of points for its type")
    nodes = numbers.integers(ranges(numbers.offsets[rows] + column + 1, sizes))
    return Elements.of(nodes, sizes, dimensions)


def note_last_line(draft: Draft, *texts: bytes) -> Draft:
    """Counts do not show a cut inside the last number."""
    if any(map(ends_mid_line, texts)):
        draft.notes.append(NO_LINE_END)
    return draft


def check_whole(draft: Draft, text: bytes) -> None:
    """Look for signs of truncation in a format that has no counts and no closing word.

    Points come before cells, so a file that was cut leaves points beyond its last cell.
    """
    nodes, points = draft.elements.nodes, draft.points
    used = np.zeros(len(points), dtype=bool)
    used[nodes[(nodes >= 0) & (nodes < len(used))]] = True
    draft.stranded = count = _stranded(draft, used)
    if count and ends_mid_line(text):
        raise truncated(f"its last line is unfinished, and {count:,} points belong to no cell")
    if count > max(5, 0.1 * len(used)):
        raise InputError(
            f"the file looks truncated: {count:,} of its {len(used):,} points belong to no "
            "cell; export it again, without loose points"
        )
    if count:
        draft.notes.append("some points belong to no cell: check that the file is whole")
    elif ends_mid_line(text):
        draft.notes.append(NO_LINE_END)


def ends_mid_line(text: bytes) -> bool:
    return bool(text[text.rfind(b"\n") + 1 :].strip())


def _stranded(draft: Draft, used: Bools) -> int:
    """How many unused points a lost cell could have had: in the cells' plane, and on none."""
    elements, points = draft.elements, draft.points
    if elements.dimension == 3:
        return int((~used).sum())
    cells = (elements.dimensions == 2) & (elements.corners >= 3)
    valid = (elements.nodes >= 0) & (elements.nodes < len(points))
    if used.all() or not (cells.any() and valid.all() and np.isfinite(points).all()):
        return 0
    loose, extent = points[~used], np.ptp(points[used], axis=0)
    if len(extent) == 3:
        normal = int(np.argmin(extent))
        height = np.abs(loose[:, normal] - points[used][0, normal])
        loose = np.delete(loose[height <= 1e-3 * extent.max()], normal, axis=1)
        points = np.delete(points, normal, axis=1)
    sides = elements.corners[cells]
    corners = points[elements.nodes[ranges(offsets_of(elements.sizes)[:-1][cells], sides)]]
    rings = shapely.linearrings(corners, indices=np.repeat(np.arange(len(sides)), sides))
    tree = shapely.STRtree(shapely.polygons(rings))
    covered = tree.query(shapely.points(loose), "dwithin", 1e-9 * extent.max())[0]
    return len(loose) - len(np.unique(covered))
