"""What the flow needs to know of fields that it carries, such as scalars or a polymer's stretch."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from app.dg.state import State
from app.physics.loads import Loads
from app.physics.model import Model
from app.solvers.transport.solver import TransportSolver


class Carried(ABC):
    """Some fields of the state, which are solved for together. Every method is collective.

    Each of the ``names`` is an array (cells, components, modes) of degree p, with a time
    derivative. If it ``acts``, the flow depends on them. If it ``is_linear``, one ``advance`` is
    exact for a given flow. If it ``may_branch``, there may be several steady states, and a stable
    one is sought. Time schemes, checkpoints and refinement need nothing more.
    """

    names: tuple[str, ...]
    acts: bool
    is_linear: bool
    may_branch = False
    solver: TransportSolver

    def __init__(self, model: Model) -> None:
        self.model = model

    @abstractmethod
    def initial(self) -> State:
        """The fields at t = 0, which are also the first guess of a steady state."""

    @abstractmethod
    def advance(self, state: State, history: State, loads: Loads, rate: float) -> State:
        """One step of Newton's method from the fields in ``state``, in that state's flow.

        The time derivative is ``rate`` times the change from ``history``.
        """

    def act(self, state: State, loads: Loads) -> Loads:
        """The flow's loads, with what the fields in a state add to them."""
        return loads

    def check(self, state: State, loads: Loads) -> None:  # noqa: B027
        """Refuse a flow in which the fields have no solution."""

    def size(self, state: State, name: str) -> float:
        """The L² norm against which a change of a field is judged."""
        return float(np.sqrt(self.model.comm.allreduce(np.vdot(state[name], state[name]))))
