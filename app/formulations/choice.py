"""The formulation that solves a model."""

from app.formulations.base import Formulation
from app.formulations.mixed import Mixed
from app.formulations.nonlinear import Nonlinear
from app.formulations.paper import Paper
from app.formulations.stress import Stress
from app.physics.model import Model


def formulate(model: Model, length: float) -> Formulation:
    """Collective."""
    case = model.case
    if case.formulation == "stress":
        return (Stress if case.is_flow else Paper)(model, length)
    is_linear = model.fluid.is_newtonian and not (case.convection and case.steady)
    return (Mixed if is_linear else Nonlinear)(model, length)
