"""The syntax of an Abaqus input file: keyword cards, their data lines, and element types."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from app.mesh.formats.lists import sections
from app.mesh.formats.numbers import Text
from app.mesh.formats.shapes import CORNERS
from app.mesh.formats.source import Source, decode
from app.runtime.errors import InputError

#: The most files that one deck may include.
MOST_INCLUDES = 200

_CARD = re.compile(rb"^[ \t]*\*(?:.*,[ \t]*\n(?=[ \t]*[A-Za-z][\w ]*=))*.*", re.M)
_CELL = re.compile(
    r"(?:C[PG]?(?:S|E|EG|AX)|(?:DC|DCC|AC|EC|FC|EMC|COH|C)(?:2D|AX)|(?:SF)?M3D|R3D|D?S|STRI)"
    r"([34689])[A-Z0-9]*"
)
_CURVE = re.compile(r"(?:T[23]D|R2D|RB[23]D|DC1D|[RMF]AX|F2D)([23])[A-Z]*|B[23]([123])[A-Z]*")
_VOLUME = re.compile(r"(?:D?C|DCC|AC|EC|FC|EMC|COH|Q)3D(\d+)[A-Z]*|SC([68])[A-Z]*")
_POINT = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING.|DASHPOT.|CONN[23]D2|DCOUP[23]D")


@dataclass
class Card:
    """A keyword line and the data below it. Keyword and parameter names are in lower case."""

    keyword: str
    parameters: dict[str, str]
    data: bytes
    line: int

    def name(self, parameter: str) -> str:
        return self.parameters.get(parameter, "").lower()

    def numbers(self) -> Text:
        data = re.sub(rb",(?=[ \t]*,[ \t,]*[^\s,])", b",0", self.data)  # a blank field is zero
        return Text(data.replace(b",", b" "), self.line)

    def rows(self) -> list[list[str]]:
        lines = (decode(line).lower().split(",") for line in self.data.split(b"\n"))
        rows = ([word.strip().replace('"', "") for word in line if word.strip()] for line in lines)
        return [row for row in rows if row]

    def error(self, message: str) -> InputError:
        return InputError(f"line {self.line}: {message}")


def cards(source: Source) -> Iterator[Card]:
    """The cards of a file and of those it includes."""
    budget = [MOST_INCLUDES]

    def expanded(file: Source) -> bytes:
        def include(match: re.Match[bytes]) -> bytes:
            budget[0] -= 1
            if budget[0] < 0:
                raise InputError(f"it includes more than {MOST_INCLUDES} files, or itself")
            name = decode(match[3]).strip().strip('"')
            card = b"" if match[2].lower() == b"include" else match[1] + match[4] + b"\n"
            return card + expanded(Source.load(source.companion(name)))

        text = re.sub(rb"(?m)^[ \t]*\*\*.*", b"", file.text)
        naming = (
            rb"(?mi)^([ \t]*\*(include|node|element)[ \t]*(?:,.*)?),[ \t]*input[ \t]*=([^,\n]*)(.*)"
        )
        return re.sub(naming, include, text)

    for head, data, line in sections(expanded(source), _CARD):
        keyword, *words = re.findall(r'(?:"[^"]*"|[^,])+', decode(head))
        pairs = (word.partition("=") for word in words)
        parameters = {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs}
        yield Card("".join(keyword.lower().split()).lstrip("*"), parameters, data, line)


def element_shape(card: Card) -> tuple[int, ...] | None:
    """A type's nodes, corners, nodes inside each edge and a solid's dimension; None for a point."""
    kind = card.name("type").upper()
    if (match := _VOLUME.fullmatch(kind)) and (nodes := int(match[1] or match[2])) in CORNERS:
        return nodes, CORNERS[nodes], int(nodes > 8), 3
    if match := _CELL.fullmatch(kind) or re.fullmatch(r"CP[SE]G?([3468])[A-Z]*", kind):
        nodes = int(match[1])
        return nodes, 3 if nodes in (3, 6) else 4, int(nodes > 4)
    if match := _CURVE.fullmatch(kind):
        return int(match[1]) if match[1] else 2 + (match[2] == "2"), 2, 0
    if _POINT.fullmatch(kind):
        return None
    raise card.error(f"the element type {kind!r} is unknown; use one such as CPS3, CPE4 or C3D4")


def names_cells(card: Card) -> bool:
    """Whether a card that lists rows has the type of a cell."""
    kind = card.name("type").upper()
    return bool(card.data.strip() and (_VOLUME.fullmatch(kind) or _CELL.fullmatch(kind)))
