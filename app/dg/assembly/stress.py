"""The paper's matrices. Every tensor row sees the same operator: A = I ⊗ B."""

from __future__ import annotations

from enum import Enum

import numpy as np

from app.dg.assembly.rows import PenaltyForm
from app.dg.operator import Operator
from app.runtime.arrays import Floats, Ints


class Form(Enum):
    """Which matrix; the value is the power of d that counts its components on a cell."""

    PRESSURE = 0
    """Δt VᵀAV, for V = I/√d times each mode."""
    ROW = 1
    """K = (ρ/μ) mass + Δt B."""
    TENSOR = 2
    """A* = M + Δt A."""


def stress_form(operator: Operator, form: Form, dt: float, pins: Floats) -> PenaltyForm:
    """One of the matrices; A gains ``pins[c]`` v vᵀ, for the constant pressure v of cell c."""
    d, owned = operator.space.dimension, operator.space.part.owned
    components, scale = d**form.value, dt / d if form is Form.PRESSURE else dt

    def complete(span: Ints, blocks: Floats) -> Floats:
        if form is Form.PRESSURE:
            blocks[:, 0, 0] += dt * pins[span]
            return blocks
        mass, coupling = operator.mass_blocks(span), np.eye(components)
        count, modes = mass.shape[:2]
        if form is Form.TENSOR:
            rows, identity = blocks, np.eye(d).ravel()
            blocks = np.zeros((count, components * modes, components * modes))
            for row in range(d):
                blocks.reshape(count, d, d * modes, d, d * modes)[:, row, :, row] = rows
            step = (d + 1) * modes
            blocks[:, ::step, ::step] += dt * pins[span, None, None] / d
            coupling -= np.outer(identity, identity) / d
        by_component = blocks.reshape(count, components, modes, components, modes)
        for i, j in np.argwhere(coupling):
            by_component[:, i, :, j] += coupling[i, j] * mass
        return blocks

    return PenaltyForm(
        width=min(components, d),
        components=components,
        stiffness=np.full(owned, scale),
        shares=scale * operator.calculus.shares,
        penalty=scale * operator.penalty,
        complete=complete,
    )
