"""What the results have of a polymer."""

from __future__ import annotations

from typing import Any

import numpy as np

from app.dg.state import State
from app.formulations.base import Formulation
from app.formulations.elastic import Elastic


def measured(flow: Formulation, state: State) -> dict[str, Any]:
    """Collective."""
    if not isinstance(flow, Elastic):
        return {}
    return {"weissenberg": flow.polymer.weissenberg(state["gradient"])}
