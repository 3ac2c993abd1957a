"""The paper's step, for a problem stated for the pseudo-stress: dm/dt + Aσ = f, with m = Mσ.

f(τ) = (F, τ) + <g_D, τn> on div_stress faces + <g_N, γ τn - div τ> on traction faces
"""

from __future__ import annotations

import numpy as np

from app.dg import tensors
from app.dg.state import Layout, State
from app.formulations.base import Solved
from app.formulations.matrix import PaperMatrix
from app.physics.data import on_cells
from app.physics.loads import Loading, Loads
from app.runtime.arrays import Floats
from app.runtime.collective import collective
from app.runtime.errors import InputError


class Paper(PaperMatrix):
    """The state is σ as ``stress``, and m as ``conserved``."""

    layouts = {"stress": Layout("cells", 0), "conserved": Layout("cells", 0)}
    memory = ("conserved",)

    def initial(self) -> State:
        given, space = self.model.case.initial_stress, self.dg.space
        stress = space.zeros()
        with collective(self.model.comm):
            if given is not None:
                stress = on_cells(space, given.components, space.degree, given)
                stress *= space.active[:, None]
        conserved = self.operator.mass_times(stress)
        return {"stress": self.dg.pieces.remove_mean(stress), "conserved": conserved}

    def _rate(self, stress: Floats | None, loads: Loads) -> Floats:
        """f - Aσ."""
        on_walls = loads.boundary * ~self.dg.calculus.coupled[:, None, None]
        source = loads.inside * self.dg.space.active[:, None]
        return source + self.operator.rate(stress, loads.boundary, on_walls)

    def _load(self, loads: Loads) -> Floats:
        load, one = self._rate(None, loads), self.dg.pieces.one
        sizes = one * np.linalg.norm(load[:, :, 0], axis=1)
        if flux := self.dg.pieces.imbalance(one * tensors.trace(load[:, :, 0]), sizes):
            raise InputError(
                f"the source and the div_stress data have a net flux of {flux:.6g} in a closed "
                f"domain at t = {loads.time:.6g}; the integrals of tr F and of g_D·n must cancel, "
                "or a boundary needs -bc_NAME_traction"
            )
        return load

    def check(self, loads: Loads) -> None:
        self._load(loads)

    def solve(self, history: State, loads: Loads, expected: State) -> Solved:
        """m follows from its own equation, not from Mσ.

        It then carries the solver's residual into the next load, so that residuals do not add up.
        """
        operator, length = self.operator, self.length
        load = self.dg.pieces.remove_mean(history["conserved"] + length * self._load(loads))
        stress, iterations, residual = self.solver.solve(load)
        image = np.empty(operator.size)
        operator.apply(operator.to_vector(self.dg.pieces.remove_mean(stress)), image, 0.0, length)
        return Solved(
            {"stress": stress, "conserved": load - operator.to_field(image)}, iterations, residual
        )

    def history_of(self, state: State, loading: Loading, time: float) -> State:
        rate = self._rate(state["stress"], loading(time))
        return {"conserved": state["conserved"] - self.length * rate}

    def completed(self, saved: State) -> State:
        return {name: saved[name] for name in ("stress", "conserved") if name in saved}
