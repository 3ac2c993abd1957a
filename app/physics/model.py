"""A case's fluid on its discretisation. It knows neither the loads nor the step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from app.case.case import Case
from app.case.conditions import Load, Opening, Slip, Traction
from app.dg.calculus import Calculus
from app.dg.discretisation import Discretisation
from app.dg.motions import FreeMotions
from app.dg.penalty import penalty, trace_constants
from app.dg.pieces import Pieces
from app.dg.space import Space
from app.dg.state import State
from app.dg.viscous import Viscous
from app.domain.distribute import Domain
from app.mesh.distribute.halo import Halo
from app.physics.fluid import Fluid
from app.physics.polymer.material import felt_viscosity, lent_viscosity
from app.physics.porous import Porous
from app.runtime.arrays import Floats
from app.runtime.collective import collective
from app.runtime.petsc import event

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_ROUGH = 1e-5
"""From this tolerance on, the modes need not be orthonormal to the last digits."""


def discretise(domain: Domain, comm: Intracomm) -> Discretisation:
    """Collective."""
    case, part, facts = domain.case, domain.part, domain.facts
    with event("BuildOperator"):
        with collective(comm):
            is_rough = case.has_bare_walls or (case.tolerance or 0) >= _ROUGH
            space = Space(part, part.cell_data["degree"], facts.degrees[1], is_rough)
        coupled = (part.face_labels < 0) | domain.faces_of(Opening, Slip)
        calculus = Calculus(space, Halo(part, comm), coupled, case.is_flow, domain.faces_of(Slip))
        constants, pieces = trace_constants(space), Pieces(part, facts.closed, comm)
        gamma = case.penalty_alpha * penalty(case.penalty, space, constants) * coupled
        motions = FreeMotions(space, pieces, facts.motions, facts.extent)
    # The stress formulation takes u_high explicitly, and so needs the whole penalty.
    is_relieved = case.formulation == "mixed" and not case.full_penalty
    return Discretisation(space, calculus, constants, gamma, pieces, motions, is_relieved)


def _lent(case: Case, dg: Discretisation) -> float:
    """Collective."""
    with collective(comm := dg.calculus.halo.comm):
        mine = felt_viscosity(case, dg.space), Fluid(case, dg.space).matrices(inverse=False)[1]
    return lent_viscosity(*map(min, zip(*comm.allgather(mine), strict=True)))


@dataclass(frozen=True)
class Model:
    """``matrices`` are the cells' mass matrices of μ, or in the stress formulation of ρ/μ.

    ``viscosity`` is each cell's mean at rest, and ``floor`` is μ₀, the least value anywhere. But a
    curved wall slips only if the Cauchy stress has no shear on it, and so μ₀ is then 0.
    """

    domain: Domain
    dg: Discretisation
    fluid: Fluid
    matrices: Floats
    viscosity: Floats
    floor: float
    porous: Porous | None = None

    @classmethod
    def on(cls, domain: Domain, dg: Discretisation) -> Model:
        """Collective."""
        case, comm = domain.case, dg.calculus.halo.comm
        lent = _lent(case, dg) if case.polymer else 0.0
        with collective(comm):
            fluid, is_mixed = Fluid(case, dg.space, lent), case.formulation == "mixed"
            matrices, least = fluid.stress_matrices() if is_mixed else fluid.matrices(inverse=True)
        means = matrices[:, 0, 0].copy() if is_mixed else case.density / matrices[:, 0, 0]
        porous = Porous(domain, dg, fluid) if case.is_porous else None
        floor = min(comm.allgather(least)) * (not domain.facts.has_curved_slip)
        return cls(domain, dg, fluid, matrices, means, floor, porous)

    @property
    def case(self) -> Case:
        return self.domain.case

    @property
    def comm(self) -> Intracomm:
        return self.dg.calculus.halo.comm

    def least(self, values: Floats) -> float:
        """Of all ranks. Collective."""
        return float(min(self.comm.allgather(values.min(initial=np.inf))))

    def viscous(self, mean: Floats | None = None, velocity: Floats | None = None) -> Viscous:
        """The mixed operator's viscosity and drag: at rest, or where a law has these means and the
        fluid this velocity. Collective."""
        viscous = self._viscous(mean)
        if self.porous is not None:
            viscous.drag = self.porous.at_rest if velocity is None else self.porous.at(velocity)
        return viscous

    def _viscous(self, mean: Floats | None) -> Viscous:
        domain, is_law = self.domain, not self.fluid.is_newtonian
        outlets = domain.faces_where([c.is_outlet and is_law for c in self.case.conditions])
        kinds = domain.faces_of(Traction), domain.faces_of(Load), outlets
        if mean is not None:
            return Viscous(self.dg.calculus, mean, self._floor(mean), None, *kinds, varies=True)
        relative = self.matrices / self.matrices[:, :1, :1] if self.matrices.shape[1] > 1 else None
        return Viscous(self.dg.calculus, self.viscosity, self.floor, relative, *kinds)

    def viscosity_in(self, state: State) -> Floats:
        """Each cell's mean viscosity; a state has its own if that follows the shear rate."""
        return state["viscosity"].ravel() if "viscosity" in state else self.viscosity

    def recovered(self, state: State) -> Floats:
        """The velocity up to degree p + 1. In Darcy's limit it is u itself."""
        low = state["velocity"]
        whole = self.dg.recovery.velocity(state["gradient"], low)
        if self.porous is not None:
            whole *= (resolved := self.porous.resolved[:, None, None])
            whole[:, :, : low.shape[2]] += (1 - resolved) * low
        return whole

    def _floor(self, viscosity: Floats) -> float:
        return 0.0 if self.domain.facts.has_curved_slip else self.least(viscosity)

    def floor_in(self, state: State) -> Floats:
        """μ₀ on each cell, by which the Cauchy stress exceeds the scheme's. Collective."""
        viscosity = self.viscosity_in(state)
        if self.case.formulation == "stress":
            return viscosity
        return np.full(
            len(viscosity), self._floor(viscosity) if "viscosity" in state else self.floor
        )

    def decay_time(self, state: State | None = None) -> float:
        """Roughly how long the slowest viscous mode lives, by default at rest. Collective."""
        viscosity = self.least(self.viscosity_in(state or {}))
        return self.case.density / viscosity * (self.domain.facts.width / np.pi) ** 2
