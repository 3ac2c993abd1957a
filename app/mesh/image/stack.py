"""An image whose header has been read, and whose values can be read a slice at a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from app.runtime.errors import InputError


@dataclass(frozen=True)
class VoxelSize:
    """A voxel's sides along x, y and z as a file states them: in metres, or in no known unit."""

    sides: tuple[float, ...]
    in_metres: bool = False


@dataclass(frozen=True)
class Stack:
    """``shape`` is (z, y, x) or (y, x), and ``plane(k)`` has the stored values of slice k.

    ``is_mapped`` says that a part of a plane can be read without the rest. ``is_negative`` marks
    an 8-bit image that ImageJ shows with 0 as white.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    plane: Callable[[int], NDArray]
    is_mapped: bool = False
    voxel: VoxelSize | None = None
    notes: tuple[str, ...] = ()
    is_negative: bool = False


def damaged(cause: str) -> InputError:
    return InputError(f"cannot read it: it is damaged ({cause}); copy or save it again")


def of_array(values: NDArray) -> Stack:
    return Stack(
        values.shape, values.dtype, lambda k: values[k] if values.ndim == 3 else values, True
    )


def of_bytes(path: Path, shape: tuple[int, ...], dtype: np.dtype, offset: int = 0) -> Stack:
    """Values that follow each other in a file, with x running fastest."""
    size = math.prod(shape[-2:]) * dtype.itemsize

    def plane(k: int) -> NDArray:
        if path.stat().st_size < offset + math.prod(shape) * dtype.itemsize:
            raise damaged("it is shorter than its header says")
        return np.memmap(path, dtype, "r", offset + k * size, shape[-2:])

    return Stack(shape, dtype, plane, True)


def by(sizes: tuple[float, ...]) -> str:
    """Sizes for a message."""
    return " x ".join(f"{size:.7g}" for size in sizes)
