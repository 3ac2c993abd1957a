"""Which files and folders are images, and in what order a folder's slices come."""

from __future__ import annotations

import os
import re
from collections import Counter
from itertools import pairwise
from pathlib import Path, PurePath
from typing import Any

from app.runtime.errors import InputError

SUFFIXES = (".npy", ".tif", ".tiff", ".png", ".raw", ".mhd", ".mha")
_OPENFOAM = ("constant", "polyMesh", "faces", "faces.gz", "processor0")
Entry = Any
"""A file or a folder, as a ``pathlib.Path`` or a ``zipfile.Path``."""


def suffix_of(name: str) -> str:
    """The suffix in lower case, before any .gz."""
    return PurePath(name.lower().removesuffix(".gz")).suffix


def contents(folder: Entry) -> list[Entry]:
    """What is in a folder, but for the files that a file manager hides there."""
    return [entry for entry in folder.iterdir() if not entry.name.startswith((".", "__MACOSX"))]


def names_an_image(path: Path) -> bool:
    """Whether a path has an image's suffix, or is a folder of images and no OpenFOAM case."""
    if not os.path.isdir(path):
        return suffix_of(path.name) in (*SUFFIXES, ".zip")
    if not os.access(path, os.R_OK) or any(os.path.exists(path / name) for name in _OPENFOAM):
        return False
    return any(suffix_of(entry.name) in SUFFIXES for entry in contents(path))


def image_files(folder: Entry, any_suffix: bool) -> list[Entry]:
    """The images in a folder, or in its only folder. A header stands for the voxels beside it."""
    entries = contents(folder)
    files = [entry for entry in entries if not entry.is_dir()]
    folders = [entry for entry in entries if entry.is_dir()]
    for suffixes in ((".mhd",), SUFFIXES):
        if found := [file for file in files if suffix_of(file.name) in suffixes]:
            return found
    if len(folders) == 1:
        return image_files(folders[0], any_suffix)
    if any_suffix and len(files) == 1:
        return files
    raise InputError(
        f"it must hold one image, or one folder of slices, named {', '.join(SUFFIXES)}"
    )


def in_order(files: list[Entry]) -> tuple[list[Entry], list[str]]:
    """Slices by the numbers in their names, and a warning if those are not evenly spaced."""

    def numbers(file: Entry) -> list[int]:
        return [int(digits) for digits in re.findall("[0-9]+", file.name)]

    files = sorted(files, key=lambda file: (numbers(file), file.name))
    patterns = [re.sub("[0-9]+", "N", file.name.lower()) for file in files]
    usual = Counter(patterns).most_common(1)[0][0]
    for file, pattern in zip(files, patterns, strict=True):
        if pattern != usual:
            raise InputError(
                f"{file.name} is not named like {files[patterns.index(usual)].name}; slices "
                "differ only in their numbers, so move other images away, or name one file"
            )
    pairs = list(pairwise(files))
    steps = [tuple(n - m for m, n in zip(*map(numbers, pair), strict=True)) for pair in pairs]
    least = min(steps)
    for (before, after), step in zip(pairs, steps, strict=True):
        if not any(step):
            raise InputError(f"{before.name} and {after.name} have the same number; remove one")
    uneven = [pair for pair, step in zip(pairs, steps, strict=True) if step != least]
    return files, [
        f"warning: {after.name} follows {before.name}; check that no slice is missing"
        for before, after in uneven[:1]
    ]
