"""Openings between which no fluid can pass, or little."""

from __future__ import annotations

import numpy as np

from app.case.case import Case
from app.case.conditions import Inflow, Opening
from app.domain.labels import SIDES
from app.mesh.distribute.skeleton import Skeleton
from app.mesh.report import throat_warnings
from app.runtime.arrays import Ints


def cut_off_openings(case: Case, faces: Skeleton, piece: Ints) -> list[str]:
    """A warning if there are several openings, and one shares no ``piece`` with another."""
    reached = {
        condition.name: np.unique(piece[faces.cells[faces.labels == label, 0]])
        for label, condition in enumerate(case.conditions)
        if isinstance(condition, Opening | Inflow)
    }
    reached = {name: pieces for name, pieces in reached.items() if len(pieces)}
    if len(reached) < 2:
        return []
    openings = np.bincount(np.concatenate(list(reached.values())))
    alone = [name for name, pieces in reached.items() if openings[pieces].max() == 1]
    return [
        f"the sample does not percolate: no path through the fluid joins {name} to "
        f"{' or '.join(other for other in reached if other != name)}, so nothing flows between them"
        for name in alone[:1]
    ]


def narrow_throats(case: Case, throats: tuple[int, ...]) -> list[str]:
    """A warning if an image is too coarse along an axis that has an opening or is periodic."""
    names = {c.name for c in case.conditions if isinstance(c, Opening | Inflow) or c.partner}
    axes = [axis for axis in range(len(throats)) if names & {*SIDES[2 * axis : 2 * axis + 2]}]
    return [line for axis in axes for line in throat_warnings(throats, axis)][:1]
