"""The nodes, elements, sets and surfaces of one Abaqus part."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from app.mesh.formats.draft import Draft, Elements, Group
from app.mesh.formats.numbers import find_numbers
from app.mesh.formats.readers.abaqus.deck import Card, element_shape
from app.mesh.repair import Labels
from app.mesh.repair.work import counted
from app.runtime.arrays import Floats, Ints, offsets_of, ranges

NONE = np.zeros(0, dtype=np.int64)
#: By a solid's corners, the place of each of Abaqus's faces among ours.
_FACE_ORDER = {4: [3, 0, 1, 2], 5: [4, 0, 1, 2, 3], 6: [3, 4, 0, 1, 2], 8: [4, 5, 0, 1, 2, 3]}
#: What a surface may take of its members, in place of a side's number.
OUTER, SHELL, NODES = -1, -2, -3


class Part:
    """Nodes, elements and sets that share one numbering."""

    def __init__(self) -> None:
        self.node_numbers, self.points = [NONE], [np.zeros((0, 3))]
        self.numbers = [NONE]
        self.skipped = NONE
        self.elements: list[Elements] = []
        self.sets: dict[str, dict[str, Ints]] = {"nset": {}, "elset": {}}
        self.hidden: set[str] = set()
        self.surfaces: dict[str, list[tuple[Ints, int]]] = defaultdict(list)

    def add_to_set(self, kind: str, card: Card, numbers: Ints) -> None:
        if name := card.name(kind):
            self.sets[kind][name] = np.union1d(self.sets[kind].get(name, NONE), numbers)
            if "internal" in card.parameters:
                self.hidden.add(name)

    def add_nodes(self, card: Card) -> None:
        if card.name("system") not in ("", "r"):
            raise card.error("only Cartesian nodes are read; export the mesh without SYSTEM=")
        text = card.numbers()
        rows = text.rows(len(text.lines), 3)
        points = np.zeros((len(rows), 3))
        points[:, :2] = text.columns(rows, 1, 3)
        points[text.widths > 3, 2:] = text.columns(rows[text.widths > 3], 3, 4)
        self.points.append(points)
        self.node_numbers.append(text.integers(text.offsets[rows]))
        self.add_to_set("nset", card, self.node_numbers[-1])

    def add_elements(self, card: Card) -> None:
        if (shape := element_shape(card)) is None:
            firsts = [int(row[0]) for row in card.rows() if row[0].isdecimal()]
            self.skipped = np.append(self.skipped, np.array(firsts, dtype=np.int64))
            self.add_to_set("elset", card, NONE)
            return
        text, width = card.numbers(), shape[0] + 1
        table = text.table(-(-len(text.values) // width), width, "i8")
        self.numbers.append(table[:, 0])
        self.elements.append(Elements.block(table[:, 1:], *shape[1:]))
        self.add_to_set("elset", card, table[:, 0])

    def members(self, kind: str, word: str, card: Card) -> Ints:
        """The numbers that a word of a set or surface stands for."""
        if word.isdecimal():
            return np.array([int(word)])
        if word not in self.sets[kind]:
            raise card.error(f"the set {word!r} is not defined; define it before this line")
        return self.sets[kind][word]

    def generated(self, kind: str, card: Card) -> Ints:
        known = np.concatenate(self.node_numbers if kind == "nset" else self.numbers)
        text, found = card.numbers(), [NONE]
        for row in text.rows(len(text.lines), 2):
            first, last, step = [*text.integers(np.arange(*text.offsets[row : row + 2])), 1][:3]
            found.append(known[(known >= first) & (known <= last) & ((known - first) % step == 0)])
        return np.concatenate(found)

    def place(self, card: Card) -> None:
        """Apply an instance's translation, then its rotation about an axis through two points."""
        values = card.numbers().values
        if len(values) not in (0, 2, 3, 10):
            raise card.error("an instance takes a translation, then two points and an angle")
        points = np.concatenate(self.points)
        points[:, : len(values[:3])] += values[:3]
        if len(values) == 10:
            from scipy.spatial.transform import Rotation

            axis = (values[6:9] - values[3:6]) / np.linalg.norm(values[6:9] - values[3:6])
            points = Rotation.from_rotvec(np.radians(values[9]) * axis).apply(points - values[3:6])
            points += values[3:6]
        self.points = [points]

    def draft(self) -> Draft:
        points, node_numbers = np.concatenate(self.points), np.concatenate(self.node_numbers)
        elements, numbers = Elements.join(self.elements), np.concatenate(self.numbers)
        elements.nodes = find_numbers(
            node_numbers, elements.nodes, "node", lambda k: f"element {numbers[elements.owner(k)]}"
        )
        starts = offsets_of(elements.sizes)[:-1]
        _ends_first(elements, starts, points)
        find_numbers(numbers, NONE, "element", str)
        draft = Draft(points, elements, labels=Labels("element {}", numbers))
        groups, cells = [], elements.dimensions == elements.dimension
        for name, sides in self.surfaces.items():
            for members, side in sides:
                if side == NODES:
                    nodes = np.flatnonzero(np.isin(node_numbers, members))
                    groups.append(Group(nodes, name, of="points"))
                    continue
                own = np.isin(numbers, members)
                chosen = np.flatnonzero(own & cells)
                groups.append(Group(np.flatnonzero(own & ~cells), name))
                if side == OUTER:
                    groups.append(Group(chosen, name, of="outline"))
                elif side != SHELL:
                    groups.append(Group(draft.append(_faces(elements, chosen, side)), name))
        covered = {}
        for name, members in self.sets["elset"].items():
            chosen = np.flatnonzero(np.isin(numbers, members))
            covered[name] = elements.nodes[ranges(starts[chosen], elements.sizes[chosen])]
            groups.append(Group(chosen, name))
        for name, members in self.sets["nset"].items():
            nodes = np.flatnonzero(np.isin(node_numbers, members))
            repeats_elset = name in covered and np.array_equal(nodes, np.unique(covered[name]))
            if not repeats_elset and name not in self.surfaces:
                groups.append(Group(nodes, name, of="points"))
        draft.groups = [group for group in groups if group.name not in self.hidden]
        for kind, known in (("nset", node_numbers), ("elset", numbers)):
            for name, members in self.sets[kind].items():
                if lost := len(np.setdiff1d(members, np.append(known, self.skipped))):
                    draft.notes.append(f"dropped from '{name}' {counted(lost, 'undefined number')}")
        draft.notes += _lost_lines(np.append(numbers, self.skipped))
        return draft


def _lost_lines(numbers: Ints) -> list[str]:
    """A deck has no counts, so only a stray gap in the numbers shows that a line was lost."""
    numbers = np.sort(numbers)
    steps = np.diff(numbers)
    gaps = numbers[:-1][steps == 2] + 1
    if not 0 < len(gaps) <= 3 or 3 * len(gaps) > len(numbers):
        return []
    return [f"warning: the numbers of the elements skip {gaps[0]}; check that no line is lost"]


def _faces(elements: Elements, cells: Ints, side: int) -> Elements:
    """One side, as Abaqus counts them from 0, of each of some cells."""
    sides = np.full(len(cells), side)
    if elements.dimension == 3:
        for corners, order in _FACE_ORDER.items():
            sides[elements.corners[cells] == corners] = order[side] if side < len(order) else -1
    return elements.sides(cells, sides)


def _ends_first(elements: Elements, starts: Ints, points: Floats) -> None:
    """Abaqus lists a three-node curve as end, middle, end; some converters put the middle last."""
    first = starts[(elements.dimensions == 1) & (elements.sizes == 3)]
    a, b, c = (points[elements.nodes[first + k]] for k in range(3))
    first = first[np.linalg.norm(c - a, axis=1) > np.linalg.norm(b - a, axis=1)]
    nodes = elements.nodes
    nodes[first + 1], nodes[first + 2] = nodes[first + 2], nodes[first + 1]
