"""A file's groups, gathered by the names that options use."""

from __future__ import annotations

import unicodedata
from collections import defaultdict

import numpy as np

from app.mesh.formats.draft import Draft, Group
from app.runtime.arrays import Ints


def normal_name(name: str) -> str:
    """A group's name as options spell it."""
    return "_".join(unicodedata.normalize("NFC", name).lower().split())


class Tags:
    """The boundaries or the regions."""

    def __init__(self, aliases: dict[str, str]) -> None:
        self.parts: dict[str, list[Ints]] = defaultdict(list)
        self.spellings: dict[str, set[str]] = defaultdict(set)
        self.aliases = {normal_name(alias): normal_name(name) for alias, name in aliases.items()}

    def add(self, group: Group, members: Ints) -> None:
        name = normal_name(group.name)
        key = name or ("unnamed" if group.number is None else str(group.number))
        if len(members):
            self.parts[key].append(members)
            self.spellings[key].add(repr(group.name) if name else f"number {key}")
            if name and group.number is not None:
                self.aliases.setdefault(str(group.number), key)

    def gather(self, notes: list[str]) -> tuple[dict[str, Ints], dict[str, str]]:
        for key, spellings in self.spellings.items():
            if len(spellings) > 1:
                notes.append(f"joined the groups {' and '.join(sorted(spellings))} as '{key}'")
        groups = {key: np.concatenate(parts) for key, parts in self.parts.items()}
        return groups, {alias: key for alias, key in self.aliases.items() if alias not in groups}


def note_empty_groups(draft: Draft, notes: list[str], *kept: Tags) -> None:
    """Name the groups that gave neither a boundary nor a region."""
    names = dict.fromkeys(normal_name(group.name) for group in draft.groups)
    lost = [repr(name) for name in names if name and not any(name in tags.parts for tags in kept)]
    if lost:
        more = f" and {len(lost) - 10:,} more" if len(lost) > 10 else ""
        notes.append(
            f"dropped the groups that hold no cell and no whole face: {', '.join(lost[:10])}{more}"
        )
