"""Converters from an option's text to its value. Each raises InputError with the cause."""

import math
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from app.expressions.spelling import did_you_mean, excerpt
from app.expressions.vocabulary import NUMBER, plain, to_float
from app.runtime.errors import InputError

T = TypeVar("T")

TRUTHS = {
    **dict.fromkeys(("true", "yes", "on", "1"), True),
    **dict.fromkeys(("false", "no", "off", "0"), False),
}
MAX_PATHS = 100_000
MAX_LINE_SAMPLES = 1_000_000


def _constant(text: str) -> float:
    # -help must not wait for NumPy
    from app.expressions.fields import parse_field

    return float(parse_field("the number", text, 1, variables=())().item())


def real(text: str) -> float:
    """A finite number, such as ``0.1``, Fortran's ``1D-3``, ``1/3`` or ``2*pi``."""
    text = plain(text).strip()
    if re.search(r"[*/^]|pi", text):
        with suppress(InputError):
            return _constant(text)
    if not re.fullmatch(rf"[-+]?{NUMBER}", text):
        comma = re.fullmatch(r"[-+]?[0-9.]+(,[0-9]+)+(?:[eEdD][-+]?[0-9]+)?", text)
        cure = "; the decimal mark is a point, and thousands have no comma" if comma else ""
        raise InputError(f"{excerpt(text)} is not a finite number{cure}")
    if math.isinf(to_float(text)):
        raise InputError(f"{excerpt(text)} is too large to be finite")
    return to_float(text)


def positive(text: str) -> float:
    """A number above zero."""
    if real(text) <= 0:
        raise InputError(f"must be positive, not {excerpt(text)}")
    return real(text)


def between(low: float, high: float) -> Callable[[str], float]:
    """A converter to a number in a closed range."""

    def convert(text: str) -> float:
        if not low <= real(text) <= high:
            limits = f"at least {low:g}" if math.isinf(high) else f"from {low:g} to {high:g}"
            raise InputError(f"must be {limits}, not {excerpt(text)}")
        return real(text)

    return convert


def whole(low: int = 0, high: int = 2**53 - 1) -> Callable[[str], int]:
    """A converter to a whole number in a closed range; ``1e3`` is one."""

    def convert(text: str) -> int:
        value = real(text)
        if value != int(value) or not low <= value <= high:
            limits = f"from {low} to {high}" if value > high else f"of at least {low}"
            raise InputError(f"must be a whole number {limits}, not {excerpt(text)}")
        return int(value)

    return convert


def normal_name(name: str) -> str:
    """A name in lower case, with composed accents and with ``_`` for spaces."""
    return "_".join(unicodedata.normalize("NFC", name.lower()).split())


def flag(text: str) -> bool:
    """True or false, in any of PETSc's spellings."""
    if text.strip().lower() not in TRUTHS:
        raise InputError(f"takes true, false or no value, not {excerpt(text)}")
    return TRUTHS[text.strip().lower()]


def choice(*names: str) -> Callable[[str], str]:
    """A converter to one of some names, in any letter case."""

    def convert(text: str) -> str:
        name = plain(text).strip().lower()
        if name not in names:
            raise InputError(
                f"{excerpt(text)} is not one of {', '.join(names)}{did_you_mean(name, names)}"
            )
        return name

    return convert


def list_of(convert: Callable[[str], T]) -> Callable[[str], tuple[T, ...]]:
    """A converter to several values, separated by commas."""
    return lambda text: tuple(convert(part.strip()) for part in text.split(","))


def _reals(text: str, form: str, *counts: int) -> tuple[float, ...]:
    inner = text.strip()
    parts = (inner[1:-1] if inner[:1] + inner[-1:] == "()" else inner).split(",")
    if len(parts) not in counts:
        raise InputError(f"needs {form}, not {excerpt(text)}; the decimal mark is a point")
    return tuple(map(real, parts))


def circuit(form: str) -> Callable[[str], tuple[float, ...]]:
    """A converter to the numbers in ``form``, none negative, and a pressure that is else 0."""
    count = form.count(",") + 1

    def convert(text: str) -> tuple[float, ...]:
        numbers = _reals(text, f"{form}[,P]", count, count + 1)
        if min(numbers[:count]) < 0:
            raise InputError(f"{form} cannot be negative, as in {excerpt(text)}")
        return (*numbers, 0.0)[: count + 1]

    return convert


def point(text: str) -> tuple[float, ...]:
    """``x,y[,z]``."""
    return _reals(text, "x,y or x,y,z", 2, 3)


def points(text: str) -> tuple[tuple[float, ...], ...]:
    """``x,y[,z];x,y[,z];...``."""
    form = "x,y;x,y;... or x,y,z;x,y,z;..."
    found = tuple(_reals(part, form, 2, 3) for part in text.split(";") if part.strip())
    if len(set(map(len, found))) > 1:
        raise InputError(
            f"has 2D and 3D points in {excerpt(text)}; give all the mesh's dimension, "
            "and note that the decimal mark is a point"
        )
    return found


def plane_points(text: str) -> tuple[tuple[float, ...], ...]:
    """``x,y;x,y;...``."""
    return tuple(_reals(part, "x,y;x,y;...", 2) for part in text.split(";") if part.strip())


def box(text: str) -> tuple[float, ...]:
    """``x0,x1,y0,y1[,z0,z1]``."""
    form = "x0,x1,y0,y1[,z0,z1]"
    ends = _reals(text, form, 4, 6)
    if not all(0 < high - low < math.inf for low, high in zip(ends[::2], ends[1::2], strict=True)):
        raise InputError(f"needs {form} with x0 < x1, y0 < y1 and z0 < z1, not {excerpt(text)}")
    return ends


def line(text: str) -> tuple[float, ...]:
    """``x0,y0[,z0],x1,y1[,z1][,N]``, as (*start, *end, N)."""
    numbers = _reals(text, "x0,y0,x1,y1[,N] or x0,y0,z0,x1,y1,z1[,N]", 4, 5, 6, 7)
    d = len(numbers) // 2
    start, end, samples = numbers[:d], numbers[d : 2 * d], numbers[2 * d :]
    if start == end:
        raise InputError("the two ends of the line are the same point")
    return *start, *end, whole(2, MAX_LINE_SAMPLES)(repr(samples[0])) if samples else 101


def seeds(text: str) -> tuple[str, int]:
    """``SIDE,N``."""
    side, _, count = text.rpartition(",")
    if not side.strip():
        raise InputError("needs a boundary and a number of paths, as in left,100")
    return normal_name(side.strip()), whole(1, MAX_PATHS)(count.strip())
