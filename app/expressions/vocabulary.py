"""The words and limits of the expression language. The laws and a case's tables add to them."""

import math

from app.runtime.errors import InputError

MAX_LENGTH = 20_000
MAX_DEPTH = 100

AXES = ("x", "y", "z")
NORMALS = ("nx", "ny", "nz")
SHEAR_RATE = "shear_rate"
VARIABLES = (*AXES, "t", *NORMALS, SHEAR_RATE)
CONSTANTS = {"pi": math.pi, "e": math.e}

_UNARY = (
    "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh "
    "exp log log2 log10 sqrt abs sign floor ceil erf"
)
# Each function's number of arguments; min and max also take more.
FUNCTIONS = {
    **dict.fromkeys(_UNARY.split(), 1),
    **dict.fromkeys(("atan2", "hypot", "pow", "mod", "min", "max"), 2),
    "where": 3,
}
SYNONYMS = {
    **{f"arc{name[1:]}": name for name in FUNCTIONS if name[:4] in ("asin", "acos", "atan")},
    "ln": "log",
    "minimum": "min",
    "maximum": "max",
    "π": "pi",
}
WORDS = frozenset([*VARIABLES, *CONSTANTS, *FUNCTIONS, *SYNONYMS])

NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
DASHES = "\u2010\u2011\u2012\u2013\u2014\u2015\u2212\ufe63\uff0d"
INVISIBLE = "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"
_PLAIN = str.maketrans(DASHES + "×·⋅", "-" * len(DASHES) + "***", INVISIBLE)


class DimensionError(InputError):
    """A value that does not fit the dimension of the mesh."""


def plain(text: str) -> str:
    """Text pasted from a document, with its dashes and multiplication signs made ASCII."""
    return text.translate(_PLAIN)


def to_float(text: str) -> float:
    """The value of text that matches NUMBER, whose exponent may be Fortran's D."""
    return float(text.lower().replace("d", "e"))
