"""A flow's step with the paper's matrix. Eliminating u and û from

    dev σ/μ = Jᵀû - Gᵀu
    ρ u' = Gσ + f - Wᵀj                j = Jσ - g_N
    ρ û' = W (Gσ + f) - γ j

leaves M + kA. Nothing there ties û to the cells' velocities, so the flow would drift. After each
step û therefore moves towards W(u + u_high), by the share s of ``app.dg.mixed``.
"""

from __future__ import annotations

import numpy as np

from app.dg.mixed import fading
from app.flow.problem import Problem
from app.flow.stepping.flows import FlowSteps
from app.flow.stepping.schemes import State
from app.runtime.arrays import Floats
from app.runtime.errors import InputError
from app.solvers.stress.solver import LinearSolver

_SHORT_STEP = 0.05
"""Below this share of the viscous time, the two formulations are about as accurate."""
_ROUGH = 0.03


class StressSteps(FlowSteps):
    solver: LinearSolver

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        viscosity = problem.calculus.halo.with_ghosts(problem.cell_viscosity)
        compliance = self._recovery.compliance(problem.constants, viscosity)
        self._fade = fading(problem.penalty, compliance, problem.inertia)[:, None, None]
        self._driven = np.flatnonzero(problem.faces_of("div_stress"))

    def implicit(self, history: State, time: float, expected: State) -> State:
        problem, calculus, walls = self._problem, self._calculus, self._walls
        density, length, gamma = problem.case.density, 1 / problem.inertia, problem.penalty
        force, boundary, level = self._loads(time)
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
        load = calculus.weak_gradient(velocity, on_faces)
        excess = self._less_excess(load, history)
        if problem.has("div_stress"):
            self._check_balance(on_faces, time)

        stress, iterations, residual = self.solver.solve(self._pieces.remove_mean(density * load))
        self.count(iterations, residual)
        calculus.sweep(stress, chain=True, jumps=jumps, means=means, vector=rate)
        velocity += length * rate
        on_faces += length * (means - gamma[:, None, None] * jumps)
        gradient = problem.operator.mass_times(stress) / density
        recovered = calculus.mean(self._recovery.completed(gradient, velocity))
        return {
            "stress": self._level.restore(self._pieces.remove_mean(stress), level),
            "gradient": gradient,
            "velocity": velocity,
            "face_velocity": on_faces + self._fade * (recovered - on_faces),
            "face_flux": -(jumps - boundary)
            * (calculus.coupled & ~calculus.interior)[:, None, None],
            "excess": excess,
        }

    def doubts(self, state: State) -> list[str]:
        """A long step's penalty kγ/ρ forces jumps to vanish that a low degree cannot do without.

        The velocity then breaks up between the cells, by about as much as it is wrong.
        """
        problem, calculus, part = self._problem, self._calculus, self._space.part
        if problem.step < _SHORT_STEP * problem.decay_time():
            return []
        velocity = self._recovery.velocity(state["gradient"], state["velocity"])
        faces = part.owned_faces[calculus.interior[part.owned_faces]]
        sides = calculus.on_sides(velocity, faces)
        driven = state["stress"] * problem.width / problem.cell_viscosity[:, None, None]
        fields = sides[:, 0] - sides[:, 1], sides.mean(axis=1), velocity, driven
        squares = problem.comm.allreduce(np.array([np.vdot(field, field) for field in fields]))
        jump, mean, speed, possible = np.sqrt(squares)
        if jump <= _ROUGH * mean or speed <= 1e-6 * possible:  # the latter is fluid at rest
            return []
        return [
            f"the velocity jumps by {jump / mean:.0%} between cells, and may be as wrong: the "
            "stress formulation loses accuracy at a long step; use -formulation mixed with "
            "-solver auto, a shorter -dt or a higher -degree"
        ]

    def _check_balance(self, on_faces: Floats, time: float) -> None:
        if flux := self._net_flux(on_faces, np.flatnonzero(~self._calculus.coupled)):
            raise InputError(
                f"the force and the div_stress data give a net flux of {flux:.6g} out of a closed "
                f"domain at t = {time:.6g}; balance them, or give a boundary -bc_NAME_traction"
            )
