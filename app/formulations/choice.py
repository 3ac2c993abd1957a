"""The formulation that solves a model."""

from app.formulations.base import Formulation
from app.formulations.convected import Convected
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
    if not model.fluid.is_newtonian or (case.convection and case.steady):
        return Nonlinear(model, length)
    return (Convected if case.convection else Mixed)(model, length)
