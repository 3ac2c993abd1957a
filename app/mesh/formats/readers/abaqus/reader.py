"""Abaqus input files, flat or made of parts and instances, with their sets and surfaces."""

from __future__ import annotations

import copy
import re
from collections import defaultdict

import numpy as np

from app.mesh.formats.draft import Draft, Elements, Group, join_drafts
from app.mesh.formats.lists import NO_LINE_END, check_whole, ends_mid_line
from app.mesh.formats.numbers import find_numbers
from app.mesh.formats.readers.abaqus.deck import Card, cards, element_shape
from app.mesh.formats.source import Source, truncated
from app.mesh.repair import Labels
from app.mesh.repair.work import counted
from app.runtime.arrays import Floats, Ints, offsets_of, ranges

_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")
_NONE = np.zeros(0, dtype=np.int64)
#: By a solid's corners, the place of each of Abaqus's faces among ours.
_FACE_ORDER = {4: [3, 0, 1, 2], 5: [4, 0, 1, 2, 3], 6: [3, 4, 0, 1, 2], 8: [4, 5, 0, 1, 2, 3]}
#: What a surface may take of its members, in place of a side's number.
_OUTER, _SHELL, _NODES = -1, -2, -3


class _Part:
    """Nodes, elements and sets that share one numbering."""

    def __init__(self) -> None:
        self.node_numbers, self.points = [_NONE], [np.zeros((0, 3))]
        self.numbers = [_NONE]
        self.skipped = _NONE
        self.elements: list[Elements] = []
        self.sets: dict[str, dict[str, Ints]] = {"nset": {}, "elset": {}}
        self.hidden: set[str] = set()
        self.surfaces: dict[str, list[tuple[Ints, int]]] = defaultdict(list)

    def add_to_set(self, kind: str, card: Card, numbers: Ints) -> None:
        if name := card.name(kind):
            self.sets[kind][name] = np.union1d(self.sets[kind].get(name, _NONE), numbers)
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
            self.add_to_set("elset", card, _NONE)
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
        text, found = card.numbers(), [_NONE]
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
        find_numbers(numbers, _NONE, "element", str)
        draft = Draft(points, elements, labels=Labels("element {}", numbers))
        groups, cells = [], elements.dimensions == elements.dimension
        for name, sides in self.surfaces.items():
            for members, side in sides:
                if side == _NODES:
                    nodes = np.flatnonzero(np.isin(node_numbers, members))
                    groups.append(Group(nodes, name, of="points"))
                    continue
                own = np.isin(numbers, members)
                chosen = np.flatnonzero(own & cells)
                groups.append(Group(np.flatnonzero(own & ~cells), name))
                if side == _OUTER:
                    groups.append(Group(chosen, name, of="outline"))
                elif side != _SHELL:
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
        return draft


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


class _Model:
    """The parts, and the instances that place them; ``current`` receives what the cards define."""

    def __init__(self) -> None:
        self.top = self.current = _Part()
        self.parts: dict[str, _Part] = {}
        self.instances: dict[str, _Part] = {}
        self.open: list[Card] = []
        self.unread: list[str] = []

    def take(self, card: Card) -> None:
        keyword = card.keyword
        if keyword in _GENERATORS or (keyword == "system" and card.data.strip()):
            raise card.error(f"*{keyword.upper()} is not read; export every node and element")
        if keyword in ("part", "instance", "assembly"):
            self._begin(card)
        elif keyword in ("endpart", "endinstance", "endassembly") and self.open:
            if (opening := self.open.pop()).keyword == "instance":
                self.current.place(opening)
            self.current = self.top
        elif keyword == "node":
            self.current.add_nodes(card)
        elif keyword == "element":
            self.current.add_elements(card)
        elif keyword in ("nset", "elset"):
            self._add_set(card)
        elif keyword == "surface" and card.name("type") in ("", "element", "node"):
            if card.name("combine"):
                self.unread.append(card.name("name"))
            else:
                self._add_surface(card)
        elif keyword == "surface":
            self.unread.append(card.name("name"))

    def _begin(self, card: Card) -> None:
        self.open.append(card)
        name = card.name("name")
        if card.keyword == "assembly":
            return
        known = self.parts if card.keyword == "part" else self.instances
        if name in known:
            raise card.error(f"a second {card.keyword} is named {name!r}; rename it")
        if card.keyword == "instance" and card.name("part") not in self.parts:
            raise card.error(f"the part {card.name('part')!r} is not defined; add it to the file")
        original = self.parts[card.name("part")] if card.keyword == "instance" else _Part()
        self.current = known[name] = copy.deepcopy(original)

    def _resolve(self, part: _Part, kind: str, word: str, card: Card) -> tuple[_Part, Ints]:
        """A word may name its instance, as in ``plate-1.inlet``."""
        instance, _, rest = word.rpartition(".")
        if instance in self.instances:
            part, word = self.instances[instance], rest
        elif word not in part.sets[kind] and not word.isdecimal():
            part = next((p for p in self.instances.values() if word in p.sets[kind]), part)
        return part, part.members(kind, word, card)

    def _add_set(self, card: Card) -> None:
        kind, part = card.keyword, self.instances.get(card.name("instance"), self.current)
        if kind == "nset" and card.name("elset"):
            part, members = self._resolve(part, "elset", card.name("elset"), card)
            chosen = np.flatnonzero(np.isin(np.concatenate(part.numbers), members))
            part.add_to_set(kind, card, Elements.join(part.elements).take(chosen).nodes)
        elif "generate" in card.parameters:
            part.add_to_set(kind, card, part.generated(kind, card))
        elif not re.search(rb"[^\d\s,]", card.data):
            part.add_to_set(kind, card, card.numbers().values.astype(np.int64))
        else:
            for owner, members in [
                self._resolve(part, kind, word, card) for row in card.rows() for word in row
            ]:
                owner.add_to_set(kind, card, members)

    def _add_surface(self, card: Card) -> None:
        kind = "nset" if card.name("type") == "node" else "elset"
        sides: dict[tuple[_Part, int], list[Ints]] = defaultdict(list)
        for word, *rest in card.rows():
            side = _NODES if kind == "nset" else _SHELL if rest else _OUTER
            if numbered := re.fullmatch("[se]([1-6])", "".join(rest)):
                side = int(numbered[1]) - 1
            holders = [p for p in self.instances.values() if word in p.sets[kind]]
            for holder in (holders if self.current is self.top else []) or [self.current]:
                part, members = self._resolve(holder, kind, word, card)
                sides[part, side].append(members)
        for (part, side), found in sides.items():
            part.surfaces[card.name("name")].append((np.concatenate(found), side))


def read(source: Source) -> Draft:
    model, last = _Model(), None
    for last in cards(source):
        model.take(last)
    for card in model.open:
        raise truncated(f"the {card.keyword} on line {card.line} has no end")
    placed = {"": model.top, **(model.instances or model.parts)}
    drafts = {name: part.draft() for name, part in placed.items() if part.elements}
    for part in placed.values():
        if not part.elements:
            find_numbers(np.concatenate(part.node_numbers), _NONE, "node", str)
            model.unread += {*part.sets["nset"], *part.sets["elset"], *part.surfaces} - part.hidden
    if not drafts or last is None:
        raise truncated("it has no *Element card")
    draft = join_drafts(list(drafts.values()))
    draft.groups += [Group(_NONE, name) for name in sorted(model.unread)]
    if len(drafts) > 1:
        names = np.repeat(list(drafts), [len(part.elements) for part in drafts.values()])
        numbers = np.concatenate([part.labels.numbers for part in drafts.values() if part.labels])
        draft.labels = Labels(
            "element {}", np.char.add(np.char.add(names, "."), numbers.astype(str))
        )
        cells = draft.elements.dimensions == draft.elements.dimension
        draft.groups += [Group(np.flatnonzero(cells & (names == n)), n) for n in drafts if n]
        if not model.instances:
            draft.notes.append(
                f"took the parts {', '.join(drafts)} as one mesh, each where it lies"
            )
    if last.keyword in ("element", "node", ""):
        check_whole(draft, last.data)
    elif last.keyword in ("nset", "elset", "surface") and ends_mid_line(last.data):
        draft.notes.append(NO_LINE_END)
    return draft
