"""TIFF files, with their values and axes as they are stored, whatever a viewer would show."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from numpy.typing import NDArray

from app.mesh.image.stack import Stack, VoxelSize, damaged, of_bytes
from app.runtime.errors import InputError

_METRES = {
    **dict.fromkeys(("um", "µm", "μm", "\\u00b5m", "micron", "microns", "micrometer"), 1e-6),
    **{"nm": 1e-9, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "meter": 1.0, "inch": 0.0254},
}
_MOST_CHANNELS = 3
"""tifffile calls a plain stack's slices channels when it writes for ImageJ, so more are slices."""


@contextmanager
def _strictly() -> Iterator[None]:
    """Of a file that is cut short, tifffile only logs an error, and reads what is left."""
    errors = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record)
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if errors:
        raise damaged("some of its pages or tags are missing")


def _in_units(sides: list[float], units: list[str]) -> VoxelSize:
    factors = [_METRES.get(unit.lower(), 0.0) for unit in units]
    if not all(factors):
        return VoxelSize(tuple(sides))
    return VoxelSize(tuple(side * unit for side, unit in zip(sides, factors, strict=True)), True)


def _voxel(file: Any) -> VoxelSize | None:
    page = file.pages[0]
    if file.is_ome:
        found = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        stated = {} if found is None else found.attrib
        if "PhysicalSizeX" in stated:
            keys = [f"PhysicalSize{axis}" for axis in "XYZ"]
            sides = [float(stated.get(key, stated[keys[0]])) for key in keys]
            return _in_units(sides, [stated.get(f"{key}Unit", "um") for key in keys])
    x, y = (1 / count if count else 1.0 for count in page.resolution)
    stated = file.imagej_metadata or {}
    if stated.keys() & {"unit", "spacing"}:
        unit = stated.get("unit", "")
        units = [str(stated.get(key, unit)) for key in ("unit", "yunit", "zunit")]
        return _in_units([x, y, float(stated.get("spacing", 1))], units)
    if page.resolutionunit == tifffile.RESUNIT.CENTIMETER:
        return _in_units([x, y, x], ["cm"] * 3)
    return VoxelSize((x, y, x)) if x != y else None  # dots per inch are for printers


def _check_axes(file: Any, series: Any) -> list[str]:
    """Refuse any axis but one across the slices; warn if that one may be something else."""
    axes = [(a, n) for a, n in zip(series.axes, series.shape, strict=True) if n > 1]
    others = [(axis, size) for axis, size in axes if axis not in "YX"]
    channels = dict(others).get("C", 0)
    is_coloured = (file.imagej_metadata or {}).get("mode") in ("composite", "color")
    if len(others) > 1 or (channels and (is_coloured or channels <= _MOST_CHANNELS)):
        names = {"Z": "slices", "C": "channels", "T": "times"}
        held = " and ".join(f"{size} {names.get(axis, 'layers')}" for axis, size in others)
        raise InputError(f"it has {held}; save one channel at one time, as a plain stack")
    return [f"warning: its {channels} channels are taken as slices"] if channels else []


def _stack(file: Any, path: Path) -> tuple[Stack, list[str]]:
    series, first = file.series[0], file.pages[0]
    if first.samplesperpixel > 1:
        raise InputError(
            "it is in colour; save it with one grey channel, which tifffile does with "
            "photometric='minisblack'"
        )
    notes = [note for each in file.series for note in _check_axes(file, each)]
    size, dtype = (first.imagelength, first.imagewidth), np.dtype(first.dtype)
    if len(file.series) == 1 and series.dataoffset is not None:
        shape = (series.size // math.prod(size), *size)
        return of_bytes(path, shape, dtype.newbyteorder(file.byteorder), series.dataoffset), notes
    pages = [page for page in file.pages if not page.keyframe.is_reduced] or list(file.pages)
    for number, page in enumerate(pages, 1):
        if (page.shape, page.dtype) != (pages[0].shape, pages[0].dtype):
            raise InputError(f"page {number} differs in size or type from the first; remove it")
    depth = pages[0].keyframe.imagedepth
    decoded: dict[int, NDArray] = {}
    size = pages[0].keyframe.imagelength, pages[0].keyframe.imagewidth

    def plane(k: int) -> NDArray:
        page = pages[k // depth]
        if max(np.add(page.dataoffsets, page.databytecounts)) > file.filehandle.size:
            raise damaged("it is shorter than its header says")
        if k // depth not in decoded:
            decoded.clear()
            with _strictly():
                decoded[k // depth] = page.asarray(maxworkers=1).reshape(depth, *size)
        return decoded[k // depth][k % depth]

    return Stack((depth * len(pages), *size), np.dtype(pages[0].dtype), plane), notes


def tiff(path: Path, held: ExitStack) -> Stack:
    """The file stays open until ``held`` closes."""
    with _strictly():
        file: Any = held.enter_context(tifffile.TiffFile(path, _multifile=False))
        stack, notes = _stack(file, path)
        first, voxel = file.pages[0], _voxel(file)
        is_white = first.photometric == tifffile.PHOTOMETRIC.MINISWHITE
        is_negative = is_white and file.is_imagej and stack.dtype == np.uint8
        if (file.imagej_metadata or {}).get("images", 1) > stack.shape[0]:
            raise damaged("it has fewer slices than its header says")
    if is_white and not is_negative:
        notes.append("viewers show its 0 as white, but the stored values are taken")
    if first.tags.valueof("Orientation", 1) != 1:
        notes.append("viewers turn or flip it, but the rows and columns are taken as stored")
    shape = stack.shape[1:] if stack.shape[0] == 1 else stack.shape
    return replace(stack, shape=shape, voxel=voxel, notes=tuple(notes), is_negative=is_negative)
