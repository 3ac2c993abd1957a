"""Abaqus input files, flat or made of parts and instances, with their sets and surfaces."""

from __future__ import annotations

import copy
import re
from collections import defaultdict

import numpy as np

from app.mesh.formats.draft import Draft, Elements, Group, join_drafts
from app.mesh.formats.lists import NO_LINE_END, check_whole, ends_mid_line
from app.mesh.formats.numbers import find_numbers
from app.mesh.formats.readers.abaqus.deck import Card, cards, names_cells
from app.mesh.formats.readers.abaqus.part import NODES, NONE, OUTER, SHELL, Part
from app.mesh.formats.source import Source, truncated
from app.mesh.repair import Labels
from app.runtime.arrays import Ints

_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")


class _Model:
    """The parts, and the instances that place them; ``current`` receives what the cards define."""

    def __init__(self) -> None:
        self.top = self.current = Part()
        self.parts: dict[str, Part] = {}
        self.instances: dict[str, Part] = {}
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
        elif names_cells(card):
            raise card.error(f"the keyword {keyword!r} has an element's type; write *Element")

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
        original = self.parts[card.name("part")] if card.keyword == "instance" else Part()
        self.current = known[name] = copy.deepcopy(original)

    def _resolve(self, part: Part, kind: str, word: str, card: Card) -> tuple[Part, Ints]:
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
        sides: dict[tuple[Part, int], list[Ints]] = defaultdict(list)
        for word, *rest in card.rows():
            side = NODES if kind == "nset" else SHELL if rest else OUTER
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
            find_numbers(np.concatenate(part.node_numbers), NONE, "node", str)
            model.unread += {*part.sets["nset"], *part.sets["elset"], *part.surfaces} - part.hidden
    if not drafts or last is None:
        raise truncated("it has no *Element card")
    draft = join_drafts(list(drafts.values()))
    draft.groups += [Group(NONE, name) for name in sorted(model.unread)]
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
