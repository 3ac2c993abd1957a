"""A flow's step with the paper's matrix. Eliminating u and û from

    dev σ/μ = Jᵀû - Gᵀu
    ρ u' = Gσ + f - Wᵀj                j = Jσ - g_N
    ρ û' = W (Gσ + f) - γ j

leaves M + kA. Nothing there ties û to the cells' velocities, so the flow would drift. After each
step û therefore moves towards W(u + u_high), by the share s of ``app.dg.mixed``.
"""

from __future__ import annotations

import numpy as np

from app.case.conditions import DivStress
from app.dg.mixed import fading
from app.dg.state import State
from app.formulations.base import Solved
from app.formulations.flows import Flow
from app.formulations.matrix import PaperMatrix
from app.physics.balance import face_fluxes
from app.physics.level import PressureLevel
from app.physics.loads import Loads
from app.physics.model import Model
from app.runtime.arrays import Floats
from app.runtime.errors import InputError

_SHORT_STEP = 0.05
"""Below this share of the viscous time, the two formulations are about as accurate."""
_ROUGH = 0.03


class Stress(Flow, PaperMatrix):
    def __init__(self, model: Model, length: float) -> None:
        super().__init__(model, length)
        viscosity = self.dg.calculus.halo.with_ghosts(model.viscosity)
        self._compliance = self.dg.recovery.compliance(self.dg.constants, viscosity)
        self._driven = np.flatnonzero(model.domain.faces_of(DivStress))

    def _viscous_stress(self, gradient: Floats) -> Floats:
        return self.operator.solve_mass(self.model.case.density * gradient)

    def solve(self, history: State, loads: Loads, expected: State) -> Solved:
        case, calculus, walls, pieces = (
            self.model.case,
            self.dg.calculus,
            self._walls,
            self.dg.pieces,
        )
        density, length, gamma = case.density, 1 / self.inertia, self.dg.gamma
        force, boundary, level, time = loads[:4]
        low, high = self._split(force)
        high[:, :, : low.shape[2]] += low

        # u and û as they would be with no stress.
        rate, means, jumps = calculus.vectors(), calculus.on_faces(), calculus.on_faces()
        whole = np.ones(len(gamma))
        calculus.sweep(None, high, fade=whole, given=boundary, means=means, vector=rate)
        velocity = history["velocity"] + length * (rate + low)
        on_faces = history["face_velocity"] + length * (means + gamma[:, None, None] * boundary)
        on_faces[self._driven] += length * boundary[self._driven]
        on_faces[walls] = boundary[walls]
        excess = self._excess(history)
        load = calculus.weak_gradient(velocity, on_faces) - excess
        if any(isinstance(condition, DivStress) for condition in case.conditions):
            self._check_balance(on_faces, time)

        stress, iterations, residual = self.solver.solve(pieces.remove_mean(density * load))
        calculus.sweep(stress, chain=True, jumps=jumps, means=means, vector=rate)
        velocity += length * rate
        on_faces += length * (means - gamma[:, None, None] * jumps)
        gradient = self.operator.mass_times(stress) / density
        recovered = calculus.mean(self.dg.recovery.completed(gradient, velocity))
        fade = fading(gamma, self._compliance, self.inertia)[:, None, None]
        state = {
            "stress": PressureLevel.restore(pieces.remove_mean(stress), level),
            "gradient": gradient,
            "velocity": velocity,
            "face_velocity": on_faces + fade * (recovered - on_faces),
            "face_flux": -(jumps - boundary)
            * (calculus.coupled & ~calculus.interior)[:, None, None],
            "excess": excess,
        }
        return Solved(state, iterations, residual)

    def doubts(self, state: State) -> list[str]:
        """A long step's penalty kγ/ρ forces jumps to vanish that a low degree cannot do without.

        The velocity then breaks up between the cells, by about as much as it is wrong.
        """
        model, calculus, part = self.model, self.dg.calculus, self.dg.space.part
        if self.length < _SHORT_STEP * model.decay_time():
            return []
        velocity = self.dg.recovery.velocity(state["gradient"], state["velocity"])
        faces = part.owned_faces[calculus.interior[part.owned_faces]]
        sides = calculus.on_sides(velocity, faces)
        driven = state["stress"] * model.domain.facts.width / model.viscosity[:, None, None]
        fields = sides[:, 0] - sides[:, 1], sides.mean(axis=1), velocity, driven
        squares = model.comm.allreduce(np.array([np.vdot(field, field) for field in fields]))
        jump, mean, speed, possible = np.sqrt(squares)
        if jump <= _ROUGH * mean or speed <= 1e-6 * possible:  # the latter is fluid at rest
            return []
        return [
            f"the velocity jumps by {jump / mean:.0%} between cells, and may be as wrong: the "
            "stress formulation loses accuracy at a long step; use -formulation mixed with "
            "-solver auto, a shorter -dt or a higher -degree"
        ]

    def _check_balance(self, on_faces: Floats, time: float) -> None:
        faces = np.flatnonzero(~self.dg.calculus.coupled)
        if flux := self.dg.pieces.imbalance(*face_fluxes(self.dg, on_faces, faces)):
            raise InputError(
                f"the force and the div_stress data give a net flux of {flux:.6g} out of a closed "
                f"domain at t = {time:.6g}; balance them, or give a boundary -bc_NAME_traction"
            )
