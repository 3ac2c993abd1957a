"""The arrays and attributes of an HDF5 or classic NetCDF file, through h5py or SciPy."""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np

from app.mesh.formats.source import decode
from app.runtime.arrays import Floats
from app.runtime.errors import InputError

#: The results that Exodus and MED files hold beside their mesh.
_RESULTS = re.compile(r"vals_|CHA\b|dist_fact|attrib")


def load(data: bytes) -> dict[str, Floats]:
    """Each array by its path, and each attribute as ``path@name``."""
    content: dict[str, Any] = {}
    if data.startswith((b"CDF\1", b"CDF\2")):
        from scipy.io import netcdf_file

        for path, variable in netcdf_file(io.BytesIO(data), mmap=False).variables.items():
            if not _RESULTS.match(path):
                content[path] = variable.data
                content |= {f"{path}@{key}": value for key, value in variable._attributes.items()}
    elif data.startswith(b"\x89HDF"):
        import h5py

        def visit(path: str, item: Any) -> None:
            if not _RESULTS.match(path):
                if isinstance(item, h5py.Dataset):
                    content[path] = item[()]
                keys = (key for key in item.attrs if not key.endswith("_LIST"))
                content.update({f"{path}@{key}": item.attrs[key] for key in keys})

        h5py.File(io.BytesIO(data)).visititems(visit)
    else:
        raise InputError(
            "it is neither HDF5 nor NetCDF of version 1 or 2; export it again, or convert "
            "NetCDF 5 with `nccopy -k nc4`"
        )
    arrays = {path: np.asarray(value) for path, value in content.items()}
    return {path: array for path, array in arrays.items() if array.dtype.kind in "iufSU"}


def text(characters: Floats) -> str:
    """A name from an array of characters, or from one string."""
    raw = str(characters).encode() if characters.dtype.kind == "U" else characters.tobytes()
    return decode(raw.split(b"\0")[0]).strip()
