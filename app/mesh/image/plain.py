"""The formats with little or no header: raw, .npy and PNG."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from app.mesh.image.stack import Stack, by, of_array, of_bytes
from app.runtime.errors import InputError
from app.settings.images import ImageOptions


def raw(path: Path, options: ImageOptions) -> Stack:
    size, dtype = path.stat().st_size, np.dtype(options.type or "u1")
    if options.shape is None:
        side = round((size / dtype.itemsize) ** (1 / 3))
        fits = size and side**3 * dtype.itemsize == size
        raise InputError(
            "it has no header, so give -image_shape NX,NY[,NZ], and -image_type unless that is "
            "uint8" + (f"; a cube would be -image_shape {side},{side},{side}" if fits else "")
        )
    if size != (needed := math.prod(options.shape) * dtype.itemsize):
        raise InputError(
            f"it has {size:,} bytes, but {by(options.shape)} voxels of {dtype.name} take "
            f"{needed:,}; check -image_shape and -image_type"
        )
    return of_bytes(path, options.shape[::-1], dtype)


def npy(path: Path) -> Stack:
    with path.open("rb") as file:
        is_first = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0, np.lib.format.read_array_header_2_0
        shape, is_fortran, dtype = read[not is_first](file)
        if is_fortran or dtype.hasobject:
            return of_array(np.lib.format.open_memmap(path, mode="r"))
        return of_bytes(path, shape, dtype, file.tell())


def png(path: Path) -> Stack:
    from PIL.PngImagePlugin import PngImageFile  # Image.open has a size limit of its own

    def plane(_: int) -> NDArray:
        with PngImageFile(path) as image:
            values = np.asarray(image)
            if image.mode == "P":  # a grey palette holds the values, and any other shows labels
                colours = np.array(image.getpalette(), np.uint8).reshape(-1, 3)
                is_grey = not np.ptp(colours[np.unique(values)], axis=1).any()
                return colours[values, 0] if is_grey else values
            if image.mode.endswith("A"):
                if values[..., -1].min() < 255:
                    raise InputError("it is partly transparent; save it with one grey channel")
                values = values[..., :-1]
        if values.ndim == 3 and np.ptp(values, axis=2).any():
            raise InputError("it is in colour; save it with one grey channel")
        return values[..., 0] if values.ndim == 3 else values

    with PngImageFile(path) as image:
        if image.n_frames > 1:
            raise InputError("it is an animation; save its frames as a folder of slices")
        dtype = np.dtype("u2" if image.mode.startswith("I") else "?" if image.mode == "1" else "u1")
        return Stack(image.size[::-1], dtype, plane)
