"""Solver presets, and the values of PETSc's options."""

import re

from app.expressions.vocabulary import NUMBER, plain
from app.runtime import data
from app.settings import values
from app.settings.option import Setting
from app.settings.sources import expanded, latest, shipped

_NUMERIC = re.compile(r"(.*_)?ksp_(rtol|atol|divtol|max_it)")


def petsc_value(setting: Setting) -> str | None:
    """The text to give PETSc. A bad tolerance is caught here, where its file and line are known."""
    text = setting.value
    if text is not None and not isinstance(text, str):
        raise setting.error("is not an option of polystokes, and PETSc takes only text and numbers")
    is_number = text is not None and re.fullmatch(rf"[-+]?{NUMBER}", plain(text).strip())
    if _NUMERIC.fullmatch(setting.name) and not (text or "").lower().startswith(
        ("petsc_", "default", "decide", "determine", "unlimited", "inf")
    ):
        with setting.blamed():
            if setting.name.endswith("max_it"):
                return str(values.whole(0, 2**31 - 1)(text or ""))
            limit = 1 if setting.name.endswith("rtol") else float("inf")
            tolerance = values.between(0, limit)(text or "")
        if not is_number:
            return repr(tolerance)
    if text is not None and is_number:
        return plain(text).strip().lower().replace("d", "e")
    return text


def solver_name(text: str) -> str:
    """``auto``, or the name of a preset as its file spells it."""
    return "auto" if text.strip().lower() == "auto" else shipped(data.SOLVERS, text, "auto").stem


def read_preset(name: str) -> dict[str, str | None]:
    """The options in options/solvers/NAME.opts, without their dashes; a flag has None."""
    path = shipped(data.SOLVERS, name)
    settings = latest(list(expanded([Setting("options_file", str(path))])))
    return {key: petsc_value(setting) for key, setting in settings.items()}
