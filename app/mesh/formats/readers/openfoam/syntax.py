"""The syntax of OpenFOAM's files: a header, then lists in text or binary, or dictionaries."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from app.mesh.formats.numbers import Binary, Text
from app.mesh.formats.source import Source, decode, plain_text, truncated
from app.runtime.arrays import Floats, Ints, ranges

_COMMENT = rb"//[^\r\n]*|/\*(?s:.*?)(?:\*/|\Z)"
_BLANK = re.compile(rb"\s+|" + _COMMENT)
_HEADER = re.compile(rb"FoamFile\s*\{")
_IN_HEADER = re.compile(rb'"[^"\n]*"|' + _COMMENT + rb'|[^"/{}]+|(?s:.)')
_WORD = re.compile(rb'"[^"]*"|[^\s(){};]+|.', re.S)
_BRACKETS = bytes.maketrans(b"()", b"  ")


def _header(data: bytes) -> tuple[bytes, int]:
    """The header's own entries, without its comments and nested dictionaries, and its end."""
    start, depth = _HEADER.search(data), 1
    own: list[bytes] = []
    for token in _IN_HEADER.finditer(data, start.end()) if start else ():
        depth += (token[0] == b"{") - (token[0] == b"}")
        if not depth:
            return b"".join(own), token.end()
        if depth == 1 and not token[0].startswith(b"/"):
            own.append(token[0])
    raise truncated("it has no FoamFile header")


class FoamFile:
    """A file's content after its header, to be taken in turn."""

    def __init__(self, source: Source) -> None:
        header, end = _header(source.data)
        self.binary = bool(re.search(rb"format\s+binary", header))
        self.compact = b"Compact" in header
        self.order = ">" if b"MSB" in header else "<"
        self.kinds = {
            "i": "i8" if b"label=64" in header else "i4",
            "f": "f4" if b"scalar=32" in header else "f8",
        }
        self.first_line = 1 + plain_text(source.data[:end]).count(b"\n")
        self.data, self.at = source.data[end:], 0
        if not self.binary:
            text = plain_text(self.data)
            self.data = re.sub(_COMMENT, lambda match: b" " + b"\n" * match[0].count(b"\n"), text)

    def word(self) -> str:
        while blank := _BLANK.match(self.data, self.at):
            self.at = blank.end()
        if not (word := _WORD.match(self.data, self.at)):
            raise truncated("it ends inside a list")
        self.at = word.end()
        return decode(word[0])

    def expect(self, *wanted: str) -> str:
        if (word := self.word()) not in wanted:
            raise truncated(f"it has {word[:20]!r} where {wanted[0]!r} is due")
        return word

    def count(self) -> int:
        if not re.fullmatch("[0-9]{1,15}", word := self.word()):
            raise truncated(f"it has {word[:20]!r} where a count is due")
        return int(word)

    def _text(self, nested: bool) -> Text:
        """The numbers up to the bracket that closes the open list."""
        end = self.data.rfind(b")") if nested else self.data.find(b")", self.at)
        if end < self.at:
            raise truncated("it ends inside a list")
        body, line = self.data[self.at : end], self.first_line + self.data.count(b"\n", 0, self.at)
        if body.count(b"(") != body.count(b")"):
            raise truncated("its brackets do not pair")
        self.at = end + 1
        return Text(body.translate(_BRACKETS), line)

    def numbers(self, kind: str, width: int = 1) -> Floats:
        """A list of labels (``"i"``) or of scalars (``"f"``), ``width`` to an item."""
        count = self.count()
        if self.binary and not count:  # its brackets may be left out
            if brackets := re.compile(rb"\s*\(\s*\)").match(self.data, self.at):
                self.at = brackets.end()
            return np.zeros(0, dtype=np.int64)
        if self.expect("(", "{") == "{":
            if count > 10**7:
                raise truncated(f"it repeats one value {count:,} times")
            value = self.count()
            self.expect("}")
            return np.full(count, value)
        if self.binary:
            stream = Binary(self.data, self.at, self.order)
            values = stream.take(count * width, self.kinds[kind])
            self.at = stream.at
            self.expect(")")
            return values
        text = self._text(nested=width > 1)
        values = text.take(count * width, self.kinds[kind])
        text.finish()
        return values

    def faces(self) -> tuple[Ints, Ints]:
        """The size of each face, and all their points."""
        if self.compact:
            offsets, nodes = self.numbers("i"), self.numbers("i")
            if not len(offsets) or offsets[0] or offsets[-1] != len(nodes):
                raise truncated("its offsets do not fit its points")
            return np.diff(offsets), nodes
        count = self.count()
        self.expect("(")
        if self.binary:
            faces = [self.numbers("i") for _ in range(count)]
            return np.array([len(face) for face in faces]), np.concatenate(faces)
        # A size is what stands before an opening bracket: mark each, by a number that no point has.
        self.data = self.data[: self.at] + self.data[self.at :].replace(b"(", b" -1(")
        text = self._text(nested=True)
        values = text.take(len(text.values), "i8")
        marks = np.flatnonzero(values < 0)
        sizes = np.diff(marks, append=len(values) + 1) - 2
        if len(marks) != count or not count or marks[0] != 1:
            raise truncated(f"it states {count:,} faces, and lists {len(marks):,}")
        for mark in marks[values[marks - 1] != sizes][:1]:
            raise truncated(f"{text.where(mark)}: the face has not the points that it states")
        return sizes, values[ranges(marks + 1, sizes)]

    def dictionaries(self) -> Iterator[tuple[str, dict[str, str], Ints]]:
        """Each name in a list of dictionaries, with its entries' first words and its labels."""
        count = self.count()
        self.expect("(")
        for _ in range(count):
            name, entries, labels = self.word().strip('"'), {}, np.zeros(0, dtype=np.int64)
            self.expect("{")
            while (key := self.word()) != "}":
                before = self.at
                entries[key] = word = self.word()
                if key.endswith("Labels"):
                    self.at = self.at if word.startswith("List") else before
                    labels, word = self.numbers("i"), self.word()
                elif word == "List<bool>" and self.binary:
                    size = self.count()
                    if size and self.expect("(", "{") == "(":
                        self.at += size
                depth = int(word == "{")
                while depth or word not in (";", "}"):
                    word = self.word()
                    depth += (word == "{") - (word == "}")
                    if word == "}" and not depth and entries[key] != "{":
                        word = ""
            yield name, entries, labels
        self.expect(")")
