"""The MATLAB files of the lymph library: a struct ``region`` with one-based indices."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from app.mesh.formats.draft import Draft, Elements, Group, by_value, numbered_groups
from app.mesh.formats.numbers import whole
from app.mesh.formats.source import Source, three_dimensional, truncated
from app.mesh.repair import Labels
from app.runtime.arrays import Ints
from app.runtime.errors import InputError


def _integers(values: Any, field: str) -> Ints:
    return whole(np.asarray(values, dtype=np.float64), lambda _: f"region.{field}")


def read(source: Source) -> Draft:
    from scipy.io import loadmat

    if source.data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's -v7.3 format is not read; use save(file, 'region', '-v7')")
    content = loadmat(io.BytesIO(source.data), variable_names=["region"])
    fields = content["region"].dtype.names or () if "region" in content else ()
    if not {"coord", "connectivity"} <= set(fields):
        raise InputError(
            "a .mat mesh needs lymph's struct `region`, with `coord` and `connectivity`; "
            "save the mesh from lymph"
        )
    region = {name: content["region"][name].flat[0] for name in fields}
    if "faces" in region and region["coord"].shape[-1] == 3:
        raise three_dimensional("its cells are polyhedra")
    table = region["connectivity"]
    cells = [np.ravel(cell) for cell in (table.ravel() if table.dtype == object else table)]
    nodes = _integers(np.concatenate([np.zeros(0), *cells]), "connectivity") - 1
    elements = Elements.of(nodes, np.array([len(cell) for cell in cells]))
    groups = []
    if "id" in region and region["id"].size == len(cells):
        groups += numbered_groups(_integers(region["id"], "id").ravel(), np.arange(len(cells)))
    if "connectivity_bc" in region and "bc_tag" in region and region["bc_tag"].size:
        edges = _integers(region["connectivity_bc"], "connectivity_bc") - 1
        tags = _integers(region["bc_tag"], "bc_tag").ravel()
        if edges.shape != (len(tags), 2):
            raise truncated("region.bc_tag does not have one tag for each row of connectivity_bc")
        groups += [Group(edges[rows], number=tag, of="edges") for tag, rows in by_value(tags)]
    labels = Labels("element {}", np.arange(1, len(cells) + 1))
    return Draft(np.asarray(region["coord"], dtype=np.float64), elements, groups, labels)
