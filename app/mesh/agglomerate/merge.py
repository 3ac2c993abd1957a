"""Merge a fine mesh into polygons that keep its boundary, its tags and its regions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_matrix

from app.mesh.agglomerate.parts import bisect, connected, join, make_discs, merge_parts
from app.mesh.agglomerate.straighten import straighten
from app.mesh.measures import face_measures
from app.mesh.mesh import Mesh
from app.runtime.arrays import Ints, offsets_of
from app.runtime.errors import InputError

SMALLEST_METIS_PART = 4
"""METIS leaves parts of fewer cells empty or scattered; merging alone makes those."""


def agglomerate_mesh(mesh: Mesh, cells: int) -> Mesh:
    """About ``cells`` simple polygons, each made of about as many fine cells as the others.

    Equal counts keep a graded mesh graded. There are more than ``cells`` where holes, regions or
    separate pieces need them. A mesh that is already small enough keeps its cells.
    """
    if cells < 1:
        raise InputError(f"-mesh_agglomerate needs at least 1 cell, not {cells}")
    if cells >= mesh.cell_count:
        note = f"not agglomerated: the mesh has only {mesh.cell_count} cells, for {cells} asked"
        return replace(mesh, notes=[*mesh.notes, note])
    blocks = _blocks(mesh)
    parts = make_discs(mesh, _partition(mesh, blocks, cells))
    while parts.max() + 1 < cells:
        sizes = np.bincount(parts)
        largest = np.argsort(-sizes, kind="stable")[: cells - len(sizes)]
        parts = make_discs(mesh, bisect(mesh, parts, largest))
    parts = merge_parts(mesh, parts, blocks, np.ones(mesh.cell_count), cells)
    coarse = join(mesh, parts)
    coarse.notes.append(f"agglomerated {mesh.cell_count} cells into {coarse.cell_count}")
    if coarse.cell_count > cells:
        coarse.notes[-1] += f", since holes, regions or separate pieces rule out {cells}"
    return straighten(coarse, _blocks(coarse))


def _blocks(mesh: Mesh) -> Ints:
    """Label the connected sets of cells that belong to just the same regions."""
    kinds = np.zeros(mesh.cell_count, dtype=np.int64)
    for members in mesh.regions.values():
        kinds *= 2
        kinds[members] |= 1
        kinds = np.unique(kinds, return_inverse=True)[1]
    return connected(mesh, kinds)


def _partition(mesh: Mesh, blocks: Ints, cells: int) -> Ints:
    """Share ``cells`` parts among the blocks, and let METIS cut each along short interfaces."""
    if mesh.cell_count < SMALLEST_METIS_PART * cells:
        return np.arange(mesh.cell_count)
    import pymetis

    order = np.argsort(blocks, kind="stable")
    graph = _dual_graph(mesh)[order][:, order]
    sizes = np.bincount(blocks)
    shares = np.maximum(1, np.rint(sizes * cells / mesh.cell_count).astype(np.int64))
    starts, parts = offsets_of(sizes), offsets_of(shares)[blocks]
    for block in np.flatnonzero(shares > 1):
        span = slice(starts[block], starts[block + 1])
        local = graph[span, span]
        cut = pymetis.part_graph(
            int(shares[block]),
            pymetis.CSRAdjacency(local.indptr, local.indices),
            eweights=local.data,
            recursive=False,
            options=pymetis.Options(seed=0, contig=1, ufactor=200),
        )
        parts[order[span]] += np.asarray(cut[1])
    return parts


def _dual_graph(mesh: Mesh) -> csr_matrix:
    """Neighbouring cells, weighted by the share of their perimeters that they have in common."""
    lengths = face_measures(mesh)
    perimeters = np.bincount(mesh.corner_cells, lengths[mesh.faces.of_corner])
    inside = mesh.faces.cells[:, 1] >= 0
    a, b = mesh.faces.cells[inside].T
    weights = np.ceil(60 * lengths[inside] / (perimeters[a] + perimeters[b])).astype(np.int64)
    half = csr_matrix((weights, (a, b)), shape=(mesh.cell_count, mesh.cell_count))
    return csr_matrix(half + half.T)
