"""Open an image, wherever it lies: in a file, a folder of slices, or an archive of one."""

from __future__ import annotations

import gzip
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from app.mesh.image import plain
from app.mesh.image.meta import meta_image
from app.mesh.image.names import SUFFIXES, Entry, image_files, in_order, suffix_of
from app.mesh.image.stack import Stack, by, damaged
from app.runtime.errors import InputError
from app.settings.images import ImageOptions


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Whatever goes wrong in the block becomes an ``InputError`` that starts with ``name``."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: it does not fit in the memory; use -image_crop") from None
    except Exception as error:  # the libraries raise many kinds for a damaged file
        if cause := getattr(error, "strerror", None):
            raise InputError(f"{name}: cannot read it: {cause}") from None
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{name}: {damaged(cause or 'it ends too soon')}") from None


def _spare(held: ExitStack) -> Path:
    return Path(held.enter_context(tempfile.TemporaryDirectory(prefix="polystokes-")), "image")


def _on_disk(entry: Entry, held: ExitStack) -> Path:
    """The file itself or, if it is packed, a plain copy that lasts as long as ``held``."""
    is_gzip = entry.name.lower().endswith(".gz")
    if isinstance(entry, Path) and not is_gzip:
        return entry
    copy = _spare(held)
    with entry.open("rb") as source, copy.open("wb") as target:
        room = shutil.disk_usage(copy).free // 2
        stream = gzip.GzipFile(fileobj=source) if is_gzip else source
        while chunk := stream.read(1 << 20):
            if target.tell() > room:
                raise InputError(
                    f"unpacked, it would fill {copy.parents[1]}; unpack it yourself, or set "
                    "TMPDIR to a folder with more room"
                )
            target.write(chunk)
    return copy


def _file(entry: Entry, options: ImageOptions, held: ExitStack) -> Stack:
    def beside(name: str) -> Path:
        name = name.replace("\\", "/")
        for other in (entry.parent / name, entry.parent / f"{name}.gz"):
            if other.exists() and other.is_file():
                return _on_disk(other, held)
        raise InputError(f"its voxels are in {name}, which is missing; put that beside it")

    suffix, path = suffix_of(entry.name), _on_disk(entry, held)
    if suffix == ".raw" or suffix not in SUFFIXES:
        return plain.raw(path, options)
    if suffix in (".mhd", ".mha"):
        stack = meta_image(path, beside, lambda: _spare(held))
    elif suffix in (".tif", ".tiff"):
        from app.mesh.image.tiff import tiff

        stack = tiff(path, held)
    else:
        stack = plain.npy(path) if suffix == ".npy" else plain.png(path)
    if options.shape or options.type:
        unused = "warning: -image_shape and -image_type were not used; the file has a header"
        return replace(stack, notes=(*stack.notes, unused))
    return stack


def _slices(files: list[Entry], options: ImageOptions, held: ExitStack) -> Stack:
    files, warnings = in_order(files)
    if options.shape and options.shape[2:] == (len(files),):
        options = replace(options, shape=options.shape[:2])
    with reading(files[0].name):
        first = _file(files[0], options, held)
        if len(first.shape) < 2 or first.shape[:-2] not in ((), (1,)):
            raise InputError("it is not one slice; give -mesh one file, or a folder of slices")
    latest = held.enter_context(ExitStack())

    def plane(k: int) -> NDArray:
        latest.close()
        with reading(files[k].name):
            own = _file(files[k], options, latest)
            if (own.shape, own.dtype.name) != (first.shape, first.dtype.name):
                raise InputError(
                    f"it has {by(own.shape[::-1])} voxels of {own.dtype.name}, unlike "
                    f"{files[0].name}; save all the slices alike"
                )
            return np.asarray(own.plane(0))

    order = f"its slices are {files[0].name} to {files[-1].name}"
    shape, notes = (len(files), *first.shape[-2:]), (order, *warnings, *first.notes)
    return replace(first, shape=shape, plane=plane, notes=notes)


def open_stack(path: Path, options: ImageOptions, held: ExitStack) -> Stack:
    """The image at ``path``, which can be read until ``held`` closes."""
    folder: Entry = path
    if not path.is_dir():
        if suffix_of(path.name) != ".zip":
            return _file(path, options, held)
        folder = zipfile.Path(held.enter_context(zipfile.ZipFile(_on_disk(path, held))))
    files = image_files(folder, any_suffix=options.shape is not None)
    return _file(files[0], options, held) if len(files) == 1 else _slices(files, options, held)
