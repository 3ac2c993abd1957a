"""The fluid of an image, read a slice at a time, so that only the result takes memory."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from app.mesh.image.files import open_stack, reading
from app.mesh.image.stack import Stack, VoxelSize, by, of_array
from app.runtime.arrays import Bools
from app.runtime.errors import InputError
from app.runtime.memory import available_bytes
from app.settings.images import ImageArray, ImageOptions

_PLAIN = ImageOptions()
_DECODING = 16
"""The bytes for each pixel of a slice while it is decoded."""


@dataclass(frozen=True, eq=False)
class Image:
    """A sample's voxels. The arrays are read-only, and indexed by x, y and perhaps z.

    With several fluids, ``labels`` is 0 in the solid and k in the region ``regions[k - 1]``.
    With a ``threshold``, ``grey`` has the stored values, and the fluid is where they are above it
    or, if ``is_inverted``, where they are not. ``voxel`` is the size that the file states.
    A note that starts with ``warning:`` is one.
    """

    fluid: Bools
    labels: NDArray | None = None
    regions: tuple[str, ...] = ()
    grey: NDArray | None = None
    threshold: float | None = None
    is_inverted: bool = False
    voxel: VoxelSize | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for array in (self.fluid, self.labels, self.grey):
            if array is not None:
                array.flags.writeable = False

    def scale_notes(self, scale: float | Sequence[float]) -> list[str]:
        """What to say if the file states a voxel size other than this ``-mesh_scale``."""
        if self.voxel is None:
            return []
        ratios = np.divide(scale, self.voxel.sides)
        is_similar = np.ptp(ratios) <= 1e-3 * ratios[0]
        decades = np.log10(ratios[0])
        is_other_unit = is_similar and abs(decades - round(decades)) < 5e-4
        if is_other_unit and not (self.voxel.in_metres and round(decades)):
            return []
        sides = [f"{side:.7g}" for side in self.voxel.sides]
        option = ",".join(sides if len(set(sides)) > 1 else sides[:1])
        unit, cure = (" m", "") if self.voxel.in_metres else ("", ", times its unit in metres")
        is_harmless = is_other_unit or (is_similar and np.all(np.equal(scale, 1)))
        return [
            f"{'' if is_harmless else 'warning: '}the file states voxels of "
            f"{by(self.voxel.sides)}{unit}, but they are taken as "
            f"{by(tuple(np.broadcast_to(scale, len(sides))))}; for the file's size give "
            f"-mesh_scale {option}{cure}"
        ]


def read_image(
    source: str | os.PathLike[str] | NDArray | ImageArray,
    options: ImageOptions = _PLAIN,
    reserve: int = 0,
) -> Image:
    """The image in a file, a folder, or an array that is indexed by [z, y, x] or [y, x].

    It is refused unread unless the memory holds it and ``reserve`` more bytes for each voxel.
    """
    if options.fluid and options.threshold is not None:
        raise InputError("-image_fluid and -image_threshold both choose the fluid; keep one")
    if isinstance(source, np.ndarray | ImageArray):
        values = source.values if isinstance(source, ImageArray) else source
        with reading("the array given as the mesh"):
            return _image(of_array(np.asarray(values)), options, reserve)
    with reading(f"mesh {os.fspath(source)}"), ExitStack() as held:
        return _image(open_stack(Path(source), options, held), options, reserve)


def _window(stack: Stack, crop: tuple[int, ...] | None) -> list[range]:
    """The indices to read along each of the stack's axes."""
    if stack.dtype.kind not in "biuf" or len(stack.shape) not in (2, 3) or min(stack.shape) < 1:
        raise InputError(
            f"it holds {stack.dtype} values in the shape {stack.shape}; "
            "an image is a 2D or 3D array of numbers"
        )
    sizes = stack.shape[::-1]
    if crop is None:
        return [range(size) for size in stack.shape]
    if len(crop) != 2 * len(sizes) or any(np.greater(crop[1::2], sizes)):
        raise InputError(
            f"-image_crop {','.join(map(str, crop))} does not fit its {by(sizes)} voxels; the "
            f"whole image is {','.join(f'0,{size}' for size in sizes)}"
        )
    return [range(*ends) for ends in zip(crop[-2::-2], crop[::-2], strict=True)]


def _check_memory(stack: Stack, shape: tuple[int, ...], bytes_per_voxel: int) -> None:
    voxels, memory = math.prod(shape), available_bytes()
    decoding = 0 if stack.is_mapped else _DECODING * math.prod(stack.shape[-2:])
    if decoding > memory:
        raise InputError(
            f"a slice of {by(stack.shape[:-3:-1])} pixels cannot be unpacked in the free memory; "
            "save a part of it, or save it as an uncompressed TIFF and use -image_crop"
        )
    if voxels > (limit := (memory - decoding) // bytes_per_voxel):
        raise InputError(
            f"it has {voxels:,} voxels, and the free memory allows {limit:,}; take a part of it "
            "with -image_crop"
        )


def _planes(stack: Stack, window: list[range]) -> Iterator[tuple[tuple[int, ...], NDArray]]:
    """Each slice of the window, and its index there."""
    part = tuple(slice(span.start, span.stop) for span in window[-2:])
    if len(window) == 2:
        yield (), stack.plane(0)[part]
    else:
        yield from (((index,), stack.plane(k)[part]) for index, k in enumerate(window[0]))


def _segmented(stack: Stack, window: list[range], fluid: Bools) -> tuple[Image, str]:
    ends = []
    for index, values in _planes(stack, window):
        fluid[index] = values != 0
        if (others := values[fluid[index]]).size:
            ends += [others.min(), others.max()]
    if ends and (least := np.min(ends)) != (greatest := np.max(ends)):
        raise InputError(
            f"it is not segmented: besides 0 it has values from {least:g} to {greatest:g}; give "
            "-image_threshold V for grey values, or -image_fluid V,... for labels"
        )
    if not stack.is_negative or set(ends) - {255}:
        return Image(fluid.T), "not 0"
    np.logical_not(fluid, out=fluid)
    note = (
        "warning: ImageJ saved it with an inverting LUT, so the pores, which are white, are "
        "taken to be its 0; -image_fluid 0 or -image_fluid 255 settles which value is fluid"
    )
    return Image(fluid.T, notes=(note,)), "0"


def _thresholded(
    stack: Stack, window: list[range], fluid: Bools, threshold: float
) -> tuple[Image, str]:
    grey = np.empty(fluid.shape, stack.dtype.newbyteorder("="))
    for index, values in _planes(stack, window):
        grey[index], fluid[index] = values, values > threshold
    if np.isnan(least := grey.min()):
        raise InputError("some of its values are NaN; replace them, or leave them out by a crop")
    rule = f"above {threshold:g} among values from {least:g} to {grey.max():g}"
    return Image(fluid.T, grey=grey.T, threshold=threshold), rule


def _labelled(
    stack: Stack, window: list[range], fluid: Bools, wanted: tuple[float, ...], keep: bool
) -> tuple[Image, str]:
    labels = np.zeros(fluid.shape, np.min_scalar_type(len(wanted))) if keep else None
    names, found = [f"{value:.15g}" for value in wanted], np.zeros(len(wanted), dtype=bool)
    for index, values in _planes(stack, window):
        for k, value in enumerate(wanted):
            chosen = values == value
            fluid[index] |= chosen
            found[k] |= chosen.any()
            if labels is not None:
                labels[index][chosen] = k + 1
    absent = [name for name, is_found in zip(names, found, strict=True) if not is_found]
    image = Image(fluid.T, notes=tuple(f"warning: no voxel has the value {n}" for n in absent))
    if labels is not None:
        image = replace(image, labels=labels.T, regions=tuple(f"label_{n}" for n in names))
    return image, " or ".join(names)


def _image(stack: Stack, options: ImageOptions, reserve: int) -> Image:
    window, wanted = _window(stack, options.crop), tuple(dict.fromkeys(options.fluid or ()))
    shape, has_labels = tuple(map(len, window)), len(wanted) > 1 and not options.invert
    grey = 0 if options.threshold is None else stack.dtype.itemsize
    _check_memory(stack, shape, 1 + has_labels + grey + reserve)
    fluid = np.zeros(shape, dtype=bool)  # the image holds a view of it
    if options.threshold is not None:
        image, rule = _thresholded(stack, window, fluid, options.threshold)
    elif wanted:
        image, rule = _labelled(stack, window, fluid, wanted, has_labels)
    else:
        image, rule = _segmented(stack, window, fluid)
    if options.invert:
        np.logical_not(fluid, out=fluid)
        rule = f"not {rule}".removeprefix("not not ")
    if not (count := np.count_nonzero(fluid)):
        raise InputError(
            f"it has no fluid, since nothing is {rule}; choose the fluid with -image_fluid, "
            "-image_threshold or -image_invert"
        )
    summary = (
        f"an image of {by(shape[::-1])} voxels along {', '.join('xyz'[: len(shape)])}"
        + (f", cropped from {by(stack.shape[::-1])}" if shape != stack.shape else "")
        + f"; the fluid, which is all that is {rule}, fills {count / fluid.size:.4g} of it"
    )
    voxel = stack.voxel and replace(stack.voxel, sides=stack.voxel.sides[: len(shape)])
    is_stated = voxel and len(voxel.sides) == len(shape)
    if voxel and not (is_stated and all(0 < side < math.inf for side in voxel.sides)):
        voxel = None
    if voxel == VoxelSize((1.0,) * len(shape)):  # what a program writes when it does not know
        voxel = None
    notes = (summary, *stack.notes, *image.notes)
    return replace(image, is_inverted=options.invert, voxel=voxel, notes=notes)
