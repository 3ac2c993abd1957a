"""Openings between which no fluid can pass."""

from __future__ import annotations

import numpy as np

from app.case.case import Case
from app.case.conditions import Inflow, Opening
from app.mesh.distribute.skeleton import Skeleton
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
