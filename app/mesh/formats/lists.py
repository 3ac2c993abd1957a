"""What the plain formats share: comments, keyword sections and lists of polygons."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from app.mesh.formats.draft import Draft, Elements
from app.mesh.formats.numbers import Text
from app.mesh.formats.source import truncated
from app.runtime.arrays import Floats, Ints, ranges
from app.runtime.errors import InputError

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


def check_whole(draft: Draft, text: bytes) -> None:
    """Look for signs of truncation in a format that has no counts and no closing word.

    Points come before cells, so a file that was cut leaves points that no element uses.
    """
    nodes = draft.elements.nodes
    used = np.zeros(len(draft.points), dtype=bool)
    used[nodes[(nodes >= 0) & (nodes < len(used))]] = True
    loose = draft.points[~used]
    open_end = bool(text[text.rfind(b"\n") + 1 :].strip())
    count = 0
    if len(loose) and used.any() and np.isfinite(draft.points).all():
        from scipy.spatial import cKDTree

        count = np.count_nonzero(cKDTree(draft.points[used]).query(loose)[0])
        if count and open_end:
            raise truncated(f"its last line is unfinished, and {count:,} points belong to no cell")
        if count > max(5, 0.1 * len(used)):
            raise InputError(
                f"the file looks truncated: {count:,} of its {len(used):,} points belong to no "
                "cell; export it again, without loose points"
            )
    if open_end or count:
        sign = "the last line has no line end" if open_end else "some points belong to no cell"
        draft.notes.append(f"{sign}: check that the file is whole")
