"""The fluid of a segmented image in a .npy or TIFF file."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from app.runtime.arrays import Bools
from app.runtime.errors import InputError
from app.runtime.memory import available_bytes

BYTES_PER_VOXEL = 100


def read_fluid(path: Path) -> Bools:
    """Which voxels are fluid, indexed by x, y and perhaps z: the reverse of the file's order."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)  # Pillow only warns of a file cut short
            values = _npy(path) if path.suffix.lower() == ".npy" else _tiff(path)
    except InputError:
        raise
    except Exception as error:  # the libraries raise many kinds for a damaged file
        cause = getattr(error, "strerror", None) or (
            f"it is damaged, or is no {path.suffix} file of numbers; save it again"
        )
        raise InputError(f"cannot read it: {cause}") from None
    if values.dtype.kind not in "biuf" or values.ndim not in (2, 3):
        raise InputError(
            f"it holds {values.dtype} values in the shape {values.shape}; "
            "an image is a 2D or 3D array of numbers"
        )
    _check_size(values.size)
    fluid = np.asarray(values != 0)
    if not fluid.any():
        raise InputError("it has no fluid; make the fluid 1 or 255, and the solid 0")
    least, greatest = values[fluid].min(), values[fluid].max()
    if least != greatest:
        raise InputError(
            f"it is not segmented: besides 0 it has values from {least:g} to {greatest:g}; "
            "make the solid 0, and give all the fluid one other value"
        )
    return np.ascontiguousarray(fluid.T)


def _check_size(voxels: int) -> None:
    if voxels > (limit := available_bytes() // BYTES_PER_VOXEL):
        raise InputError(
            f"it has {voxels:,} voxels, and the free memory allows {limit:,}; crop or shrink it"
        )


def _npy(path: Path) -> NDArray:
    return np.lib.format.open_memmap(path, mode="r")


def _tiff(path: Path) -> NDArray:
    from PIL import Image, ImageSequence

    pages: list[NDArray] = []
    with Image.open(path, formats=["TIFF"]) as image:
        _check_size(image.width * image.height * getattr(image, "n_frames", 1))
        for page in ImageSequence.Iterator(image):
            pages.append(np.array(page))
            if pages[-1].ndim > 2:
                raise InputError("it is in colour; save it with one grey channel")
            if pages[-1].shape != pages[0].shape:
                raise InputError(f"page {len(pages)} differs in size from the first; crop it")
    return pages[0] if len(pages) == 1 else np.stack(pages)
