"""Merge a fine mesh into polytopes that keep its boundary, its tags and its regions."""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_matrix

from app.mesh.agglomerate.discs import bisect, join, make_discs
from app.mesh.agglomerate.parts import blocks_of, merge_parts, separate, thin_walls
from app.mesh.agglomerate.straighten import straighten
from app.mesh.agglomerate.voronoi import polyhedra
from app.mesh.measures import face_measures
from app.mesh.mesh import Fine, Mesh
from app.runtime.arrays import Ints, offsets_of
from app.runtime.errors import InputError

SMALLEST_METIS_PART = 4
"""METIS leaves parts of fewer cells empty or scattered; merging alone makes those."""


def agglomerate_mesh(mesh: Mesh, cells: int) -> Mesh:
    """About ``cells`` polygons or polyhedra, each of about as many fine cells as the others.

    Equal counts keep a graded mesh graded. There are more than ``cells`` where holes, regions or
    separate pieces need them, and thin walls stay between cells. A mesh that is already small
    enough keeps its cells.
    """
    if cells < 1:
        raise InputError(f"-mesh_agglomerate needs at least 1 cell, not {cells}")
    if cells >= mesh.cell_count:
        note = f"not agglomerated: the mesh has only {mesh.cell_count} cells, for {cells} asked"
        return replace(mesh, notes=[*mesh.notes, note])
    mesh = copy(mesh)  # keeps the faces that it has worked out, which the memory of it drops
    mesh.fine = mesh.fine or Fine(np.arange(mesh.cell_count), replace(mesh))
    walls = thin_walls(mesh)
    blocks = blocks_of(mesh, walls)
    parts = _partition(mesh, blocks, walls, cells)
    if mesh.dimension == 2:
        coarse = _polygons(mesh, parts, blocks, walls, cells)
    else:
        parts = merge_parts(mesh, separate(mesh, parts, walls), blocks, np.ones(len(parts)), cells)
        coarse = polyhedra(mesh, parts, blocks, cells)
    note = f"agglomerated {mesh.cell_count} cells into {coarse.cell_count}"
    if coarse.cell_count > cells:
        note += f", since holes, regions, thin walls or separate pieces rule out {cells}"
    coarse.notes.insert(len(mesh.notes), note)
    return coarse


def _polygons(mesh: Mesh, parts: Ints, blocks: Ints, walls: Ints, cells: int) -> Mesh:
    parts = make_discs(mesh, parts, walls)
    while parts.max() + 1 < cells:
        sizes = np.bincount(parts)
        largest = np.argsort(-sizes, kind="stable")[: cells - len(sizes)]
        parts = make_discs(mesh, bisect(mesh, parts, largest), walls)
    return straighten(join(mesh, merge_parts(mesh, parts, blocks, np.ones(len(parts)), cells)))


def _partition(mesh: Mesh, blocks: Ints, walls: Ints, cells: int) -> Ints:
    """Share ``cells`` parts among the blocks, and let METIS cut each along short interfaces."""
    if mesh.cell_count < SMALLEST_METIS_PART * cells:
        return np.arange(mesh.cell_count)
    import pymetis

    order = np.argsort(blocks, kind="stable")
    graph = _dual_graph(mesh, walls)[order][:, order]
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


def _dual_graph(mesh: Mesh, walls: Ints) -> csr_matrix:
    """Neighbouring cells, weighted by the share of their perimeters that they have in common."""
    lengths = face_measures(mesh)
    perimeters = np.bincount(mesh.corner_cells, lengths[mesh.faces.of_corner])
    inside = mesh.faces.cells[:, 1] >= 0
    inside[walls] = False
    a, b = mesh.faces.cells[inside].T
    weights = np.ceil(60 * lengths[inside] / (perimeters[a] + perimeters[b])).astype(np.int64)
    half = csr_matrix((np.maximum(weights, 1), (a, b)), shape=(mesh.cell_count, mesh.cell_count))
    return csr_matrix(half + half.T)
