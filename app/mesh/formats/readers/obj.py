"""Wavefront's OBJ: faces and polylines, tagged by their group, object or material."""

from __future__ import annotations

import re

import numpy as np

from app.mesh.formats.draft import Draft, Elements, Group
from app.mesh.formats.lists import check_whole, uncommented
from app.mesh.formats.numbers import Text
from app.mesh.formats.source import Source, decode, truncated
from app.mesh.repair import Labels
from app.runtime.arrays import Ints
from app.runtime.errors import InputError

_NAMING = (b"g", b"o", b"usemtl")
_KNOWN = {b"", b"v", b"f", b"l", *_NAMING, b"vt", b"vn", b"vp", b"p", b"s", b"mg", b"mtllib"}
_KNOWN |= {b"usemap", b"maplib", b"lod", b"bevel", b"c_interp", b"d_interp"}


def read(source: Source) -> Draft:
    text = uncommented(source.text)
    if b"\\" in text:  # join continued lines, and keep the numbers of those that follow
        text = re.sub(rb"(?m)^(?:.*\\[ \t]*\n)+.*", _joined, text)
    lines = text.split(b"\n")
    words = np.array([b"".join(line.split(None, 1)[:1])[:9].lower() for line in lines])
    for k in np.flatnonzero(~np.isin(words, list(_KNOWN)))[:1]:
        raise InputError(
            f"line {k + 1}: {decode(lines[k].strip()[:30])!r} is no OBJ statement for polygons; "
            "check that the file is a whole OBJ file"
        )

    def numbers_of(*keywords: bytes) -> Text:
        wanted = np.isin(words, keywords)
        kept = (line.lstrip()[1:] if use else b"" for line, use in zip(lines, wanted, strict=True))
        numbers = Text(re.sub(rb"/\S*", b"", b"\n".join(kept)))
        for line in np.setdiff1d(np.flatnonzero(wanted) + 1, numbers.lines)[:1]:
            raise truncated(f"line {line} has no numbers")
        return numbers

    vertices, faces = numbers_of(b"v"), numbers_of(b"f", b"l")
    flat = bool((vertices.widths == 2).all())
    points = vertices.columns(vertices.rows(len(vertices.lines), 3 - flat), 0, 3 - flat)
    nodes = faces.take(len(faces.values), "i8")
    defined = np.repeat(np.searchsorted(vertices.lines, faces.lines), faces.widths)
    nodes = np.where(nodes < 0, nodes + defined, nodes - 1)
    elements = Elements.of(nodes, faces.widths, np.where(words[faces.lines - 1] == b"l", 1, 2))
    groups = [group for word in _NAMING for group in _groups(lines, words, word, faces.lines)]
    draft = Draft(points, elements, groups, Labels("the cell on line {}", faces.lines))
    check_whole(draft, text)
    return draft


def _joined(match: re.Match[bytes]) -> bytes:
    return re.sub(rb"\\[ \t]*\n", b" ", match[0]) + b"\n" * match[0].count(b"\n")


def _groups(lines: list[bytes], words: Ints, word: bytes, element_lines: Ints) -> list[Group]:
    """A naming statement holds for the elements up to the next of its kind."""
    starts = np.flatnonzero(words == word)
    bounds = np.searchsorted(element_lines, np.append(starts, len(lines)) + 1)
    groups = []
    for k, start in enumerate(starts):
        names = decode(lines[start]).split()[1:]
        for name in names if word == b"g" else [" ".join(names)]:
            if name.lower() not in ("", "none", "(null)"):
                groups.append(Group(np.arange(bounds[k], bounds[k + 1]), name))
    return groups
