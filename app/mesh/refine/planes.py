"""The direction in which to cut each cell.

Ties are broken by small fixed biases and never by rounding, so that units do not matter.
"""

from __future__ import annotations

import numpy as np

from app.mesh.mesh import Mesh
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Floats, Ints, offsets_of, ranges

ASKEW = np.array([0.8329, 0.4714, 0.2899])
"""A direction that no mesh favours."""
ROUNDING = 16 * np.finfo(float).eps
"""How far rounding may have moved a point, relative to the largest coordinate."""


def unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def dots(first: Floats, second: Floats) -> Floats:
    return np.einsum("...i,...i->...", first, second)


def halving_normals(mesh: Mesh, cells: Ints) -> Floats:
    """The long axis of each cell, or a direction nearly as long that is square to its faces.

    So bricks stay bricks, and a cell of voxels is cut along their lattice.
    """
    d, sides = mesh.dimension, mesh.sides[cells]
    starts, owner = offsets_of(sides)[:-1], np.repeat(np.arange(len(cells)), sides)
    arms = mesh.points[mesh.outline[ranges(mesh.offsets[cells], sides)]]
    arms -= mesh.centroids[cells][owner, None]
    arms /= np.maximum.reduceat(abs(arms).max(axis=(1, 2)), starts)[owner, None, None]
    vectors = area_vectors(arms)
    ends = np.concatenate([arms, arms.sum(axis=1, keepdims=True)], axis=1)
    cones = np.einsum("s,sci,scj->sij", dots(arms[:, 0], vectors), ends, ends)
    power = inertia = np.add.reduceat(cones, starts)
    for _ in range(10):  # unlike an eigensolver's, this answer is steady where two axes are alike
        power = power @ power
        power /= np.einsum("cii->c", power)[:, None, None]

    def largest(parts: Floats) -> Floats:
        sizes = dots(parts, parts) * (1 - 1e-6 * (np.arange(len(owner)) - starts[owner]))
        return unit(parts[np.lexsort((-sizes, owner))[starts]])

    frame = [largest(vectors)]
    frame.append(largest(vectors - dots(vectors, frame[0][owner])[:, None] * frame[0][owner]))
    frame += [np.cross(frame[0], frame[1])] if d == 3 else []
    choices = np.stack([*frame, unit(power @ ASKEW[:d])], axis=1)
    cosines = abs(dots(choices[owner], unit(vectors)[:, None]))
    areas = np.linalg.norm(vectors, axis=1, keepdims=True)
    square = np.add.reduceat(areas * ((cosines < 1e-6) | (cosines > 1 - 1e-12)), starts)
    merits = dots(choices @ inertia, choices) * (1 + square / np.add.reduceat(areas, starts))
    merits *= 1 + 1e-4 * abs(choices @ ASKEW[:d]) - 1e-6 * np.arange(d + 1)
    return choices[np.arange(len(cells)), merits.argmax(axis=1)]
