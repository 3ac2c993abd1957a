"""What the user says of an image: how its file is laid out, and which voxels are fluid."""

from __future__ import annotations

import re
from dataclasses import dataclass, fields
from typing import Any

from app.expressions.spelling import excerpt
from app.runtime.errors import InputError
from app.settings import values

_TYPES = {
    **{f"{kind}{8 * n}": f"{kind[0]}{n}" for kind in ("uint", "int") for n in (1, 2, 4, 8)},
    **{f"float{8 * n}": f"f{n}" for n in (2, 4, 8)},
}


@dataclass(frozen=True)
class ImageOptions:
    """The options ``-image_NAME``, by NAME. ``type`` is a NumPy type code, such as ``>u2``."""

    shape: tuple[int, ...] | None = None
    type: str | None = None
    fluid: tuple[float, ...] | None = None
    threshold: float | None = None
    invert: bool = False
    crop: tuple[int, ...] | None = None

    @classmethod
    def among(cls, options: Any) -> ImageOptions:
        """Those in anything that gives an option's value by its name."""
        return cls(**{member.name: options[f"image_{member.name}"] for member in fields(cls)})

    @property
    def given(self) -> list[str]:
        """The options that are set, with their dashes."""
        return [f"-image_{m.name}" for m in fields(self) if getattr(self, m.name) != m.default]


@dataclass(frozen=True, eq=False)
class ImageArray:
    """A script's array as the value of an option, which must compare as one thing."""

    values: Any


def shape(text: str) -> tuple[int, ...]:
    """``NX,NY[,NZ]``."""
    if text.count(",") not in (1, 2):
        raise InputError(f"needs NX,NY or NX,NY,NZ, not {excerpt(text)}")
    return values.list_of(values.whole(1))(text)


def number_type(text: str) -> str:
    """A name such as ``uint16`` or ``uint16be``, or NumPy's code for one, as that code."""
    word = text.strip().lower()
    name = re.sub(r"^[<>|]|_?[bl]e$", "", word)
    if (code := _TYPES.get(name, name)) not in _TYPES.values():
        raise InputError(
            f"{excerpt(text)} is not one of {', '.join(_TYPES)}; add be for big-endian numbers, "
            "as in uint16be"
        )
    return (">" if word.startswith(">") or word.endswith("be") else "<") + code


def crop(text: str) -> tuple[int, ...]:
    """``x0,x1,y0,y1[,z0,z1]``, in whole voxels."""
    return tuple(values.whole()(f"{end:.16g}") for end in values.box(text))


def scale(text: str) -> float | tuple[float, ...]:
    """``S`` or ``SX,SY[,SZ]``."""
    if "," not in text:
        return values.positive(text)
    if min(factors := values.point(text)) <= 0:
        raise InputError(f"must be positive, not {excerpt(text)}; the decimal mark is a point")
    return factors
