"""All that follows from the cells, their degrees and the kinds of their faces, with no physics."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from app.dg.calculus import Calculus
from app.dg.motions import FreeMotions
from app.dg.pieces import Pieces
from app.dg.recovery import Recovery
from app.dg.space import Space
from app.runtime.arrays import Floats


@dataclass(frozen=True)
class Discretisation:
    """``constants`` has each cell's trace constant C, and ``gamma`` each face's penalty γ.

    Nothing changes it, so any number of operators and flows can share one.
    """

    space: Space
    calculus: Calculus
    constants: Floats
    gamma: Floats
    pieces: Pieces
    motions: FreeMotions
    is_relieved: bool = False

    @cached_property
    def recovery(self) -> Recovery:
        """Only flows need it. The first use is collective."""
        return Recovery(self.calculus, self.is_relieved)
