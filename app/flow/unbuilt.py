"""Refuse what a case may state, and the solver cannot do yet."""

from app.case.case import Case
from app.expressions.vocabulary import SHEAR_RATE
from app.runtime.errors import InputError


def refuse_unbuilt(case: Case) -> None:
    """Raise for the first such option."""
    laws = [case.viscosity, *case.region_viscosity.values()]
    asked = {
        "-convection": case.convection,
        **{law.name: True for law in laws if law.uses(SHEAR_RATE)},
    }
    for option, is_asked in asked.items():
        if is_asked:
            raise InputError(f"{option}: the solver cannot do this yet")
